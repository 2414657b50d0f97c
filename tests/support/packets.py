"""Packets and capture files built field by field, and a stream that records what it is given."""

import socket
import struct

from analyzer.capture.files import Capture
from analyzer.transport.flows import FlowTable

FIN, SYN, RST, ACK = 1, 2, 4, 16
CLIENT, SERVER = ("10.0.0.1", 50000), ("10.0.0.2", 5432)
CLIENT6, SERVER6 = ("2001:db8::1", 50000), ("2001:db8::2", 5432)
START = 1_766_000_000


def tcp(source_port, destination_port, seq, ack, flags, payload=b""):
    fields = (source_port, destination_port, seq % 2**32, ack % 2**32, 0x50, flags, 65535)
    return struct.pack("!HHIIBBH4x", *fields) + payload


def udp(source_port, destination_port, payload):
    return struct.pack("!HHH2x", source_port, destination_port, 8 + len(payload)) + payload


def ip(source, destination, protocol, body, *, ident=1, fragment=0, length=None):
    if ":" in source:
        hosts = b"".join(socket.inet_pton(socket.AF_INET6, host) for host in (source, destination))
        return (
            struct.pack("!IHBB", 6 << 28, len(body) if length is None else length, protocol, 64)
            + hosts
            + body
        )
    length = 20 + len(body) if length is None else length
    header = struct.pack("!BxHHHBB2x", 0x45, length, ident % 65536, fragment, 64, protocol)
    return header + socket.inet_aton(source) + socket.inet_aton(destination) + body


def ip_udp(payload, source=CLIENT, destination=SERVER, **options):
    return ip(source[0], destination[0], 17, udp(source[1], destination[1], payload), **options)


def ethernet(body, ethertype=None):
    ethertype = ethertype or (0x86DD if body[0] >> 4 == 6 else 0x0800)
    return bytes.fromhex("020000000002 020000000001") + struct.pack("!H", ethertype) + body


def packet(data, time=0.0, link_type=1, *, snaplen=None):
    return (START + time, link_type, data[:snaplen], len(data), None)


class Dialogue:
    """The packets of one TCP connection, a millisecond apart. Offsets count each end's payload from 0."""

    def __init__(self, isns=(1000, 900_000), ends=(CLIENT, SERVER), time=0.0):
        self.isns, self.ends, self.time, self.ident = isns, ends, time, 0

    def send(self, end, offset, payload=b"", *, acked=0, flags=ACK, after=0.001, snaplen=None, **options):
        source, destination = self.ends[end], self.ends[1 - end]
        ack = self.isns[1 - end] + 1 + acked if flags & ACK else 0
        segment = tcp(source[1], destination[1], self.isns[end] + 1 + offset, ack, flags, payload)
        self.time += after
        self.ident += 1
        frame = ethernet(ip(source[0], destination[0], 6, segment, ident=self.ident, **options))
        return packet(frame, self.time, snaplen=snaplen)

    def handshake(self):
        return [self.send(0, -1, flags=SYN), self.send(1, -1, flags=SYN | ACK), self.send(0, 0)]


def pcap(packets, *, order="<", magic=0xA1B2C3D4, link_type=1):
    ticks = 10**9 if magic == 0xA1B23C4D else 10**6
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 262144, link_type)]
    for time, _, data, wire_length, _ in packets:
        seconds, microseconds = divmod(round(time * 10**6), 10**6)
        parts.append(
            struct.pack(order + "IIII", seconds, microseconds * ticks // 10**6, len(data), wire_length)
        )
        parts.append(bytes(8 if magic == 0xA1B2CD34 else 0) + data)
    return b"".join(parts)


def block(kind, body, options=(), order="<"):
    body += bytes(-len(body) % 4)
    for code, value in options:
        body += struct.pack(order + "HH", code, len(value)) + value + bytes(-len(value) % 4)
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def section_block(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order=order)


def interface_block(link_type=1, options=(), order="<", snaplen=0):
    return block(1, struct.pack(order + "H2xI", link_type, snaplen), options, order)


def packet_block(data, stamp, interface=0, options=(), order="<"):
    header = struct.pack(order + "IIIII", interface, stamp >> 32, stamp % 2**32, len(data), len(data))
    return block(6, header + data, options, order)


class Recording:
    """A Stream. `events` holds (kind, end, value), and `stamps` each event's time and frame."""

    def __init__(self, transport, first, second, from_start, time, frame):
        self.transport, self.ends, self.from_start = transport, (first, second), from_start
        self.wanted, self.unwanted_bytes, self.health = True, 0, None
        self.events, self.stamps, self.finished = [], [], False

    def _record(self, event, time, frame):
        assert not self.finished
        self.events.append(event)
        self.stamps.append((time, frame))

    def feed(self, end, data, time, frame):
        assert data
        self._record(("data", end, data), time, frame)

    def gap(self, end, length, time, frame):
        assert length > 0
        self._record(("gap", end, length), time, frame)

    def fault(self, end, fault, time, frame):
        self._record(("fault", end, fault.rule.name), time, frame)

    def close(self, end, how, time, frame):
        self._record(("close", end, how), time, frame)

    def finish(self, time, frame):
        assert not self.finished
        self.finished = True

    def sent(self, end):
        return b"".join(value for kind, sender, value in self.events if (kind, sender) == ("data", end))


class Run:
    """A flow table, with the streams that it opened and the warnings that it gave."""

    def __init__(self, packets=(), **options):
        self.streams, self.warnings = [], []
        self.table = FlowTable(self._open, warn=self.warnings.append, **options)
        self.table.feed(list(packets))

    def _open(self, *arguments):
        self.streams.append(Recording(*arguments))
        return self.streams[-1]


def reassemble(packets, **options):
    run = Run(packets, **options)
    run.table.finish()
    return run


def read_capture(*paths):
    """The packets of some files, and the warnings."""
    warnings = []
    capture = Capture([str(path) for path in paths], warn=warnings.append)
    return [each for batch in capture for each in batch], warnings
