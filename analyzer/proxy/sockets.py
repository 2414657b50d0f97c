"""Binding, dialling and resetting sockets, with errors that say what to do."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import ipaddress
import os
import socket
import struct
from typing import Any

from analyzer.addresses import Endpoint
from analyzer.play.endpoints import reason_for
from analyzer.proxy.limits import CONNECT_SECONDS
from dissectors.toolkit import NetcordError
from dissectors.toolkit.peers import Address

BACKLOG = 1024


def address_of(name: Any) -> Address:
    """From what `getpeername` gives."""
    return Address(name[0], name[1]) if name else Address("0.0.0.0", 0)


def resolve(endpoint: Endpoint) -> tuple[socket.AddressFamily, Any]:
    """IPv4 first, since that is what most programs mean by localhost."""
    family, *_, name = min(socket.getaddrinfo(endpoint.host, endpoint.port, type=socket.SOCK_DGRAM))
    return family, name


def bind(endpoint: Endpoint) -> socket.socket:
    is_udp = endpoint.scheme == "udp"
    with contextlib.ExitStack() as stack:
        try:
            family, name = resolve(endpoint)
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


def refuse_loop(listener: socket.socket, target: Endpoint) -> None:
    host, port = listener.getsockname()[:2]
    with contextlib.suppress(OSError, ValueError):
        if port == target.port:
            near, far = ipaddress.ip_address(host), ipaddress.ip_address(resolve(target)[1][0])
            if near == far or (near.is_unspecified and far.is_loopback) or far.is_unspecified:
                raise NetcordError(f"{target} is the proxy itself: listen on another port")


async def dial(target: Address) -> socket.socket:
    """A connected TCP socket. Each of a name's addresses is tried."""
    loop = asyncio.get_running_loop()
    reason = ""
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            for family, kind, _, _, name in sorted(await loop.getaddrinfo(*target, type=socket.SOCK_STREAM)):
                with contextlib.ExitStack() as stack:
                    try:
                        connection = stack.enter_context(socket.socket(family, kind))
                        connection.setblocking(False)
                        await loop.sock_connect(connection, name)
                    except ConnectionRefusedError:
                        reason = "the connection was refused; is the server running?"
                    except OSError as error:
                        reason = reason or reason_for(error)
                    else:
                        stack.pop_all()
                        return connection
    except TimeoutError:
        reason = f"no answer came in {CONNECT_SECONDS:g} s"
    except OSError as error:
        reason = reason_for(error)
    raise NetcordError(f"can't connect to {target}: {reason}")


def reset(transport: asyncio.WriteTransport) -> None:
    """Close with RST, unless it has gone already."""
    if transport.is_closing():
        return
    with contextlib.suppress(OSError):
        linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    transport.abort()
