"""Relaying what is no game, such as a browser's pages, past the decoder and the rules."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import cast

from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.sockets.tcp import RelaySocket, SocketPair, TcpConnections
from analyzer.sessions.openings import Arrival, OpeningSplitter
from analyzer.transport.stream import Closing
from dissectors.toolkit import Link
from dissectors.toolkit.carrying.carrier import Unit


class Bypass:
    """Stands where a relay would, between two connected transports, until a game begins on them."""

    def __init__(
        self,
        streams: TcpConnections,
        client: asyncio.Transport,
        server: asyncio.Transport,
        open_relay: Callable[[SocketPair], Relay],
        on_page: Callable[[], None],
    ) -> None:
        self._open_relay, self._on_page = open_relay, on_page
        self._splitter = OpeningSplitter(streams.core.chain.settings.registry.openings, Link.nowhere("tcp"))
        self._held = (bytearray(), bytearray())
        self._sockets = sockets = RelaySocket(streams, 0), RelaySocket(streams, 1)
        for one, transport in zip(sockets, (client, server), strict=True):
            transport.set_protocol(one)
            one.connection_made(transport)
            one.relay, one.is_paused = cast("Relay", self), True
        self._ends = SocketPair(sockets)
        self._sending = {0, 1}
        for one in sockets:
            one.pause(False)

    def feed(self, end: int, data: bytes, now: float) -> None:
        self._held[end].extend(data)
        for sender, unit, _, _ in self._splitter.feed(Arrival(end, data, now, 0)):
            if not (isinstance(unit, Unit) and unit.kind == "other"):
                self._hand_over(now)
                return
            self._on_page()
            self._pass(sender, len(unit.wire))
        # The client of a poll may wait for a 100 Continue before it sends the body.
        if self._splitter.pending(0) and self._held[0].endswith(b"\r\n\r\n"):
            self._hand_over(now)

    def closed(self, end: int, how: Closing, now: float) -> None:
        if self._sending:
            self._pass(end, len(self._held[end]))
            self._sending -= {0, 1} if how == "reset" else {end}
            self._ends.close(1 - end, how)
            if not self._sending:
                self._ends.done()

    def blocked(self, end: int, is_blocked: bool) -> None:
        self._ends.pause(1 - end, is_blocked)

    def _pass(self, end: int, size: int) -> None:
        if size:
            self._ends.write(1 - end, bytes(self._held[end][:size]))
            del self._held[end][:size]

    def _hand_over(self, now: float) -> None:
        relay = self._open_relay(self._ends)
        for end, one in enumerate(self._sockets):
            one.relay = relay
            if self._held[end]:
                relay.feed(end, bytes(self._held[end]), now)
            if end not in self._sending:
                relay.closed(end, "fin", now)
