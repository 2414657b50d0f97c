"""Trial readings of one peer's bytes, to compare layouts and guesses at the framing. Scores are in bits."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from statistics import fmean
from typing import NamedTuple

from dissectors.panic.layouts import layout_of
from dissectors.panic.messages import UPDATE_AMMO, Action, GameState
from dissectors.panic.plausibility import TYPICAL, plausibility
from dissectors.panic.session import PanicSession
from dissectors.toolkit import CERTAIN, Dialect, Incomplete, Message, Peer, Protocol, Session

TRIAL_BYTES = 2048
"""Room for the longest GAME_STATE, and what follows it."""
LONGEST_FIXED = 16
"""Bytes of the longest message, GAME_STATE aside."""
HORIZON = 160
"""Bytes over which two guesses at the framing are compared."""
MARGIN = 5.0
"""By which a layout must beat the others to be chosen early."""
UNKNOWN_TYPE = 30.0
OUT_OF_ORDER = 30.0
EXACT_FIT = 36.0
"""For using up all that the peer sent before it paused."""
WRITE_END = 12.0
"""For a message that ends where one of the sender's writes does."""
EXPECTED_ID = 8.0
"""For an id in an ACTION that is the one which the server gave."""
SERVERS_ORDER = 3.0


class Trial(NamedTuple):
    layout: Dialect
    score: float
    end: int
    stuck: bool
    """Whether it met a type with no length."""


class Trials:
    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None) -> None:
        self._protocol, self._peer = protocol, peer
        self._session = session if isinstance(session, PanicSession) else None

    @property
    def servers_layout(self) -> Dialect | None:
        """On this connection, or else on another of the match."""
        return layout_of(self._peer.link.server) or (self._session.layout if self._session else None)

    def best(self, data: bytes, layouts: Sequence[Dialect], *, paused: bool) -> tuple[Trial, bool]:
        """The likeliest reading, and whether more bytes could hardly change that."""
        trials = [self.read(data, layout, paused=paused) for layout in layouts]
        best, *rivals = sorted(trials, key=lambda trial: -trial.score)
        if self._peer.side == "client":
            return best, best.end > 0
        ahead = all(best.score - rival.score >= MARGIN for rival in rivals)
        alone = all(rival.stuck for rival in rivals)
        enough = best.score >= 2 * CERTAIN or len(data) >= TRIAL_BYTES
        return best, (ahead and best.score >= TYPICAL) or (alone and (best.stuck or best.end > 0)) or enough

    def read(self, data: bytes, layout: Dialect, *, paused: bool = False) -> Trial:
        matcher = self._protocol.matcher(self._peer.side, layout)
        score, position = SERVERS_ORDER if layout is self.servers_layout else 0.0, 0
        while position < min(len(data), TRIAL_BYTES):
            try:
                message = matcher.read(data, position, len(data))
            except Incomplete:
                break
            if message is None:
                return Trial(layout, score - UNKNOWN_TYPE, position, stuck=True)
            score += plausibility(message)
            if isinstance(message, Action) and self._session:
                score += EXPECTED_ID * self._session.expected_ids(self._peer.link, message)
            position += len(message.raw)
            if isinstance(message, GameState) and position < len(data) and data[position] != UPDATE_AMMO:
                score -= OUT_OF_ORDER
        return Trial(layout, score + EXACT_FIT * (paused and position == len(data)), position, stuck=False)

    def contradicts(self, data: bytes, layout: Dialect) -> bool:
        """Whether reading on in this layout meets a fault, or a type that has no length."""
        position = 0
        while position < TRIAL_BYTES and (message := self.message_at(data, position, layout)):
            if message.faults:
                return True
            position += len(message.raw)
        return self.read(data, layout).stuck

    def merit(self, data: bytes, start: int, layout: Dialect, writes: Collection[int]) -> float:
        """The mean plausibility of the messages from `start` on, and how well they fit the writes."""
        weights: list[float] = []
        position = start
        while position - start < HORIZON and (message := self.message_at(data, position, layout)):
            position += len(message.raw)
            weights.append(plausibility(message) + WRITE_END * (position == len(data) or position in writes))
            if weights[0] < 0:
                break
        if position - start < HORIZON and len(data) - position >= LONGEST_FIXED:
            weights.append(-UNKNOWN_TYPE)
        # One message that happens to look well proves less than several.
        return fmean(weights if len(weights) > 1 else [*weights, 0.0])

    def message_at(self, data: bytes, start: int, layout: Dialect) -> Message | None:
        matcher = self._protocol.matcher(self._peer.side, layout)
        try:
            return matcher.read(data, start, len(data)) if start < len(data) else None
        except Incomplete:
            return None
