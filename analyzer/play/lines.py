"""A wire as a bot sees it: messages out, and messages in."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from analyzer.net.websocket_wire import WebSocketWire
from analyzer.net.wires import Wire
from dissectors.toolkit import Link, Message, Pause, Piece, Protocol


class WireLine:
    def __init__(
        self,
        protocol: Protocol,
        wire: Wire,
        on_piece: Callable[[WireLine, Piece], None],
        on_sent: Callable[[Message], None],
    ) -> None:
        self.transport = wire.transport
        self._protocol = protocol
        self._wire = wire
        self._on_piece = on_piece
        self._on_sent = on_sent
        self._reader = protocol.reader(Link.nowhere(wire.transport).peer(wire.side).other)
        self._idle: asyncio.TimerHandle | None = None

    def send(self, *messages: Message) -> None:
        payloads = [message.encode(self._protocol.fixed_dialect) for message in messages]
        if isinstance(self._wire, WebSocketWire):
            for payload in payloads:
                self._wire.write(self._wire.frames.message(payload, self._protocol.websocket_type()))
        elif payloads:
            self._wire.write(b"".join(payloads))
        for message in messages:
            self._on_sent(message)

    def close(self) -> None:
        self._wire.close()

    def feed(self, payload: bytes) -> None:
        if self._idle:
            self._idle.cancel()
        self._deliver(self._reader.feed(payload))
        if self._reader.pending:
            self._idle = asyncio.get_running_loop().call_later(self._reader.idle_time, self.flush, "idle")

    def flush(self, why: Pause) -> None:
        if self._reader.pending:
            self._deliver(self._reader.flush(why))

    def _deliver(self, pieces: list[Piece]) -> None:
        for piece in pieces:
            self._on_piece(self, piece)
