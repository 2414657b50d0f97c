"""From what the user typed to one address for each transport, and the sockets that listen on them."""

from __future__ import annotations

import socket
import typing
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from analyzer.addresses import Endpoint, Scheme
from analyzer.net.sockets import bind
from dissectors.toolkit import NetcordError, Transport

SCHEMES: dict[Transport, tuple[Scheme, ...]] = {
    "tcp": ("tcp", "tls"),
    "udp": ("udp",),
    "websocket": ("ws", "wss"),
}
"""The plain one is first."""
_ATTEMPTS = 50

Endpoints = dict[Transport, Endpoint]


class Carried(typing.Protocol):
    """A game's protocol, or a recording."""

    @property
    def name(self) -> str: ...

    @property
    def transports(self) -> Mapping[Transport, int | None]: ...


class Port(NamedTuple):
    """A bound socket."""

    transport: Transport
    endpoint: Endpoint
    socket: socket.socket


def assign(protocol: Carried, given: Sequence[Endpoint]) -> Endpoints:
    """Each given address under its transport. One with no scheme is the protocol's stream, if it has one."""
    transports = sorted(protocol.transports, key=lambda transport: transport == "udp")
    assigned: Endpoints = {}
    for endpoint in given:
        fitting = [one for one in transports if endpoint.scheme in (None, *SCHEMES[one])]
        if not fitting:
            schemes = " or ".join(f"{scheme}://" for one in transports for scheme in SCHEMES[one])
            raise NetcordError(f"{protocol.name} doesn't travel on {endpoint.scheme}://; use {schemes}")
        transport = fitting[0]
        if transport in assigned:
            way_out = f"mark one with {SCHEMES[transports[-1]][0]}://" if transports[1:] else "give one"
            raise NetcordError(f"there are two {SCHEMES[transport][0]}:// addresses; {way_out}")
        if endpoint.path not in ("", "/") and transport != "websocket":
            raise NetcordError(f"{endpoint} has a path, and {protocol.name} doesn't travel on WebSocket")
        assigned[transport] = endpoint._replace(scheme=endpoint.scheme or SCHEMES[transport][0])
    return assigned


def complete(protocol: Carried, assigned: Endpoints) -> Endpoints:
    """Add the ports that weren't given, as far from the first as they are in the protocol's own spec."""
    first, known = next(iter(assigned.items()))
    endpoints = dict(assigned)
    for transport in protocol.transports:
        if transport not in endpoints:
            usual, usual_first = protocol.transports.get(transport), protocol.transports[first]
            port = known.port + (usual - usual_first if usual and usual_first else 0)
            scheme = SCHEMES[transport][0]
            if not 0 < port <= 65535:
                raise NetcordError(f"no {scheme}:// port goes with {known.port}; give that address too")
            endpoints[transport] = Endpoint(scheme, known.host, port)
    return endpoints


def bind_all(protocol: Carried, assigned: Endpoints) -> list[Port]:
    """Listen on these and on the ports that go with them. For port 0, find a set that is free."""
    any_port = next(iter(assigned.values())).port == 0
    attempts = _ATTEMPTS if any_port else 1
    while True:
        ports: list[Port] = []
        try:
            for transport, endpoint in assigned.items():
                ports.append(_bind(transport, endpoint))
            bound = endpoints_of(ports)
            for transport, endpoint in complete(protocol, bound).items():
                if transport not in bound:
                    ports.append(_bind(transport, endpoint))
        except NetcordError:
            for port in ports:
                port.socket.close()
            attempts -= 1
            if not (attempts and ports):
                raise
        else:
            return ports


def endpoints_of(ports: Sequence[Port]) -> Endpoints:
    return {port.transport: port.endpoint for port in ports}


def reachable(endpoints: Mapping[Transport, Endpoint]) -> Endpoints:
    """Where a client on this machine finds these listeners."""
    loopback = {"0.0.0.0": "127.0.0.1", "::": "::1"}
    return {key: one._replace(host=loopback.get(one.host, one.host)) for key, one in endpoints.items()}


def _bind(transport: Transport, endpoint: Endpoint) -> Port:
    if endpoint.scheme != SCHEMES[transport][0]:
        raise NetcordError(
            f"can't listen on {endpoint}: TLS is for --to only; listen on {SCHEMES[transport][0]}://"
        )
    listener = bind(endpoint)
    host, port = listener.getsockname()[:2]
    return Port(transport, Endpoint(endpoint.scheme, host, port), listener)
