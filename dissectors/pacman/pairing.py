"""Which TCP connection and which UDP flows make one game, and which program each of their ends is.

Nothing in the messages ties them together. Between the same two hosts, the order of arrival must.
"""

from __future__ import annotations

from dissectors.toolkit import Link, Peer, Protocol, Sample

TCP_PORT, UDP_PORT = 5433, 5432
FRESH = 5.0
"""Seconds within which a game's second transport is expected after its first."""
STRAGGLING = 2.0
"""Seconds after the close in which a game's datagrams may still turn up."""
FORGOTTEN = 60.0


class Rivals:
    """The games that would take the newest connection. If there are several, none can be sure of its own."""

    def __init__(self) -> None:
        self._link: Link | None = None
        self._first: Pairing | None = None

    def enter(self, link: Link, pairing: Pairing) -> None:
        if link is self._link and self._first:
            self._first.is_sure = pairing.is_sure = False
        else:
            self._link, self._first = link, pairing


class Pairing:
    def __init__(self, first: Link, time: float) -> None:
        self.stream: Link | None = None
        self.flows: list[Link] = []
        self.is_sure = True
        self.is_answered = False
        """Whether both peers have used one UDP flow."""
        self.latest = self._opened = time
        self.closed: float | None = None
        self._first = first
        hosts = first.client.address.host, first.server.address.host
        self._is_local = hosts[0] == hosts[1]
        # The first datagram doesn't show who connected, and `client` would be a wrong name half the time.
        self.names = ("client", "server") if first.transport == "tcp" or self._is_local else hosts

    def add(self, link: Link, time: float) -> None:
        if link.transport == "udp":
            self.flows.append(link)
        else:
            self.stream = link
            self.is_sure &= time - self._opened < FRESH
        if self._is_local:
            is_reversed = link.transport == "udp" and link.client.address.port in self._servers_ports()
        else:
            is_reversed = link.client.address.host != self._first.client.address.host
        link.client.name, link.server.name = self.names[::-1] if is_reversed else self.names
        for peer in (link.client, link.server):
            # On a flow that the server began, the server is the `client`. Its role says so.
            if peer.name == peer.other.side:
                peer.role = peer.name

    @property
    def may_be_reversed(self) -> bool:
        """Between ports of one host, the sender of the only datagrams may be either program."""
        return self._is_local and not self.is_answered

    def appeal(self, sample: Sample) -> float:
        """How well a new connection between the same hosts fits: 0 if it doesn't."""
        link = sample.link
        time = sample.chunks[0].time if sample.chunks else None
        if any(_addresses(link) == _addresses(flow) for flow in self.flows) and link.transport == "udp":
            return 32.0
        if self.closed is not None and (time is None or time - self.closed > STRAGGLING):
            return 0.0
        if link.transport == "tcp":
            if self.stream or (time is not None and time - self.latest > FORGOTTEN):
                return 0.0
        elif self.flows and not self._is_way_back(link):
            return 0.0
        stream, flow = (link, self._first) if link.transport == "tcp" else (self.stream or self._first, link)
        return (
            1
            + 8 * (stream.client.address == flow.client.address)
            + 4 * (time is None or time - self._opened < FRESH)
            + 2 * (stream.client.address.host == flow.client.address.host)
            + (stream.server.address.port == flow.server.address.port + 1)
        )

    def _servers_ports(self) -> tuple[int, ...]:
        """The UDP ports on which the program that listens on TCP is likely to listen too."""
        return (UDP_PORT, self.stream.server.address.port) if self.stream else (UDP_PORT,)

    def _is_way_back(self, link: Link) -> bool:
        """Whether each peer sends to the other's port, and this is the second of the two flows."""
        there = self.flows[0]
        is_unanswered = len(self.flows) == 1 and not (self.is_answered or self._is_local)
        return is_unanswered and link.client.address.host == there.server.address.host


def end_named(link: Link, name: str) -> Peer:
    return link.client if link.client.name == name else link.server


def _addresses(link: Link) -> set[object]:
    return {link.client.address, link.server.address}


class PairedProtocol(Protocol, abstract=True):
    """What Pacman's sessions share through their protocol."""

    rivals: Rivals
