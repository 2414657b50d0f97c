"""What the link, IP and TCP layers share: protocol numbers, flags, flow keys and sequence arithmetic."""

import socket
from functools import lru_cache

from dissectors.toolkit.peers import Address

IPV4, IPV6 = 0x0800, 0x86DD
TCP, UDP = 6, 17
FIN, SYN, RST, PSH, ACK = 1, 2, 4, 8, 16
SEQUENCE_MASK = 0xFFFFFFFF

FlowKey = bytes
"""One direction of a flow: both IP addresses and then both ports, each source first, as on the wire."""

Segment = tuple[int, FlowKey, int, int, int, int, bytes, int]
"""Protocol, key, IP id, seq, ack, flags, payload, and how many payload bytes the capture cut off."""


class Ignored(Exception):
    """A packet holds no TCP or UDP that we can reach. The message is the reason, for the summary."""


class UnsupportedLink(Ignored):
    pass


def distance(seq: int, origin: int) -> int:
    """How far a sequence number is ahead of another, across the wrap. Negative is behind."""
    return ((seq - origin + 0x80000000) & SEQUENCE_MASK) - 0x80000000


def reverse(key: FlowKey) -> FlowKey:
    size = len(key) // 2 - 2
    return key[size:-4] + key[:size] + key[-2:] + key[-4:-2]


def addresses(key: FlowKey) -> tuple[Address, Address]:
    """The source and the destination."""
    size = len(key) // 2 - 2
    return _address(key[:size], key[-4:-2]), _address(key[size:-4], key[-2:])


@lru_cache(maxsize=64)
def _address(host: bytes, port: bytes) -> Address:
    """Thousands of open flows may share one server's address."""
    family = socket.AF_INET if len(host) == 4 else socket.AF_INET6
    return Address(socket.inet_ntop(family, host), int.from_bytes(port))
