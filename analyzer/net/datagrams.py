"""UDP sockets on the event loop, for the proxy and for bots.

They are bare sockets, because asyncio's transports can't choose a reply's source address, and before
Python 3.13 can't send an empty datagram.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import sys
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from analyzer.net.sockets import Destination, address_of
from dissectors.toolkit.peers import Address

LARGEST_DATAGRAM = 65_535
RECEIVE_BUFFER = 4 << 20
"""All the clients share the listener's buffer, and a burst from a hundred of them must fit."""
REFUSAL_SECONDS = 1.0
"""A refusal is taken to be about the datagrams that were sent at most this long before it."""
RESENT_DATAGRAMS = 256

# Python names this option only from 3.12.
_IP_PKTINFO = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))
_ANCILLARY_BYTES = 128


class DatagramPeer(NamedTuple):
    """One client of a listener."""

    name: Any
    """Its address, as the socket gives it."""
    reached: bytes = b""
    """The packed address to which it sent, if the listener has several."""


class DatagramListener:
    """Answers each client from the address to which that client sent.

    On a wildcard socket the system would choose the source by its routes, and a client whose socket is
    connected would discard the reply.
    """

    def __init__(self, bound: socket.socket, on_datagram: Callable[[bytes, DatagramPeer], None]) -> None:
        self._socket = bound
        self._address = address_of(bound.getsockname())
        self._on_datagram = on_datagram
        self._loop = asyncio.get_running_loop()
        with contextlib.suppress(OSError):
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        self._learns_addresses = self._address.host in ("0.0.0.0", "::") and _ask_for_addresses(bound)
        self._loop.add_reader(bound.fileno(), self._read)

    def address_for(self, client: DatagramPeer) -> Address:
        """Where this client finds the listener."""
        if not client.reached:
            return self._address
        return Address(socket.inet_ntop(self._socket.family, client.reached), self._address.port)

    def send(self, data: bytes, client: DatagramPeer) -> None:
        """Raises OSError if the datagram can't leave."""
        if client.reached:
            if self._socket.family == socket.AF_INET:
                source = (socket.IPPROTO_IP, _IP_PKTINFO or 0, bytes(4) + client.reached + bytes(4))
            else:
                source = (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, client.reached + bytes(4))
            # A broadcast or multicast address can't be a source, and then the system chooses one.
            with contextlib.suppress(OSError):
                self._socket.sendmsg([data], [source], 0, client.name)
                return
        self._socket.sendto(data, client.name)

    def stop_reading(self) -> None:
        self._loop.remove_reader(self._socket.fileno())

    def close(self) -> None:
        self.stop_reading()
        self._socket.close()

    def _read(self) -> None:
        try:
            if self._learns_addresses:
                data, ancillary, _, name = self._socket.recvmsg(LARGEST_DATAGRAM, _ANCILLARY_BYTES)
            else:
                (data, name), ancillary = self._socket.recvfrom(LARGEST_DATAGRAM), []
        except OSError:
            return
        self._on_datagram(data, DatagramPeer(name, _local_address(ancillary)))


def _ask_for_addresses(bound: socket.socket) -> bool:
    """Have each datagram come with the address to which it was sent. False where the system can't."""
    if not (hasattr(bound, "recvmsg") and _IP_PKTINFO):
        return False
    try:
        if bound.family == socket.AF_INET:
            bound.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        else:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
    except (OSError, AttributeError):
        return False
    return True


def _local_address(ancillary: list[tuple[int, int, bytes]]) -> bytes:
    for level, kind, value in ancillary:
        if (level, kind) == (socket.IPPROTO_IP, _IP_PKTINFO):
            # An in_pktinfo holds the interface, its own address (zero on macOS), and the header's address.
            return value[4:8] if any(value[4:8]) else value[8:12]
        if (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO):
            return value[:16]
    return b""


class DatagramClient:
    """Talks to a server whose name may stand for several addresses, as `localhost` does.

    UDP has no handshake to show which of them the server listens on. So until the server answers, a
    refusal sends the latest datagrams again, to the next address. `on_refused` is called once all refuse.
    """

    def __init__(
        self,
        destinations: Sequence[Destination],
        on_datagram: Callable[[bytes], None],
        on_refused: Callable[[], None] = lambda: None,
    ) -> None:
        """Raises OSError if there is no route to any of the destinations."""
        self._on_datagram = on_datagram
        self._on_refused = on_refused
        self._loop = asyncio.get_running_loop()
        self._sockets = deque(_connect_to_each(destinations))
        """The first socket is the one in use."""
        self._unanswered: deque[tuple[float, bytes]] = deque(maxlen=RESENT_DATAGRAMS)
        self._refusals = 0
        """How many addresses have refused the unanswered datagrams."""
        self._watch()

    @property
    def local(self) -> Address:
        return address_of(self._sockets[0].getsockname())

    @property
    def remote(self) -> Address:
        return address_of(self._sockets[0].getpeername())

    def send(self, data: bytes) -> None:
        """Raises OSError if the datagram can't leave."""
        if not self._sockets:
            return
        try:
            self._sockets[0].send(data)
        except ConnectionRefusedError:
            # That was the answer to an earlier datagram, and this one hasn't left.
            self._refused()
            self.send(data)
        else:
            if len(self._sockets) > 1:
                self._unanswered.append((self._loop.time(), data))

    def close(self) -> None:
        if self._sockets:
            self._loop.remove_reader(self._sockets[0].fileno())
        while self._sockets:
            self._sockets.pop().close()

    def _watch(self) -> None:
        if self._sockets:
            self._loop.add_reader(self._sockets[0].fileno(), self._read)

    def _read(self) -> None:
        try:
            data = self._sockets[0].recv(LARGEST_DATAGRAM)
        except OSError as error:
            # uvloop gives up a socket that has reported an error, as soon as this call returns.
            self._watch_again()
            if not isinstance(error, BlockingIOError):
                self._refused()
            return
        while len(self._sockets) > 1:
            self._sockets.pop().close()
            self._unanswered.clear()
        self._on_datagram(data)

    def _watch_again(self) -> None:
        self._loop.remove_reader(self._sockets[0].fileno())
        self._loop.call_soon(self._watch)

    def _refused(self) -> None:
        since = self._loop.time() - REFUSAL_SECONDS
        refused = [data for time, data in self._unanswered if time >= since]
        self._unanswered.clear()
        self._watch_again()
        self._sockets.rotate(-1)
        self._refusals = (self._refusals + 1) % len(self._sockets)
        if not self._refusals:
            self._on_refused()
            return
        for data in refused:
            with contextlib.suppress(OSError):
                self.send(data)


def _connect_to_each(destinations: Sequence[Destination]) -> list[socket.socket]:
    connected: list[socket.socket] = []
    errors: list[OSError] = []
    for family, name in destinations:
        with contextlib.ExitStack() as stack:
            try:
                one = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                one.setblocking(False)
                one.connect(name)
            except OSError as error:
                errors.append(error)
            else:
                connected.append(one)
                stack.pop_all()
    if not connected:
        raise errors[0]
    return connected
