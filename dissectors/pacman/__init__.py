"""Pacman: two peers, each with its own copy of one maze, on TCP and UDP at once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property

from dissectors.pacman.detection import recognise, weigh_message
from dissectors.pacman.dialects import DIALECTS, SPEC
from dissectors.pacman.messages import MESSAGES
from dissectors.pacman.pairing import TCP_PORT, UDP_PORT, PairedProtocol, Rivals
from dissectors.pacman.rules import RULES, UNJUDGED
from dissectors.toolkit import Link, Message, Peer, Reader, Sample, Session, lazy


class Pacman(PairedProtocol):
    """Two-player Pacman in bit-packed messages: events on TCP, positions on UDP."""

    name = "pacman"
    transports = {"tcp": TCP_PORT, "udp": UDP_PORT}
    messages = MESSAGES
    dialects = DIALECTS
    rules = RULES
    unjudged = UNJUDGED
    session = lazy("dissectors.pacman.session:PacmanSession")
    view = lazy("dissectors.pacman.view:MazeView")
    bot = lazy("dissectors.pacman.bot:Player")
    replay = lazy("dissectors.pacman.replay:PacmanReplay")

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self.rivals = Rivals()

    @cached_property
    def strict(self) -> Pacman:
        """This protocol with one dialect only, which is far quicker to rule out."""
        return self if self.fixed_dialect else Pacman({"dialect": SPEC.name})

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        from dissectors.pacman.reader import PacmanPacketReader, PacmanStreamReader

        return (PacmanStreamReader if peer.link.transport == "tcp" else PacmanPacketReader)(
            self, peer, session
        )

    def weigh(self, message: Message) -> float:
        return weigh_message(message)

    def recognise(self, sample: Sample) -> float:
        return recognise(self, self.strict, sample)

    def session_key(self, link: Link) -> Hashable:
        return frozenset((link.client.address.host, link.server.address.host))
