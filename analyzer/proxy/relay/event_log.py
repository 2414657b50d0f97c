"""What a proxy shows and records: it numbers the writes and the events, and hands them over in batches."""

from __future__ import annotations

import itertools
import typing
from collections import Counter, deque
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING

from analyzer.proxy.relay.scheduler import Scheduler
from analyzer.sessions.engine import Engine
from analyzer.sessions.events import Event

if TYPE_CHECKING:
    from analyzer.recordings.recorder import Recorder

BATCH_SECONDS = 0.01
BATCH_SIZE = 32
"""Decoding and showing wait for a batch, which is small so that no delayed message waits long for it."""
BATCH_BYTES = 1 << 16


class Decodable(typing.Protocol):
    """A relayed connection, which decodes its writes when the log asks."""

    number: int

    def decode(self, end: int, data: bytes, now: float, frame: int, *, is_sent: bool) -> None: ...


class EventLog:
    def __init__(
        self, engine: Engine, scheduler: Scheduler, on_events: Callable[[list[Event]], None]
    ) -> None:
        self.engine = engine
        self.recorder: Recorder | None = None
        self.frame = 0
        """The number of the latest write or close, on any connection."""
        self.backlog: deque[tuple[Decodable, int, bytes, float, int]] = deque()
        """The writes that have been forwarded, and not decoded yet."""
        self.trigger: Event | None = None
        """The message whose rules are injecting."""
        self._scheduler = scheduler
        self._on_events = on_events
        self._events: list[Event] = []
        self._added: dict[Event, list[Event]] = {}
        self._numbered = 0
        self._is_catching_up = False

    def next_frame(self) -> int:
        self.frame += 1
        return self.frame

    def admit(self, relay: Decodable, end: int, data: bytes, now: float) -> int:
        """Number and record a write."""
        self.frame += 1
        if self.recorder:
            self.recorder.sent(relay.number, end, data, now, self.frame)
        if now + BATCH_SECONDS < self._scheduler.batch_due:
            self._scheduler.plan_batch(now + BATCH_SECONDS)
        elif len(self._events) + len(self.backlog) >= BATCH_SIZE or len(data) >= BATCH_BYTES:
            self._scheduler.plan_batch(now)
        return self.frame

    def postpone(self, relay: Decodable, end: int, data: bytes, now: float) -> None:
        self.backlog.append((relay, end, data, now, self.admit(relay, end, data, now)))
        if len(self.backlog) > 4 * BATCH_SIZE:
            self.flush()

    def catch_up(self) -> None:
        if self._is_catching_up:
            return
        self._is_catching_up = True
        try:
            while self.backlog:
                relay, end, data, time, frame = self.backlog.popleft()
                relay.decode(end, data, time, frame, is_sent=True)
        finally:
            self._is_catching_up = False

    def flush(self) -> None:
        """Decode, record and hand over all that has come so far."""
        self.catch_up()
        if self.recorder:
            self.recorder.flush()
        if self._events:
            events, self._events = self._events, []
            self._on_events(events)

    def number(self, events: list[Event]) -> None:
        """Give events the numbers that they will probably be shown with, since a rule may ask."""
        number = self._numbered
        for event in events:
            event.no = number = number + 1

    def publish(self, events: list[Event], now: float) -> None:
        if len(events) != 1 or events[0].kind == "absorbed":
            events = [event for event in events if event.kind != "absorbed"]
        if self._added:
            events = self._with_added(events)
        for event in events:
            event.no = self._numbered = self._numbered + 1
        self._events += events
        if self._scheduler.batch_due == inf and (events or self.engine.undecided):
            self._scheduler.plan_batch(now + BATCH_SECONDS)

    def add_event(self, event: Event) -> None:
        """Show something that the proxy sent, after the message that set it off."""
        if self.trigger:
            self._added.setdefault(self.trigger, []).append(event)
            return
        if self.recorder:
            self.recorder.added(event)
        self.publish([event], event.time)
        self._scheduler.plan_batch(event.time)

    def _with_added(self, events: list[Event]) -> list[Event]:
        added, self._added = self._added, {}
        merged: list[Event] = []
        ranks: Counter[int] = Counter()
        for event in events:
            ranks[event.frame] += event.kind != "open"
            merged.append(event)
            for one in added.pop(event, ()):
                one.frame = event.frame
                merged.append(one)
                if self.recorder:
                    self.recorder.interfered(one, ranks[event.frame])
        for one in itertools.chain(*added.values()):
            merged.append(one)
            if self.recorder:
                self.recorder.added(one)
        return merged
