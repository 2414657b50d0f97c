"""RakNet 4's datagrams: offline messages, acknowledgements, and sets of frames."""

from __future__ import annotations

from typing import Any, NamedTuple

from dissectors.toolkit.fields.base import Malformed

MAGIC = bytes.fromhex("00ffff00fefefefefdfdfdfd12345678")
CONNECTED, IS_ACK, IS_NAK = 0x80, 0x40, 0x20
FRAME_SET = 0x84
UDP_OVERHEAD = 28
"""RakNet's MTU counts the IP and UDP headers."""
CHANNELS = 32
ORIGINAL_VERSION = 6

UNRELIABLE, UNRELIABLE_SEQUENCED, RELIABLE, RELIABLE_ORDERED, RELIABLE_SEQUENCED = range(5)
MODES = ("unreliable", "unreliable_sequenced", "reliable", "reliable_ordered", "reliable_sequenced")
SEQUENCED = (UNRELIABLE_SEQUENCED, RELIABLE_SEQUENCED)
_WITH_RECEIPT = {5: UNRELIABLE, 6: RELIABLE, 7: RELIABLE_ORDERED}

OFFLINE = {
    0x01: ("UNCONNECTED_PING", 9),
    0x02: ("UNCONNECTED_PING", 9),
    0x05: ("OPEN_CONNECTION_REQUEST_1", 1),
    0x06: ("OPEN_CONNECTION_REPLY_1", 1),
    0x07: ("OPEN_CONNECTION_REQUEST_2", 1),
    0x08: ("OPEN_CONNECTION_REPLY_2", 1),
    0x0D: ("OUT_OF_BAND", 9),
    0x11: ("CONNECTION_ATTEMPT_FAILED", 1),
    0x12: ("ALREADY_CONNECTED", 1),
    0x14: ("NO_FREE_INCOMING_CONNECTIONS", 1),
    0x17: ("CONNECTION_BANNED", 1),
    0x19: ("INCOMPATIBLE_PROTOCOL_VERSION", 2),
    0x1A: ("IP_RECENTLY_CONNECTED", 1),
    0x1C: ("UNCONNECTED_PONG", 17),
}
"""Each offline message's name and the offset of its magic number, by its first byte."""
REFUSALS = frozenset(OFFLINE[code][0] for code in (0x11, 0x12, 0x14, 0x17, 0x19, 0x1A)) | {"INVALID_PASSWORD"}
INTERNAL = {
    0x00: ("CONNECTED_PING", 9, 9),
    0x03: ("CONNECTED_PONG", 17, 17),
    0x04: ("DETECT_LOST_CONNECTIONS", 1, 1),
    0x09: ("CONNECTION_REQUEST", 17, 300),
    0x10: ("CONNECTION_REQUEST_ACCEPTED", 26, 700),
    0x13: ("NEW_INCOMING_CONNECTION", 24, 700),
    0x15: ("DISCONNECTION_NOTIFICATION", 1, 1),
    0x18: ("INVALID_PASSWORD", 9, 9),
}
"""The name and the least and greatest size of each of RakNet's own messages, by its first byte."""
SENDERS = {
    **dict.fromkeys(["UNCONNECTED_PONG", "OPEN_CONNECTION_REPLY_1", "OPEN_CONNECTION_REPLY_2"], "server"),
    **dict.fromkeys(["UNCONNECTED_PING", "OPEN_CONNECTION_REQUEST_1", "OPEN_CONNECTION_REQUEST_2"], "client"),
    **dict.fromkeys(["CONNECTION_REQUEST_ACCEPTED", *REFUSALS], "server"),
    **dict.fromkeys(["CONNECTION_REQUEST", "NEW_INCOMING_CONNECTION"], "client"),
}
"""The side that sends each message, where only one does."""


def offline_name(data: bytes) -> str | None:
    name, at = OFFLINE.get(data[0], ("", 0)) if data else ("", 0)
    return name if name and data[at : at + len(MAGIC)] == MAGIC else None


def offline_fields(name: str, data: bytes) -> dict[str, Any]:
    if name == "OPEN_CONNECTION_REQUEST_1" and len(data) > 17:
        return {"version": data[17], "mtu": len(data) + UDP_OVERHEAD}
    if name == "OPEN_CONNECTION_REPLY_1" and len(data) >= 28:
        # With security, a cookie comes first, and a public key may.
        return {"mtu": int.from_bytes(data[-2:] if data[25] else data[26:28])}
    if name == "OPEN_CONNECTION_REQUEST_2" and len(data) >= 34:
        return {"mtu": int.from_bytes(data[-10:-8])}
    if name == "OPEN_CONNECTION_REPLY_2" and len(data) >= 35:
        at = 32 if data[25] == 4 else 54
        return {"mtu": int.from_bytes(data[at : at + 2])}
    return {"version": data[1]} if name == "INCOMPATIBLE_PROTOCOL_VERSION" else {}


def internal_name(payload: bytes) -> str | None:
    name, least, most = INTERNAL.get(payload[0], ("", 0, 0))
    return name if least <= len(payload) <= most else None


def internal_fields(payload: bytes) -> dict[str, Any]:
    """The times are the clocks of the peers, in milliseconds."""
    places = {
        0x00: {"time": payload[1:9]},
        0x03: {"ping_time": payload[1:9], "time": payload[9:]},
        0x09: {"guid": payload[1:9], "time": payload[9:17]},
        0x10: {"request_time": payload[-16:-8], "time": payload[-8:]},
        0x13: {"accept_time": payload[-16:-8], "time": payload[-8:]},
    }
    return {name: int.from_bytes(data) for name, data in places.get(payload[0], {}).items()}


def u24(number: int) -> bytes:
    return (number & 0xFFFFFF).to_bytes(3, "little")


class Frame(NamedTuple):
    body: bytes
    mode: int
    number: int = 0
    """Its reliable index."""
    sequence: int = 0
    order: int = 0
    channel: int = 0
    split: tuple[int, int, int] | None = None
    """The count of its message's fragments, that message's id, and this fragment's index."""

    @property
    def is_ordered(self) -> bool:
        """Whether it has a channel and a place in it."""
        return self.mode != UNRELIABLE and self.mode != RELIABLE

    def encode(self) -> bytes:
        parts = [bytes([self.mode << 5 | (0x10 if self.split else 0)]), (8 * len(self.body)).to_bytes(2)]
        if self.mode >= RELIABLE:
            parts.append(u24(self.number))
        if self.mode in SEQUENCED:
            parts.append(u24(self.sequence))
        if self.is_ordered:
            parts += [u24(self.order), bytes([self.channel])]
        if self.split:
            parts += [value.to_bytes(size) for value, size in zip(self.split, (4, 2, 4), strict=True)]
        return b"".join([*parts, self.body])


def cut_frames(data: bytes) -> list[tuple[Frame, bytes]]:
    """The frames of a datagram, each with its bytes."""
    frames, at = [], 4
    # The second datagram of a pair that measures bandwidth is padded with zeros.
    while at < len(data) and not (data[0] & 0x10 and not data[at] and not any(data[at:])):
        start, flags = at, data[at]
        mode = _WITH_RECEIPT.get(flags >> 5, flags >> 5)
        length = (int.from_bytes(data[at + 1 : at + 3]) + 7) // 8
        at += 3
        number = sequence = order = channel = 0
        split = None
        if mode >= RELIABLE:
            number, at = int.from_bytes(data[at : at + 3], "little"), at + 3
        if mode in SEQUENCED:
            sequence, at = int.from_bytes(data[at : at + 3], "little"), at + 3
        if mode != UNRELIABLE and mode != RELIABLE:
            order, channel = (
                int.from_bytes(data[at : at + 3], "little"),
                int.from_bytes(data[at + 3 : at + 4]),
            )
            at += 4
        if flags & 0x10:
            split = (
                int.from_bytes(data[at : at + 4]),
                int.from_bytes(data[at + 4 : at + 6]),
                int.from_bytes(data[at + 6 : at + 10]),
            )
            at += 10
        at += length
        if at > len(data):
            raise Malformed("the datagram ends inside a frame")
        if not length:
            raise Malformed("a frame is empty")
        if channel >= CHANNELS:
            raise Malformed(f"a frame is on channel {channel}, and the last is {CHANNELS - 1}")
        frames.append(
            (Frame(data[at - length : at], mode, number, sequence, order, channel, split), data[start:at])
        )
    if len(data) < 4:
        raise Malformed("the datagram ends inside its header")
    return frames


def cut_ranges(data: bytes) -> list[range]:
    """The datagram numbers of an ACK or a NAK."""
    if len(data) == 10 and data.startswith(b"\xc0\0\1\0"):
        # The usual acknowledgement is of one range.
        both = int.from_bytes(data[4:], "little")
        return [range(both & 0xFFFFFF, (both >> 24) + 1)]
    at = 7 if data[0] & IS_ACK and data[0] & 0x20 else 3
    ranges = []
    for _ in range(int.from_bytes(data[at - 2 : at])):
        size = 4 if data[at : at + 1] != b"\0" else 7
        if at + size > len(data):
            raise Malformed("the datagram ends inside its list of numbers")
        first, last = data[at + 1 : at + 4], data[at + size - 3 : at + size]
        ranges.append(range(int.from_bytes(first, "little"), int.from_bytes(last, "little") + 1))
        at += size
    if at != len(data):
        raise Malformed("the list of numbers doesn't fill the datagram")
    return ranges


def encode_ranges(first_byte: int, numbers: list[int]) -> bytes:
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    records = [
        b"\1" + u24(first) if first == last else b"\0" + u24(first) + u24(last) for first, last in runs
    ]
    return bytes([first_byte]) + len(runs).to_bytes(2) + b"".join(records)
