"""A program that plays one side of a game, without I/O: it is told what happens, and says what to send."""

from __future__ import annotations

import typing
from collections.abc import Iterable
from dataclasses import dataclass
from random import Random
from typing import ClassVar

from dissectors.toolkit.errors import NetcordError, suggestion
from dissectors.toolkit.findings import Side
from dissectors.toolkit.formats.message import Data, Message
from dissectors.toolkit.peers import Transport


class Line(typing.Protocol):
    """A bot's end of one connection."""

    transport: Transport

    def send(self, *messages: Message) -> None:
        """Send these in one write or datagram, or as one WebSocket message each."""

    def close(self) -> None:
        """Close in an orderly way, after what was sent."""


@dataclass(frozen=True)
class Setting:
    """An attribute of a bot that `play --set` can change: a whole number, or yes or no if it has no range."""

    default: int
    doc: str
    range: tuple[int, int] | None = None

    def __get__(self, bot: Bot, owner: type[Bot]) -> int:
        return self.default

    def parse(self, name: str, text: str) -> int:
        if self.range is None:
            if text in _ANSWERS:
                return _ANSWERS[text]
            raise NetcordError(f"{name} is yes or no, not {text!r}. It sets {self.doc}.")
        low, high = self.range
        if text.isdecimal() and len(text) < 20 and low <= int(text) <= high:
            return int(text)
        raise NetcordError(
            f"{name} is a whole number from {low} to {high}, not {text!r}. It sets {self.doc}."
        )


_ANSWERS = {
    "yes": True,
    "true": True,
    "on": True,
    "1": True,
    "no": False,
    "false": False,
    "off": False,
    "0": False,
}


def parse_settings(bot: type[Bot], assignments: Iterable[str]) -> dict[str, int]:
    """The attributes that texts such as `balls=3` ask for."""
    attributes = {name: value for base in reversed(bot.__mro__) for name, value in vars(base).items()}
    known = {name: value for name, value in attributes.items() if isinstance(value, Setting)}
    values = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.lower().partition("="))
        if name not in known:
            hint = suggestion(name, known) if known else " It has none."
            raise NetcordError(f"this protocol's bot has no setting {name!r}.{hint}")
        values[name] = known[name].parse(name, text)
    return values


class Bot:
    """One side of one match. Times are seconds since the epoch.

    A client gets one line for each of its protocol's transports, in their order. A server's bot is
    made when a line arrives that no running bot `wants`; on UDP that is with its first datagram.
    Whatever the other side sends or fails to send, a bot must not raise, and must come to an end.
    """

    period: ClassVar[float] = 0.02
    """Seconds between ticks."""
    clients: ClassVar[int] = 1
    """How many clients a match needs."""
    spectators: ClassVar[bool] = False
    """Whether a full match still takes a line, for which no new match can be started."""

    def __init__(self, side: Side, random: Random, duration: float) -> None:
        self.side = side
        self.random = random
        self.duration = duration
        """Seconds to play a game that has no end of its own. Other games take about this long."""
        self.lines: list[Line] = []
        """Every line that it has been given, in order."""
        self.finished = False
        self.outcome = ""
        """How the match ended, in a few words."""

    def wants(self, transport: Transport) -> bool:
        """Whether a server's match has room for another line."""
        return sum(line.transport == transport for line in self.lines) < self.clients

    def connected(self, line: Line, now: float) -> None:
        """A line, already in `lines`, is ready."""

    def received(self, line: Line, message: Message, now: float) -> None: ...

    def garbled(self, line: Line, data: Data, now: float) -> None:
        """The other side sent bytes that are no message."""

    def closed(self, line: Line, now: float) -> None:
        """The other end has closed or lost a line."""
        self.finish("the other side left")

    def peer_stalled(self, now: float) -> None:
        """By the protocol's session, the other side has stalled the game. The user has been told."""

    def tick(self, now: float) -> None:
        """Called every `period`, from the first line on."""

    def finish(self, outcome: str) -> None:
        """End the match: its lines are closed, and the bot hears nothing more."""
        if not self.finished:
            self.finished, self.outcome = True, outcome
