"""What a rule can do, as parsed. The proxy carries these out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from analyzer.languages.field_names import AtItem
from analyzer.languages.messages import Draft
from analyzer.languages.terms import Several, Term
from analyzer.sessions.events import Event
from dissectors.toolkit import EncodeError, Side
from dissectors.toolkit.paths import Path


@dataclass(frozen=True)
class Action:
    name: ClassVar[str]


class Assignment(NamedTuple):
    target: Term
    value: Term


@dataclass(frozen=True)
class Set(Action):
    name = "set"
    assignments: Sequence[Assignment]

    def changes(self, event: Event) -> dict[str | Path, Any]:
        """The new values, all worked out from the message as it is. Fields that it lacks are passed over.

        Raises EncodeError if one can't be worked out.
        """
        changes: dict[str | Path, Any] = {}
        for target, term in self.assignments:
            declared = target.declared.get(type(event.message))  # type: ignore[arg-type]
            is_whole = declared is not None and declared.field.kind == "int"
            if declared and len(declared.path) == 1:
                changes[declared.field.name] = _new_value(term, event, declared.field.name, None, is_whole)
            elif target.places:
                for place, old in target.places(event):
                    changes[place] = _new_value(term, AtItem(event, place), place, old, is_whole)
        return changes


def _new_value(term: Term, event: Any, place: str | Path, old: Any, is_whole: bool) -> Any:
    value = term.get(event)
    if term.literal:
        return value
    if value is None:
        hint = f'. If {term.name} is text, write "{term.name}"' if term.undeclared else ""
        raise EncodeError(f"the new {place} can't be worked out for this message{hint}")
    if type(value) is Several and not (isinstance(old, list) or (old is None and not is_whole)):
        raise EncodeError(f"there are {len(value)} values for the new {place}; choose one with an index")
    if (
        isinstance(value, float)
        and math.isfinite(value)
        and (is_whole or (type(old) is int and not value % 1))
    ):
        return round(value)
    return list(value) if type(value) is Several else value


@dataclass(frozen=True)
class Delay(Action):
    name = "delay"
    seconds: float
    jitter: float = 0.0
    """The delay varies evenly by up to this much, either way."""


@dataclass(frozen=True)
class Drop(Action):
    name = "drop"


@dataclass(frozen=True)
class Duplicate(Action):
    name = "duplicate"


@dataclass(frozen=True)
class Inject(Action):
    name = "inject"
    content: Mapping[str, Draft] | bytes
    """The message as each protocol that has it reads it, or raw bytes."""
    to: Side | None = None
    """None is the way that the message's declared sender sends, or else that of what set the rule off."""
    otherwise: bytes | None = None
    """What the other protocols get, if the text reads as bytes too, as `[130, 0, 1]` does."""


@dataclass(frozen=True)
class Reorder(Action):
    name = "reorder"


@dataclass(frozen=True)
class Split(Action):
    name = "split"
    size: int


@dataclass(frozen=True)
class Mutate(Action):
    name = "mutate"
    target: Term | None = None
    """The field to change. None is any."""


@dataclass(frozen=True)
class Replace(Action):
    name = "replace"
    raw: bytes


@dataclass(frozen=True)
class Hold(Action):
    name = "hold"


@dataclass(frozen=True)
class Close(Action):
    name = "close"


@dataclass(frozen=True)
class Reset(Action):
    name = "reset"
