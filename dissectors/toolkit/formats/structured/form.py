"""The class options of a CBOR or JSON message: its shape, its keys and its framing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Unpack

from dissectors.toolkit.errors import DeclarationError
from dissectors.toolkit.fields.integers import UInt, whole_bytes_mistake
from dissectors.toolkit.formats.message import Message, MessageOptions
from dissectors.toolkit.formats.structured.items import Container
from dissectors.toolkit.formats.structured.reading import Keys


@dataclass(frozen=True)
class Form:
    """A message class's options."""

    shape: Container = "map"
    keys: Keys = field(default_factory=dict)
    length: Any = None
    """An integer field. Typed as one, it would read as its value, like a message's fields."""
    line_end: str = ""
    alone: bool = False
    prefix: str = ""


class StructuredMessage(Message):
    """The class options, which subclasses inherit:

    - `shape`: "map", with each field's name as its key, or "array", with the fields in order.
    - `keys`: the key of each field whose name isn't it, such as `{"sender": "from"}`.
    - `length`, a prefix such as UInt(bits=32); `line_end`, such as "\\n"; or `alone=True`, for one message to
      a datagram or WebSocket message. With none of these a message ends where its array or map does.
    - `prefix`: fixed text before the array or map, such as Socket.IO's "42". It needs `line_end` or `alone`.
    """

    __slots__ = ()

    structure: ClassVar[Form] = Form()

    def __init_subclass__(
        cls,
        *,
        shape: Container | None = None,
        keys: Keys | None = None,
        length: UInt | None = None,
        line_end: str | None = None,
        alone: bool | None = None,
        prefix: str | None = None,
        **options: Unpack[MessageOptions],
    ) -> None:
        super().__init_subclass__(**options)
        if not isinstance(keys, Mapping | None):
            raise DeclarationError(f'{cls.__name__}: keys maps names to keys, as in {{"sender": "from"}}')
        inherited: Form = super(cls, cls).structure  # type: ignore[misc]
        form = cls.structure = Form(
            inherited.shape if shape is None else shape,
            {**inherited.keys, **(keys or {})},
            inherited.length if length is None else length,
            inherited.line_end if line_end is None else line_end,
            inherited.alone if alone is None else alone,
            inherited.prefix if prefix is None else prefix,
        )
        if mistake := _form_mistake(form):
            raise DeclarationError(f"{cls.__name__}: {mistake}")
        if length is not None:
            length.name = "length"


def _form_mistake(form: Form) -> str | None:
    if form.shape not in ("array", "map"):
        return f'shape is "array" or "map", not {form.shape!r}'
    for option, text in (("line_end", form.line_end), ("prefix", form.prefix)):
        if not isinstance(text, str):
            return f'{option} is text in "quotes", not {text!r}'
    if form.prefix and not (form.line_end or form.alone):
        return "with a prefix, give a line_end or alone=True"
    if (form.length is not None) + bool(form.line_end) + bool(form.alone) > 1:
        return "give one of length, line_end and alone"
    if not isinstance(form.length, UInt | None):
        return f"length is an integer field such as UInt(bits=32), not {form.length!r}"
    return whole_bytes_mistake(form.length, "its length") if form.length else None
