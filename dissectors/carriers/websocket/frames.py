"""Reading a frame's header, and writing frames (RFC 6455 §5.2)."""

from __future__ import annotations

import secrets
from typing import NamedTuple

from dissectors.carriers.websocket.deflate import Deflate, compress_alone
from dissectors.toolkit import EncodeError
from dissectors.toolkit.errors import suggestion

FIN = 0x80
RSV1 = 0x40
RSV = 0x70
OPCODE = 0x0F
MASKED = 0x80
CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG = 0, 1, 2, 8, 9, 10
MESSAGE_TYPES = {TEXT: "text", BINARY: "binary"}
CONTROL_TYPES = {CLOSE: "CLOSE", PING: "PING", PONG: "PONG"}
SHORT_LENGTH = 125
"""The most that the 7-bit length, and so a control frame, can hold."""


class Header(NamedTuple):
    first: int
    """FIN, the RSV bits and the opcode."""
    key: bytes
    """Empty where the frame isn't masked."""
    size: int
    length: int
    shortest: bool


def read_header(data: bytes | bytearray, at: int) -> Header | None:
    """The header at this offset, or None if it isn't all there."""
    available = len(data) - at
    if available < 2:
        return None
    second = data[at + 1]
    length, size, shortest = second & 0x7F, 2, True
    if length > SHORT_LENGTH:
        size, least = (4, 126) if length == 126 else (10, 65536)
        length = int.from_bytes(data[at + 2 : at + size])
        shortest = length >= least
    key = b""
    if second & MASKED:
        key = bytes(data[at + size : at + size + 4])
        size += 4
    return Header(data[at], key, size, length, shortest) if available >= size else None


def write_header(first: int, length: int, key: bytes) -> bytes:
    masked = MASKED if key else 0
    if length <= SHORT_LENGTH:
        return bytes((first, masked | length)) + key
    marker, width = (126, 2) if length < 65536 else (127, 8)
    return bytes((first, masked | marker)) + length.to_bytes(width) + key


def apply_mask(payload: bytes, key: bytes) -> bytes:
    """Masks or unmasks. One XOR of two big integers is far quicker than a loop."""
    if not key:
        return payload
    size = len(payload)
    return (int.from_bytes(payload) ^ int.from_bytes((key * (size // 4 + 1))[:size])).to_bytes(size)


def is_utf8(payload: bytes) -> bool:
    try:
        payload.decode()
    except UnicodeDecodeError:
        return False
    return True


def may_send_close_code(code: int) -> bool:
    # 1012 to 1014 were registered with IANA after the RFC.
    return 1000 <= code <= 1003 or 1007 <= code <= 1014 or 3000 <= code <= 4999


class FrameWriter:
    """Writes one direction; `masked` is true for the client's.

    With `deflate`, each message is compressed on its own, so it inflates whatever came before it. It
    does enter the receiver's window, though. A proxy must therefore inject uncompressed, and once it
    has dropped, edited, repeated or reordered a compressed message, it must write every later one
    anew from its payload: their original bytes refer to a window that the receiver no longer has.
    """

    def __init__(self, masked: bool, deflate: Deflate | None = None) -> None:
        self._masked = masked
        self._window_bits = deflate.window_bits(client=masked) if deflate else None

    def message(self, payload: bytes, type: str = "binary") -> bytes:
        opcode = _opcode(type, MESSAGE_TYPES)
        if self._window_bits is None:
            return self._frame(opcode, payload)
        return self._frame(opcode | RSV1, compress_alone(payload, self._window_bits))

    def control(self, type: str, payload: bytes = b"") -> bytes:
        if len(payload) > SHORT_LENGTH:
            raise EncodeError(f"A {type} frame holds at most 125 bytes, and this one has {len(payload)}.")
        return self._frame(_opcode(type, CONTROL_TYPES), payload)

    def _frame(self, bits: int, payload: bytes) -> bytes:
        key = secrets.token_bytes(4) if self._masked else b""
        return write_header(FIN | bits, len(payload), key) + apply_mask(payload, key)


def _opcode(type: str, known: dict[int, str]) -> int:
    for opcode, name in known.items():
        if name == type:
            return opcode
    raise EncodeError(f"{type!r} is no such WebSocket frame.{suggestion(type, known.values())}")
