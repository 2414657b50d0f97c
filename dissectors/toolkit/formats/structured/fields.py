"""The fields that CBOR and JSON add, and which of the others can stand in them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from dissectors.toolkit.fields.base import Field, FieldOptions
from dissectors.toolkit.fields.booleans import Bool
from dissectors.toolkit.fields.containers import Group, List
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.markers import Padding
from dissectors.toolkit.fields.strings import Bytes, Text
from dissectors.toolkit.formats.structured.items import MAX_DEPTH


class TextTag(Field[str]):
    """The text that says which CBOR or JSON message this is, as in `{"type": "move"}`."""

    kind = "text"
    visible = False

    def __init__(self, value: str, **options: Unpack[FieldOptions]) -> None:
        options["default"] = value
        super().__init__(**options)
        self.values = (value,)

    def coerce(self, value: Any) -> str:
        return self.values[0]

    def accepted(self) -> str:
        return f'"{self.default}"'

    def checks_values(self) -> bool:
        return False

    def evidence(self) -> float:
        return min(4.0 * len(self.values[0]), 24.0)

    def describe(self) -> str:
        return "text"

    def mistake(self, *, binary: bool) -> str | None:
        if binary:
            return 'a TextTag belongs in a CborMessage or JsonMessage; use Tag(b"...")'
        if not isinstance(self.default, str):
            return f'its value is text in "quotes", not {self.default!r}; for a number use Tag'
        return super().mistake(binary=binary)


class AnyValue(Field[Any]):
    """Whatever a CBOR or JSON message holds there, such as a map whose keys are players' names."""

    kind = "group"

    def coerce(self, value: Any, depth: int = 1) -> Any:
        if depth > MAX_DEPTH:
            raise self.refusal("that", f"it nests over {MAX_DEPTH} levels deep")
        if isinstance(value, Mapping):
            return {self.coerce(str(key)): self.coerce(inner, depth + 1) for key, inner in value.items()}
        if isinstance(value, list | tuple):
            return [self.coerce(inner, depth + 1) for inner in value]
        if isinstance(value, str) and value.encode(errors="replace").decode() != value:
            raise self.refusal(value, "it can't be written in utf-8")
        if not isinstance(value, int | float | str | bytes | None):
            raise self.refusal(value, "it takes numbers, text, true, false, lists and maps")
        return value

    def boundaries(self) -> list[Any]:
        return [0, -1, "", [], {}, True]

    def describe(self) -> str:
        return "any"

    def mistake(self, *, binary: bool) -> str | None:
        if binary:
            return "an AnyValue belongs in a CborMessage or JsonMessage; use Bytes"
        return super().mistake(binary=binary)


def structured_mistake(field: Field[Any], *, has_bytes: bool) -> str | None:
    """Why a field can't stand in a CBOR or JSON message, if it can't."""
    if isinstance(field, List):
        if isinstance(field.count, Field):
            return "an array knows its own count; leave count out, or give a number"
        return structured_mistake(field.item, has_bytes=has_bytes)
    if isinstance(field, Group):
        mistakes = ((one.name, structured_mistake(one, has_bytes=has_bytes)) for one in field.members)
        return next((f"in its {name}, {mistake}" for name, mistake in mistakes if mistake), None)
    if isinstance(field, Bytes) and not has_bytes:
        return "JSON has no bytes; use Text"
    if isinstance(field, Text | Bytes):
        return None if field.takes_rest else "a string knows its own length; leave out size, length and end"
    if isinstance(field, Padding) or not isinstance(field, UInt | Float | Bool | TextTag | AnyValue):
        return "it has no place among keys and values; a length prefix is the class's option length="
    return None
