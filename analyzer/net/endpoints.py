"""Turns what the user typed into one address for each transport, and listens on those."""

from __future__ import annotations

import socket
import typing
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from analyzer.addresses import Endpoint, takes_path
from analyzer.net.profiles import Profile
from analyzer.net.sockets import bind
from dissectors.toolkit import NetcordError, Transport

_ATTEMPTS = 50

Endpoints = dict[Transport, Endpoint]


class HasTransports(typing.Protocol):
    """The bots of a protocol, or a recording."""

    @property
    def name(self) -> str: ...

    @property
    def transports(self) -> Mapping[Transport, int | None]:
        """The transports, each with its usual port."""

    def profile(self, transport: Transport) -> Profile: ...


class Port(NamedTuple):
    """A bound socket."""

    transport: Transport
    endpoint: Endpoint
    socket: socket.socket


def assign(protocol: HasTransports, given: Sequence[Endpoint]) -> Endpoints:
    """Each given address under its transport. One with no scheme is the protocol's stream, if it has one."""
    profiles = {transport: protocol.profile(transport) for transport in protocol.transports}
    transports = sorted(profiles, key=lambda transport: profiles[transport].socket == "udp")
    assigned: Endpoints = {}
    for endpoint in given:
        fitting = [one for one in transports if endpoint.scheme in (None, *profiles[one].schemes)]
        if not fitting:
            schemes = " or ".join(f"{scheme}://" for one in transports for scheme in profiles[one].schemes)
            raise NetcordError(f"{protocol.name} doesn't travel on {endpoint.scheme}://; use {schemes}")
        transport, plain = fitting[0], profiles[fitting[0]].schemes[0]
        if transport in assigned:
            way_out = (
                f"mark one with {profiles[transports[-1]].schemes[0]}://" if transports[1:] else "give one"
            )
            raise NetcordError(f"there are two {plain}:// addresses; {way_out}")
        if endpoint.path not in ("", "/") and not takes_path(plain):
            raise NetcordError(
                f"{endpoint} has a path, and {protocol.name} travels on {plain}://, which has none"
            )
        assigned[transport] = endpoint._replace(scheme=endpoint.scheme or plain)
    return assigned


def complete(protocol: HasTransports, assigned: Endpoints) -> Endpoints:
    """Add the ports that weren't given, as far from the first as they are in the protocol's own spec."""
    first, known = next(iter(assigned.items()))
    endpoints = dict(assigned)
    for transport in protocol.transports:
        if transport not in endpoints:
            usual, usual_first = protocol.transports.get(transport), protocol.transports[first]
            port = known.port + (usual - usual_first if usual and usual_first else 0)
            scheme = protocol.profile(transport).schemes[0]
            if not 0 < port <= 65535:
                raise NetcordError(f"no {scheme}:// port goes with {known.port}; give that address too")
            endpoints[transport] = Endpoint(scheme, known.host, port)
    return endpoints


def bind_all(protocol: HasTransports, assigned: Endpoints) -> list[Port]:
    """Listen on these and on the ports that go with them. For port 0, find a set that is free."""
    any_port = next(iter(assigned.values())).port == 0
    attempts = _ATTEMPTS if any_port else 1
    while True:
        ports: list[Port] = []
        try:
            for transport, endpoint in assigned.items():
                ports.append(_bind(protocol, transport, endpoint))
            bound = endpoints_of(ports)
            for transport, endpoint in complete(protocol, bound).items():
                if transport not in bound:
                    ports.append(_bind(protocol, transport, endpoint))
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


def _bind(protocol: HasTransports, transport: Transport, endpoint: Endpoint) -> Port:
    if endpoint.socket == "tls":
        plain = protocol.profile(transport).schemes[0]
        raise NetcordError(f"can't listen on {endpoint}: TLS is for --to only; listen on {plain}://")
    listener = bind(endpoint)
    host, port = listener.getsockname()[:2]
    return Port(transport, Endpoint(endpoint.scheme, host, port), listener)
