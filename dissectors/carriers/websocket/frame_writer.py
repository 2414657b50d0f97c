"""Writing single frames."""

from __future__ import annotations

import secrets

from dissectors.carriers.websocket import frames
from dissectors.carriers.websocket.deflate import Deflate, compress_alone
from dissectors.toolkit import EncodeError
from dissectors.toolkit.errors import suggestion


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
        opcode = _opcode(type, frames.MESSAGE_TYPES)
        if self._window_bits is None:
            return self._frame(opcode, payload)
        return self._frame(opcode | frames.RSV1, compress_alone(payload, self._window_bits))

    def control(self, type: str, payload: bytes = b"") -> bytes:
        if len(payload) > frames.SHORT_LENGTH:
            raise EncodeError(f"A {type} frame holds at most 125 bytes, and this one has {len(payload)}.")
        return self._frame(_opcode(type, frames.CONTROL_TYPES), payload)

    def _frame(self, bits: int, payload: bytes) -> bytes:
        key = secrets.token_bytes(4) if self._masked else b""
        return frames.write_header(frames.FIN | bits, len(payload), key) + frames.apply_mask(payload, key)


def _opcode(type: str, known: dict[int, str]) -> int:
    for opcode, name in known.items():
        if name == type:
            return opcode
    raise EncodeError(f"{type!r} is no such WebSocket frame.{suggestion(type, known.values())}")
