"""How often updates and inputs come, judged so that delay and bunching by the network blame nobody."""

from __future__ import annotations

from math import inf

from dissectors.toolkit import Rule
from dissectors.wspong.court import INPUT_INTERVAL, TICK
from dissectors.wspong.rules import TICK_RATE

BLOCK = 0.5
RATE_TOLERANCE = 0.2
CATCH_UP = 0.1
"""Seconds by which updates must be further ahead than ever before, for them not to be a backlog."""

EARLY_INPUTS = 10
BUNCHED_INPUTS = 100
BUNCHED = 0.003
"""Inputs this close together may have been held up by the network."""
BACKLOG_SECONDS = 1.0
"""How long after a silence the inputs that were held up in it may still come."""
CLOSE, CLOSE_COUNT, CLOSE_WINDOW = 0.04, 5, 20


class TickMeter:
    """An update's lag is its time less 10 ms for each one before it. The network only ever adds to that, so
    the least lag of each half second follows the server's clock, and drifts only if the rate is wrong."""

    def __init__(self, exercised: set[Rule]) -> None:
        self._exercised = exercised
        self._count = 0.0
        self._block_end, self._least, self._least_ever = -inf, inf, inf
        self._block_start: float | None = None
        self._previous: tuple[float, float] | None = None
        """The last block's start and least lag."""
        self._drift = 0.0

    def update(self, time: float) -> float | None:
        """Returns the rate, where two comparisons in a row find it wrong."""
        self._count += 1.0
        lag = time - self._count * TICK
        if time < self._block_end:
            if lag < self._least:
                self._least = lag
            return None
        rate = None if self._block_start is None else self._compare(self._block_start)
        self._block_start, self._block_end, self._least = time, time + BLOCK, lag
        return rate

    def _compare(self, start: float) -> float | None:
        previous, self._previous = self._previous, (start, self._least)
        earlier, ahead = self._drift, self._least < self._least_ever - CATCH_UP
        self._least_ever = min(self._least_ever, self._least)
        if previous is None:
            return None
        self._exercised.add(TICK_RATE)
        drift = (self._least - previous[1]) / (start - previous[0])
        self._drift = drift if drift > RATE_TOLERANCE or (drift < -RATE_TOLERANCE and ahead) else 0.0
        return (1 - (drift + earlier) / 2) / TICK if self._drift * earlier > 0 else None


class InputMeter:
    """Each input spends one credit, and every 50 ms earns one."""

    def __init__(self, since: float) -> None:
        self._time = self._silence_end = since
        self._credit = self._bunch_credit = float(EARLY_INPUTS)
        self._count = self._close = 0
        self._run_start, self._run = since, 0
        self.wait = 0.0
        """Seconds between the last two inputs."""

    def ignore_silence(self, time: float) -> None:
        """No inputs were due before `time`, so none can have been held up."""
        self._time = max(self._time, time - 2 * INPUT_INTERVAL)

    def update(self, time: float) -> float | None:
        """Returns the rate, where it is too high."""
        self.wait, self._time = abs(time - self._time), time
        earned = self.wait / INPUT_INTERVAL
        if earned >= 2:
            self._run_start, self._run = time, 0
        else:
            self._run += 1
        if earned >= EARLY_INPUTS:
            self._silence_end = time
        elif time - self._silence_end > BACKLOG_SECONDS:
            self._bunch_credit = min(self._bunch_credit, EARLY_INPUTS)
        self._bunch_credit = min(self._bunch_credit + earned, BUNCHED_INPUTS) - 1
        self._credit = min(self._credit + earned, EARLY_INPUTS) - (self.wait > BUNCHED)
        self._count += 1
        self._close += BUNCHED < self.wait < CLOSE
        if min(self._credit, self._bunch_credit) >= 0:
            return None
        return self._run / max(time - self._run_start, BUNCHED)

    def close_ones(self) -> int:
        """At the end of each window, how many inputs came too soon, if that is a habit and yet no flood."""
        if self._count < CLOSE_WINDOW:
            return 0
        close, self._count, self._close = self._close, 0, 0
        return close if close >= CLOSE_COUNT and self._credit >= EARLY_INPUTS - 2 else 0
