"""Listening and connecting, over TCP, UDP, TLS and WebSocket."""

from __future__ import annotations

import asyncio
import contextlib
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

from analyzer.addresses import Endpoint
from analyzer.net.datagrams import DatagramClient
from analyzer.net.endpoints import Port
from analyzer.net.limits import CONNECT_SECONDS
from analyzer.net.sockets import BACKLOG, dial, reason_for, resolve
from analyzer.net.websocket_wire import WebSocketWire, request_for
from analyzer.net.wires import LINGER, DatagramServer, DatagramWire, Handler, StreamWire
from dissectors.toolkit import NetcordError

RETRY_SECONDS = 1.5
"""For how long a refused connection is tried again, since a server started with us may not be up yet."""

Notice = Callable[[str], None]


@dataclass(frozen=True)
class Trust:
    """Which certificates a server may show."""

    ca: str | None = None
    insecure: bool = False

    def context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except ssl.SSLError:
            raise NetcordError(f"{self.ca} holds no certificate in PEM form") from None
        except OSError as error:
            raise NetcordError(f"can't read the CA certificate {self.ca}: {reason_for(error)}") from None
        # Python 3.13 would refuse the sparse certificates that people make for their own servers.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if self.insecure:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context


class Network:
    """Every socket of one side. Leaving its `async with` closes them all in good order."""

    def __init__(self, notice: Notice, trust: Trust | None = None) -> None:
        self.notice = notice
        self._trust = trust or Trust()
        self._listeners: list[asyncio.Server | DatagramServer | DatagramClient] = []
        self._streams: set[StreamWire] = set()
        self._resolved: dict[str, str] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for listener in self._listeners:
            listener.close()
        for wire in list(self._streams):
            wire.close()
        if self._streams:
            await asyncio.wait([wire.gone for wire in self._streams], timeout=LINGER + 1)

    async def listen(self, port: Port, handler: Handler, *, compresses: bool = False) -> None:
        """With `compresses`, a WebSocket client's offer of compression is accepted."""
        loop = asyncio.get_running_loop()
        if port.transport == "udp":
            self._listeners.append(DatagramServer(port.socket, handler))
        else:
            make_wire = partial(self._accept, port, handler, compresses)
            self._listeners.append(await loop.create_server(make_wire, sock=port.socket, backlog=BACKLOG))

    async def connect(
        self, target: Endpoint, handler: Handler, headers: Mapping[str, str] | None = None
    ) -> None:
        """Returns after `handler.opened`. `headers` go into a WebSocket's upgrade request."""
        try:
            if target.scheme == "udp":
                await self._connect_datagrams(target, handler)
                return
            wire = await self._connect_stream(target, handler, headers or {})
            reason = await asyncio.shield(wire.ready)
        except ssl.SSLCertVerificationError as error:
            reason = (
                f"its certificate isn't trusted ({error.verify_message}); "
                "give the CA's with --ca FILE, or skip the check with --insecure"
            )
        except ssl.SSLError as error:
            reason = f"the TLS handshake failed ({error.reason}); does it speak TLS on that port?"
        except OSError as error:
            reason = reason_for(error) or "it closed the connection during the handshake"
        if reason:
            raise NetcordError(f"can't connect to {target}: {reason}")

    def _accept(self, port: Port, handler: Handler, compresses: bool) -> StreamWire:
        kind = partial(WebSocketWire, compresses=compresses) if port.transport == "websocket" else StreamWire
        wire = kind("server", handler, self._streams)

        def tell(ready: asyncio.Future[str | None]) -> None:
            if reason := ready.result():
                self.notice(f"no game with {wire.remote}: {reason}")

        wire.ready.add_done_callback(tell)
        return wire

    async def _connect_stream(
        self, target: Endpoint, handler: Handler, headers: Mapping[str, str]
    ) -> StreamWire:
        context = self._trust.context() if target.scheme in ("tls", "wss") else None
        connected = await dial(target, RETRY_SECONDS)
        with contextlib.suppress(OSError):
            self._resolved[target.host] = connected.getpeername()[0]
        if target.scheme in ("ws", "wss"):
            request = request_for(str(target.address), target.path or "/", headers)
            wire: StreamWire = WebSocketWire("client", handler, self._streams, request)
        else:
            wire = StreamWire("client", handler, self._streams)
        async with asyncio.timeout(CONNECT_SECONDS):
            await asyncio.get_running_loop().create_connection(
                lambda: wire, sock=connected, ssl=context, server_hostname=target.host if context else None
            )
        return wire

    async def _connect_datagrams(self, target: Endpoint, handler: Handler) -> None:
        # A firewall may swallow a datagram without refusing it, so go where the same name's stream went.
        host = self._resolved.get(target.host, target.host)
        destinations = await asyncio.to_thread(resolve, target._replace(host=host))

        def received(data: bytes) -> None:
            wire.take(data)

        client = DatagramClient(destinations, received)
        self._listeners.append(client)
        wire = DatagramWire("client", handler, client.send, client.local, client.remote)
        handler.opened(wire)
