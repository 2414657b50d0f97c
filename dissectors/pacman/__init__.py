"""Pacman: two peers, each with its own copy of one maze, on TCP and UDP at once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property

from dissectors.pacman.bot import Player
from dissectors.pacman.detection import recognise, weigh_message
from dissectors.pacman.dialects import DIALECTS, SPEC
from dissectors.pacman.messages import MESSAGES, Fleeting
from dissectors.pacman.pairing import TCP_PORT, UDP_PORT, Rivals
from dissectors.pacman.reader import PacmanPacketReader, PacmanStreamReader
from dissectors.pacman.replay import PacmanReplay
from dissectors.pacman.rules import RULES, UNJUDGED
from dissectors.pacman.session import PacmanSession
from dissectors.pacman.view import MazeView
from dissectors.toolkit import Dialect, Link, Matcher, Message, Peer, Protocol, Reader, Sample, Session


class Pacman(Protocol):
    """Two-player Pacman in bit-packed messages: events on TCP, positions on UDP."""

    name = "pacman"
    transports = {"tcp": TCP_PORT, "udp": UDP_PORT}
    messages = MESSAGES
    dialects = DIALECTS
    rules = RULES
    unjudged = UNJUDGED
    session = PacmanSession
    view = MazeView
    bot = Player
    replay = PacmanReplay

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self.rivals = Rivals()
        self._by_transport: dict[tuple[str, Dialect], Matcher] = {}

    @cached_property
    def strict(self) -> Pacman:
        """This protocol with one dialect only, which is far quicker to rule out."""
        return self if self.fixed_dialect else Pacman({"dialect": SPEC.name})

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        return (PacmanStreamReader if peer.link.transport == "tcp" else PacmanPacketReader)(
            self, peer, session
        )

    def transport_matcher(self, transport: str, dialect: Dialect) -> Matcher:
        """With padding on the left, some bytes fit two types. The one that belongs on the transport wins."""
        if (transport, dialect) not in self._by_transport:
            types = sorted(MESSAGES, key=lambda one: issubclass(one, Fleeting) == (transport == "tcp"))
            self._by_transport[transport, dialect] = Matcher(types, dialect)
        return self._by_transport[transport, dialect]

    def weigh(self, message: Message) -> float:
        return weigh_message(message)

    def recognise(self, sample: Sample) -> float:
        return recognise(self, sample)

    def session_key(self, link: Link) -> Hashable:
        return frozenset((link.client.address.host, link.server.address.host))
