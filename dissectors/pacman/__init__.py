"""Pacman: two peers, each with its own copy of one maze, on TCP and UDP at once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from dissectors.pacman.bot import Player
from dissectors.pacman.detection import recognise, weigh_message
from dissectors.pacman.messages import MESSAGES
from dissectors.pacman.pairing import TCP_PORT, UDP_PORT, Rivals
from dissectors.pacman.replay import PacmanReplay
from dissectors.pacman.rules import RULES, UNJUDGED
from dissectors.pacman.session import PacmanSession
from dissectors.pacman.view import MazeView
from dissectors.toolkit import Link, Message, Protocol, Sample


class Pacman(Protocol):
    """Two-player Pacman in bit-packed messages: events on TCP, positions on UDP."""

    name = "pacman"
    transports = {"tcp": TCP_PORT, "udp": UDP_PORT}
    messages = MESSAGES
    rules = RULES
    unjudged = UNJUDGED
    session = PacmanSession
    view = MazeView
    bot = Player
    replay = PacmanReplay

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self.rivals = Rivals()

    def weigh(self, message: Message) -> float:
        return weigh_message(message)

    def recognise(self, sample: Sample) -> float:
        return recognise(self, sample)

    def session_key(self, link: Link) -> Hashable:
        return frozenset((link.client.address.host, link.server.address.host))
