"""Taking the headers off pasted packets, since tcpdump and Wireshark dump them whole."""

from __future__ import annotations

import contextlib
import struct

from analyzer.capture.packets import ETHERNET, LINUX_SLL, LINUX_SLL2, NULL, RAW_IP
from analyzer.languages.pasted.digits import PastedWrite, refusal
from analyzer.transport.fragments import Defragmenter
from analyzer.transport.headers import TCP, Ignored, Segment
from analyzer.transport.ip import find_segment
from analyzer.transport.link import find_ip

_PADDED_FRAME = 68
"""The longest that padding makes a frame, with a VLAN tag and a checksum."""
_LOOPBACK_FAMILIES = {bytes([family, 0, 0, 0]) for family in (2, 24, 28, 30)}


def without_headers(writes: list[PastedWrite], text: str) -> list[PastedWrite]:
    """The payloads, if any of the writes is an IP packet. Otherwise the writes as they are."""
    segments = [None if write.sender else _segment(write.data) for write in writes]
    if not any(segments):
        return writes
    payloads, seen = [], set()
    for protocol, key, _, seq, _, _, payload, missing in filter(None, segments):
        if missing:
            raise refusal(f"this packet is cut short: {missing:,} more bytes belong to it", text)
        if protocol != TCP or (key, seq, payload) not in seen:
            payloads.append(PastedWrite(payload, key.hex()))
            seen.add((key, seq, payload))
    if not any(write.data for write in payloads):
        raise refusal("this is a whole packet with no payload. To keep its headers, write hex: first", text)
    return payloads


def _segment(data: bytes) -> Segment | None:
    for link_type in (RAW_IP, ETHERNET, LINUX_SLL, LINUX_SLL2, NULL):
        if link_type == NULL and data[:4] not in _LOOPBACK_FAMILIES:
            continue
        with contextlib.suppress(Ignored, IndexError, struct.error):
            frame, (start, _) = find_ip(link_type, data)
            if _is_ip(frame[start:], is_padded=link_type != RAW_IP and len(data) <= _PADDED_FRAME):
                packet = (0.0, link_type, data, 1 << 16, None)
                return find_segment([(1, packet)], Defragmenter(lambda packets, reason: None))
    return None


def _is_ip(data: bytes, *, is_padded: bool) -> bool:
    """Its length or its checksum must be right, so that a game's own bytes aren't taken for a header."""
    if data[0] >> 4 == 6:
        return len(data) == 40 + int.from_bytes(data[4:6])
    if data[0] >> 4 != 4 or (size := (data[0] & 15) * 4) < 20:
        return False
    length = int.from_bytes(data[2:4])
    has_checksum = int.from_bytes(data[:size]) % 0xFFFF == 0
    return length == len(data) or has_checksum or (is_padded and size < length < len(data))
