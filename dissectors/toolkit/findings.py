"""Rules, and the findings made when traffic breaks them."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

from dissectors.toolkit.errors import DeclarationError

Level = Literal["error", "warning", "note"]
Side = Literal["client", "server"]

LEVELS: tuple[Level, ...] = ("error", "warning", "note")
SIDES: tuple[Side, Side] = ("client", "server")


def opposite(side: Side) -> Side:
    return "server" if side == "client" else "client"


@dataclass(frozen=True, eq=False)
class Rule:
    """One requirement that can be judged from the wire.

    A name with no dot gets its protocol's: `reserved-bits` is reported as `pong.reserved-bits`.
    """

    name: str
    level: Level
    summary: str
    section: str = ""
    """Where the spec asks for it."""
    about: tuple[str, ...] | None = None
    """Message types that put the rule to the test. None is any; with () the session says when."""
    reactive: bool = False
    """Whether it judges a peer by what that peer was told, and so lapses where the proxy's doing can
    explain a breach. The next three narrow down what can."""
    depends_on: tuple[str, ...] | None = None
    """`TYPE` if it matters that such messages arrive, once and in order, and `TYPE.field` or `TYPE.*` if
    their values matter too. None is everything."""
    slack: float = 0.5
    """The longest delay, in seconds, that can't explain a breach."""
    memory: float = inf
    """Seconds after which the peer has got over what the proxy did."""

    def __post_init__(self) -> None:
        if self.level not in LEVELS:
            raise DeclarationError(
                f'the level of {self.name} is "error", "warning" or "note", not {self.level!r}'
            )


class Fault(NamedTuple):
    """A broken rule, seen by code that doesn't know who sent the bytes."""

    rule: Rule
    text: str
    field: str | None = None


class Lapse(NamedTuple):
    """A finding that isn't held against its peer, because the proxy's doing can explain it."""

    rule: str
    peer: Side
    text: str
    reason: str


class Finding(NamedTuple):
    """A broken rule, and the end of the connection that it concerns."""

    rule: str
    level: Level
    peer: Side
    text: str
    field: str | None = None
