"""Our end of one connection: a socket, the carriers that are spoken on it, and their timers."""

from __future__ import annotations

import asyncio
import contextlib
import socket
import time
import typing
from collections import OrderedDict
from collections.abc import Callable, Iterable
from functools import partial
from math import inf

from analyzer.net.datagrams import DatagramListener, DatagramPeer
from analyzer.net.limits import CONNECT_SECONDS, DATAGRAM_FLOWS, UNSENT_BYTES
from analyzer.net.profiles import Profile
from analyzer.net.sockets import address_of
from analyzer.net.streams import LINGER, StreamSocketProtocol
from analyzer.transport.stream import Closing
from dissectors.toolkit import Side, Transport
from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.peers import Address

_EPOCH = time.time() - time.monotonic()
_KEPT_WRITES = 256


def now() -> float:
    """Seconds since 1970, by a clock that no step of the system's reaches."""
    return _EPOCH + time.monotonic()


class WireHandler(typing.Protocol):
    def opened(self, wire: Wire) -> None:
        """The handshakes are over, and no message has been received yet. This may change `wire.handler`."""

    def received(self, wire: Wire, units: list[Unit]) -> None:
        """One write or datagram has come, and has completed these units."""

    def closed(self, wire: Wire, how: Closing) -> None:
        """Nothing more will come."""


class Listener(typing.Protocol):
    """What a socket tells of its traffic."""

    def hear(self, data: bytes) -> None: ...

    def hear_end(self, how: Closing) -> None: ...


class Socket(typing.Protocol):
    listener: Listener
    congested: bool

    def write(self, data: bytes) -> None: ...

    def close(self) -> None:
        """Close in an orderly way, after what was written."""

    def shut_down(self) -> None:
        """Stop writing, and go on reading."""

    def reset(self) -> None: ...


class Wire:
    """The `Listener` of its socket. A replay puts a relay between the two."""

    socket: Socket
    local: Address
    remote: Address

    def __init__(
        self, side: Side, transport: Transport, profile: Profile, handler: WireHandler, alive: set[Wire]
    ) -> None:
        """It is in `alive` for as long as its socket is open."""
        self.side = side
        self.transport = transport
        self.profile = profile
        self.handler = handler
        self.end = profile.end(side)
        self.writable = True
        self.ended = False
        """Whether the other end has stopped sending."""
        self.goodbye: Unit | None = None
        """The control with which the other end closed, if it sent one."""
        self.opening: list[tuple[int, bytes]] = []
        """The writes of both ends until the wire was open."""
        self._loop = asyncio.get_running_loop()
        self.ready: asyncio.Future[str | None] = self._loop.create_future()
        """None once the wire is open, or why it never opened."""
        self.done: asyncio.Future[None] = self._loop.create_future()
        """Set once its socket has been told to close."""
        self._timer: asyncio.TimerHandle | None = None
        self._alarm = self._deadline = inf
        self._alive = alive

    @property
    def is_open(self) -> bool:
        """Whether the handler has been told of it."""
        return self.ready.done() and self.ready.result() is None

    def begin(self, socket: Socket, local: Address, remote: Address) -> None:
        self.socket, self.local, self.remote, socket.listener = socket, local, remote, self
        self._alive.add(self)
        self.end.open(now())
        # A carrier that has a time limit of its own gives a better reason.
        self._deadline = now() + CONNECT_SECONDS + 0.5
        self._flush()
        self._check_opening()

    def send(self, payload: bytes, like: Unit | None = None, type: str = "") -> None:
        if self.writable:
            self.write(self.end.framed(payload, like, now(), type))

    def write(self, writes: Iterable[bytes]) -> None:
        """Writes or datagrams that are framed already."""
        if self.writable:
            self.end.write(writes, now())
            self._flush()

    def close(self) -> None:
        """Say goodbye after what was sent. If a carrier does, the other end gets time to answer."""
        if not self.writable:
            return
        self.writable = False
        if self.is_open and not self.ended:
            self.end.close(now())
            self._deadline = now() + LINGER
            has_spoken = self._flush()
            if has_spoken if self.profile.socket == "tcp" else self.end.due < inf:
                return
        self._let_go()

    def fail(self, reason: str) -> None:
        if not self.ready.done():
            self.ready.set_result(reason)
        self._end("reset")
        self._let_go()

    def hear(self, data: bytes) -> None:
        if self.done.done() and (self.profile.carriers or self.profile.socket == "udp"):
            return
        self._keep(1 - self.end.end, data)
        units = self.end.receive(data, now())
        self._flush()
        self._check_opening()
        if self.is_open and not self.ended:
            self.handler.received(self, units)
            self.goodbye = next((unit for unit in units if unit.closing), None)
            if self.goodbye:
                self._end("fin")
                self._let_go()
        if not self.writable and self.profile.socket == "udp" and self.end.due == inf:
            self._let_go()

    def hear_end(self, how: Closing) -> None:
        if not self.ready.done():
            self.fail("it closed the connection during the handshake")
        self._end(how)
        if how == "reset" or not self.writable:
            self._let_go()

    def _check_opening(self) -> None:
        if failure := self.end.failure:
            self.fail(failure)
        elif not self.ready.done() and self.end.is_open:
            self._deadline = inf
            self.ready.set_result(None)
            self.handler.opened(self)
            self.opening = []

    def _keep(self, end: int, data: bytes) -> None:
        if not self.ready.done() and len(self.opening) < _KEPT_WRITES:
            self.opening.append((end, data))

    def _flush(self) -> bool:
        writes = self.end.take()
        for write in writes:
            self._keep(self.end.end, write)
            self.socket.write(write)
        due = min(self.end.due, self._deadline)
        if due < self._alarm and not self.done.done():
            if self._timer:
                self._timer.cancel()
            self._alarm, self._timer = due, self._loop.call_later(due - now(), self._ring)
        return bool(writes)

    def _ring(self) -> None:
        time, self._alarm = max(now(), self._alarm), inf
        self.end.tick(time)
        self._flush()
        self._check_opening()
        if self._deadline <= time and not self.ready.done():
            self.fail(f"its handshake wasn't over in {CONNECT_SECONDS:g} s")
        elif self._deadline <= time:
            self._let_go()

    def _end(self, how: Closing) -> None:
        if self.is_open and not self.ended:
            self.ended = True
            self.handler.closed(self, how)

    def _let_go(self) -> None:
        self.writable = False
        if not self.done.done():
            self.done.set_result(None)
            self._alive.discard(self)
            if self._timer:
                self._timer.cancel()
            self.socket.close()


class StreamSocket(StreamSocketProtocol):
    listener: Listener

    def __init__(self, wire: Wire, alive: set[StreamSocket]) -> None:
        super().__init__()
        self.congested = False
        self._wire = wire
        self._alive = alive
        self._is_shut = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._alive.add(self)
        self._wire.begin(self, self.local, self.remote)

    def connection_lost(self, error: Exception | None) -> None:
        self.congested = False
        self._alive.discard(self)
        super().connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self.listener.hear(data)

    def ended(self, how: Closing) -> None:
        self.listener.hear_end(how)

    def write(self, data: bytes) -> None:
        if not (self._is_shut or self.transport.is_closing()):
            self.transport.write(data)
            if self.congested and self.transport.get_write_buffer_size() > UNSENT_BYTES:
                self.reset()

    def shut_down(self) -> None:
        self._is_shut = True
        super().shut_down()

    def pause_writing(self) -> None:
        self.congested = True

    def resume_writing(self) -> None:
        self.congested = False


class DatagramSocket:
    """One flow of a UDP socket."""

    listener: Listener
    congested = False

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self.closed_at = inf
        self._send = send

    def write(self, data: bytes) -> None:
        # A datagram that can't leave is lost, like any other.
        with contextlib.suppress(OSError):
            if self.closed_at == inf:
                self._send(data)

    def take(self, data: bytes) -> None:
        if self.closed_at == inf:
            self.listener.hear(data)

    def close(self) -> None:
        self.closed_at = min(self.closed_at, now())

    shut_down = reset = close


class DatagramServer:
    """A listening UDP socket, with one wire for each sender."""

    def __init__(self, bound: socket.socket, make_wire: Callable[[], Wire]) -> None:
        self._make_wire = make_wire
        self._flows: OrderedDict[DatagramPeer, DatagramSocket] = OrderedDict()
        self._listener = DatagramListener(bound, self._received)

    def close(self) -> None:
        self._listener.close()

    def _received(self, data: bytes, client: DatagramPeer) -> None:
        flow = self._flows.get(client)
        # What was on its way when a match ended must not start the next.
        if flow is None or now() > flow.closed_at + LINGER:
            flow = self._flows[client] = DatagramSocket(partial(self._listener.send, client=client))
            self._make_wire().begin(flow, self._listener.address_for(client), address_of(client.name))
        self._flows.move_to_end(client)
        if len(self._flows) > DATAGRAM_FLOWS:
            self._flows.popitem(last=False)[1].listener.hear_end("reset")
        flow.take(data)
