"""One connection of a replay: the recorded one, the live one, and the proxy's relay between them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from math import inf

from analyzer.diff.focus import Focus
from analyzer.diff.transcript import Lane, Talk
from analyzer.net.websocket_wire import WebSocketWire
from analyzer.net.wires import Wire
from analyzer.proxy.relay.connection import Relay
from analyzer.recordings.writes import HANDSHAKE, Chunk
from analyzer.replay.cues import Tally
from analyzer.replay.recording import Track
from analyzer.sessions.events import Event
from analyzer.transport.stream import Closing
from dissectors.carriers.websocket.frame_writer import FrameWriter
from dissectors.toolkit import SIDES, Message, Replay, Side


class Leg:
    """It is also its relay's `Ends`, of which only the live one takes anything."""

    def __init__(self, track: Track, side: Side, hooks: Replay, focus: Focus, talk: Talk) -> None:
        protocol = track.channel.protocol
        self.takes_turns = takes_turns = protocol is None or protocol.turn_based
        self.track = track
        self.hooks = hooks
        self.our_end = SIDES.index(side)
        self.recorded_talk = talk
        self.live_talk = replace(talk, lanes={one: Lane() for one in SIDES})
        self.recorded = Tally(hooks, focus, takes_turns=takes_turns)
        """As far as the replay has come."""
        self.live = Tally(hooks, focus, takes_turns=takes_turns)
        self.counterparts: defaultdict[str, deque[Message]] = defaultdict(deque)
        """The other side's recorded messages that no live one has matched yet, by type."""
        self.closed_at = dict.fromkeys(SIDES, inf)
        """When each side closed it in the recording."""
        self.wire: Wire | None = None
        self.relay: Relay | None = None
        self.early: list[bytes] = []
        """What waits for a client that hasn't connected, or sent a datagram, yet."""
        self.has_sent = False
        self.is_cut = False
        """Whether we have closed it."""
        self.is_lost = False
        """Whether the live side is no longer waited for."""
        self._frames = FrameWriter(masked=side == "client")

    @property
    def has_ended(self) -> bool:
        return self.wire is not None and self.wire.ended

    def adapted(self, chunk: Chunk, clock: Callable[[float], float]) -> bytes:
        """What to send for a recorded chunk."""
        unit = chunk.events[0].unit
        # The wire shakes hands and answers pings by itself.
        if chunk.is_unreadable or (unit and unit.type in (*HANDSHAKE, "PONG")):
            return b""
        payloads = [payload for event in chunk.events for payload in self._payloads(event, clock)]
        if unit is None:
            return b"".join(payloads)
        if unit.kind != "message" or (b"".join(payloads) == unit.payload and not unit.compressed):
            return chunk.wire
        frames = self._frames
        if unit.compressed and isinstance(self.wire, WebSocketWire):
            frames = self.wire.compressed_frames
        return frames.message(b"".join(payloads), unit.type) if payloads else b""

    def framed(self, message: Message) -> bytes:
        protocol = self.track.channel.protocol
        if protocol and self.track.transport == "websocket":
            return self._frames.message(message.raw, protocol.websocket_type())
        return message.raw

    def _payloads(self, event: Event, clock: Callable[[float], float]) -> list[bytes]:
        if event.message is None:
            return [event.raw]
        if self.hooks.skips(event.message):
            return []
        return [message.raw for message in self.hooks.outgoing(event.message, clock)]

    def write(self, end: int, data: bytes) -> None:
        if end != self.our_end and self.wire:
            self.wire.write(data)

    def close(self, end: int, how: Closing) -> None:
        if end != self.our_end and self.wire:
            self.is_cut = True
            (self.wire.reset if how == "reset" else self.wire.shut_down)()

    def pause(self, end: int, paused: bool) -> None:
        """A recording is no larger than memory, and nothing waits on our end."""

    def done(self) -> None:
        if self.wire:
            self.wire.close()
