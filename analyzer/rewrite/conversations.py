"""Both ends of a connection that exists only in memory."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from math import inf

from analyzer.net.profiles import Profile
from analyzer.proxy.offline_rules import decode_next_as
from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.relay.core import ProxyCore
from analyzer.recordings.writes import Write
from analyzer.sessions.events import Channel, Event
from analyzer.transport.stream import Closing
from dissectors.toolkit import SIDES
from dissectors.toolkit.carrying.carrier import Setup, Unit

HANDSHAKE_WRITES = 64
"""How many writes are kept while the capture's own handshake goes on."""
IDLE_SECONDS = 5.0
"""A carrier may ping for ever, so its timers stop this long after the last message."""


class Conversation:
    """Two ends that hear each other at once. `on_write` is given each write, with its sender."""

    def __init__(self, profile: Profile, on_write: Callable[[int, bytes], None]) -> None:
        self.ends = [profile.end(side) for side in SIDES]
        self._on_write = on_write

    def open(self, now: float) -> None:
        for end in reversed(self.ends):
            end.open(now)
        self.settle(now)
        for _ in range(8):
            if not all(end.is_open for end in self.ends):
                # An acknowledgement may be waiting for company.
                self.settle(now, now + 0.01)

    def settle(self, now: float, ticks_until: float | None = None) -> None:
        for end in self.ends:
            end.tick(ticks_until or now)
        while writes := [(end.end, write) for end in self.ends for write in end.take()]:
            for sender, write in writes:
                self._on_write(sender, write)
                self.ends[1 - sender].receive(write, now)


class ReencodedFlow:
    """A flow of a carrier that acknowledges and resends, for rules that act on its messages.

    The recorded peers can't answer a relay that renumbers. So their messages are spoken to it by two ends
    of ours, and what it delivers is spoken again by two more, whose datagrams are the output.
    """

    def __init__(
        self,
        core: ProxyCore,
        channel: Channel,
        put: Callable[[int, bytes], None],
        clock: Callable[[], float],
    ) -> None:
        """`put` takes each datagram of the output, with its receiver."""
        self.alarm = inf
        self.relay: Relay | None = None
        self._core, self._channel, self._put, self._clock = core, channel, put, clock
        self._recorded: list[tuple[int, Unit]] = []
        self._delivered: deque[tuple[int, bytes]] = deque()
        self._idle_at = 0.0

    def say(self, end: int, write: Write, payloads_of: Callable[[Event], list[bytes]]) -> None:
        now = self._clock()
        if self.relay is None:
            roots = [part.chunk.root for part in write.parts if part.chunk.root]
            self._recorded += [(end, root) for root in roots if len(self._recorded) < HANDSHAKE_WRITES]
            if not any(root.kind in ("message", "stream") for root in roots):
                return
            self._open(now)
        speaker = self._inner.ends[end]
        speaker.write(write.repeated(speaker, payloads_of, now), now)
        self._idle_at = now + IDLE_SECONDS
        self.advance(now)

    def advance(self, now: float) -> None:
        relay, inner, outer = self.relay, self._inner.ends, self._outer
        if relay is None or relay.is_over:
            return
        for speaker in inner:
            speaker.tick(now)
        while (writes := [(one.end, write) for one in inner for write in one.take()]) or self._delivered:
            for sender, write in writes:
                relay.feed(sender, write, now)
            while self._delivered:
                receiver, data = self._delivered.popleft()
                units, speaker = inner[receiver].receive(data, now), outer.ends[1 - receiver]
                speaker.write(speaker.repeated([(unit, [unit.payload]) for unit in units], now), now)
                if not all(unit.kind == "control" for unit in units):
                    self._idle_at = now + IDLE_SECONDS
        outer.settle(now)
        if (due := min(one.due for one in (*inner, *outer.ends))) < self._idle_at:
            self._core.scheduler.wake(self, max(due, now + 1e-4))

    def write(self, end: int, data: bytes) -> None:
        self._delivered.append((end, data))
        self._core.scheduler.wake(self, self._clock())

    def close(self, end: int, how: Closing) -> None:
        """UDP has no way to say so."""

    def pause(self, end: int, paused: bool) -> None:
        """Nor this."""

    def done(self) -> None:
        """Packets need no letting go."""

    def _open(self, now: float) -> None:
        channel = self._channel
        carriers = [layer.carrier for layer in channel.stack.layers]
        profile = Profile.over("udp", carriers, channel.protocol, Setup(recorded=self._recorded))
        ends = channel.link.client.address, channel.link.server.address
        decode_next_as(self._core.chain, channel.protocol)
        relay = self.relay = self._core.open(self, "udp", *ends, now, carriers=profile.carriers)
        if channel.protocol:
            relay.assume(channel.protocol, now)
        self._inner = Conversation(profile, lambda end, data: relay.observe(end, data, now))
        self._outer = Conversation(profile, lambda end, data: self._put(1 - end, data))
        self._inner.open(now)
        self._outer.open(now)
