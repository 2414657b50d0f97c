"""What a rule can do, as parsed. The proxy carries these out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from analyzer.languages.messages import Draft
from analyzer.languages.terms import Term
from analyzer.sessions.events import Event
from dissectors.toolkit import EncodeError, Side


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

    def changes(self, event: Event) -> dict[str, Any]:
        """The new values, all worked out from the message as it is. Fields that it lacks are passed over.

        Raises EncodeError if one can't be worked out.
        """
        changes: dict[str, Any] = {}
        for target, term in self.assignments:
            if event.message is not None and (field := target.fields.get(type(event.message))):
                value = term.get(event)
                if value is None:
                    raise EncodeError(f"the new {field.name} can't be worked out for this message")
                rounds = field.kind == "int" and isinstance(value, float) and math.isfinite(value)
                place, old = changes, event.message.fields
                for group in target.groups.get(type(event.message), ()):
                    if not isinstance(inner := old.get(group.name), dict):
                        break
                    place, old = place.setdefault(group.name, dict(inner)), inner
                else:
                    place[field.name] = round(value) if rounds and not term.literal else value
        return changes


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
    """The field to change, whose `fields` has its declaration in each message. None is any."""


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
