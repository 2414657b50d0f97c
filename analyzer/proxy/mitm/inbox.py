"""A connection before it is relayed, while a coroutine reads its first bytes."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import cast

from analyzer.net.sockets import address_of
from dissectors.toolkit.peers import Address


class Inbox(asyncio.Protocol):
    """Reads only while somebody waits, so it holds little whatever the peer sends."""

    transport: asyncio.Transport
    peer: Address

    def __init__(self, on_made: Callable[[Inbox], None] | None = None) -> None:
        self._on_made = on_made
        self._is_ours = False
        self.data = b""
        self.ended = False
        self._lost = False
        self._error: Exception | None = None
        self._news = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        self.peer = address_of(transport.get_extra_info("peername"))
        self._is_ours = True
        if self._on_made:
            self._on_made(self)

    def data_received(self, data: bytes) -> None:
        self.data += data
        self.transport.pause_reading()
        self._news.set()

    def eof_received(self) -> bool:
        self.ended = True
        self._news.set()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended = self._lost = True
        self._error = exc
        self._news.set()

    async def more(self) -> bool:
        """Wait until `data` has grown. False if it never will."""
        size = len(self.data)
        if not self.ended:
            self._news.clear()
            self.transport.resume_reading()
            await self._news.wait()
        return len(self.data) > size

    async def anything(self) -> bool:
        return bool(self.data) or await self.more()

    def take(self, size: int | None = None) -> bytes:
        taken = self.data[:size]
        self.data = self.data[len(taken) :]
        return taken

    def send(self, data: bytes) -> None:
        if data and not self.transport.is_closing():
            self.transport.write(data)

    def close(self) -> None:
        """Close the connection, unless it has been handed over."""
        if self._is_ours:
            self.transport.close()

    def hand_over(self) -> None:
        """Tell the protocol that the transport has been given since what it has missed."""
        protocol = cast("asyncio.Protocol", self.transport.get_protocol())
        self._is_ours = False
        if self.data:
            protocol.data_received(self.take())
        if self._lost:
            protocol.connection_lost(self._error)
        elif self.ended:
            protocol.eof_received()
