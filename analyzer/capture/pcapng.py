"""The pcapng format (draft-ietf-opsawg-pcapng), parsed from whatever pieces of it have arrived."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from analyzer.capture.packets import DamagedCapture, Packet, PacketExtras
from analyzer.limits import BLOCK_BYTES, INTERFACES

SECTION_BLOCK = 0x0A0D0D0A
INTERFACE_BLOCK = 1
OBSOLETE_PACKET_BLOCK = 2
SIMPLE_PACKET_BLOCK = 3
PACKET_BLOCK = 6
SECRETS_BLOCK = 10

BYTE_ORDER_MAGIC = 0x1A2B3C4D
TLS_KEY_LOG = 0x544C534B
COMMENT, SHB_APPLICATION, IF_NAME, IF_TSRESOL, IF_TSOFFSET = 1, 4, 2, 9, 14

MAGIC = SECTION_BLOCK.to_bytes(4, "big")
_ORDERS = {struct.pack(order + "I", BYTE_ORDER_MAGIC): order for order in "<>"}
_SMALLEST_BLOCK = 12
_PACKET_HEADER = 28
# The start of the year 10000, past which a time can't be shown as a date.
_END_OF_TIME = 253_402_300_800


class _Interface(NamedTuple):
    link_type: int
    ticks: int
    """How many ticks of the interface's clock make a second."""
    offset: int
    """The ticks that are added to each of its timestamps."""
    extras: PacketExtras | None
    snaplen: int


class PcapngParser:
    def __init__(self) -> None:
        self._set_order("<")
        self._interfaces: list[_Interface] = []
        self._time = 0.0
        self.used = 0
        """How many bytes of the last buffer were whole blocks."""
        self.needed = _SMALLEST_BLOCK
        """How many bytes after those it takes to get any further."""
        self.parts = 0
        """It grows between two batches where a new section begins. `cat` makes several."""

    def parse(self, buffer: bytes) -> Iterator[list[Packet] | bytes]:
        """Batches of packets and, in their place among them, TLS key logs."""
        self.used, self.needed = 0, _SMALLEST_BLOCK
        while True:
            batch: list[Packet] = []
            try:
                key_log = self._read_blocks(buffer, batch)
            except (struct.error, IndexError):
                yield batch
                raise DamagedCapture("corrupt (a block is too short or names an unknown interface)") from None
            except DamagedCapture:
                yield batch
                raise
            yield batch
            if key_log is None:
                return
            yield key_log

    def _set_order(self, order: str) -> None:
        self._order = order
        self._block_header = struct.Struct(order + "II").unpack_from
        self._packet_header = struct.Struct(order + "8xIIIII").unpack_from
        self._obsolete_header = struct.Struct(order + "8xH2xIIII").unpack_from

    def _read_blocks(self, buffer: bytes, batch: list[Packet]) -> bytes | None:
        """Adds packets to the batch until the buffer is used up or a key log comes, which is returned.

        A new section ends the batch as an empty key log would.
        """
        at, size, key_log = self.used, len(buffer), None
        while at + _SMALLEST_BLOCK <= size and key_log is None:
            kind, length = self._block_header(buffer, at)
            if kind == SECTION_BLOCK:
                if batch:
                    key_log = b""
                    break
                self.parts += 1
                if (order := _ORDERS.get(buffer[at + 8 : at + 12])) is None:
                    raise DamagedCapture("corrupt (a section header has no byte-order mark)")
                self._set_order(order)
                kind, length = self._block_header(buffer, at)
            if not _SMALLEST_BLOCK <= length <= BLOCK_BYTES:
                raise DamagedCapture(f"corrupt (a block claims {length:,} bytes)")
            # Some old writers leave the padding out of the length.
            stop = at + (length + 3 & ~3)
            if stop > size:
                self.needed = stop - at
                break
            if buffer[stop - 4 : stop] != buffer[at + 4 : at + 8]:
                raise DamagedCapture("corrupt (a block's two lengths differ)")
            if kind in (PACKET_BLOCK, OBSOLETE_PACKET_BLOCK):
                unpack = self._packet_header if kind == PACKET_BLOCK else self._obsolete_header
                interface, high, low, captured, wire_length = unpack(buffer, at)
                link_type, ticks, offset, extras, _ = self._interfaces[interface]
                start = at + _PACKET_HEADER
                end = start + captured
                if end + 8 <= stop:
                    extras = self._with_comments(extras, buffer[end + (-captured & 3) : stop - 4])
                elif end + 4 > stop:
                    raise DamagedCapture("corrupt (a packet is longer than its block)")
                time = ((high << 32 | low) + offset) / ticks
                if 0 <= time < _END_OF_TIME:
                    self._time = time
                batch.append((self._time, link_type, buffer[start:end], wire_length, extras))
            else:
                key_log = self._other_block(kind, buffer[at + 8 : stop - 4], batch)
            at = stop
        self.used = at
        return key_log

    def _other_block(self, kind: int, body: bytes, batch: list[Packet]) -> bytes | None:
        if kind == SECTION_BLOCK:
            major, minor = struct.unpack_from(self._order + "4xHH", body)
            if major != 1:
                raise DamagedCapture(f"in an unknown version of pcapng ({major}.{minor})")
            self._interfaces = []
        elif kind == INTERFACE_BLOCK:
            if len(self._interfaces) == INTERFACES:
                raise DamagedCapture(f"corrupt (it declares over {INTERFACES:,} interfaces)")
            self._interfaces.append(self._interface(body))
        elif kind == SIMPLE_PACKET_BLOCK:
            (wire_length,) = struct.unpack_from(self._order + "I", body)
            first = self._interfaces[0]
            data = body[4 : 4 + min(wire_length, first.snaplen or wire_length)]
            batch.append((self._time, first.link_type, data, wire_length, first.extras))
        elif kind == SECRETS_BLOCK:
            secrets_type, length = struct.unpack_from(self._order + "II", body)
            if secrets_type == TLS_KEY_LOG:
                return body[8 : 8 + length]
        return None

    def _interface(self, body: bytes) -> _Interface:
        link_type, snaplen = struct.unpack_from(self._order + "H2xI", body)
        ticks, seconds, extras = 10**6, 0, None
        for code, value in self._options(body[8:]):
            if code == IF_NAME and (name := _text(value[:256])):
                extras = PacketExtras(name)
            elif code == IF_TSRESOL and len(value) == 1:
                ticks = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == IF_TSOFFSET and len(value) == 8:
                (seconds,) = struct.unpack(self._order + "q", value)
        return _Interface(link_type, ticks, seconds * ticks, extras, snaplen)

    def _with_comments(self, extras: PacketExtras | None, options: bytes) -> PacketExtras | None:
        comments = tuple(_text(value) for code, value in self._options(options) if code == COMMENT)
        return PacketExtras(extras.interface if extras else None, comments) if comments else extras

    def _options(self, options: bytes) -> Iterator[tuple[int, bytes]]:
        at = 0
        while at + 4 <= len(options):
            code, length = struct.unpack_from(self._order + "HH", options, at)
            if not code:
                return
            yield code, options[at + 4 : at + 4 + length]
            at += 4 + (length + 3 & ~3)


def _text(value: bytes) -> str:
    return value.partition(b"\0")[0].decode(errors="replace")
