"""How netcord speaks on a connection of its own: the kind of socket, and the carriers above it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from analyzer.addresses import Endpoint, Scheme
from dissectors.toolkit import SIDES, Link, Protocol, Side, Transport
from dissectors.toolkit.carrying.carrier import Carrier, Setup
from dissectors.toolkit.carrying.end import CarrierEnd


@dataclass(frozen=True)
class Profile:
    socket: Literal["tcp", "udp"]
    carriers: Sequence[Carrier] = ()
    """The carriers beneath the protocol's own, lowest first."""
    protocol: Protocol | None = None
    setup: Setup = field(default_factory=Setup)

    @classmethod
    def over(
        cls,
        socket: Literal["tcp", "udp"],
        carriers: Iterable[Carrier],
        protocol: Protocol | None,
        setup: Setup,
    ) -> Profile:
        """The profile of a new connection like one that had these carriers."""
        stack: list[Carrier] = []
        for carrier in carriers:
            if not (protocol and carrier in protocol.carriers):
                stack, setup = carrier.as_end(stack, setup)
        return cls(socket, stack, protocol, setup)

    @classmethod
    def named(cls, transport: Transport, protocol: Protocol, known: Sequence[Carrier]) -> Profile:
        """The profile of one of a protocol's transports. A carrier goes on the first thing that it
        runs on."""
        carriers: list[Carrier] = []
        while carrier := next((one for one in known if one.name == transport and one not in carriers), None):
            carriers.insert(0, carrier)
            transport = next(iter(carrier.runs_on))
        return cls.over("udp" if transport in ("udp", "messages") else "tcp", carriers, protocol, Setup())

    @property
    def schemes(self) -> tuple[Scheme, ...]:
        """The schemes that an address may have. The plain one is first."""
        named = tuple(self.carriers[0].schemes) if self.carriers else ()
        return (*named, "udp") if self.socket == "udp" else named or ("tcp", "tls")

    @property
    def is_stream(self) -> bool:
        """Whether the protocol gets a stream of bytes, and not one whole payload at a time."""
        stack = [*self.carriers, *(self.protocol.carriers if self.protocol else ())]
        return stack[-1].gives == "stream" if stack else self.socket == "tcp"

    def link(self) -> Link:
        link = Link.nowhere(self.carriers[-1].name if self.carriers else self.socket)
        link.is_stream = self.is_stream
        return link

    def towards(self, target: Endpoint) -> Profile:
        path = target.path or self.setup.path
        return replace(self, setup=replace(self.setup, host=str(target.address), path=path))

    def end(self, side: Side) -> CarrierEnd:
        stack = [*self.carriers, *(self.protocol.carriers if self.protocol else ())]
        return CarrierEnd(stack, Link.nowhere(self.socket), SIDES.index(side), self.setup, self.protocol)
