"""Playing a recorded client to a live server, which numbers players and pieces in its own way."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from dissectors.panic.messages import (
    DRIVE,
    GAME_OVER,
    GAME_START,
    PIECE_EVENTS,
    SHOOT,
    Action,
    CreatePiece,
    Event,
    GameState,
)
from dissectors.toolkit import Dialect, Message, Replay, Side


class PanicReplay(Replay):
    def __init__(self, side: Side, ours: Sequence[Message], theirs: Sequence[Message]) -> None:
        super().__init__(side, ours, theirs)
        self._layout: Dialect | None = None
        self._live_players: dict[int, int] = {}
        self._live_tanks: dict[int, int] = {}
        self._recorded_players: dict[int, int] = {}
        self._recorded_pieces: dict[int, int] = {}

    def is_cue(self, message: Message, earlier: int) -> bool:
        """A server answers each ACTION. A client waits only for its ids and for the start."""
        if isinstance(message, Event):
            return message.event_type == GAME_START
        return not isinstance(message, CreatePiece)

    def ends_game(self, message: Message) -> bool:
        return isinstance(message, Event) and message.event_type == GAME_OVER

    def heard(self, live: Message, recorded: Message | None) -> Sequence[Message]:
        if isinstance(live, GameState) and isinstance(recorded, GameState):
            self._layout = live.codec.dialect
            self._live_players[recorded.player_id] = live.player_id
            self._recorded_players[live.player_id] = recorded.player_id
            self._live_tanks.update(zip(recorded.tank_ids, live.tank_ids, strict=False))
            self._recorded_pieces.update(zip(live.tank_ids, recorded.tank_ids, strict=False))
        elif isinstance(live, CreatePiece) and isinstance(recorded, CreatePiece):
            self._recorded_pieces.setdefault(live.piece_id, recorded.piece_id)
        return []

    def outgoing(self, message: Message, clock: Callable[[float], float]) -> Sequence[Message]:
        if not isinstance(message, Action):
            return [message]
        renumbered = _renumbered(message, self._live_players, self._live_tanks)
        return [Action.build(renumbered.fields, self._layout or message.codec.dialect)]

    def incoming(self, live: Message) -> Message:
        return _renumbered(live, self._recorded_players, self._recorded_pieces)


def _renumbered(message: Message, players: dict[int, int], pieces: dict[int, int]) -> Message:
    fields = message.fields
    changes: dict[str, object] = {}
    if "player_id" in fields:
        changes["player_id"] = players.get(fields["player_id"], fields["player_id"])
    if "tank_ids" in fields:
        changes["tank_ids"] = [pieces.get(tank, tank) for tank in fields["tank_ids"]]
    elif _names_a_piece(message):
        changes["piece_id"] = pieces.get(fields["piece_id"], fields["piece_id"])
    return message.replace(**changes)


def _names_a_piece(message: Message) -> bool:
    """Elsewhere piece_id is 0, which may also be a real piece's id."""
    if isinstance(message, Action):
        return message.action_type in (DRIVE, SHOOT)
    return not isinstance(message, Event) or message.event_type in PIECE_EVENTS
