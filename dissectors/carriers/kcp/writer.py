"""Writing KCP's segments."""

from __future__ import annotations

from collections.abc import Sequence

from dissectors.carriers.kcp import wire
from dissectors.carriers.kcp.reader import KcpReader, SendOptions
from dissectors.carriers.kcp.wire import HEADER
from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.carrying.reliable.resending import SentPiece
from dissectors.toolkit.carrying.reliable.writer import ReliableWriter, batches, slices
from dissectors.toolkit.errors import EncodeError

USUAL_SIZE = 1376
KCP2K_SIZE = 1171
"""These are the payloads of the longest segments, with each library's default MTU."""
MOST_FRAGMENTS = 255
OWN_COOKIE = b"netc"


class KcpWriter(ReliableWriter[KcpReader]):
    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        reader = self._reader
        if like and isinstance(like.detail, SendOptions):
            self._adopt(like.detail)
        if like and like.reliable is False and reader.prefix:
            opcode = wire.KCP2K_UNRELIABLE_DATA if reader.has_unreliable_opcodes else b""
            if len(opcode + payload) <= self._size + HEADER.size:
                return self._flush(now, [opcode + payload])
        return self._push(wire.KCP2K_DATA + payload if reader.is_kcp2k else payload, now)

    @property
    def _size(self) -> int:
        reader = self._reader
        return reader.fragment_size or max(reader.longest, KCP2K_SIZE if reader.prefix else USUAL_SIZE)

    @property
    def _prefix(self) -> bytes | None:
        """It is None while only this end's real peer could say what it is."""
        reader = self._reader
        if not reader.prefix:
            return b""
        # A kcp2k client repeats the server's cookie.
        return (reader.is_kcp2k and reader.prefixes[1]) or reader.prefixes[self._end]

    def _adopt(self, form: SendOptions) -> None:
        """KCP has no handshake, so a recorded message says what the connection is to look like."""
        reader = self._reader
        if reader.conv is None:
            reader.conv, reader.prefix, reader.is_kcp2k = form.conv, len(form.prefix), form.is_kcp2k
        if reader.prefixes[self._end] is None and len(form.prefix) == reader.prefix:
            reader.prefixes[self._end] = form.prefix

    def _push(self, message: bytes, now: float) -> list[bytes]:
        reader, parts = self._reader, slices(message, self._size)
        # The receiver's window must hold a whole message.
        most = min(reader.windows[1 - self._end] - 1, MOST_FRAGMENTS)
        if len(parts) > most:
            raise EncodeError(
                f"this KCP peer takes messages of {most * self._size:,} bytes, not {len(message):,}"
            )
        conv = reader.conv or 0
        for index, part in enumerate(parts):
            number, rest = self._next_number(conv), len(parts) - 1 - index
            segment = HEADER.pack(conv, wire.PUSH, rest, 0, 0, number, 0, len(part)) + part
            self._sender.resends.queue((conv, number), segment, now)
        return self._flush(now)

    def _header(self, conv: int, command: int, rest: int, time: int, number: int, length: int) -> bytes:
        ordering = self._reader.senders[1 - self._end].orderings.get(conv)
        awaited = ordering.next & 0xFFFFFFFF if ordering else 0
        return HEADER.pack(
            conv, command, rest, self._reader.windows[self._end], time, number, awaited, length
        )

    def _pack(
        self,
        acks: list[tuple[int, int, int]],
        pieces: list[SentPiece],
        unreliable: Sequence[bytes],
        now: float,
    ) -> list[bytes]:
        stamp = int(now * 1000) & 0xFFFFFFFF
        segments: dict[int, list[bytes]] = {}
        for conv, number, time in acks:
            segments.setdefault(conv, []).append(self._header(conv, wire.ACK, 0, time, number, 0))
        for piece in pieces:
            (conv, number), payload = piece.key, piece.data[HEADER.size :]
            header = self._header(conv, wire.PUSH, piece.data[5], stamp, number, len(payload))
            segments.setdefault(conv, []).append(header + payload)
            self._sender.resends.sent(piece, stamp, now)
        prefix = self._prefix
        if prefix is None:
            return []
        room = self._size + HEADER.size
        writes = [prefix + b"".join(batch) for some in segments.values() for batch in batches(some, room)]
        return writes + [bytes([wire.KCP2K_UNRELIABLE]) + prefix[1:] + payload for payload in unreliable]

    def _forward(self, control: Unit, now: float) -> list[bytes]:
        if control.reliable:
            return self._push(control.payload, now)
        return self._goodbye(now) if control.closing else []

    def _begin(self, recorded: dict[str, Unit], now: float) -> list[bytes]:
        if self._end:
            return []
        for unit in recorded.values():
            if isinstance(unit.detail, SendOptions):
                self._adopt(unit.detail)
        self.is_open = not self._reader.is_kcp2k
        hello = recorded["HELLO"].payload if "HELLO" in recorded else wire.KCP2K_HELLO
        return [] if self.is_open else self._push(hello, now)

    def heard(self, units: Sequence[Unit], now: float) -> list[bytes]:
        reader = self._reader
        if self._recorded is not None and self._end and reader.prefixes[0] is not None:
            self.is_open |= not reader.is_kcp2k
            if reader.prefixes[1] is None:
                cookie = reader.is_kcp2k and reader.prefix == 5
                reader.prefixes[1] = reader.prefixes[0][:1] + OWN_COOKIE if cookie else reader.prefixes[0]
        writes = super().heard(units, now)
        if any(unit.type == "WINDOW_ASK" for unit in units) and (prefix := self._prefix) is not None:
            writes.append(prefix + self._header(reader.conv or 0, wire.WINDOW_TELL, 0, 0, 0, 0))
        return writes

    def _answer(self, control: Unit, recorded: dict[str, Unit], now: float) -> list[bytes]:
        if control.type == "HELLO":
            self.is_open = True
            return self._push(wire.KCP2K_HELLO, now) if self._end else []
        # A kcp2k peer leaves when no message comes. Every version takes a ping, and only some a pong.
        return self._push(wire.KCP2K_PING, now) if control.type == "PING" else []

    def _goodbye(self, now: float) -> list[bytes]:
        if not self._reader.is_kcp2k:
            return []
        if self._reader.prefix == 5 and self._reader.has_unreliable_opcodes:
            return self._flush(now, [wire.KCP2K_UNRELIABLE_DISCONNECT] * 5)
        return self._push(wire.KCP2K_PONG_OR_DISCONNECT, now)
