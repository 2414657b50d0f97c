"""Binding, dialling and resetting sockets, with errors that say what to do. The proxy uses these too."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import itertools
import os
import socket
import struct
from operator import itemgetter
from typing import Any

from analyzer.addresses import Endpoint
from analyzer.net.limits import CONNECT_SECONDS
from dissectors.toolkit import NetcordError
from dissectors.toolkit.peers import Address

BACKLOG = 1024
_RETRY_PAUSE = 0.1

Destination = tuple[socket.AddressFamily, Any]
"""An address as a socket takes it, with its family."""


def address_of(name: Any) -> Address:
    """The address in what `getpeername` gives."""
    return Address(name[0], name[1]) if name else Address("0.0.0.0", 0)


def reason_for(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return "the host name is unknown"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused; is the server running?"
    if isinstance(error, TimeoutError):
        return f"no answer came in {CONNECT_SECONDS:g} s"
    return os.strerror(error.errno).lower() if error.errno and error.errno > 0 else str(error)


def resolve(endpoint: Endpoint) -> list[Destination]:
    """One address of each family. IPv4 is first, since that is what most programs mean by localhost."""
    found = sorted(socket.getaddrinfo(endpoint.host, endpoint.port, type=socket.SOCK_DGRAM))
    return [(family, next(group)[4]) for family, group in itertools.groupby(found, key=itemgetter(0))]


def bind(endpoint: Endpoint) -> socket.socket:
    is_udp = endpoint.socket == "udp"
    with contextlib.ExitStack() as stack:
        try:
            family, name = resolve(endpoint)[0]
            kind = socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM
            listener = stack.enter_context(socket.socket(family, kind))
            if not is_udp and os.name == "posix":
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(name)
            if not is_udp:
                listener.listen(BACKLOG)
        except OSError as error:
            hint = "; choose another port, or 0 for a free one" if error.errno == errno.EADDRINUSE else ""
            raise NetcordError(f"can't listen on {endpoint}: {reason_for(error)}{hint}") from None
        listener.setblocking(False)
        stack.pop_all()
    return listener


async def dial(target: Address | Endpoint, retry_seconds: float = 0) -> socket.socket:
    """A connected TCP socket. A refused connection is tried again for `retry_seconds`."""
    loop = asyncio.get_running_loop()
    give_up = loop.time() + retry_seconds
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            choices = sorted(await loop.getaddrinfo(target.host, target.port, type=socket.SOCK_STREAM))
            while loop.time() < give_up:
                with contextlib.suppress(ConnectionRefusedError):
                    return await _connect_to_any(choices)
                await asyncio.sleep(_RETRY_PAUSE)
            return await _connect_to_any(choices)
    except OSError as error:
        raise NetcordError(f"can't connect to {target}: {reason_for(error)}") from error


async def _connect_to_any(choices: list[Any]) -> socket.socket:
    """Unlike asyncio's own, this fails with one plain error where a name has several addresses."""
    errors: list[OSError] = []
    for family, kind, _, _, name in choices:
        with contextlib.ExitStack() as stack:
            try:
                connection = stack.enter_context(socket.socket(family, kind))
                connection.setblocking(False)
                await asyncio.get_running_loop().sock_connect(connection, name)
            except OSError as error:
                errors.append(error)
            else:
                stack.pop_all()
                return connection
    raise next((error for error in errors if isinstance(error, ConnectionRefusedError)), errors[0])


def reset(transport: asyncio.WriteTransport) -> None:
    """Close with RST, unless it has gone already."""
    if transport.is_closing() and not transport.get_write_buffer_size():
        return
    with contextlib.suppress(OSError, ValueError, AttributeError):
        linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    transport.abort()
