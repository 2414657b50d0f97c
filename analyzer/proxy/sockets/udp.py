"""Driving relays from UDP sockets. Each client gets a socket of its own towards the server."""

from __future__ import annotations

import socket
from collections.abc import Callable

from analyzer.net.datagrams import DatagramClient, DatagramListener, DatagramPeer
from analyzer.net.sockets import address_of, reason_for, resolve
from analyzer.proxy.plan import Route
from analyzer.proxy.relay.core import ProxyCore
from analyzer.transport.stream import Closing
from dissectors.toolkit import NetcordError

UDP_FLOWS = 512


class DatagramPort:
    """One listener. A flow never expires: only the limit on their number ends a silent one."""

    def __init__(
        self, bound: socket.socket, route: Route, core: ProxyCore, clock: Callable[[], float]
    ) -> None:
        self.core = core
        self.clock = clock
        self.target = route.target
        self.carriers = route.carriers
        self.flows: dict[DatagramPeer, Flow] = {}
        try:
            first, *others = resolve(route.target)
        except OSError as error:
            raise NetcordError(f"can't connect to {route.target}: {reason_for(error)}") from None
        # The name's other address may be this very listener.
        self.destinations = [first, *(one for one in others if one[1] != bound.getsockname())]
        self.listener = DatagramListener(bound, self._received)

    def close(self) -> None:
        """Stop reading. The socket stays open, for the delayed replies that are still to be delivered."""
        self.listener.stop_reading()

    def _received(self, data: bytes, client: DatagramPeer) -> None:
        if flow := self.flows.get(client) or self._start_flow(client):
            flow.heard = now = self.clock()
            flow.relay.feed(0, data, now)

    def _start_flow(self, client: DatagramPeer) -> Flow | None:
        if len(self.flows) >= UDP_FLOWS:
            min(self.flows.values(), key=lambda flow: flow.heard).relay.finish(self.clock())
        try:
            flow = self.flows[client] = Flow(self, client)
        except OSError as error:
            self.core.notice(f"can't relay {address_of(client.name)}: {reason_for(error)}")
            return None
        return flow


class Flow:
    """A relay's `Ends`."""

    def __init__(self, port: DatagramPort, client: DatagramPeer) -> None:
        self.heard = port.clock()
        self._port = port
        self._client = client
        self._server = DatagramClient(port.destinations, self._received, self._refused)
        self.relay = port.core.open(
            self, "udp", address_of(client.name), self._server.remote, self.heard, carriers=port.carriers
        )

    def write(self, end: int, data: bytes) -> None:
        try:
            if end:
                self._server.send(data)
            else:
                self._port.listener.send(data, self._client)
        except OSError as error:
            self.relay.complain(f"a datagram was lost: {reason_for(error)}")

    def close(self, end: int, how: Closing) -> None:
        """UDP has no way to say so."""

    def pause(self, end: int, paused: bool) -> None:
        """Nor this."""

    def done(self) -> None:
        del self._port.flows[self._client]
        self._server.close()

    def _received(self, data: bytes) -> None:
        self.heard = now = self._port.clock()
        self.relay.feed(1, data, now)

    def _refused(self) -> None:
        self.relay.complain(f"{self._port.target} refused a datagram; is the server running?")
