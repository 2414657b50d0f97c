"""Who is talking: addresses, connections and their two ends."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from dissectors.toolkit.alterations import Alterations
from dissectors.toolkit.findings import Side

Transport = str
"""`tcp`, `udp`, or the name of a carrier, such as `websocket` or `enet`."""


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


_endpoint = lru_cache(maxsize=16)(str)
"""Detection makes many links in a row between the same two addresses."""


@dataclass(slots=True)
class State:
    """What one peer knows of its connection. A protocol's StateTable moves it on."""

    phases: dict[Side, str]
    """The phase of each side's messages."""
    doubt: float = 0
    """How many more messages must fit the phase before it is believed."""
    has_gaps: bool = False
    """Whether a value may have been set by something that the capture lacks."""
    values: dict[object, Any] = field(default_factory=dict)
    """The latest value of each field that a carrier follows."""
    arriving: deque[tuple[Any, Any]] = field(default_factory=deque)
    """The other peer's messages that haven't taken effect here: each as it was sent, and as it will come."""


class Peer:
    """One end of one connection. A session may set `name` and `role`; the rest is for reading."""

    __slots__ = (
        "address",
        "codec",
        "dialect",
        "endpoint",
        "link",
        "name",
        "other",
        "role",
        "side",
        "state",
    )

    other: Peer

    def __init__(self, link: Link, side: Side, address: Address) -> None:
        self.link = link
        self.side = side
        self.address = address
        self.endpoint = _endpoint(address)
        self.name: str = side
        """The program's name within its session. Ends that share it share one verdict."""
        self.role: str | None = None
        """Its part in the game, such as `player1`, once known."""
        self.dialect: str | None = None
        self.state: State | None = None
        self.codec: object = None
        """What read its latest message, where no declaration says how it writes them."""

    @property
    def alterations(self) -> Alterations:
        """What the proxy has done to the traffic that this program was sent, on any of its connections."""
        return self.link.alterations[self.name]

    @property
    def misled(self) -> bool:
        """Whether the proxy has changed, dropped, delayed or added to what this program was sent."""
        return bool(self.link.alterations.get(self.name))

    @misled.setter
    def misled(self, value: bool) -> None:
        self.alterations.is_assumed = value


class Link:
    """One TCP connection or UDP flow, as a protocol sees it."""

    __slots__ = (
        "alterations",
        "client",
        "defers_delivery",
        "from_start",
        "is_stream",
        "number",
        "server",
        "transport",
    )

    def __init__(
        self, number: int, transport: Transport, client: Address, server: Address, from_start: bool
    ) -> None:
        self.number = number
        self.transport = transport
        self.is_stream = transport == "tcp"
        """Whether the protocol's reader gets a stream of bytes, and not one whole payload at a time."""
        self.from_start = from_start
        """Whether the capture has the connection's beginning. For UDP that is never known."""
        self.defers_delivery = False
        """Whether a message moves its receiver's state only later, since a proxy may yet change it."""
        self.alterations: defaultdict[str, Alterations] = defaultdict(Alterations)
        """What the proxy did, by the receiver's name. The links of one session share this."""
        self.client = Peer(self, "client", client)
        self.server = Peer(self, "server", server)
        self.client.other, self.server.other = self.server, self.client

    @classmethod
    def nowhere(cls, transport: Transport) -> Link:
        """A link for bytes that come with no connection."""
        return cls(0, transport, Address("0.0.0.0", 0), Address("0.0.0.0", 0), from_start=True)

    @property
    def misled_names(self) -> set[str]:
        """The names of the session's peers that are `misled`."""
        return {name for name, alterations in self.alterations.items() if alterations}

    def afresh(self) -> Link:
        """The same connection, with none of the state that reading has left on this one."""
        link = Link(self.number, self.transport, self.client.address, self.server.address, self.from_start)
        link.is_stream = self.is_stream
        return link

    def peer(self, side: Side) -> Peer:
        return self.client if side == "client" else self.server


def dismantle(link: Link) -> None:
    """Take apart a link that is of no more use, so that it is freed without the cycle collector."""
    del link.client.other, link.server.other, link.client, link.server
