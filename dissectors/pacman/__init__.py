"""Pacman: two peers, each with its own copy of one maze, on TCP and UDP at once."""

from dissectors.pacman.messages import MESSAGES
from dissectors.pacman.rules import RULES, UNJUDGED
from dissectors.toolkit import Protocol


class Pacman(Protocol):
    """Two-player Pacman in bit-packed messages: events on TCP, positions on UDP."""

    name = "pacman"
    transports = {"tcp": 5433, "udp": 5432}
    messages = MESSAGES
    rules = RULES
    unjudged = UNJUDGED
