"""A wire as a bot sees it: messages out, and messages in."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from analyzer.net.wires import Wire
from dissectors.toolkit import Message, Pause, Piece, Protocol
from dissectors.toolkit.carrying.carrier import Unit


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
        self._peer = wire.profile.link().peer(wire.side)
        self._reader = protocol.reader(self._peer.other)
        self._idle: asyncio.TimerHandle | None = None

    def send(self, *messages: Message) -> None:
        protocol, wire = self._protocol, self._wire
        payloads = [message.encode(protocol.fixed_dialect) for message in messages]
        if payloads and (wire.profile.is_stream or not wire.end.stack.layers):
            payloads = [b"".join(payloads)]
        for payload in payloads:
            wire.send(payload, type=protocol.message_type())
        for message in messages:
            if protocol.state_table:
                protocol.state_table.sent(self._peer, message)
            self._on_sent(message)

    def close(self) -> None:
        self._wire.close()

    def feed(self, unit: Unit) -> None:
        if self._idle:
            self._idle.cancel()
        self._reader.unit = unit if unit.is_carried else None
        self._deliver(self._reader.feed(unit.payload))
        if self._reader.pending:
            self._idle = asyncio.get_running_loop().call_later(self._reader.idle_time, self.flush, "idle")

    def flush(self, why: Pause) -> None:
        if self._reader.pending:
            self._deliver(self._reader.flush(why))

    def _deliver(self, pieces: list[Piece]) -> None:
        for piece in pieces:
            self._on_piece(self, piece)
