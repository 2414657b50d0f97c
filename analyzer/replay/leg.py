"""One connection of a replay: the recorded one, the live one, and the proxy's relay between them.

    recording → wire, with the carriers → relay, with the rules → socket → live program

To the relay the wire is a peer like any other, so rules work on a replay as they do in the proxy.
"""

from __future__ import annotations

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

from analyzer.diff.focus import Focus
from analyzer.diff.transcript import TranscriptConnection, TranscriptDirection
from analyzer.net.wires import Listener, Wire, now
from analyzer.proxy.relay.core import ProxyCore
from analyzer.recordings.writes import Write
from analyzer.replay.recording import RecordedConnection
from analyzer.sessions.events import Event
from analyzer.transport.stream import Closing
from dissectors.toolkit import SIDES, Message, Replay, Side
from dissectors.toolkit.carrying.carrier import Unit


class Count(NamedTuple):
    messages: int = 0
    stretches: int = 0
    """How many stretches of undecoded bytes there were, which TCP may cut differently this time."""
    size: int = 0

    def after(self, event: Event) -> Count:
        if event.message is not None:
            return Count(self.messages + 1, self.stretches, self.size)
        return Count(self.messages, self.stretches + 1, self.size + len(event.raw))

    def reaches(self, goal: Count) -> bool:
        if self.messages >= goal.messages and self.size >= goal.size:
            return True
        # A program may answer with a message where the recording has bytes, or the other way round.
        return self.messages != goal.messages and sum(self[:2]) >= sum(goal[:2])


class Tally:
    """Counts what one direction of one connection has said, to compare it with the recording."""

    def __init__(self, hooks: Replay, focus: Focus, *, takes_turns: bool) -> None:
        self.cues = Count()
        self.all = Count()
        """The cues, and all else that is compared."""
        self.types: Counter[str] = Counter()
        self._hooks = hooks
        self._focus = focus
        self._takes_turns = takes_turns

    def add(self, event: Event) -> None:
        if (message := event.message) is not None:
            is_cue = self._hooks.is_cue(message, self.types[message.type])
            counts = not self._hooks.skips(message) and self._focus.counts(event)
            self.types[message.type] += 1
        elif event.kind == "data" and event.raw:
            is_cue, counts = self._takes_turns, self._focus.counts(event)
        else:
            return
        if is_cue:
            self.cues = self.cues.after(event)
        if is_cue or counts:
            self.all = self.all.after(event)


class Leg:
    def __init__(
        self, track: RecordedConnection, side: Side, hooks: Replay, focus: Focus, talk: TranscriptConnection
    ) -> None:
        protocol = track.channel.protocol
        self.takes_turns = takes_turns = protocol is None or protocol.turn_based
        self.track = track
        self.hooks = hooks
        self.our_end = SIDES.index(side)
        self.recorded_talk = talk
        self.live_talk = replace(talk, directions={one: TranscriptDirection() for one in SIDES})
        self.recorded = Tally(hooks, focus, takes_turns=takes_turns)
        """What the other side said in the recording, as far as the replay has come."""
        self.live = Tally(hooks, focus, takes_turns=takes_turns)
        self.counterparts: defaultdict[str, deque[Message]] = defaultdict(deque)
        """The other side's recorded messages that no live one has matched yet, by type."""
        self.closed_at = dict.fromkeys(SIDES, inf)
        """When each side closed it in the recording."""
        self.wire: Wire | None = None
        self.relayed: RelayedSocket | None = None
        self.early: list[Callable[[], None]] = []
        """What waits for a client that hasn't connected, or sent a datagram, yet."""
        self.has_sent = False
        self.is_lost = False
        """Whether the live side is no longer waited for."""
        self._likes: dict[str, Unit] = {}

    @property
    def has_ended(self) -> bool:
        return bool(self.wire and self.relayed and (self.wire.ended or self.relayed.has_ended))

    @property
    def is_cut(self) -> bool:
        """Whether we have closed it."""
        return bool(self.relayed and self.relayed.is_cut)

    @property
    def is_congested(self) -> bool:
        """Whether what was sent is still waiting. A message sent now might overtake it on another channel."""
        if not (self.wire and self.relayed) or self.has_ended:
            return False
        return self.relayed.socket.congested or self.wire.end.is_congested

    def connect(self, wire: Wire, core: ProxyCore) -> None:
        self.wire, self.relayed = wire, RelayedSocket(wire, core)

    def play(self, write: Write, clock: Callable[[float], float]) -> None:
        """Send what stands for a recorded write."""

        def payloads_of(event: Event) -> list[bytes]:
            if event.message is None:
                return [event.raw]
            if event.unit:
                self._likes[event.message.type] = event.unit
            if self.hooks.skips(event.message):
                return []
            return [message.raw for message in self.hooks.outgoing(event.message, clock)]

        if self.wire is None:
            self.early.append(lambda: self.play(write, clock))
        elif self.wire.writable:
            self.has_sent = True
            self.wire.write(write.repeated(self.wire.end, payloads_of, now()))

    def answer(self, message: Message) -> None:
        """Send a message that the recording doesn't have. It travels like the last one of its type."""
        if self.wire and (protocol := self.track.channel.protocol):
            like, self.has_sent = self._likes.get(message.type), True
            self.wire.send(message.raw, like, "" if like else protocol.message_type())


class RelayedSocket:
    """Puts a relay between a wire and its socket. It is the relay's `Ends`, and the socket's listener."""

    def __init__(self, wire: Wire, core: ProxyCore) -> None:
        self.has_ended = self.is_cut = False
        self.socket = wire.socket
        self._wire, self._core, self._ours = wire, core, wire.end.end
        self._soon = asyncio.get_running_loop().call_soon
        profile, ends = wire.profile, (wire.local, wire.remote)
        client, server = ends[::-1] if self._ours else ends
        self.relay = relay = core.open(self, profile.socket, client, server, now(), carriers=profile.carriers)
        if profile.protocol:
            relay.assume(profile.protocol, now())
        for end, data in wire.opening:
            relay.observe(end, data, now())
        wire.socket, self.socket.listener = _RelayedSocket(self, wire), self

    def hear(self, data: bytes) -> None:
        self.relay.feed(1 - self._ours, data, now())
        self._core.log.flush()

    def hear_end(self, how: Closing) -> None:
        self.has_ended = True
        self.relay.closed(1 - self._ours, how, now())
        self._core.log.flush()
        self._soon(self._wire.hear_end, how)

    def write(self, end: int, data: bytes) -> None:
        if end != self._ours:
            self.socket.write(data)
        elif self._wire.end.stack.layers:
            self._soon(self._wire.hear, data)

    def close(self, end: int, how: Closing) -> None:
        if end != self._ours:
            self.is_cut = True
            (self.socket.reset if how == "reset" else self.socket.shut_down)()

    def pause(self, end: int, paused: bool) -> None:
        """A recording is no larger than memory, and nothing waits on our end."""

    def done(self) -> None:
        """The wire says its goodbye on the socket itself."""
        self._wire.socket, self.socket.listener = self.socket, self._wire
        if self._wire.done.done():
            self.socket.close()
        elif self.is_cut:
            self._wire.fail("")
        else:
            self._soon(self._wire.close)


class _RelayedSocket:
    congested = False

    def __init__(self, relayed: RelayedSocket, wire: Wire) -> None:
        self.listener: Listener = wire
        self._relay, self._end = relayed.relay, wire.end.end

    def write(self, data: bytes) -> None:
        self._relay.feed(self._end, data, now())

    def close(self) -> None:
        if self._relay.transport == "tcp":
            self._relay.closed(self._end, "fin", now())

    shut_down = reset = close
