"""How the server reports a client's own shots to it: a turn, what was hit, and the ammo left."""

from __future__ import annotations

from collections import deque
from enum import Enum, auto

from dissectors.panic import rules
from dissectors.panic.messages import DESTROY, MOVE, UPDATE_AMMO, UPDATE_HEALTH, Event
from dissectors.toolkit import Peer, Session

REMEMBERED_SHOTS = 64


class Shot(Enum):
    """How much of the latest shot has been reported."""

    NOTHING = auto()
    TURN = auto()
    TURN_AND_HIT = auto()
    TURN_AND_AMMO = auto()


NEXT = {
    (Shot.TURN, UPDATE_HEALTH): Shot.TURN_AND_HIT,
    (Shot.TURN, DESTROY): Shot.TURN_AND_HIT,
    (Shot.TURN, UPDATE_AMMO): Shot.TURN_AND_AMMO,
    (Shot.TURN_AND_HIT, UPDATE_HEALTH): Shot.TURN_AND_HIT,
    (Shot.TURN_AND_HIT, DESTROY): Shot.TURN_AND_HIT,
    (Shot.TURN_AND_HIT, MOVE): Shot.TURN_AND_HIT,
}
"""The turn of a tank that was told to fire leads to TURN, and anything else to NOTHING."""


class Shots:
    def __init__(self, session: Session, server: Peer) -> None:
        self._session = session
        self._server = server
        self._asked: deque[tuple[int, int]] = deque(maxlen=REMEMBERED_SHOTS)
        """The tank and direction of each shot whose turn hasn't come."""
        self.forget()

    def forget(self) -> None:
        self._asked.clear()
        self._shot = Shot.NOTHING
        self._ammo: int | None = None
        self._turned = True
        """Whether any tank has turned since the ammo was last told."""

    def asked(self, tank: int, direction: int) -> None:
        if self._ammo != 0:
            self._asked.append((tank, direction))

    def told(self, event: Event) -> None:
        kind, before = event.event_type, self._shot
        self._shot = NEXT.get((before, kind), Shot.NOTHING)
        if kind == UPDATE_AMMO:
            self._new_ammo(event.value)
        elif kind == MOVE and not event.value:
            self._turned = True
            if (event.piece_id, event.direction) in self._asked:
                self._fired(event, before)
        elif kind == UPDATE_HEALTH and before is Shot.TURN_AND_AMMO:
            text = "a hit is reported as move, ammo, health; the spec's example has the ammo last"
            self._session.report(rules.SHOT_ORDER, self._server, text, once=True)

    def _fired(self, turn: Event, before: Shot) -> None:
        # The server answers in order, so it has refused any earlier shots.
        while self._asked.popleft() != (turn.piece_id, turn.direction):
            pass
        self._shot = Shot.TURN
        self._session.exercised.update((rules.SHOT_TURN, rules.SHOT_AMMO, rules.SHOT_ORDER))
        if before is Shot.TURN_AND_HIT:
            text = "the player's last shot hit, and no update_ammo came; expected one before the next shot"
            self._session.report(rules.SHOT_AMMO, self._server, text, once=True)

    def _new_ammo(self, ammo: int) -> None:
        if self._asked and not self._turned and self._ammo is not None and ammo < self._ammo:
            tank, _ = self._asked.popleft()
            text = f"a shot costs ammo, but tank {tank} didn't turn; expected move_piece with value 0 first"
            self._session.report(rules.SHOT_TURN, self._server, text, once=True)
        self._ammo, self._turned = ammo, False
