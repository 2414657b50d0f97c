"""Keeps back a first write that may be a bare length, so that rules can still change its message."""

from __future__ import annotations

import re
from collections.abc import Callable
from math import inf

from analyzer.proxy.relay.scheduler import Scheduler

PATIENCE = 0.1
"""How many seconds the rest may take. Nagle's algorithm can hold it back for 40 ms."""
_BARE_LENGTH = re.compile(rb"\0.|.\0|(?:\0\0|\0{6})..|..(?:\0\0|\0{6})|\d{1,10}[ #:\r\n]{0,63}", re.DOTALL)
"""A small number of 2, 4 or 8 bytes in either order, or decimal digits."""


class FirstWrite:
    """Stands before one direction of a stream, and gives `feed` its writes."""

    def __init__(self, feed: Callable[[bytes, float], None], scheduler: Scheduler) -> None:
        self.alarm = inf
        self._feed = feed
        self._scheduler = scheduler
        self._held = b""

    def take(self, data: bytes, now: float, *, may_wait: bool) -> None:
        self._held, is_first = self._held + data, not self._held
        if is_first and may_wait and _BARE_LENGTH.fullmatch(data):
            self._scheduler.wake(self, now + PATIENCE)
        else:
            self.advance(now)

    def advance(self, now: float) -> None:
        held, self._held, self.alarm = self._held, b"", inf
        self._feed(held, now)
