"""How the value of a field is spelled as a word of a text line."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Unpack

from dissectors.toolkit.fields.base import Field, FieldOptions, brief
from dissectors.toolkit.fields.containers import List
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.strings import Bytes, Text
from dissectors.toolkit.findings import Fault, Rule

ARGUMENTS = Rule("arguments", "error", "A line has the words that its keyword calls for, each of its type.")

# Python's own parsers take more than C's do, such as `1_000`.
_INTEGER = re.compile(rb"[+-]?\d{1,40}")
_FLOAT = re.compile(rb"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)", re.IGNORECASE)
_HEX = re.compile(rb"(?:[0-9a-fA-F]{2})+")


class Word(Text):
    """Text that is one word even as a line's last field: of at most `size` bytes, or one of `choices`."""

    def __init__(
        self,
        *,
        size: int | None = None,
        choices: Sequence[str] = (),
        encoding: str = "utf-8",
        **options: Unpack[FieldOptions],
    ) -> None:
        super().__init__(size=size, encoding=encoding, **options)
        self.choices = tuple(choices)

    def accepts(self, value: str) -> bool:
        return not self.choices or value in self.choices

    def accepted(self) -> str:
        return ", ".join(self.choices)

    def checks_values(self) -> bool:
        return bool(self.choices or self.size)

    def boundaries(self) -> list[str]:
        return [*self.choices, "%s%n"[: self.size], "A" * (self.size or 255)]

    def describe(self) -> str:
        return f"word[{self.size}]" if self.size else "word"

    def mistake(self, *, binary: bool) -> str | None:
        return "a Word belongs in a TextMessage; use Text" if binary else super().mistake(binary=binary)


def word_mistake(field: Field[Any]) -> str | None:
    """Why a field can't stand in a line, if it can't."""
    if isinstance(field, List):
        if isinstance(field.count, Field):
            return "in a line, a count is a field of its own; name it with count="
        return "lists can't nest in a line" if isinstance(field.item, List) else word_mistake(field.item)
    if not (field.visible and isinstance(field, UInt | Float | Text | Bytes)):
        return "a line holds Int, UInt, Float, Text, Word, Bytes and List fields"
    if isinstance(field, Text | Bytes) and (field.length is not None or field.end is not None):
        return "in a line, the separator ends a field; leave out length and end"
    return None


def read_word(field: Field[Any], word: bytes, faults: list[Fault]) -> Any:
    """The value that a word spells, or None, with a fault, if it isn't of the field's type."""
    name = field.name
    value: Any
    if isinstance(field, Text):
        value, expected = _read_text(field, name, word, faults), ""
    elif isinstance(field, UInt):
        value = int(word) if _INTEGER.fullmatch(word) else field.number_of(word.decode("latin-1"))
        expected = field.accepted() if field.names else "a whole number"
    elif isinstance(field, Float):
        value, expected = float(word) if _FLOAT.fullmatch(word) else None, "a number"
    else:
        value, expected = bytes.fromhex(word.decode()) if _HEX.fullmatch(word) else None, "hex digits"
    if value is None:
        seen = brief(word.decode(errors="replace"))
        faults.append(Fault(ARGUMENTS, f"{name} is {seen}; expected {expected}", name))
    elif not field.accepts(value):
        faults.append(Fault(field.rule, f"{name} is {brief(value)}; expected {field.accepted()}", name))
    elif isinstance(field, UInt) and not field.capacity[0] <= value <= field.capacity[1]:
        low, high = field.capacity
        faults.append(Fault(field.rule, f"{name} is {value}; expected {low} to {high}", name))
    return value


def _read_text(field: Text, name: str, word: bytes, faults: list[Fault]) -> str:
    if field.size is not None and len(word) > field.size:
        faults.append(Fault(field.rule, f"{name} is {len(word)} long; expected at most {field.size}", name))
    return word.decode(field.encoding, "replace")


def write_word(field: Field[Any], value: Any, old: bytes = b"") -> bytes:
    """Spell a value, in the manner of the word `old` that it replaces."""
    if isinstance(field, Text):
        return str(value).encode(field.encoding)
    if isinstance(value, bytes):
        return value.hex().encode()
    if old[:1].isalpha() and value in field.names:
        name = field.names[value].encode()
        return name.upper() if old.isupper() else name
    word = repr(value).encode()
    if isinstance(value, float) and _INTEGER.fullmatch(old):
        word = word.removesuffix(b".0")
    return b"+" + word if old.startswith(b"+") and not word.startswith(b"-") else word
