"""KCP's datagrams: segments with 24-byte headers, perhaps behind a few bytes of the game's own."""

from __future__ import annotations

import re
from struct import Struct
from typing import NamedTuple

from dissectors.toolkit.fields.base import Malformed

PUSH, ACK, WINDOW_ASK, WINDOW_TELL = 81, 82, 83, 84
NAMES = {ACK: "ACK", WINDOW_ASK: "WINDOW_ASK", WINDOW_TELL: "WINDOW_TELL"}
HEADER = Struct("<IBBHIIII")
PREFIXES = (0, 5, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12)
_COMMAND = re.compile(b"[%c-%c]" % (PUSH, WINDOW_TELL))

# Mirror's kcp2k begins a datagram with a channel, and in later versions a cookie. A message has an opcode.
KCP2K_PREFIXES = (1, 5)
KCP2K_RELIABLE, KCP2K_UNRELIABLE = 1, 2
KCP2K_HELLO, KCP2K_PING, KCP2K_DATA = b"\x01", b"\x02", b"\x03"
KCP2K_PONG_OR_DISCONNECT = b"\x04"
KCP2K_UNRELIABLE_DATA, KCP2K_UNRELIABLE_DISCONNECT = b"\x04", b"\x05"


class Segment(NamedTuple):
    conv: int
    command: int
    rest: int
    """How many more fragments its message has."""
    window: int
    time: int
    number: int
    awaited: int
    """KCP's `una`: its sender has all of the other's segments before this one."""
    length: int
    wire: bytes


def cut_segments(data: bytes, at: int) -> list[Segment]:
    segments: list[Segment] = []
    while at < len(data) or not segments:
        if at + HEADER.size > len(data):
            raise Malformed("the datagram ends inside a segment's header")
        values = HEADER.unpack_from(data, at)
        start, at = at, at + HEADER.size + values[7]
        if not PUSH <= values[1] <= WINDOW_TELL:
            raise Malformed(f"{values[1]} is no KCP command")
        if at > len(data):
            raise Malformed("the datagram ends inside a segment")
        if segments and values[0] != segments[0].conv:
            raise Malformed("the segments of one datagram differ in their conv")
        segments.append(Segment._make((*values, data[start:at])))
    return segments


def find_prefix(data: bytes) -> int | None:
    """How many bytes come before the segments, if the datagram has any."""
    for size in PREFIXES if _COMMAND.search(data, 4, len(data) - HEADER.size + 5) else ():
        if len(data) >= size + HEADER.size and PUSH <= data[size + 4] <= WINDOW_TELL:
            try:
                cut_segments(data, size)
            except Malformed:
                continue
            return size
    return None


def is_kcp2k(data: bytes, prefix: int) -> bool:
    return prefix in KCP2K_PREFIXES and data[0] == KCP2K_RELIABLE and not any(data[prefix : prefix + 4])
