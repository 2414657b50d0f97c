"""`-w` on the proxy: a pcapng of what the peers sent, whose comments tell what was delivered."""

from __future__ import annotations

import io
import itertools
from collections.abc import Callable, Sequence
from typing import Literal

from analyzer.capture.packets import PROXY_INTERFACE, Packet, PacketExtras
from analyzer.capture.writer import PcapngWriter
from analyzer.output.files import LiveCapture, what_was_written
from analyzer.recordings.annotations import Decoded, Intercepted, carrier_packet, comments_on, with_overflow
from analyzer.recordings.background_file import BackgroundFile
from analyzer.sessions.events import Channel, Event
from analyzer.transport.stream import Closing
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.toolkit import SIDES, NetcordError
from dissectors.toolkit.peers import Address

_EXTRAS = PacketExtras(PROXY_INTERFACE)
_Step = Literal["open", "data", "fin", "reset", "over"]


class Recorder:
    """It only takes notes while traffic is relayed, and `flush` makes the packets.

    Each flush is one write of whole blocks, so a killed proxy leaves a readable file.
    """

    def __init__(self, name: str, notice: Callable[[str], None], also_read: Sequence[str] = ()) -> None:
        self._file = BackgroundFile(LiveCapture(name, also_read))
        self._name = name
        self._notice = notice
        self._has_ended = False
        self._unwritten = 0
        self._buffer = io.BytesIO()
        self._writer = PcapngWriter(self._buffer)
        self._conversations: dict[int, TcpConversation | UdpConversation] = {}
        self._steps: list[tuple[int, _Step, int, bytes, float, int] | Event | float] = []
        self._intercepted: dict[int, Intercepted] = {}
        self._interfered: dict[int, list[tuple[Event, int | None]]] = {}
        """The events that were interfered with, and their `Mark.rank`, by frame."""
        self._decoded: dict[int, tuple[float, Decoded]] = {}
        self.flush()

    @property
    def packets(self) -> int:
        """How many are in the file."""
        return self._file.packets

    def summary(self) -> str:
        return what_was_written(self.packets, self._name, live=True)

    def require_whole(self) -> None:
        """After `close`: raise NetcordError if the recording ended before the traffic did."""
        if reason := self._file.failure:
            raise NetcordError(f"the recording {self._name} is incomplete: {reason}")

    def opened(self, conn: int, transport: str, client: Address, server: Address, now: float) -> None:
        self._conversations[conn] = (TcpConversation if transport == "tcp" else UdpConversation)(
            client, server
        )
        self._steps.append((conn, "open", 0, b"", now, 0))

    def decoded(self, channel: Channel, now: float) -> None:
        if channel.protocol:
            self._decoded[channel.link.number] = now, Decoded.of(channel.protocol.name, channel)

    def intercepted(self, channel: Channel) -> None:
        link = channel.link
        self._intercepted[link.number] = Intercepted(
            channel.layers[0], link.client.endpoint, link.server.endpoint
        )

    def sent(self, conn: int, end: int, data: bytes, now: float, frame: int) -> None:
        self._steps.append((conn, "data", end, data, now, frame))

    def closed(self, conn: int, end: int, how: Closing, now: float) -> None:
        self._steps.append((conn, how, end, b"", now, 0))

    def finished(self, conn: int) -> None:
        self._steps.append((conn, "over", 0, b"", 0.0, 0))

    def interfered(self, event: Event, rank: int | None) -> None:
        self._interfered.setdefault(event.frame, []).append((event, rank))

    def added(self, event: Event) -> None:
        """A message or a close that no peer sent, and that has no packet to go with."""
        self._steps.append(event)

    def waited(self, now: float) -> None:
        """A game has stalled. Without a packet at this time, the recording would seem to end before that."""
        self._steps.append(now)

    def flush(self) -> None:
        steps, self._steps = self._steps, []
        interfered, self._interfered = self._interfered, {}
        decoded, self._decoded = self._decoded, {}
        if self._has_ended:
            self._conversations.clear()
            return
        for step in steps:
            if isinstance(step, Event):
                self._put(self._packet_for(step), comments_on(step, None))
            elif not isinstance(step, tuple):
                self._put(carrier_packet(step), [])
            elif packets := self._packets(*step[:5]):
                comments = [decoded.pop(step[0])[1].comment()] if step[0] in decoded else []
                if intercepted := self._intercepted.pop(step[0], None):
                    comments.append(intercepted.comment())
                for packet in packets[:-1]:
                    self._put(packet, [])
                for event, rank in interfered.pop(step[5], []):
                    comments += comments_on(event, rank)
                self._put(packets[-1], comments)
        # Only silence has settled these, and their packets are in the file already.
        for time, one in decoded.values():
            self._put(carrier_packet(time), [one.comment()])
        for event, _ in itertools.chain(*interfered.values()):
            self._put(self._packet_for(event), comments_on(event, None))
        if piece := self._buffer.getvalue():
            self._buffer.seek(0)
            self._buffer.truncate()
            self._file.write(piece, self._unwritten)
            self._unwritten = 0
        self._report_failure()

    def close(self) -> None:
        self.flush()
        self._file.close()
        self._report_failure()

    def _packet_for(self, event: Event) -> Packet:
        if event.kind == "close" and event.details:
            end = SIDES.index(event.peer.side)
            return self._packets(event.channel.number, event.details["how"], end, b"", event.time)[0]
        return carrier_packet(event.time, event.proxy.raw if event.proxy else None)

    def _packets(self, conn: int, step: _Step, end: int, data: bytes, time: float) -> list[Packet]:
        conversation = self._conversations[conn]
        if step == "data":
            return conversation.data(end, data, time)
        if step == "over":
            del self._conversations[conn]
        elif isinstance(conversation, TcpConversation):
            return conversation.handshake(time) if step == "open" else conversation.close(end, step, time)
        return []

    def _put(self, packet: Packet, comments: list[str]) -> None:
        for bearer, share in with_overflow(packet, comments):
            self._writer.packet((*bearer[:4], _EXTRAS), share)
            self._unwritten += 1

    def _report_failure(self) -> None:
        if (reason := self._file.failure) and not self._has_ended:
            self._has_ended = True
            self._notice(f"can't write {self._name}: {reason}. The recording ends here; the game goes on.")
