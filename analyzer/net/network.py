"""Listening and connecting, over TCP, UDP and TLS."""

from __future__ import annotations

import asyncio
import contextlib
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

from analyzer.addresses import Endpoint
from analyzer.net.datagrams import DatagramClient
from analyzer.net.endpoints import Port
from analyzer.net.limits import CONNECT_SECONDS
from analyzer.net.profiles import Profile
from analyzer.net.sockets import BACKLOG, dial, reason_for, resolve
from analyzer.net.streams import LINGER
from analyzer.net.wires import DatagramServer, DatagramSocket, StreamSocket, Wire, WireHandler, now
from dissectors.toolkit import NetcordError, Side, Transport

RETRY_SECONDS = 1.5
"""A refused connection is tried again for this long, since a server started with us may not be up yet."""
ANSWER_BYTES = 1 << 16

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


def tls_failure(error: ssl.SSLError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate isn't trusted ({error.verify_message}); "
            "give the CA's with --ca FILE, or skip the check with --insecure"
        )
    return f"the TLS handshake failed ({error.reason}); does it speak TLS on that port?"


class Network:
    """Every socket of one side. Leaving its `async with` closes them all in good order."""

    def __init__(self, notice: Notice, trust: Trust | None = None) -> None:
        self.notice = notice
        self._trust = trust or Trust()
        self._listeners: list[asyncio.Server | DatagramServer | DatagramClient] = []
        self._streams: set[StreamSocket] = set()
        self._wires: set[Wire] = set()
        self._resolved: dict[str, str] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            for listener in self._listeners:
                if isinstance(listener, asyncio.Server):
                    listener.close()
            for wire in list(self._wires):
                wire.close()
            # A goodbye on UDP still needs its socket.
            if endings := [*(wire.done for wire in self._wires), *(one.gone for one in self._streams)]:
                await asyncio.wait(endings, timeout=LINGER + 1)
        finally:
            for listener in self._listeners:
                listener.close()
            for stream in list(self._streams):
                stream.abort()

    async def listen(self, port: Port, handler: WireHandler, profile: Callable[[Transport], Profile]) -> None:
        """`way` is asked anew for each client."""

        def accept() -> Wire:
            wire = self._wire("server", port.transport, profile(port.transport), handler)
            wire.ready.add_done_callback(partial(self._tell_of_failure, wire))
            return wire

        if port.endpoint.socket == "udp":
            self._listeners.append(DatagramServer(port.socket, accept))
        else:
            server = await asyncio.get_running_loop().create_server(
                lambda: StreamSocket(accept(), self._streams), sock=port.socket, backlog=BACKLOG
            )
            self._listeners.append(server)

    async def connect(
        self, target: Endpoint, handler: WireHandler, transport: Transport, profile: Profile
    ) -> None:
        """Returns after `handler.opened`."""
        make_wire = partial(self._wire, "client", transport, profile.towards(target), handler)
        try:
            connect = self._connect_datagrams if target.socket == "udp" else self._connect_stream
            wire = await connect(target, make_wire)
            reason = await asyncio.shield(wire.ready)
        except ssl.SSLError as error:
            reason = tls_failure(error)
        except OSError as error:
            reason = reason_for(error) or "it closed the connection during the handshake"
        if reason:
            raise NetcordError(f"can't connect to {target}: {reason}")

    async def ask(self, target: Endpoint, request: bytes, is_whole: Callable[[bytes], bool]) -> bytes:
        """Send one request on a connection of its own, and return what comes until it is whole or closed."""
        context = self._trust.context() if target.socket == "tls" else None
        connected, answer = await dial(target, RETRY_SECONDS), b""
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                incoming, outgoing = await asyncio.open_connection(
                    sock=connected, ssl=context, server_hostname=target.host if context else None
                )
                with contextlib.closing(outgoing):
                    outgoing.write(request)
                    while len(answer) < ANSWER_BYTES and (data := await incoming.read(ANSWER_BYTES)):
                        answer += data
                        if is_whole(answer):
                            break
        except OSError as error:
            if not answer:
                raise NetcordError(reason_for(error) or "no answer came") from None
        return answer

    def _wire(self, side: Side, transport: Transport, profile: Profile, handler: WireHandler) -> Wire:
        return Wire(side, transport, profile, handler, self._wires)

    def _tell_of_failure(self, wire: Wire, ready: asyncio.Future[str | None]) -> None:
        if (reason := ready.result()) and not wire.end.is_excused:
            self.notice(f"no game with {wire.remote}: {reason}")

    async def _connect_stream(self, target: Endpoint, make_wire: Callable[[], Wire]) -> Wire:
        context = self._trust.context() if target.socket == "tls" else None
        connected = await dial(target, RETRY_SECONDS)
        with contextlib.suppress(OSError):
            self._resolved[target.host] = connected.getpeername()[0]
        wire = make_wire()
        async with asyncio.timeout(CONNECT_SECONDS):
            await asyncio.get_running_loop().create_connection(
                lambda: StreamSocket(wire, self._streams),
                sock=connected,
                ssl=context,
                server_hostname=target.host if context else None,
            )
        return wire

    async def _connect_datagrams(self, target: Endpoint, make_wire: Callable[[], Wire]) -> Wire:
        # A firewall may swallow a datagram without refusing it, so go where the same name's stream went.
        host = self._resolved.get(target.host, target.host)
        destinations = await asyncio.to_thread(resolve, target._replace(host=host))
        wire, give_up = make_wire(), now() + RETRY_SECONDS

        def refused() -> None:
            if not wire.ready.done() and now() > give_up:
                wire.fail(reason_for(ConnectionRefusedError()))

        def received(data: bytes) -> None:
            flow.take(data)

        client = DatagramClient(destinations, received, refused)
        flow = DatagramSocket(client.send)
        self._listeners.append(client)
        wire.begin(flow, client.local, client.remote)
        return wire
