"""permessage-deflate (RFC 7692)."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

from dissectors.carriers.websocket import rules
from dissectors.carriers.websocket.limits import MAX_FINAL_BLOCKS, MAX_MESSAGE_BYTES
from dissectors.toolkit import Fault

FULL_WINDOW_BITS = 15
_WINDOW = 1 << FULL_WINDOW_BITS
# zlib can't compress with 8 bits. With 9 it refers back at most 250 bytes, which 8 allow.
_LEAST_WINDOW_BITS = 9
_TAIL = b"\x00\x00\xff\xff"


@dataclass(frozen=True, slots=True)
class Deflate:
    """The negotiated parameters."""

    server_no_context_takeover: bool = False
    client_no_context_takeover: bool = False
    server_max_window_bits: int = FULL_WINDOW_BITS
    client_max_window_bits: int = FULL_WINDOW_BITS

    def window_bits(self, *, client: bool) -> int:
        bits = self.client_max_window_bits if client else self.server_max_window_bits
        return max(bits, _LEAST_WINDOW_BITS)

    def takes_over(self, *, client: bool) -> bool:
        """Whether this side's messages may refer to its earlier ones."""
        return not (self.client_no_context_takeover if client else self.server_no_context_takeover)


def compress_alone(payload: bytes, window_bits: int) -> bytes:
    compressor = zlib.compressobj(wbits=-window_bits)
    return (compressor.compress(payload) + compressor.flush(zlib.Z_SYNC_FLUSH))[: -len(_TAIL)]


class _PastLimit(Exception):
    pass


class _Context:
    """A zlib stream, and a copy of its window from which to start it again."""

    def __init__(self, history: bytes, bits: int = FULL_WINDOW_BITS, takes_over: bool = True) -> None:
        self.history = bytearray(history)
        self._bits = bits
        self._takes_over = takes_over
        self._restart(history)

    def _restart(self, window: bytes) -> None:
        self._stream = zlib.decompressobj(-self._bits, window)

    def inflate(self, data: bytes) -> bytes:
        if not self._takes_over:
            self._restart(b"")
        message = b""
        data += _TAIL
        for _ in range(MAX_FINAL_BLOCKS + 1):
            message += self._stream.decompress(data, MAX_MESSAGE_BYTES + 1 - len(message))
            if len(message) > MAX_MESSAGE_BYTES:
                raise _PastLimit(f"the message inflates to more than {MAX_MESSAGE_BYTES:,} bytes")
            if not self._stream.eof:
                break
            # A BFINAL block ends zlib's stream, but neither the message nor the window (§7.2.3.4).
            data = self._stream.unused_data
            earlier = bytes(self.history) if self._takes_over else b""
            self._restart((earlier + message[-_WINDOW:])[-_WINDOW:])
            if len(data) <= len(_TAIL):
                break
        else:
            raise _PastLimit(f"the message has more than {MAX_FINAL_BLOCKS} final DEFLATE blocks")
        self.history += message
        del self.history[:-_WINDOW]
        return message


class Inflater:
    """Inflates one direction's messages, and never returns a byte that it had to make up.

    Where the history is unknown, it inflates against two windows that differ in every byte. The two
    results then differ exactly where they were copied from the unknown part.
    """

    def __init__(self, agreed: Deflate | None, *, client: bool, from_start: bool) -> None:
        agreed = agreed or Deflate()
        self._bits = agreed.window_bits(client=client)
        self._takes_over = agreed.takes_over(client=client)
        self._context = _Context(b"", self._bits, self._takes_over)
        self._twin: _Context | None = None
        if not from_start:
            self.forget()

    def forget(self) -> None:
        """Compressed messages may have been missed."""
        if self._takes_over:
            self._context, self._twin = _Context(bytes(_WINDOW)), _Context(b"\xff" * _WINDOW)
        else:
            self._context.history.clear()

    def inflate(self, data: bytes) -> tuple[bytes | None, Fault | None]:
        try:
            message = self._context.inflate(data)
            if self._twin is None:
                return message, None
            certain = self._twin.inflate(data) == message
        except _PastLimit as error:
            self.forget()
            return None, Fault(rules.LIMIT, str(error))
        except zlib.error as error:
            return self._recover(data, str(error).rpartition(": ")[2])
        if self._twin.history == self._context.history:
            self._twin = None
        if certain:
            return message, None
        text = f"this compressed message of {len(message)} bytes repeats parts of ones that couldn't be read"
        return None, Fault(rules.HISTORY, text)

    def _recover(self, data: bytes, reason: str) -> tuple[bytes | None, Fault]:
        """Tries the full window, in case the peer ignores what was agreed."""
        if self._bits < FULL_WINDOW_BITS or not self._takes_over:
            wide = _Context(bytes(self._context.history))
            try:
                message = wide.inflate(data)
            except (zlib.error, _PastLimit):
                pass
            else:
                agreed = f"a window of {self._bits} bits" if self._takes_over else "no context takeover"
                self._context, self._bits, self._takes_over = wide, FULL_WINDOW_BITS, True
                return message, Fault(rules.DEFLATE_WINDOW, f"refers back further than {agreed} allows")
        self.forget()
        return None, Fault(rules.DEFLATE_DATA, f"the compressed message doesn't inflate: {reason}")
