"""A match as plain data, which the terminal and the page draw without knowing the game."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple

from dissectors.toolkit.findings import Side
from dissectors.toolkit.formats.message import Message

Colour = Literal["white", "grey", "red", "orange", "yellow", "green", "cyan", "blue", "pink", "brown"]
Form = Literal["box", "disc", "dot", "dashes", "arrow", "wedge", "ghost", "text"]
Heading = Literal["up", "right", "down", "left"]


class Shape(NamedTuple):
    """Something in the picture, by its top left corner and its size. Later shapes cover earlier ones.

    A `dot` is a small mark in the middle of its area, `dashes` a broken line along it, an `arrow`
    points and a `wedge` (a disc with a mouth) opens towards `heading`, and `text` is its `label`.
    """

    form: Form
    x: float
    y: float
    width: float
    height: float
    colour: Colour = "white"
    heading: Heading | None = None
    label: str = ""
    """Written on or beside it where there is room. It may come from the wire."""


class Caption(NamedTuple):
    """One item of the scoreboard. It may come from the wire."""

    text: str
    colour: Colour = "white"


class Picture(NamedTuple):
    """The origin is at the top left, and a unit is as wide as it is high."""

    width: float
    height: float
    shapes: Sequence[Shape]
    captions: Sequence[Caption] = ()
    grid: bool = False
    """Whether things sit in unit cells, so that whole-number scales look best."""


class Speaker(NamedTuple):
    """Who sent a message."""

    side: Side
    conn: int
    name: str
    """The program's name within its session."""
    role: str | None


class View(ABC):
    """Folds one session's messages into a picture.

    It may join midway and meet any value. Seeking copies it with `copy.deepcopy`, so keep it small.
    """

    @abstractmethod
    def apply(self, speaker: Speaker, message: Message, time: float) -> None: ...

    @abstractmethod
    def picture(self) -> Picture: ...
