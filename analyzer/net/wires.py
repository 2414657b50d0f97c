"""Our end of one TCP connection or UDP flow."""

from __future__ import annotations

import asyncio
import contextlib
import socket
import typing
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from analyzer.net.datagrams import DatagramListener, Sender
from analyzer.net.limits import DATAGRAM_FLOWS, UNSENT_BYTES
from analyzer.net.sockets import address_of, reset
from analyzer.transport.stream import Closing
from dissectors.toolkit import Side, Transport
from dissectors.toolkit.peers import Address

LINGER = 2.0
"""Seconds that the other end gets to answer a close."""


class Handler(typing.Protocol):
    def opened(self, wire: Wire) -> None:
        """The wire is ready, and nothing has been received yet. This may change `wire.handler`."""

    def received(self, wire: Wire, data: bytes, payload: bytes | None) -> None:
        """`payload` is what `data` holds for the game: all of it, but for a WebSocket's framing."""

    def closed(self, wire: Wire, how: Closing) -> None:
        """Nothing more will come."""


class Wire(ABC):
    transport: Transport

    def __init__(self, side: Side, handler: Handler) -> None:
        self.side = side
        self.handler = handler
        self.local = self.remote = Address("", 0)
        self.writable = True
        self.ended = False
        """Whether the other end has stopped sending."""
        self.close_fields: dict[str, Any] | None = None
        """What the other end said in its carrier's Close, if it sent one."""
        self.congested = False
        self._loop = asyncio.get_running_loop()

    @abstractmethod
    def write(self, data: bytes) -> None:
        """One write or datagram, with no framing added."""

    @abstractmethod
    def close(self) -> None:
        """Close in an orderly way, after what was written."""

    def shut_down(self) -> None:
        """Stop writing, and go on reading."""
        self.close()

    def reset(self) -> None:
        self.close()

    def _end(self, how: Closing) -> None:
        if not self.ended:
            self.ended = True
            self.handler.closed(self, how)


class StreamWire(Wire, asyncio.Protocol):
    transport: Transport = "tcp"

    def __init__(self, side: Side, handler: Handler, alive: set[StreamWire]) -> None:
        super().__init__(side, handler)
        self.ready: asyncio.Future[str | None] = self._loop.create_future()
        """None once the wire is open, or why it never opened."""
        self.gone: asyncio.Future[None] = self._loop.create_future()
        self._alive = alive
        self._socket: asyncio.Transport
        self._saw_eof = False
        self._deadline: asyncio.TimerHandle | None = None

    @property
    def is_open(self) -> bool:
        """Whether the handler has been told of it."""
        return self.ready.done() and self.ready.result() is None

    def write(self, data: bytes) -> None:
        if self.writable and not self._socket.is_closing():
            self._socket.write(data)
            if self.congested and self._socket.get_write_buffer_size() > UNSENT_BYTES:
                self.reset()

    def close(self) -> None:
        # Closing at once would turn into a reset if more came, and could cost the peer our last words.
        self.shut_down()
        self._abort_after(LINGER)

    def shut_down(self) -> None:
        was_writable, self.writable = self.writable, False
        if self._saw_eof or not self._socket.can_write_eof():
            self._socket.close()
        elif was_writable and not self._socket.is_closing():
            with contextlib.suppress(OSError):
                self._socket.write_eof()

    def reset(self) -> None:
        self.writable = False
        reset(self._socket)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast("asyncio.Transport", transport)
        self._alive.add(self)
        self.remote = address_of(transport.get_extra_info("peername"))
        self.local = address_of(transport.get_extra_info("sockname"))
        with contextlib.suppress(OSError):
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._begin()

    def data_received(self, data: bytes) -> None:
        self.handler.received(self, data, data)

    def eof_received(self) -> bool:
        self._saw_eof = True
        if self.is_open:
            self._end("fin")
        return self.is_open and self.writable and self._socket.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        self.writable = self.congested = False
        self._alive.discard(self)
        self.gone.set_result(None)
        if self._deadline:
            self._deadline.cancel()
        if self.is_open:
            self._end("reset" if exc else "fin")
        elif not self.ready.done():
            self.ready.set_result("it closed the connection during the handshake")

    def pause_writing(self) -> None:
        self.congested = True

    def resume_writing(self) -> None:
        self.congested = False

    def _begin(self) -> None:
        self.ready.set_result(None)
        self.handler.opened(self)

    def _abort_after(self, seconds: float) -> None:
        if self._deadline is None and not self.gone.done():
            self._deadline = self._loop.call_later(seconds, self._socket.abort)


class DatagramWire(Wire):
    transport: Transport = "udp"

    def __init__(
        self, side: Side, handler: Handler, send: Callable[[bytes], None], local: Address, remote: Address
    ) -> None:
        super().__init__(side, handler)
        self.local, self.remote = local, remote
        self.closed_at = 0.0
        self._send = send

    def write(self, data: bytes) -> None:
        if self.writable:
            # A datagram that can't leave is lost, like any other.
            with contextlib.suppress(OSError):
                self._send(data)

    def close(self) -> None:
        self.writable, self.closed_at = False, self._loop.time()

    def take(self, data: bytes) -> None:
        if self.writable:
            self.handler.received(self, data, data)

    def forget(self) -> None:
        self.close()
        self._end("reset")


class DatagramServer:
    """A listening UDP socket, with one wire for each sender."""

    def __init__(self, bound: socket.socket, handler: Handler) -> None:
        self._handler = handler
        self._wires: OrderedDict[Sender, DatagramWire] = OrderedDict()
        self._listener = DatagramListener(bound, self._received)

    def close(self) -> None:
        self._listener.close()

    def _received(self, data: bytes, client: Sender) -> None:
        wire = self._wires.get(client)
        # What was on its way when a match ended must not start the next.
        if wire is None or (
            not wire.writable and asyncio.get_running_loop().time() > wire.closed_at + LINGER
        ):
            wire = self._open(client)
        self._wires.move_to_end(client)
        wire.take(data)

    def _open(self, client: Sender) -> DatagramWire:
        send, local = partial(self._listener.send, client=client), self._listener.address_for(client)
        wire = self._wires[client] = DatagramWire(
            "server", self._handler, send, local, address_of(client.name)
        )
        if len(self._wires) > DATAGRAM_FLOWS:
            self._wires.popitem(last=False)[1].forget()
        self._handler.opened(wire)
        return wire
