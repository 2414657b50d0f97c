"""The server's side of a SOCKS5 CONNECT with no password (RFC 1928).

mitmproxy's own layer reports every failure as an unreachable host, and pads its refusal of a method.
"""

from __future__ import annotations

import errno
import ipaddress
import socket
from collections.abc import Awaitable, Callable

from analyzer.proxy.mitm.inbox import Inbox
from dissectors.toolkit import NetcordError
from dissectors.toolkit.peers import Address

_VERSION = 5
_NO_AUTHENTICATION, _NO_ACCEPTABLE_METHOD = 0x00, 0xFF
_CONNECT = 1
_IPV4, _DOMAIN_NAME, _IPV6 = 1, 3, 4

# The reply codes of section 6.
_SUCCEEDED, _GENERAL_FAILURE, _HOST_UNREACHABLE = 0, 1, 4
_COMMAND_NOT_SUPPORTED, _ADDRESS_TYPE_NOT_SUPPORTED = 7, 8
_REPLY_FOR_ERRNO: dict[int | None, int] = {
    errno.ENETUNREACH: 3,
    errno.ENETDOWN: 3,
    errno.EHOSTUNREACH: _HOST_UNREACHABLE,
    errno.EHOSTDOWN: _HOST_UNREACHABLE,
    errno.ECONNREFUSED: 5,
    errno.EAFNOSUPPORT: _ADDRESS_TYPE_NOT_SUPPORTED,
}
_NOWHERE = Address("0.0.0.0", 0)


async def negotiate(client: Inbox, connect: Callable[[Address], Awaitable[Address]]) -> bool:
    """Make the connection that the client asks for. False if it leaves first.

    `connect` returns the proxy's own end of that connection. What the client has sent after its request
    stays in its inbox.
    """
    try:
        await _agree_on_method(client)
        target = await _read_request(client)
    except EOFError:
        return False
    try:
        bound = await connect(target)
    except NetcordError as error:
        _reply(client, _code_for(error.__cause__))
        raise
    _reply(client, _SUCCEEDED, bound)
    return True


async def _agree_on_method(client: Inbox) -> None:
    """Section 3."""
    first = await _read(client, 1)
    if first[0] != _VERSION:
        guess = "SOCKS4" if first[0] == 4 else "HTTP" if first.isupper() else "something else"
        raise _refusal(f"The client speaks {guess}.")
    (count,) = await _read(client, 1)
    if _NO_AUTHENTICATION not in await _read(client, count):
        client.send(bytes([_VERSION, _NO_ACCEPTABLE_METHOD]))
        raise _refusal("The client insists on authentication.")
    client.send(bytes([_VERSION, _NO_AUTHENTICATION]))


async def _read_request(client: Inbox) -> Address:
    """Sections 4 and 5."""
    version, command, _, kind = await _read(client, 4)
    if version != _VERSION:
        _reply(client, _GENERAL_FAILURE)
        raise _refusal(f"The client's request is of version {version}.")
    if kind == _DOMAIN_NAME:
        (size,) = await _read(client, 1)
        host = (await _read(client, size)).decode("utf-8", "replace")
    elif kind in (_IPV4, _IPV6):
        host = str(ipaddress.ip_address(await _read(client, 4 if kind == _IPV4 else 16)))
    else:
        _reply(client, _ADDRESS_TYPE_NOT_SUPPORTED)
        raise _refusal(f"The client gave an address of the unknown type {kind}.")
    port = int.from_bytes(await _read(client, 2))
    if command != _CONNECT:
        _reply(client, _COMMAND_NOT_SUPPORTED)
        name = {2: "BIND", 3: "UDP ASSOCIATE"}.get(command, f"command {command}")
        raise _refusal(f"The client asked for {name}.")
    return Address(host, port)


async def _read(client: Inbox, size: int) -> bytes:
    while len(client.data) < size:
        if not await client.more():
            raise EOFError
    return client.take(size)


def _reply(client: Inbox, code: int, bound: Address = _NOWHERE) -> None:
    host = ipaddress.ip_address(bound.host)
    kind = _IPV4 if host.version == 4 else _IPV6
    client.send(bytes([_VERSION, code, 0, kind]) + host.packed + bound.port.to_bytes(2))


def _code_for(cause: BaseException | None) -> int:
    if isinstance(cause, socket.gaierror | TimeoutError | ValueError):
        return _HOST_UNREACHABLE
    return _REPLY_FOR_ERRNO.get(getattr(cause, "errno", None), _GENERAL_FAILURE)


def _refusal(reason: str) -> NetcordError:
    return NetcordError(f"this port takes SOCKS5 CONNECT with no password. {reason}")
