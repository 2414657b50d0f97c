"""Driving a relay from two asyncio stream transports."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence

from analyzer.net.sockets import address_of, dial, reset
from analyzer.net.streams import StreamSocketProtocol
from analyzer.output.style import counted
from analyzer.proxy.plan import Route
from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.relay.core import ProxyCore
from analyzer.transport.stream import Closing
from dissectors.toolkit import NetcordError
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.peers import Address


class TcpConnections:
    """Every TCP connection of one proxy."""

    def __init__(self, core: ProxyCore, clock: Callable[[], float]) -> None:
        self.core = core
        self.clock = clock
        self.open: set[RelaySocket] = set()
        self._dialling: set[asyncio.Task[None]] = set()

    def accept(self, route: Route) -> asyncio.Protocol:
        """The protocol for a client of a plain listener."""

        def connect(client: RelaySocket) -> None:
            task = asyncio.get_running_loop().create_task(self._connect(client, route))
            self._dialling.add(task)
            task.add_done_callback(self._dialling.discard)

        return RelaySocket(self, 0, connect)

    def splice(
        self,
        client: asyncio.Transport,
        server: asyncio.Transport,
        addresses: tuple[Address, Address],
        *,
        carriers: Sequence[Carrier] = (),
        tls: bool = False,
    ) -> None:
        """Relay between two connected transports whose reading is paused, and resume them."""
        sockets = RelaySocket(self, 0), RelaySocket(self, 1)
        for one, transport in zip(sockets, (client, server), strict=True):
            transport.set_protocol(one)
            one.connection_made(transport)
            one.is_paused = True
        self._join(sockets, addresses, carriers, tls)

    async def close(self) -> None:
        """Close the sockets, once the core has finished."""
        for task in self._dialling:
            task.cancel()
        for one in list(self.open):
            one.close(linger=0.2)
        if self.open:
            await asyncio.wait([one.gone for one in self.open], timeout=1)
        for one in list(self.open):
            one.abort()
        await asyncio.sleep(0)

    async def _connect(self, client: RelaySocket, route: Route) -> None:
        try:
            connected = await dial(route.target.address)
        except NetcordError as error:
            self.core.notice(f"turned away {client.remote}: {error}")
            reset(client.transport)
            return
        server = RelaySocket(self, 1)
        try:
            server_address = address_of(connected.getpeername())
            await asyncio.get_running_loop().create_connection(lambda: server, sock=connected)
        except OSError:
            self.core.notice(f"turned away {client.remote}: {route.target} reset the connection at once")
            connected.close()
            reset(client.transport)
            return
        self._join((client, server), (client.remote, server_address), route.carriers, False)

    def _join(
        self,
        sockets: tuple[RelaySocket, RelaySocket],
        addresses: tuple[Address, Address],
        carriers: Sequence[Carrier],
        tls: bool,
    ) -> None:
        relay = self.core.open(
            SocketPair(sockets), "tcp", *addresses, self.clock(), carriers=carriers, tls=tls
        )
        for one in sockets:
            one.relay = relay
        for one in sockets:
            one.begin(relay)


class RelaySocket(StreamSocketProtocol):
    """One end. What happens before the other end is connected is kept for later."""

    def __init__(
        self, streams: TcpConnections, end: int, on_made: Callable[[RelaySocket], None] | None = None
    ) -> None:
        super().__init__()
        self.relay: Relay | None = None
        self._streams = streams
        self._core = streams.core
        self._clock = streams.clock
        self._end = end
        self._on_made = on_made
        self._early: list[bytes | Closing] = []

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._streams.open.add(self)
        if self._on_made:
            self._on_made(self)

    def begin(self, relay: Relay) -> None:
        early, self._early = self._early, []
        self.pause(False)
        for item in early:
            if isinstance(item, bytes):
                relay.feed(self._end, item, self._clock())
            else:
                relay.closed(self._end, item, self._clock())

    def data_received(self, data: bytes) -> None:
        if relay := self.relay:
            now = self._clock()
            relay.feed(self._end, data, now)
            # A busy loop reads every socket before it looks at its timers.
            if self._core.scheduler.due <= now:
                self._core.scheduler.advance(now)
        else:
            self._early.append(data)
            self.pause(True)

    def connection_lost(self, error: Exception | None) -> None:
        self._streams.open.discard(self)
        super().connection_lost(error)

    def pause_writing(self) -> None:
        if self.relay:
            self.relay.blocked(self._end, True)

    def resume_writing(self) -> None:
        if self.relay:
            self.relay.blocked(self._end, False)

    def abort(self) -> None:
        if unsent := self.transport.get_write_buffer_size():
            self._core.notice(
                f"{self.remote} has stopped reading, "
                f"so it was reset with {counted(unsent, 'byte')} undelivered"
            )
        super().abort()

    def ended(self, how: Closing) -> None:
        if self.relay:
            self.relay.closed(self._end, how, self._clock())
        else:
            self._early.append(how)


class SocketPair:
    """A relay's `Ends`."""

    def __init__(self, sockets: tuple[RelaySocket, RelaySocket]) -> None:
        self._sockets = sockets
        self._transports = [one.transport for one in sockets]

    def write(self, end: int, data: bytes) -> None:
        transport = self._transports[end]
        if not transport.is_closing():
            transport.write(data)

    def close(self, end: int, how: Closing) -> None:
        if how == "reset":
            reset(self._transports[end])
        else:
            self._sockets[end].shut_down()

    def pause(self, end: int, paused: bool) -> None:
        self._sockets[end].pause(paused)

    def done(self) -> None:
        for one in self._sockets:
            one.close()
