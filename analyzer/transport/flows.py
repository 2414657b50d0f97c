"""Sorts packets into TCP connections and UDP flows, and drives a Stream for each."""

import struct
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable
from math import inf
from time import monotonic

from analyzer import limits
from analyzer.capture.packets import ETHERNET, LINUX_SLL, LINUX_SLL2, NULL, RAW_IP, Packet
from analyzer.transport.capture_rules import FLOW_LIMIT
from analyzer.transport.fragments import Defragmenter, Numbered
from analyzer.transport.headers import (
    ACK,
    IPV4,
    IPV6,
    SYN,
    TCP,
    UDP,
    FlowKey,
    Ignored,
    Segment,
    UnsupportedLink,
    addresses,
    reverse,
)
from analyzer.transport.ip import FLOW_LABEL, MALFORMED, MORE_OR_OFFSET, find_segment
from analyzer.transport.link import ENCRYPTED, LINK_NAMES, OTHER_PROTOCOLS, real_link_type
from analyzer.transport.stream import Opener, Stream
from analyzer.transport.tcp import CONTROL, Backlog, TcpConnection, TcpSender, Tombstone
from analyzer.transport.udp import Sightings, UdpFlow, UdpSender
from dissectors.toolkit import Fault

_Flow = TcpConnection | UdpFlow

# IP without options, and the first 14 bytes of TCP. UDP has its length where TCP has seq's upper half.
_PLAIN_IPV4 = "BxHHHxB2x12sIIBB"
_PLAIN_IPV4_BYTES = struct.calcsize("!" + _PLAIN_IPV4)
_plain_ipv6 = struct.Struct("!IHBx36sIIBB").unpack_from
# By link type: all the headers of a plain IPv4 packet, and what their first field is for IPv4 and for IPv6.
_PLAIN_LAYOUTS: dict[int, tuple[struct.Struct, object, tuple[object, ...]]] = {
    ETHERNET: (struct.Struct("!12xH" + _PLAIN_IPV4), IPV4, (IPV6,)),
    LINUX_SLL: (struct.Struct("!14xH" + _PLAIN_IPV4), IPV4, (IPV6,)),
    LINUX_SLL2: (struct.Struct("!H18x" + _PLAIN_IPV4), IPV4, (IPV6,)),
    NULL: (struct.Struct("!B3x" + _PLAIN_IPV4), 2, (24, 28, 30)),
    RAW_IP: (struct.Struct("!0s" + _PLAIN_IPV4), b"", (b"",)),
}
_NO_LAYOUT = (_PLAIN_LAYOUTS[RAW_IP][0], None, ())
# Lets the same unpack read a datagram that is shorter than a TCP header.
_PADDING = bytes(64)
_TCP_BYTES = [4 * (byte >> 4) if byte >= 0x50 else 1 << 29 for byte in range(256)]
"""The size of a TCP header, by the byte that states it. One that is too short fits in no packet."""

_SWEEP_SECONDS = 0.01
_SHORT_FLOW_PACKETS = 8


class FlowTable:
    """`on_packet` gets each packet after its bytes were fed, unless they have to wait for others."""

    def __init__(
        self,
        open_stream: Opener,
        *,
        warn: Callable[[str], None],
        on_packet: Callable[[int, Packet, Stream | None], None] | None = None,
    ) -> None:
        self._open_stream, self._warn, self.on_packet = open_stream, warn, on_packet
        self.packets = 0
        self.first_time: float | None = None
        self.last_time: float | None = None
        self.ignored: Counter[str] = Counter()
        """Packets that reached no stream, by reason."""
        self.has_unread_frames = False
        """Whether some ignored packet may have held TCP or UDP after all."""
        self._ended_copies = self._filled = 0
        self._mislabelled: set[tuple[int, int]] = set()
        self._flows: dict[_Flow, None] = {}
        self._tcp: dict[FlowKey, TcpSender] = {}
        self._udp: dict[FlowKey, UdpSender] = {}
        self._ended: OrderedDict[FlowKey, Tombstone] = OrderedDict()
        self._backlog = Backlog()
        self._sightings: Sightings = {}
        self._told_of_cut = False
        self._fragments = Defragmenter(self._ignore)
        self._fed_at = monotonic()
        self._swept = -inf

    @property
    def most_open(self) -> int:
        """How many flows have been open at once, as far as the table holds them."""
        return max(len(self._flows), self._filled)

    @property
    def duplicates(self) -> int:
        """How many datagrams and data segments were dropped because the capture had them twice."""
        return self._ended_copies + sum(sender.copies for flow in self._flows for sender in flow.senders)

    def feed(self, batch: list[Packet]) -> None:
        """This loop is where the time goes. It reads plain packets itself, with one unpack."""
        if not batch:
            return
        if self.first_time is None:
            self.first_time = batch[0][0]
        tcp, udp, backlog, on_packet = self._tcp, self._udp, self._backlog, self.on_packet
        frame, time, known_link = self.packets, batch[0][0], None
        try:
            for packet in batch:
                time, link_type, data, _, _ = packet
                if time >= backlog.due:
                    self._attend(time, frame)
                frame += 1
                if link_type != known_link:
                    known_link = link_type
                    layout, ipv4, ipv6 = _PLAIN_LAYOUTS.get(link_type, _NO_LAYOUT)
                    unpack, shortest = layout.unpack_from, layout.size
                    ip_at = shortest - _PLAIN_IPV4_BYTES
                    ipv4_end = ip_at + 20
                size = len(data)
                kind, version, length, ident, fragment, protocol, key, seq, ack, words, flags = unpack(
                    data if size >= shortest else data + _PADDING
                )
                if kind == ipv4 and version == 0x45 and not fragment & MORE_OR_OFFSET:
                    at, stop = ipv4_end, ip_at + length
                elif kind in ipv6 and version >> 4 == 6:
                    label, length, protocol, key, seq, ack, words, flags = _plain_ipv6(data + _PADDING, ip_at)
                    at, stop, ident = ip_at + 40, ip_at + 40 + length, -(label & FLOW_LABEL)
                else:
                    protocol = None
                if protocol == TCP and (start := at + _TCP_BYTES[words]) <= stop <= size:
                    sender = tcp.get(key)
                    if sender is not None and not flags & CONTROL:
                        stream = sender.stream
                        if not stream.wanted:
                            stream.unwanted_bytes += stop - start
                            sender.time = time
                        elif not sender.segment(ident, seq, ack, flags, data[start:stop], 0, time, frame):
                            self._route(packet, frame)
                            continue
                    else:
                        taken = self._take_tcp(
                            (TCP, key, ident, seq, ack, flags, data[start:stop], 0), time, frame
                        )
                        if on_packet is not None:
                            on_packet(frame, packet, taken)
                        continue
                elif (
                    protocol == UDP
                    and (source := udp.get(key)) is not None
                    and (start := at + 8) <= at + (seq >> 16) == stop <= size
                ):
                    stream = source.stream
                    if stream.wanted:
                        source.datagram(ident, data[start:stop], 0, time, frame)
                    else:
                        stream.unwanted_bytes += stop - start
                        source.time = time
                else:
                    self._route(packet, frame)
                    continue
                if on_packet is not None:
                    on_packet(frame, packet, stream)
            if time >= backlog.due:
                self._attend(time, frame)
        finally:
            self.packets, self.last_time, self._fed_at = frame, time, monotonic()

    def idle(self) -> None:
        """Lets time pass while a live source has nothing to give."""
        if self.last_time is not None:
            now = self.last_time + monotonic() - self._fed_at
            self._attend(now, self.packets)
            self._fragments.expire(now)

    def finish(self) -> None:
        self._fragments.expire(inf)
        time = self.last_time or 0.0
        # All bytes come before any flow's end, since one session may span several flows.
        for connection in sorted(self._backlog.deadlines, key=self._backlog.deadlines.__getitem__):
            connection.flush(time, self.packets)
        # Each flow's memory is freed as it ends.
        flows = list(reversed(self._flows))
        while flows:
            self._end(flows.pop(), time, self.packets, remember=False)

    def _route(self, packet: Packet, frame: int, may_relabel: bool = True) -> None:
        """Takes any packet."""
        packets = [(frame, packet)]
        try:
            segment = find_segment(packets, self._fragments)
        except Ignored as reason:
            if may_relabel and len(packets) == 1 and (relabelled := self._relabel(packet)):
                self._route(relabelled, frame, may_relabel=False)
                return
            unsupported = isinstance(reason, UnsupportedLink)
            self.has_unread_frames |= unsupported or str(reason) in (MALFORMED, OTHER_PROTOCOLS, ENCRYPTED)
            if unsupported and str(reason) not in self.ignored:
                self._warn(
                    f"Skipping packets of {reason}. Capture on an Ethernet, loopback or `any` interface."
                )
            self._ignore(packets, str(reason))
            return
        if segment is None:
            return
        time, _, data, wire_length, _ = packet
        if segment[-1] and len(data) < wire_length and not self._told_of_cut:
            self._told_of_cut = True
            self._warn(
                f"The capture cut packets to {len(data):,} bytes, so some data is missing. "
                "Capture without a snapshot length (-s) to see all of it."
            )
        take = self._take_tcp if segment[0] == TCP else self._take_udp
        self._report(packets, take(segment, time, frame))

    def _relabel(self, packet: Packet) -> Packet | None:
        time, label, data, wire_length, extras = packet
        if (real := real_link_type(label, data, max(wire_length, len(data)))) is None:
            return None
        if (label, real) not in self._mislabelled:
            self._mislabelled.add((label, real))
            self._warn(
                f"Packets that the capture labels as {LINK_NAMES.get(label, f'link type {label}')} "
                f"are {LINK_NAMES[real]} frames, and are read as those."
            )
        return time, real, data, wire_length, extras

    def _ignore(self, packets: list[Numbered], reason: str) -> None:
        self.ignored[reason] += len(packets)
        self._report(packets, None)

    def _report(self, packets: Iterable[Numbered], stream: Stream | None) -> None:
        if self.on_packet:
            for frame, packet in packets:
                self.on_packet(frame, packet, stream)

    def _take_udp(self, segment: Segment, time: float, frame: int) -> Stream:
        _, key, ident, _, _, _, payload, missing = segment
        sender = self._udp.get(key)
        if sender is None:
            self._make_room(time, frame)
            stream = self._open_stream("udp", *addresses(key), False, time, frame)
            flow = UdpFlow(stream, key, self._sightings, time)
            self._flows[flow] = None
            self._udp[flow.keys[1]] = flow.senders[1]
            self._udp[key] = sender = flow.senders[0]
        if sender.stream.wanted:
            sender.datagram(ident, payload, missing, time, frame)
        else:
            sender.stream.unwanted_bytes += len(payload) + missing
            sender.time = time
        return sender.stream

    def _take_tcp(self, segment: Segment, time: float, frame: int) -> Stream | None:
        _, key, ident, seq, ack, flags, payload, missing = segment
        length = len(payload) + missing
        if sender := self._tcp.get(key):
            stream, connection = sender.stream, sender.connection
            if not stream.wanted and not flags & CONTROL:
                stream.unwanted_bytes += length
                sender.time = time
                return stream
            if sender.segment(ident, seq, ack, flags, payload, missing, time, frame):
                return stream
            if connection.is_stale(sender, seq, ack, flags, length):
                return connection.earlier[sender.end].stream
            self._end(connection, time, frame)
        if (ended := self._ended.get(key)) and ended.claims(seq, flags, length, time):
            if flags & (SYN | ACK) == SYN and (called := self._ended.get(reverse(key))):
                called.called_again = True
            return ended.stream
        sender = self._connect(key, flags, time, frame)
        earlier, sender.connection.earlier = sender.connection.earlier, ()
        sender.segment(ident, seq, ack, flags, payload, missing, time, frame)
        sender.connection.earlier = earlier
        return sender.stream

    def _connect(self, key: FlowKey, flags: int, time: float, frame: int) -> TcpSender:
        self._make_room(time, frame)
        end = int(flags & (SYN | ACK) == SYN | ACK)
        first_key = reverse(key) if end else key
        stream = self._open_stream("tcp", *addresses(first_key), bool(flags & SYN), time, frame)
        connection = TcpConnection(stream, first_key, self._backlog, time)
        self._flows[connection] = None
        self._tcp[first_key], self._tcp[connection.keys[1]] = connection.senders
        one, other = self._ended.pop(first_key, None), self._ended.pop(connection.keys[1], None)
        if one and other:
            connection.earlier = (one, other)
        return connection.senders[end]

    def _attend(self, time: float, frame: int) -> None:
        """Deals with deadlines that have passed, memory past its limit and connections that are over."""
        backlog = self._backlog
        deadlines = backlog.deadlines
        if time >= backlog.earliest and abs(time - self._swept) >= _SWEEP_SECONDS:
            self._swept = time
            for connection in sorted(
                (c for c, due in deadlines.items() if due <= time), key=deadlines.__getitem__
            ):
                connection.expire(time)
            backlog.earliest = min(deadlines.values(), default=inf)
        if backlog.cost > limits.HELD_BYTES:
            for connection in sorted(deadlines, key=lambda connection: -connection.cost):
                while connection.cost and backlog.cost > limits.HELD_BYTES * 3 // 4:
                    connection.shed()
                connection.advance()
        over, backlog.over = backlog.over, []
        for connection in over:
            if connection in self._flows:
                self._end(connection, max(sender.time for sender in connection.senders), frame)
        backlog.due = max(backlog.earliest, min(time, self._swept) + _SWEEP_SECONDS)

    def _make_room(self, time: float, frame: int) -> None:
        """Forgets a quarter of the flows at a time, so that sorting them costs little for each."""
        if len(self._flows) < limits.TRACKED_FLOWS:
            return
        self._filled = len(self._flows)
        quarter = max(1, len(self._flows) // 4)
        by_age = sorted(self._flows, key=_last_heard)
        # The newest flows are still short only because they are new.
        older, newest = by_age[:-quarter], by_age[-quarter:]
        worths = [*map(_worth, older), *(_worth(flow, is_new=True) for flow in newest)]
        for index in sorted(range(len(by_age)), key=worths.__getitem__)[:quarter]:
            flow = by_age[index]
            if worths[index]:
                text = f"more than {limits.TRACKED_FLOWS:,} flows were open, so this one was forgotten"
                flow.stream.fault(0, Fault(FLOW_LIMIT, text), time, frame)
            self._end(flow, time, frame, remember=False)

    def _end(self, flow: _Flow, time: float, frame: int, remember: bool = True) -> None:
        del self._flows[flow]
        self._ended_copies += flow.senders[0].copies + flow.senders[1].copies
        senders = self._udp if isinstance(flow, UdpFlow) else self._tcp
        for key in flow.keys:
            senders.pop(key, None)
        if isinstance(flow, TcpConnection):
            flow.flush(time, frame)
            if remember or flow.reset_time != inf:
                tombstones = flow.tombstones(time, keep_stream=self.on_packet is not None)
                self._ended.update(zip(flow.keys, tombstones, strict=True))
                while len(self._ended) > 2 * limits.ENDED_CONNECTIONS:
                    self._ended.popitem(last=False)
            flow.dismantle()
        flow.stream.finish(time, frame)


def _last_heard(flow: _Flow) -> float:
    one, other = flow.senders
    return one.time if one.time > other.time else other.time


def _worth(flow: _Flow, is_new: bool = False) -> int:
    """0 for a flow that nobody will miss, 1 for a short one, and 2 for the rest."""
    if not flow.stream.wanted or (isinstance(flow, TcpConnection) and flow.reset_time != inf):
        return 0
    return 1 + (is_new or flow.senders[0].packets + flow.senders[1].packets >= _SHORT_FLOW_PACKETS)
