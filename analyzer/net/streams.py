"""One TCP or TLS socket on the event loop, for the proxy and for netcord's own end of a connection."""

from __future__ import annotations

import asyncio
import contextlib
import socket
from abc import ABC, abstractmethod
from typing import cast

from analyzer.net.sockets import address_of, reset
from analyzer.transport.stream import Closing
from dissectors.toolkit.peers import Address

LINGER = 2.0
"""Seconds for which a peer that we have closed on may go on sending. Closing sooner would reset it."""
DRAIN_SECONDS = 60.0
"""How long a peer may take to read the last of a connection that has ended."""


class StreamSocketProtocol(asyncio.Protocol, ABC):
    """A subclass takes what comes, in `data_received` and `ended`."""

    transport: asyncio.Transport
    local: Address
    remote: Address

    def __init__(self) -> None:
        self.is_paused = False
        self.gone: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._has_ended = False
        self._timer: asyncio.TimerHandle | None = None

    @abstractmethod
    def ended(self, how: Closing) -> None:
        """The peer has sent its FIN, or is lost. This may be called twice."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.remote = address_of(transport.get_extra_info("peername"))
        self.local = address_of(transport.get_extra_info("sockname"))
        with contextlib.suppress(OSError, ValueError, AttributeError):
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def eof_received(self) -> bool:
        self._has_ended = True
        self.ended("fin")
        if self._timer:
            self._close()
        return self.transport.can_write_eof()

    def connection_lost(self, error: Exception | None) -> None:
        self.gone.set_result(None)
        if self._timer:
            self._timer.cancel()
        self.ended("reset" if error else "fin")

    def pause(self, paused: bool) -> None:
        if paused != self.is_paused and not (self._has_ended or self.transport.is_closing()):
            self.is_paused = paused
            (self.transport.pause_reading if paused else self.transport.resume_reading)()

    def shut_down(self) -> None:
        """Stop writing, and go on reading. Asyncio's own TLS can only do without both."""
        if not self.transport.is_closing():
            with contextlib.suppress(OSError):
                (self.transport.write_eof if self.transport.can_write_eof() else self.transport.close)()

    def close(self, linger: float = LINGER) -> None:
        """Close in an orderly way, after what was written."""
        if self.transport.is_closing():
            return
        if self._timer:
            self._timer.cancel()
        if self._has_ended:
            self._close()
        else:
            self.shut_down()
            self._timer = asyncio.get_running_loop().call_later(linger, self._close)
            self.pause(False)

    def reset(self) -> None:
        reset(self.transport)

    def abort(self) -> None:
        """Stop waiting for the peer. If it has bytes still to come, it must not see a clean end."""
        (self.reset if self.transport.get_write_buffer_size() else self.transport.abort)()

    def _close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(DRAIN_SECONDS, self.abort)
        self.transport.close()
