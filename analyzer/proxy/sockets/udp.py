"""Driving relays from UDP sockets. Each client gets a socket of its own towards the server."""

from __future__ import annotations

import asyncio
import contextlib
import socket
from collections.abc import Callable
from typing import Any

from analyzer.play.sockets import address_of, reason_for, resolve
from analyzer.proxy.limits import UDP_FLOWS
from analyzer.proxy.plan import Route
from analyzer.proxy.relay.switchboard import Switchboard
from analyzer.transport.stream import Closing
from dissectors.toolkit import NetcordError

LARGEST_DATAGRAM = 65_535
RECEIVE_BUFFER = 4 << 20
"""All the clients share the listener's, and a burst from a hundred of them must fit."""


class DatagramPort:
    """One listener. A flow never expires: only the limit on their number ends a silent one.

    It uses bare sockets, since asyncio's transports can't send an empty datagram before Python 3.13.
    """

    def __init__(
        self, listener: socket.socket, route: Route, board: Switchboard, clock: Callable[[], float]
    ) -> None:
        self.listener = listener
        self.board = board
        self.clock = clock
        self.flows: dict[Any, Flow] = {}
        self.loop = asyncio.get_running_loop()
        try:
            self.family, self.server = resolve(route.target)
        except OSError as error:
            raise NetcordError(f"can't connect to {route.target}: {reason_for(error)}") from None
        with contextlib.suppress(OSError):
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        self.loop.add_reader(listener.fileno(), self._read)

    def close(self) -> None:
        self.loop.remove_reader(self.listener.fileno())

    def _read(self) -> None:
        try:
            data, client = self.listener.recvfrom(LARGEST_DATAGRAM)
        except OSError:
            return
        if flow := self.flows.get(client) or self._start_flow(client):
            flow.heard = now = self.clock()
            flow.relay.feed(0, data, now)

    def _start_flow(self, client: Any) -> Flow | None:
        if len(self.flows) >= UDP_FLOWS:
            min(self.flows.values(), key=lambda flow: flow.heard).relay.finish(self.clock())
        with contextlib.ExitStack() as stack:
            try:
                upstream = stack.enter_context(socket.socket(self.family, socket.SOCK_DGRAM))
                upstream.setblocking(False)
                upstream.connect(self.server)
            except OSError as error:
                self.board.notice(f"can't relay {address_of(client)}: {reason_for(error)}")
                return None
            stack.pop_all()
        flow = self.flows[client] = Flow(self, client, upstream)
        return flow


class Flow:
    """A relay's `Ends`."""

    def __init__(self, port: DatagramPort, client: Any, upstream: socket.socket) -> None:
        self.heard = port.clock()
        self._port = port
        self._client = client
        self._upstream = upstream
        self.relay = port.board.open(self, "udp", address_of(client), address_of(port.server), self.heard)
        self._watch()

    def write(self, end: int, data: bytes) -> None:
        try:
            if end:
                self._send_upstream(data)
            else:
                self._port.listener.sendto(data, self._client)
        except OSError as error:
            self.relay.complain(f"a datagram was lost: {reason_for(error)}")

    def close(self, end: int, how: Closing) -> None:
        """UDP has no way to say so."""

    def pause(self, end: int, paused: bool) -> None:
        """Nor this."""

    def done(self) -> None:
        del self._port.flows[self._client]
        self._port.loop.remove_reader(self._upstream.fileno())
        self._upstream.close()

    def _send_upstream(self, data: bytes) -> None:
        try:
            self._upstream.send(data)
        except ConnectionRefusedError:
            # That was the answer to an earlier datagram, and this one hasn't left.
            self._refused()
            self._upstream.send(data)

    def _watch(self) -> None:
        if not self.relay.is_over:
            self._port.loop.add_reader(self._upstream.fileno(), self._read)

    def _read(self) -> None:
        try:
            data = self._upstream.recv(LARGEST_DATAGRAM)
        except OSError as error:
            if not isinstance(error, BlockingIOError):
                self._refused()
            # uvloop gives up a socket that has reported an error, as soon as this call returns.
            self._port.loop.remove_reader(self._upstream.fileno())
            self._port.loop.call_soon(self._watch)
            return
        self.heard = now = self._port.clock()
        self.relay.feed(1, data, now)

    def _refused(self) -> None:
        self.relay.complain(f"udp://{self.relay.addresses[1]} refused a datagram; is the server running?")
