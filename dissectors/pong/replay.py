"""Playing a recording to a live peer, which draws its own lot and has the ball for as long as it likes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from dissectors.pong.court import CENTRE
from dissectors.pong.messages import BallUpdate, Init
from dissectors.toolkit import Message, Replay, Side

LOWEST, HIGHEST = 0, 2**32 - 1
LAST_ROUND = 2**14 - 1


class PongReplay(Replay):
    """The rest of a recording makes sense only if each side gets the role that it had."""

    def __init__(self, side: Side, ours: Sequence[Message], theirs: Sequence[Message]) -> None:
        super().__init__(side, ours, theirs)
        draws = [[message.random for message in said if isinstance(message, Init)] for said in (ours, theirs)]
        deciding = next(((our, their) for our, their in zip(*draws, strict=False) if our != their), None)
        self._sure_lot = None if deciding is None else LOWEST if deciding[0] < deciding[1] else HIGHEST
        """The number that gives us our recorded role, whatever the other side draws. None if unknown."""
        self._sent: Init | None = None
        self._their_lot: int | None = None
        self._plays_ball = False

    def is_cue(self, message: Message, earlier: int) -> bool:
        """The INIT that settles the roles, and each update that passes the ball to us."""
        if isinstance(message, Init):
            return message.random != self._sure_lot and (not self.skips(message) or self._has_tied())
        if not isinstance(message, BallUpdate) or self._sure_lot is None:
            return False
        return (message.x < CENTRE) == (self._sure_lot == LOWEST)

    def waits(self, message: Message) -> bool:
        """Both send INIT unasked. A peer that never touches the ball isn't waited for to pass it."""
        return not isinstance(message, Init) and (self._their_lot is None or self._plays_ball)

    def skips(self, message: Message) -> bool:
        """A tie in the recording won't happen again."""
        return isinstance(message, Init) and message.round > 0 and self._sure_lot is not None

    def outgoing(self, message: Message, clock: Callable[[float], float]) -> Sequence[Message]:
        if not isinstance(message, Init) or self._sure_lot is None:
            return [message]
        theirs, wants_lower = self._their_lot, self._sure_lot == LOWEST
        is_good = theirs not in (None, message.random) and (message.random < (theirs or 0)) == wants_lower
        self._sent = message if is_good else message.replace(random=self._sure_lot)
        return [self._sent, *self._draw_again()]

    def heard(self, live: Message, recorded: Message | None) -> Sequence[Message]:
        self._plays_ball |= isinstance(live, BallUpdate)
        if not isinstance(live, Init):
            return []
        self._their_lot = live.random
        return self._draw_again()

    def _draw_again(self) -> list[Message]:
        if not (self._sent and self._sent.random == self._their_lot and self._sent.round < LAST_ROUND):
            return []
        self._sent, self._their_lot = self._sent.replace(round=self._sent.round + 1), None
        return [self._sent]

    def _has_tied(self) -> bool:
        return self._sent is not None and self._sent.round > 0
