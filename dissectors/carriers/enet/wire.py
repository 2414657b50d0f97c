"""ENet 1.3's datagrams: a header, perhaps a checksum, and commands, which may be compressed."""

from __future__ import annotations

import zlib
from struct import Struct
from typing import NamedTuple

from dissectors.carriers.enet.compression import CODECS, MAX_BYTES
from dissectors.carriers.enet.range_coder import decode, first_byte
from dissectors.toolkit.fields.base import Malformed, PastLimit

ACK, CONNECT, VERIFY_CONNECT, DISCONNECT, PING = 0x01, 0x82, 0x83, 0x84, 0x85
RELIABLE, UNRELIABLE, FRAGMENT, UNSEQUENCED, UNRELIABLE_FRAGMENT = 0x86, 0x07, 0x88, 0x49, 0x0C
WANTS_ACK = 0x80
DISCONNECT_NOW = 0x44
SYSTEM = 255
"""The channel of ENet's own commands."""
NO_PEER = 0xFFF


class CommandShape(NamedTuple):
    name: str
    layout: Struct
    fields: tuple[str, ...]
    """These follow the command's byte, channel and reliable sequence number."""
    length_at: int
    """The index of the payload's length among all its values, or 0 if it has no payload."""


def _shape(name: str, layout: str = "", fields: str = "") -> CommandShape:
    names = tuple(fields.split())
    return CommandShape(
        name, Struct(">BBH" + layout), names, 3 + names.index("length") if "length" in names else 0
    )


_TERMS = (
    "peer_id incoming_session outgoing_session mtu window channels incoming_bandwidth outgoing_bandwidth "
    "throttle_interval throttle_acceleration throttle_deceleration connect_id"
)
_FRAGMENT = "start length count index total offset"
SHAPES = {
    ACK: _shape("ACK", "HH", "sequence sent_time"),
    CONNECT: _shape("CONNECT", "HBB10I", _TERMS + " data"),
    VERIFY_CONNECT: _shape("VERIFY_CONNECT", "HBB9I", _TERMS),
    DISCONNECT: _shape("DISCONNECT", "I", "data"),
    DISCONNECT_NOW: _shape("DISCONNECT", "I", "data"),
    PING: _shape("PING"),
    RELIABLE: _shape("reliable", "H", "length"),
    UNRELIABLE: _shape("unreliable", "HH", "sequence length"),
    FRAGMENT: _shape("reliable", "HH4I", _FRAGMENT),
    UNSEQUENCED: _shape("unsequenced", "HH", "group length"),
    0x8A: _shape("BANDWIDTH_LIMIT", "II", "incoming_bandwidth outgoing_bandwidth"),
    0x8B: _shape(
        "THROTTLE_CONFIGURE", "III", "throttle_interval throttle_acceleration throttle_deceleration"
    ),
    UNRELIABLE_FRAGMENT: _shape("unreliable", "HH4I", _FRAGMENT),
}

Command = tuple[tuple[int, ...], bytes, bytes]
"""Its values, beginning with its byte, channel and number; its payload; and all its bytes."""


def cut_commands(body: bytes) -> list[Command]:
    commands, at = [], 0
    while at < len(body):
        shape = SHAPES.get(body[at])
        if shape is None:
            raise Malformed(f"0x{body[at]:02x} is no ENet command")
        start = stop = at + shape.layout.size
        if stop <= len(body):
            values = shape.layout.unpack_from(body, at)
            stop += values[shape.length_at] if shape.length_at else 0
        if stop > len(body):
            raise Malformed("the datagram ends inside a command")
        commands.append((values, body[start:stop], body[at:stop]))
        at = stop
    if not commands:
        raise Malformed("the datagram has no command")
    return commands


def _begins_with_commands(head: bytes) -> bool:
    at = 0
    while at < len(head) and (shape := SHAPES.get(head[at])):
        start, at = at, at + shape.layout.size
        if shape.length_at and at <= len(head):
            at += shape.layout.unpack_from(head, start)[shape.length_at]
    return len(head) <= at <= MAX_BYTES


class HeaderLayout(NamedTuple):
    """How a game's build of ENet writes the header."""

    time_bit: int = 0x80
    checksum_size: int = 0

    @property
    def compressed_bit(self) -> int:
        return self.time_bit ^ 0xC0


# ENet-CSharp swaps the two flags, and its later versions have a checksum of 64 bits.
LAYOUTS = (
    HeaderLayout(),
    HeaderLayout(0x80, 4),
    HeaderLayout(0x40),
    HeaderLayout(0x40, 4),
    HeaderLayout(0x40, 8),
)
GLANCES = (8, 32)
"""The range coder is slow, so until it is known to be in use, so many bytes are looked at first."""
SETTLED = 8
"""After this many flagged datagrams in one layout, no other layout is tried."""


class Datagram(NamedTuple):
    address: int
    """The receiver's number for this connection, with the session's two bits."""
    sent_time: int
    commands: list[Command]
    head: bytes
    checksum: bytes
    body: bytes
    compressed: bool


class UnknownCompression(Malformed):
    """A game may bring a compressor of its own, so this needn't be the sender's fault."""


class Format:
    """Finds out from a connection's datagrams how they are laid out and compressed."""

    def __init__(self) -> None:
        self.layout = LAYOUTS[0]
        self.codec: str | None = None
        self._agreed = 0

    def parse(self, data: bytes) -> Datagram:
        try:
            datagram = self._parse(data, self.layout)
        except Malformed:
            if self._agreed >= SETTLED:
                raise
            for layout in (one for one in LAYOUTS if one != self.layout):
                try:
                    datagram = self._parse(data, layout)
                except Malformed:
                    continue
                self.layout, self._agreed = layout, 0
                break
            else:
                raise
        self._agreed += data[0] >= 0x40
        return datagram

    def _parse(self, data: bytes, layout: HeaderLayout) -> Datagram:
        size = 4 if data and data[0] & layout.time_bit else 2
        start = size + layout.checksum_size
        if len(data) <= start:
            raise Malformed("the datagram ends inside its header")
        body = data[start:]
        compressed = bool(data[0] & layout.compressed_bit)
        body, commands = self._inflate(body) if compressed else (body, cut_commands(body))
        address, sent_time = (data[0] & 0x3F) << 8 | data[1], int.from_bytes(data[2:size])
        return Datagram(address, sent_time, commands, data[:size], data[size:start], body, compressed)

    def _inflate(self, data: bytes) -> tuple[bytes, list[Command]]:
        past_limit = ""
        for name in sorted(CODECS, key=self.codec.__ne__) if self.codec else CODECS:
            if name == "range coder" and first_byte(data) not in SHAPES:
                continue
            try:
                is_untried = name == "range coder" and name != self.codec
                if is_untried and not all(_begins_with_commands(decode(data, size)) for size in GLANCES):
                    continue
                body = CODECS[name](data)
                commands = cut_commands(body)
            except Malformed as error:
                past_limit = str(error) if isinstance(error, PastLimit) else past_limit
                continue
            self.codec = name
            return body, commands
        if past_limit:
            raise PastLimit(past_limit)
        raise UnknownCompression("the datagram is marked as compressed, and no known method inflates it")


def checksum(head: bytes, connect_id: int, body: bytes) -> bytes:
    return zlib.crc32(head + connect_id.to_bytes(4) + body).to_bytes(4)


def connect_id_of(datagram: Datagram) -> int:
    """The connect id that makes the checksum right, for a capture that lacks the handshake.

    A CRC is linear. So the id is the difference from the checksum with an id of 0, run backwards.
    """
    state = int.from_bytes(datagram.checksum) ^ int.from_bytes(checksum(datagram.head, 0, datagram.body))
    for _ in range(8 * (len(datagram.body) + 4)):
        state = (state ^ 0xEDB88320) << 1 | 1 if state >> 31 else state << 1
    return int.from_bytes(state.to_bytes(4, "little"))
