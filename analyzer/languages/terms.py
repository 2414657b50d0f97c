"""The parts of an expression, compiled to functions of an event."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from analyzer.sessions.events import Event
from dissectors.toolkit import Field, Message

Getter = Callable[[Event], Any]
Sort = Literal["number", "text", "bytes", "list", "test", "word", "address", "endpoint", "any"]
"""A `word` is text that is compared in any case and may be typed without quotes."""


class Several(list[Any]):
    """The values of a name that goes through a list, as opposed to one value that is a list."""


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
    fields: Mapping[type[Message], Field[Any]] = field(default_factory=dict)
    """The declarations behind a field's name."""
    literal: bool = False
    groups: Mapping[type[Message], tuple[Field[Any], ...]] = field(default_factory=dict)
    """The groups and lists around each of `fields`, the outermost first."""
    size: int | None = None
    """A slice's length."""
    instead: str = ""
    """For a name that needs the captured packet: the name to use where there is none."""

    @property
    def value(self) -> Any:
        """A literal's value."""
        return self.get(None)  # type: ignore[arg-type]


def constant(value: Any) -> Term:
    sort: Sort = "number"
    if isinstance(value, str | bytes | list):
        sort = "text" if isinstance(value, str) else "bytes" if isinstance(value, bytes) else "list"
    return Term(lambda event: value, sort, literal=True)
