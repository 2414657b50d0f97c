"""Writes pcapng."""

import struct
from collections.abc import Iterable
from typing import BinaryIO

from analyzer.capture import pcapng
from analyzer.capture.packets import Packet

_LONGEST_OPTION = 0xFFFF
# Readers, netcord among them, refuse a block past some size.
_COMMENT_BYTES = 1024 * 1024
_NANOSECONDS = 9


class PcapngWriter:
    """Each write is of whole blocks, so that a killed process leaves a readable file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._interfaces: dict[tuple[int, str | None], int] = {}
        section = struct.pack("<IHHq", pcapng.BYTE_ORDER_MAGIC, 1, 0, -1)
        file.write(_block(pcapng.SECTION_BLOCK, section + _options([(pcapng.SHB_APPLICATION, b"netcord")])))

    def packet(self, packet: Packet, comments: Iterable[str] = ()) -> None:
        """Writes a packet with the comments that it came with, and then those that are new."""
        time, link_type, data, wire_length, extras = packet
        name, own = extras or (None, ())
        interface = self._interfaces.get((link_type, name))
        if interface is None:
            interface = self._declare(link_type, name)
        stamp = _nanoseconds(time)
        header = struct.pack(
            "<IIIII", interface, stamp >> 32, stamp & 0xFFFFFFFF, len(data), max(wire_length, len(data))
        )
        known = set(own)
        options = _comments([*own, *(comment for comment in comments if comment not in known)])
        self._file.write(_block(pcapng.PACKET_BLOCK, header + _padded(data) + options))

    def secrets(self, keylog: bytes) -> None:
        """Embeds a TLS key log. It must come before the packets that need it."""
        if not keylog.endswith(b"\n"):
            keylog += b"\n"
        header = struct.pack("<II", pcapng.TLS_KEY_LOG, len(keylog))
        self._file.write(_block(pcapng.SECRETS_BLOCK, header + _padded(keylog)))

    def flush(self) -> None:
        self._file.flush()

    def _declare(self, link_type: int, name: str | None) -> int:
        options = [(pcapng.IF_NAME, _encoded(name))] if name else []
        options.append((pcapng.IF_TSRESOL, bytes([_NANOSECONDS])))
        self._file.write(
            _block(pcapng.INTERFACE_BLOCK, struct.pack("<H2xI", link_type, 0) + _options(options))
        )
        return self._interfaces.setdefault((link_type, name), len(self._interfaces))


def _nanoseconds(time: float) -> int:
    """A float is coarser than a nanosecond, so a whole microsecond that it stands for is kept whole."""
    seconds = int(time)
    microseconds = seconds * 10**6 + round((time - seconds) * 1e6)
    exact = (
        microseconds * 1000
        if microseconds / 10**6 == time
        else seconds * 10**9 + round((time - seconds) * 1e9)
    )
    return min(max(exact, 0), 2**64 - 1)


def _comments(comments: list[str]) -> bytes:
    options: list[tuple[int, bytes]] = []
    room = _COMMENT_BYTES
    for comment in comments:
        value = _encoded(comment)
        room -= len(value) + 8
        if room < 0:
            options.append((pcapng.COMMENT, f"and {len(comments) - len(options)} more".encode()))
            break
        options.append((pcapng.COMMENT, value))
    return _options(options) if options else b""


def _encoded(text: str) -> bytes:
    value = text.encode(errors="replace")
    return (
        value if len(value) <= _LONGEST_OPTION else value[:_LONGEST_OPTION].decode(errors="ignore").encode()
    )


def _options(options: Iterable[tuple[int, bytes]]) -> bytes:
    return b"".join(struct.pack("<HH", code, len(value)) + _padded(value) for code, value in options) + bytes(
        4
    )


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) & 3)


def _block(kind: int, body: bytes) -> bytes:
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length
