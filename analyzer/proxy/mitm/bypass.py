"""Relaying what is no game, such as a browser's pages, past the decoder and the rules."""

from __future__ import annotations

import asyncio
from typing import cast

from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.sockets.tcp import Pair, Socket, Streams
from analyzer.transport.stream import Closing


class Bypass:
    """Stands where a relay would, between two connected transports."""

    def __init__(self, streams: Streams, client: asyncio.Transport, server: asyncio.Transport) -> None:
        sockets = Socket(streams, 0), Socket(streams, 1)
        for one, transport in zip(sockets, (client, server), strict=True):
            transport.set_protocol(one)
            one.connection_made(transport)
            one.relay, one.is_paused = cast("Relay", self), True
        self._ends = Pair(sockets)
        self._sending = {0, 1}
        for one in sockets:
            one.pause(False)

    def feed(self, end: int, data: bytes, now: float) -> None:
        self._ends.write(1 - end, data)

    def closed(self, end: int, how: Closing, now: float) -> None:
        if self._sending:
            self._sending -= {0, 1} if how == "reset" else {end}
            self._ends.close(1 - end, how)
            if not self._sending:
                self._ends.done()

    def blocked(self, end: int, is_blocked: bool) -> None:
        self._ends.pause(1 - end, is_blocked)
