"""Scores trial readings of one peer's bytes, in bits, to compare layouts and guesses at the framing."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from math import fsum
from typing import NamedTuple

from dissectors.panic.layouts import layout_of
from dissectors.panic.messages import UPDATE_AMMO, Action, GameState
from dissectors.panic.plausibility import TYPICAL, plausibility
from dissectors.panic.session import PanicSession
from dissectors.toolkit import CERTAIN, Dialect, Reader

TRIAL_BYTES = 2048
"""Room for the longest GAME_STATE, and what follows it."""
LONGEST_FIXED = 16
"""Bytes of the longest message, GAME_STATE aside."""
HORIZON = 160
"""Bytes over which two guesses at the framing are compared."""
MARGIN = 5.0
"""A layout must beat the others by this many bits to be chosen early."""
UNKNOWN_TYPE = 30.0
OUT_OF_ORDER = 30.0
EXACT_FIT = 36.0
"""The evidence in using up all that the peer sent before it paused."""
WRITE_END = 12.0
"""The evidence in a message that ends where one of the sender's writes does."""
EXPECTED_ID = 8.0
"""The evidence in an ACTION's id that is the one which the server gave."""
SERVERS_ORDER = 3.0


class Fit(NamedTuple):
    layout: Dialect
    score: float
    end: int
    stuck: bool
    """Whether it met a type with no length."""


class Scorer:
    def __init__(self, reader: Reader) -> None:
        self._reader, self._peer = reader, reader.peer
        self._session = reader.session if isinstance(reader.session, PanicSession) else None

    @property
    def servers_layout(self) -> Dialect | None:
        """The server's layout on this connection, or else on another of the match."""
        return layout_of(self._peer.link.server) or (self._session.layout if self._session else None)

    def best(self, data: bytes, layouts: Sequence[Dialect], *, paused: bool) -> tuple[Fit, bool]:
        """The likeliest reading, and whether more bytes could hardly change that."""
        fits = [self.fit(data, layout, paused=paused) for layout in layouts]
        best, *rivals = sorted(fits, key=lambda fit: -fit.score)
        if self._peer.side == "client":
            return best, best.end > 0
        ahead = all(best.score - rival.score >= MARGIN for rival in rivals)
        alone = all(rival.stuck for rival in rivals)
        enough = best.score >= 2 * CERTAIN or len(data) >= TRIAL_BYTES
        return best, (ahead and best.score >= TYPICAL) or (alone and (best.stuck or best.end > 0)) or enough

    def fit(self, data: bytes, layout: Dialect, *, paused: bool = False) -> Fit:
        score = SERVERS_ORDER if layout is self.servers_layout else 0.0
        trial = self._reader.trial(data, layout, limit=TRIAL_BYTES)
        for message in trial:
            score += plausibility(message)
            if isinstance(message, Action) and self._session:
                score += EXPECTED_ID * self._session.expected_ids(self._peer.link, message)
            if isinstance(message, GameState) and trial.end < len(data) and data[trial.end] != UPDATE_AMMO:
                score -= OUT_OF_ORDER
        if trial.stop == "unknown":
            return Fit(layout, score - UNKNOWN_TYPE, trial.end, stuck=True)
        return Fit(layout, score + EXACT_FIT * (paused and trial.stop == "end"), trial.end, stuck=False)

    def contradicts(self, data: bytes, layout: Dialect) -> bool:
        """Whether reading on in this layout meets a fault, or a type that has no length."""
        trial = self._reader.trial(data, layout, limit=TRIAL_BYTES)
        return any(message.faults for message in trial) or trial.stop == "unknown"

    def merit(self, data: bytes, start: int, layout: Dialect, writes: Collection[int]) -> float:
        """The mean plausibility of the messages from `start` on, and how well they fit the writes."""
        weights: list[float] = []
        trial = self._reader.trial(data, layout, start=start, limit=HORIZON)
        for message in trial:
            weights.append(
                plausibility(message) + WRITE_END * (trial.end == len(data) or trial.end in writes)
            )
            if weights[0] < 0:
                break
        if trial.end - start < HORIZON and len(data) - trial.end >= LONGEST_FIXED:
            weights.append(-UNKNOWN_TYPE)
        # One message that happens to look well proves less than several.
        return fsum(weights) / max(len(weights), 2)
