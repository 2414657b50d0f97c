"""All the connections of one proxy, without I/O: their shared decoder, rules, timers and events."""

from __future__ import annotations

import heapq
import itertools
import typing
from collections import Counter, deque
from collections.abc import Callable, Sequence
from math import inf
from typing import TYPE_CHECKING, Literal

from analyzer.proxy.relay.breakpoints import Breakpoints
from analyzer.proxy.relay.connection import Ends, Relay
from analyzer.proxy.relay.joined import JoinedRelays
from analyzer.proxy.rules.chain import Chain
from analyzer.sessions.engine import PATIENCE, Engine
from analyzer.sessions.events import Event
from analyzer.user_code import describe_failure
from dissectors.toolkit import Protocol
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.peers import Address

if TYPE_CHECKING:
    from analyzer.recordings.recorder import Recorder

BATCH_SECONDS = 0.01
BATCH_SIZE = 32
"""Decoding and showing wait for a batch, which is small so that no delayed message waits long for it."""
BATCH_BYTES = 1 << 16


class Timed(typing.Protocol):
    alarm: float

    def advance(self, now: float) -> None: ...


class Switchboard:
    """Drive it by feeding its relays, and by calling `advance` whenever the time reaches `due`."""

    def __init__(
        self, chain: Chain, on_events: Callable[[list[Event]], None], notice: Callable[[str], None]
    ) -> None:
        self.chain = chain
        self.notice = notice
        self.engine = Engine(chain.settings, relaying=True)
        self.relays: dict[int, Relay] = {}
        self.joined = JoinedRelays()
        self.breakpoints = Breakpoints(notice)
        self.recorder: Recorder | None = None
        self.paces_pieces = True
        """Whether the pieces of a `split` go apart in time, which only a live reader needs."""
        self.due = inf
        self.on_due: Callable[[], None] = lambda: None
        """Called when `due` has become earlier."""
        self.frame = 0
        self.backlog: deque[tuple[Relay, int, bytes, float, int]] = deque()
        """What has been forwarded, and not decoded yet."""
        self.trigger: Event | None = None
        """The message whose rules are injecting."""
        self._on_events = on_events
        self._events: list[Event] = []
        self._added: dict[Event, list[Event]] = {}
        self._numbered = 0
        self._alarms: list[tuple[float, int, Timed]] = []
        self._serial = itertools.count()
        self._batch_due = inf
        self._finishing: list[Relay] = []
        self._is_catching_up = False
        chain.protocols_in_play = lambda: {
            relay.channel.protocol.name for relay in self.relays.values() if relay.channel.protocol
        }

    def open(
        self,
        ends: Ends,
        transport: Literal["tcp", "udp"],
        client: Address,
        server: Address,
        now: float,
        *,
        carriers: Sequence[Carrier] = (),
        tls: bool = False,
    ) -> Relay:
        """`carriers` are those that the user has named. With `tls`, the bytes are the plaintext."""
        self.catch_up()
        relay = Relay(self, ends, transport, (client, server), now)
        relay.connection.tls = tls
        self.relays[relay.number] = relay
        if self.recorder:
            self.recorder.opened(relay.number, transport, client, server, now)
        relay.announce(carriers, now)
        self._plan_batch(now + BATCH_SECONDS)
        return relay

    def rules_changed(self, now: float) -> None:
        """New rules may have named the protocol of connections whose detection hasn't finished."""
        self.catch_up()
        if isinstance(protocol := self.chain.settings.forced, Protocol):
            for relay in list(self.relays.values()):
                relay.assume(protocol, now, at_once=protocol.declared)

    def advance(self, now: float) -> None:
        alarms = self._alarms
        self.due = -inf
        try:
            while alarms and alarms[0][0] <= now:
                when, _, timed = heapq.heappop(alarms)
                if timed.alarm == when:
                    timed.alarm = inf
                    timed.advance(now)
            if self._batch_due <= now:
                self._finish_batch(now)
        finally:
            self.due = min(alarms[0][0] if alarms else inf, self._batch_due)

    def finish(self, now: float) -> None:
        """End every connection. What was only delayed is delivered first, and what was held isn't."""
        self.catch_up()
        for relay in list(self.relays.values()):
            self.breakpoints.forget(relay)
            for lane in relay.lanes:
                lane.give_up_waiting(now)
            for outlet in relay.outlets:
                outlet.send_overtaken(now, now)
                for parcel in outlet.queue.parcels:
                    parcel.due = now
                outlet.advance(now)
            relay.finish(now)
        self.flush()

    def flush(self) -> None:
        """Decode, record and hand over all that has come so far."""
        self.catch_up()
        if self.recorder:
            self.recorder.flush()
        if self._events:
            events, self._events = self._events, []
            self._on_events(events)

    # The rest is for the relays.

    def next_frame(self) -> int:
        self.frame += 1
        return self.frame

    def admit(self, relay: Relay, end: int, data: bytes, now: float) -> int:
        """Number and record a write."""
        self.frame += 1
        if self.recorder:
            self.recorder.sent(relay.number, end, data, now, self.frame)
        if now + BATCH_SECONDS < self._batch_due:
            self._plan_batch(now + BATCH_SECONDS)
        elif len(self._events) + len(self.backlog) >= BATCH_SIZE or len(data) >= BATCH_BYTES:
            self._plan_batch(now)
        return self.frame

    def postpone(self, relay: Relay, end: int, data: bytes, now: float) -> None:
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

    def number(self, events: list[Event]) -> None:
        """Give events the numbers that they will probably be shown with, since a rule may ask."""
        for number, event in enumerate(events, self._numbered + 1):
            event.no = number

    def publish(self, events: list[Event], now: float) -> None:
        if len(events) != 1 or events[0].kind == "absorbed":
            events = [event for event in events if event.kind != "absorbed"]
        if self._added:
            events = self._with_added(events)
        for event in events:
            event.no = self._numbered = self._numbered + 1
        self._events += events
        if self._batch_due == inf and (events or self.engine.undecided):
            self._plan_batch(now + BATCH_SECONDS)

    def add_event(self, event: Event) -> None:
        """Show something that the proxy sent, after the message that set it off."""
        if self.trigger:
            self._added.setdefault(self.trigger, []).append(event)
            return
        if self.recorder:
            self.recorder.added(event)
        self.publish([event], event.time)
        self._plan_batch(event.time)

    def wake(self, timed: Timed, when: float) -> None:
        if when >= timed.alarm:
            return
        timed.alarm = when
        alarms = self._alarms
        heapq.heappush(alarms, (when, next(self._serial), timed))
        if len(alarms) > 1024 + 8 * len(self.relays):
            alarms[:] = sorted(entry for entry in alarms if entry[2].alarm == entry[0])
        if when < self.due:
            self.due = when
            self.on_due()

    def finish_soon(self, relay: Relay, now: float) -> None:
        """Not at once, since its decoder may be in the middle of a write."""
        self._finishing.append(relay)
        self._plan_batch(now)

    def remove(self, relay: Relay) -> None:
        del self.relays[relay.number]
        self.breakpoints.forget(relay)
        for timed in filter(None, (*relay.lanes, *relay.outlets, relay.reliable)):
            timed.alarm = inf
        if self.recorder:
            self.recorder.finished(relay.number)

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

    def _plan_batch(self, when: float) -> None:
        self._batch_due = min(self._batch_due, when)
        if when < self.due:
            self.due = when
            self.on_due()

    def _finish_batch(self, now: float) -> None:
        engine = self.engine
        self.catch_up()
        for connection, since in list(engine.undecided.items()):
            if now - since >= PATIENCE:
                self.relays[connection.origin.number].call_decoder(now, connection.hurry, now)
        for (decoder, _), until in list(engine.waiting.items()):
            if until <= now:
                self.relays[decoder.channel.number].call_decoder(now, engine.expire, now, decoder)
        while self._finishing:
            self._finishing.pop().finish(now)
        try:
            stall = engine.check_silences(now, self.frame)
        except Exception as error:
            self.notice(f"decoding failed: {describe_failure(error)}")
            engine.watched.clear()
            stall = inf
        for relay in [relay for relay in self.relays.values() if relay.connection.events]:
            if self.recorder:
                self.recorder.waited(now)
            relay.take_events(now)
        self.flush()
        waits = [stall, *engine.waiting.values(), *(since + PATIENCE for since in engine.undecided.values())]
        self._batch_due = max(min(waits, default=inf), now + BATCH_SECONDS)
