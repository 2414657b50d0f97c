"""The referee of what the server tells one client.

It needs no other connection, so it holds even where a capture shows only part of a match. Whatever a
loss or a fault puts in doubt is no longer judged, until the next GAME_STATE.
"""

from __future__ import annotations

from enum import Enum

from dissectors.panic import rules
from dissectors.panic.board import MAX_PIECES, Board
from dissectors.panic.messages import (
    DESTROY,
    EVENTS,
    GAME_OVER,
    GAME_START,
    LOSS,
    PIECE_EVENTS,
    PIECES,
    TANKS,
    UPDATE_AMMO,
    WIN,
    CreatePiece,
    Event,
    GameState,
)
from dissectors.panic.shots import Shots
from dissectors.toolkit import Link, Message, Rule, Session


class Joining(Enum):
    """Its value is what the server must send next."""

    CONNECTED = "GAME_STATE"
    STATED = "update_ammo"
    JOINED = "anything"


JOINING = {
    (Joining.CONNECTED, "GAME_STATE"): Joining.STATED,
    (Joining.STATED, "update_ammo"): Joining.JOINED,
    (Joining.STATED, "GAME_STATE"): Joining.STATED,
    (Joining.JOINED, "GAME_STATE"): Joining.STATED,
}
"""Once JOINED, any other message leaves it so. Before that, any other is a fault."""


class Seat:
    def __init__(self, session: Session, link: Link, time: float) -> None:
        self.session = session
        self.link = link
        self.opened = time
        self.joining = Joining.CONNECTED if link.from_start else Joining.JOINED
        self.silent = link.from_start
        """Whether the server has surely sent nothing yet."""
        self.state: GameState | None = None
        """The latest, unless a later one may have been lost."""
        self.board = Board()
        self.whole = False
        """Whether the board has every piece that the client has."""
        self.tanks: set[int] = set()
        self.wrecks: dict[int, float] = {}
        """When each of its tanks was destroyed."""
        self.playing = False
        self.outcome: int | None = None
        self.shots = Shots(session, link.server)
        self._in_order = True
        self._excused: set[int] = set()
        """Pieces that have had their finding."""

    def lost(self) -> None:
        self.joining, self.silent, self.whole = Joining.JOINED, False, False
        self.board.clear()
        self.shots.forget()
        # A player in mid-game keeps its id and tanks. Anyone else may have been given new ones.
        if not (self.playing and self.tanks):
            self.state = None
        self.outcome = None

    def told(self, message: Message, time: float) -> None:
        self.silent = False
        if self.joining is not Joining.JOINED or isinstance(message, GameState):
            self._join(message)
        if isinstance(message, Event):
            self._event(message, time)
        elif isinstance(message, CreatePiece):
            self._create(message)
        elif isinstance(message, GameState):
            self._restart(message)

    def _report(self, rule: Rule, text: str, field: str | None = None) -> None:
        self.session.report(rule, self.link.server, text, field)

    def _join(self, message: Message) -> None:
        name = EVENTS.get(message.event_type) if isinstance(message, Event) else message.type
        if name is None:
            return
        following = JOINING.get((self.joining, name))
        if following is None and self._in_order:
            self._in_order = False
            place = "opens the connection" if self.joining is Joining.CONNECTED else "follows GAME_STATE"
            self._report(rules.JOIN_ORDER, f"{name} {place}; expected {self.joining.value}")
        self.joining = following or Joining.JOINED

    def _restart(self, state: GameState) -> None:
        # Pieces that came too early have had their finding, and may not come again.
        self.whole = self._in_order or self.state is not None or not self.board
        self.state, self.tanks = state, set(state.tank_ids)
        self.playing, self.outcome = False, None
        self.board.clear()
        self.wrecks.clear()
        self._excused.clear()
        self.shots.forget()
        if len(self.tanks) < len(state.tank_ids):
            self._report(rules.OWNED_TANK, "tank_ids lists a tank twice; expected each once", "tank_ids")

    def _create(self, message: CreatePiece) -> None:
        piece_id, kind = message.piece_id, message.piece_type
        # Like pieces in a row can be misread as one id, if the capture begins among them.
        is_framed = self.link.from_start or self.state or self.playing
        if is_framed and (old := self.board.get(piece_id)):
            name = PIECES.get(old.kind, "piece")
            text = f"piece_id {piece_id} is already the {name} at {old.x}, {old.y}; expected a new id"
            self._report(rules.DUPLICATE_PIECE, text, "piece_id")
            # Two pieces now answer to the id, and the piece that was meant may never have come.
            self.whole = False
        elif piece_id in self.tanks and piece_id not in self.wrecks and kind not in TANKS and kind in PIECES:
            text = f"piece {piece_id} is a {PIECES[kind]}; expected a tank, as GAME_STATE listed it"
            self._report(rules.OWNED_TANK, text, "piece_type")
        self.board.apply(message)
        self.whole = self.whole and len(self.board) < MAX_PIECES
        self.wrecks.pop(piece_id, None)
        if self.playing and kind in TANKS and 0 < len(self.tanks) < MAX_PIECES:
            # Nothing says whose a reinforcement is, so any player may try it.
            self.tanks.add(piece_id)

    def _event(self, event: Event, time: float) -> None:
        kind, piece_id = event.event_type, event.piece_id
        if kind in PIECE_EVENTS:
            self.playing = self.playing or self.outcome is None
            self._piece_event(event)
            if kind == DESTROY and piece_id in self.tanks:
                self.wrecks.setdefault(piece_id, time)
        elif kind == GAME_START:
            self.playing, self.outcome = True, None
        elif kind == GAME_OVER and event.value in (LOSS, WIN):
            self._game_over(event.value)
        if kind == UPDATE_AMMO or kind in PIECE_EVENTS:
            self.shots.told(event)

    def _piece_event(self, event: Event) -> None:
        piece_id = event.piece_id
        before = self.board.get(piece_id)
        self.board.apply(event)
        if not self.whole or piece_id in self._excused:
            return
        self.session.exercised.update((rules.UNKNOWN_PIECE, rules.OFF_MAP))
        after = self.board.get(piece_id)
        if before is None:
            text = (
                f"{EVENTS[event.event_type]} of piece {piece_id}; expected one that was created and remains"
            )
            self._report(rules.UNKNOWN_PIECE, text, "piece_id")
        elif after is None or after.is_on_map:
            return
        elif not event.faults:
            text = f"piece {piece_id} ends up at {after.x}, {after.y}; expected 0 to 255 each way"
            self._report(rules.OFF_MAP, text, "value")
        self._excused.add(piece_id)
        self.whole = len(self._excused) < MAX_PIECES

    def _game_over(self, outcome: int) -> None:
        self.session.exercised.update((rules.GAME_OVER_TWICE, rules.WON_AND_LOST))
        words = ("a loss", "a win")
        if outcome == self.outcome:
            self._report(rules.GAME_OVER_TWICE, f"{words[outcome]} is announced again")
        elif self.outcome is not None:
            text = f"{words[outcome]} follows {words[self.outcome]}; expected one result"
            self._report(rules.WON_AND_LOST, text, "value")
        self.playing, self.outcome = False, outcome
