"""Turns an accepted client into two plaintext streams, by SOCKS and then TLS with the server and client."""

from __future__ import annotations

import asyncio
import contextlib
import ipaddress
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from mitmproxy.tls import ClientHello
from OpenSSL import SSL

from analyzer.net.sockets import address_of, dial, reset
from analyzer.proxy.mitm import socks
from analyzer.proxy.mitm.bypass import Bypass
from analyzer.proxy.mitm.inbox import Inbox
from analyzer.proxy.mitm.openings import OPENING_SECONDS, client_hello, first_bytes, is_request
from analyzer.proxy.mitm.tls_handshake import (
    FAILURE_ALERT,
    HUNG_UP,
    NO_TLS,
    BadCertificate,
    HandshakeFailed,
    plaintext_of,
    shake_hands,
)
from analyzer.proxy.mitm.tls_setup import TlsSetup
from analyzer.proxy.mitm.tls_transport import TlsTransport
from analyzer.proxy.plan import Plan, Route
from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.sockets.tcp import SocketPair, TcpConnections
from dissectors.toolkit import NetcordError
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.peers import Address

HANDSHAKE_SECONDS = 15.0
_HANDSHAKE_RECORD = b"\x16\x03"
_LOCAL_NAMES = ("localhost", "127.0.0.1", "::1")


@dataclass
class PendingConnection:
    """One client, and the server once there is one. After TLS, each inbox holds plaintext."""

    client: Inbox
    server: Inbox = field(default_factory=Inbox)
    target: Address = field(default=Address("", 0))


class Handshakes:
    """Every connection of one proxy that isn't ready to be relayed yet."""

    def __init__(self, plan: Plan, streams: TcpConnections, notice: Callable[[str], None]) -> None:
        self._setup = TlsSetup(plan.certificates)
        self._streams = streams
        self._notice = notice
        self._shows_pages = plan.decoding.show_all
        self._has_bypassed = False
        self._tasks: set[asyncio.Task[None]] = set()
        self.certificate = self._setup.authority.certificate
        self.banner: list[str] = []
        if plan.socks or any(route.listen.socket == "tls" for route in plan.routes):
            self.banner += [
                f"CA certificate: {self.certificate}",
                "a TLS client must trust it: name it in SSL_CERT_FILE or NODE_EXTRA_CA_CERTS, or import it",
                f"for Chromium: --ignore-certificate-errors-spki-list={self._setup.authority.pin}",
            ]

    def accept(self, route: Route) -> asyncio.Protocol:
        return Inbox(partial(self._begin, partial(self._follow_route, route)))

    def accept_socks(self) -> asyncio.Protocol:
        return Inbox(partial(self._begin, self._follow_socks))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._setup.close()

    def _begin(self, follow: Callable[[PendingConnection], Awaitable[None]], client: Inbox) -> None:
        task = asyncio.get_running_loop().create_task(self._attend(follow, PendingConnection(client)))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _attend(
        self, follow: Callable[[PendingConnection], Awaitable[None]], call: PendingConnection
    ) -> None:
        try:
            await follow(call)
        except NetcordError as error:
            self._notice(f"turned away {call.client.peer}: {error}")
        except (ValueError, SSL.Error) as error:
            self._notice(f"turned away {call.client.peer}: TLS can't be set up for it: {error}")
        finally:
            call.client.close()
            call.server.close()

    async def _follow_route(self, route: Route, call: PendingConnection) -> None:
        try:
            await self._connect(call, route.target.address)
        except NetcordError:
            reset(call.client.transport)
            raise
        hello = None
        if route.listen.socket == "tls":
            if route.target.socket == "tls":
                await first_bytes(call.client, call.server)
                if call.server.data or call.server.ended:
                    raise self._server_failure(call, HandshakeFailed(NO_TLS if call.server.data else HUNG_UP))
            if not await call.client.anything():
                return
            if (hello := await client_hello(call.client)) is None:
                if call.client.data.startswith(_HANDSHAKE_RECORD):
                    raise NetcordError("its TLS ClientHello is malformed or cut short")
                plain = next((scheme for one in route.carriers for scheme in one.schemes), "tcp")
                raise NetcordError(
                    f"it began no TLS handshake. For a client without TLS, use --listen {plain}://PORT"
                )
        protocol = b"http/1.1" if route.carriers else b""
        if route.target.socket == "tls":
            names = _server_names(call.target.host, hello.sni if hello else None)
            protocol = await self._secure_server(call, names, _offers(hello, bool(route.carriers)))
        if hello:
            own = address_of(call.client.transport.get_extra_info("sockname")).host
            await self._secure_client(call, [hello.sni or own, own, *_LOCAL_NAMES], protocol)
        self._relay(call, route.carriers)

    async def _follow_socks(self, call: PendingConnection) -> None:
        if not await socks.negotiate(call.client, partial(self._connect, call)):
            return
        await first_bytes(call.client, call.server)
        if hello := await client_hello(call.client, OPENING_SECONDS):
            name = hello.sni or call.target.host
            protocol = await self._secure_server(call, [name], _offers(hello, True))
            await self._secure_client(call, [name, call.target.host], protocol)
            await first_bytes(call.client, call.server)
        if await is_request(call.client) and not self._shows_pages:
            transports = call.client.transport, call.server.transport
            Bypass(self._streams, *transports, partial(self._open_relay, call), self._tell_of_bypass)
            self._hand_over(call)
        else:
            self._relay(call, ())

    async def _connect(self, call: PendingConnection, target: Address) -> Address:
        """Returns the proxy's own end of the new connection."""
        try:
            connected = await dial(target)
        except ValueError as error:
            raise NetcordError(f"can't connect to {target.host!r}: that is no host name") from error
        own = address_of(connected.getsockname())
        call.target, call.server = target, Inbox()
        try:
            await asyncio.get_running_loop().create_connection(lambda: call.server, sock=connected)
        except OSError:
            connected.close()
            raise NetcordError(f"{target} reset the connection at once") from None
        return own

    async def _secure_server(self, call: PendingConnection, names: list[str], offers: list[bytes]) -> bytes:
        """Returns the ALPN protocol that the server chose. Its certificate may be for any of the names."""
        tls = self._setup.towards_server(names[0], offers)
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                await shake_hands(call.server, tls)
        except TimeoutError:
            silent = HandshakeFailed(f"no answer came in {HANDSHAKE_SECONDS:g} s")
            raise self._server_failure(call, silent) from None
        except HandshakeFailed as failure:
            if not (names[1:] and isinstance(failure, BadCertificate) and "mismatch" in str(failure)):
                raise self._server_failure(call, failure) from None
            call.server.close()
            await self._connect(call, call.target)
            return await self._secure_server(call, names[1:], offers)
        call.server = plaintext_of(call.server, tls, partial(self._broke, f"the server {call.target}"))
        return bytes(tls.get_alpn_proto_negotiated())

    async def _secure_client(self, call: PendingConnection, names: list[str], protocol: bytes) -> None:
        tls = self._setup.towards_client(names, protocol)
        try:
            await shake_hands(call.client, tls)
        except HandshakeFailed as failure:
            distrusts = any(word in str(failure) for word in ("certificate", "unknown ca", HUNG_UP))
            advice = f". It must trust {self.certificate}" if distrusts else ""
            raise NetcordError(f"its TLS handshake for {names[0]} failed: {failure}{advice}") from None
        call.client = plaintext_of(call.client, tls, partial(self._broke, f"the client {call.client.peer}"))

    def _server_failure(self, call: PendingConnection, failure: HandshakeFailed) -> NetcordError:
        if call.client.data.startswith(_HANDSHAKE_RECORD):
            call.client.send(FAILURE_ALERT)
        if isinstance(failure, BadCertificate):
            return NetcordError(
                f"the certificate of {call.target} can't be verified: {failure}. Name its authority with "
                "--ca FILE, or skip the check with --insecure"
            )
        advice = ". Use a target without TLS, such as ws://" if str(failure) == NO_TLS else ""
        return NetcordError(f"the TLS handshake with {call.target} failed: {failure}{advice}")

    def _broke(self, who: str, reason: str) -> None:
        self._notice(f"TLS with {who} has failed: {reason}")

    def _relay(self, call: PendingConnection, carriers: Sequence[Carrier]) -> None:
        client, server = call.client.transport, call.server.transport
        tls = isinstance(client, TlsTransport) or isinstance(server, TlsTransport)
        self._streams.splice(client, server, (call.client.peer, call.server.peer), carriers=carriers, tls=tls)
        self._hand_over(call)

    def _tell_of_bypass(self) -> None:
        if not self._has_bypassed:
            self._notice("ordinary HTTP requests pass through unseen and unchanged; --all includes them")
        self._has_bypassed = True

    def _open_relay(self, call: PendingConnection, ends: SocketPair) -> Relay:
        core, tls = self._streams.core, isinstance(call.client.transport, TlsTransport)
        return core.open(ends, "tcp", call.client.peer, call.server.peer, self._streams.clock(), tls=tls)

    @staticmethod
    def _hand_over(call: PendingConnection) -> None:
        client, server = call.client.transport, call.server.transport
        if isinstance(client, TlsTransport) and isinstance(server, TlsTransport):
            client.twin, server.twin = server, client
        for end in (call.client, call.server):
            end.hand_over()


def _offers(hello: ClientHello | None, prefer_http1: bool) -> list[bytes]:
    """A WebSocket inside HTTP/2 would be out of sight, so that is offered only if nothing else is."""
    offers = hello.alpn_protocols if hello else []
    return [offer for offer in offers if offer != b"h2" or not (prefer_http1 and b"http/1.1" in offers)]


def _server_names(host: str, asked_for: str | None) -> list[str]:
    """The target's name, and the one that the client wants, which comes first if the target is an address."""
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host)
        if asked_for and (asked_for != "localhost" or host in _LOCAL_NAMES):
            return [asked_for, host]
    return [host, asked_for] if asked_for and asked_for not in (host, "localhost") else [host]
