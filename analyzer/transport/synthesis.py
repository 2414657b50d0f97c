"""Makes the packets of a conversation that is known only by its bytes. End 0 is the client."""

import ipaddress
import itertools
import struct
import zlib

from analyzer.capture.packets import ETHERNET, Packet
from analyzer.transport.headers import ACK, FIN, PSH, RST, SEQUENCE_MASK, SYN, TCP, UDP
from analyzer.transport.stream import Closing
from dissectors.toolkit import NetcordError
from dissectors.toolkit.peers import Address

_SEGMENT_BYTES = 32_768
_WINDOW = 0xFFFF
# A maximum segment size, and a window scale of 7.
_SYN_OPTIONS = struct.pack("!BBHBBBB", 2, 4, _SEGMENT_BYTES, 1, 3, 3, 7)
_MACS = (bytes.fromhex("020000000001"), bytes.fromhex("020000000002"))
_serials = itertools.count()


class _Conversation:
    def __init__(self, client: Address, server: Address) -> None:
        hosts = [_packed(client.host, 1), _packed(server.host, 2)]
        if len(hosts[0]) != len(hosts[1]):
            # One packet can't mix families, so the IPv4 end takes its IPv4-mapped form.
            hosts = [host if len(host) == 16 else bytes(10) + b"\xff\xff" + host for host in hosts]
        self._ipv6 = len(hosts[0]) == 16
        self._hosts = (hosts[0] + hosts[1], hosts[1] + hosts[0])
        self._ports = (
            struct.pack("!HH", client.port, server.port),
            struct.pack("!HH", server.port, client.port),
        )
        self._idents = [0, 0]

    def _packet(self, end: int, protocol: int, before: bytes, after: bytes, time: float) -> Packet:
        """Takes what a TCP or UDP packet has between its ports and its checksum, and after that."""
        hosts, before = self._hosts[end], self._ports[end] + before
        length = len(before) + 2 + len(after)
        checksum = _checksum(hosts + struct.pack("!HH", protocol, length) + before + after)
        ident = self._idents[end] = self._idents[end] % 0xFFFF + 1
        if self._ipv6:
            # IPv6 has no id, so the flow label is what tells a repeat from a packet captured twice.
            label = ident if protocol == UDP else 0
            ip = b"\x86\xdd" + struct.pack("!IHBB", 6 << 28 | label, length, protocol, 64) + hosts
        else:
            start = struct.pack("!BxHHHBB", 0x45, 20 + length, ident, 0x4000, 64, protocol)
            ip = b"\x08\x00" + start + _checksum(start + hosts) + hosts
        if protocol == UDP and checksum == b"\0\0":
            checksum = b"\xff\xff"
        frame = _MACS[1 - end] + _MACS[end] + ip + before + checksum + after
        return (time, ETHERNET, frame, len(frame), None)


class TcpConversation(_Conversation):
    def __init__(self, client: Address, server: Address) -> None:
        super().__init__(client, server)
        # A later connection between the same ports must not look like a copy of this one.
        serial = next(_serials)
        self._next = [zlib.crc32(f"{serial} {end}".encode()) for end in (0, 1)]
        self._unacknowledged = [0, 0]

    def handshake(self, time: float) -> list[Packet]:
        return [self._segment(0, SYN, time), self._segment(1, SYN | ACK, time), self._segment(0, ACK, time)]

    def data(self, end: int, payload: bytes, time: float) -> list[Packet]:
        """The last packet completes the payload. Any from the other end keep the window open."""
        packets = []
        for at in range(0, len(payload), _SEGMENT_BYTES):
            piece = payload[at : at + _SEGMENT_BYTES]
            if self._unacknowledged[end] + len(piece) >= _WINDOW:
                packets.append(self._segment(1 - end, ACK, time))
            packets.append(self._segment(end, PSH | ACK, time, piece))
        return packets

    def skip(self, end: int, length: int) -> None:
        """Leave a hole, as if these bytes had not been captured."""
        self._next[end] = (self._next[end] + length) & SEQUENCE_MASK

    def close(self, end: int, how: Closing, time: float) -> list[Packet]:
        if how == "reset":
            return [self._segment(end, RST | ACK, time)]
        return [self._segment(end, FIN | ACK, time), self._segment(1 - end, ACK, time)]

    def _segment(self, end: int, flags: int, time: float, payload: bytes = b"") -> Packet:
        options = _SYN_OPTIONS if flags & SYN else b""
        ack = self._next[1 - end] if flags & ACK else 0
        header = struct.pack("!IIBBH", self._next[end], ack, (20 + len(options)) << 2, flags, _WINDOW)
        self._next[end] = (self._next[end] + len(payload) + bool(flags & (SYN | FIN))) & SEQUENCE_MASK
        self._unacknowledged[end] += len(payload)
        self._unacknowledged[1 - end] = 0
        return self._packet(end, TCP, header, b"\0\0" + options + payload, time)


class UdpConversation(_Conversation):
    def data(self, end: int, payload: bytes, time: float) -> list[Packet]:
        most = 0xFFFF - (8 if self._ipv6 else 28)
        if len(payload) > most:
            raise NetcordError(f"A datagram holds at most {most:,} bytes, not {len(payload):,}.")
        return [self._packet(end, UDP, struct.pack("!H", 8 + len(payload)), payload, time)]


def _packed(host: str, stand_in: int) -> bytes:
    """A name has no address without a look-up, so it gets one from the range for documentation."""
    try:
        return ipaddress.ip_address(host).packed
    except ValueError:
        return bytes([127, 0, 0, 1] if host == "localhost" else [192, 0, 2, stand_in])


def _checksum(data: bytes) -> bytes:
    """RFC 1071. Since 2**16 is 1 modulo 0xFFFF, the remainder is the ones' complement sum of the words."""
    total = int.from_bytes(data + bytes(len(data) & 1)) % 0xFFFF
    return (-total % 0xFFFF).to_bytes(2)
