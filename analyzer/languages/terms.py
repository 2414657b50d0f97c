"""The parts of an expression, compiled to functions of an event."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from analyzer.sessions.events import Event
from dissectors.toolkit import Field, Message
from dissectors.toolkit.paths import Path

Found = list[tuple[Path, Any]]
Getter = Callable[[Event], Any]
Sort = Literal["number", "text", "bytes", "list", "test", "word", "address", "endpoint", "any"]
"""A `word` is text that is compared in any case and may be typed without quotes."""


class Several(list[Any]):
    """The values of a name that goes through a list, as opposed to one value that is a list."""


class Declared(NamedTuple):
    path: Path
    """The path, with its keys spelt as they are declared."""
    field: Field[Any]
    """The last field on the way."""
    spreads: bool
    """Whether it goes through each item of a list."""


@dataclass(frozen=True)
class Term:
    get: Getter
    """Gives None where the event has no such thing."""
    sort: Sort
    name: str = ""
    """How it was typed, if it is a name. A name that stands alone tests for presence."""
    several: bool = False
    """Whether `get` gives a list of values, any of which may match."""
    constants: Mapping[str, Any] | None = None
    """All the values that it takes, by their lower-case names."""
    literal: bool = False
    declared: Mapping[type[Message], Declared] = field(default_factory=dict)
    """The declarations behind a field's name."""
    undeclared: frozenset[str] = frozenset()
    """The protocols with no declaration whose messages may have it."""
    path: Path | None = None
    """Where it is in their messages."""
    places: Callable[[Event], Found] | None = None
    """For a field's name: each value that it leads to, and where that is."""
    spreads: bool = False
    """Whether it may give `Several` values."""
    of_carrier: bool = False
    """Whether it is a carrier's name, or one of its fields."""
    size: int | None = None
    """A slice's length."""
    instead: str = ""
    """If this name needs the captured packet, this is the name to use where there is none."""

    @property
    def fields(self) -> dict[type[Message], Field[Any]]:
        return {message: one.field for message, one in self.declared.items()}

    def path_in(self, message: Message) -> Path | None:
        return found.path if (found := self.declared.get(type(message))) else self.path

    @property
    def value(self) -> Any:
        """A literal's value."""
        return self.get(None)  # type: ignore[arg-type]


def constant(value: Any) -> Term:
    sort: Sort = "number"
    if value is None or isinstance(value, dict):
        sort = "any"
    elif isinstance(value, str | bytes | list):
        sort = "text" if isinstance(value, str) else "bytes" if isinstance(value, bytes) else "list"
    return Term(lambda event: value, sort, literal=True)
