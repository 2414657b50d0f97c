"""Functions, written from a declaration, that take its fields out of what a library has decoded.

They know only flawless messages. At anything else they raise ValueError, and `Reading` says what is wrong.
For a group with `x = Float()` the function has these lines:

    one = loaded.get('x')
    if type(one) is int: one = float(one)
    if not (type(one) is float): raise ValueError
    values['x'] = one
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from dissectors.toolkit.fields.base import Field, Mismatch, Values
from dissectors.toolkit.fields.containers import Group, List
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.markers import Tag
from dissectors.toolkit.formats.structured.fields import AnyValue, TextTag
from dissectors.toolkit.formats.structured.items import Container
from dissectors.toolkit.formats.structured.reading import Keys

Checker = Callable[[Any, list[int]], Values]
"""It adds the size of each map that it meets to the list, and raises Mismatch at another message's tag."""

_TYPES = {"int": "int", "float": "float", "bool": "bool", "text": "str", "bytes": "bytes"}
_PLAIN_CHECKS = (Field.accepts, UInt.accepts, Float.accepts)


def checker_for(fields: Sequence[Field[Any]], shape: Container, keys: Keys) -> Checker:
    source = _Source(keys)
    name = source.members(fields, [shape], is_top=True)
    exec("\n".join(source.lines), source.names)
    return source.names[name]  # type: ignore[no-any-return]


def _count_keys(value: Any, sizes: list[int]) -> None:
    if type(value) is dict:
        sizes.append(len(value))
    for inner in value.values() if type(value) is dict else value if type(value) is list else ():
        _count_keys(inner, sizes)


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


class _Source:
    """Only a declaration's own names and keys become code, and those by `repr`."""

    def __init__(self, keys: Keys) -> None:
        self.lines: list[str] = []
        self.names: dict[str, Any] = {"Mismatch": Mismatch, "count_keys": _count_keys}
        self._keys = keys

    def _name(self, value: Any) -> str:
        self.names[name := f"name{len(self.names)}"] = value
        return name

    def _function(self, body: list[str]) -> str:
        name = self._name(None)
        self.lines += [f"def {name}(loaded, sizes):", *_indented(body)]
        return name

    def members(self, fields: Sequence[Field[Any]], shapes: list[Container], *, is_top: bool = False) -> str:
        body = ["values = {}"]
        for shape in () if any(field.when for field in fields) else shapes:
            lines = self._map(fields, is_top) if shape == "map" else self._array(fields)
            body += [f"if type(loaded) is {'dict' if shape == 'map' else 'list'}:"]
            body += _indented([*lines, "return values"])
        return self._function([*body, "raise ValueError"])

    def _map(self, fields: Sequence[Field[Any]], is_top: bool) -> list[str]:
        lines = [f"size = {len(fields)}"]
        for field in fields:
            key = self._keys.get(field.name, field.name)
            is_tag = is_top and isinstance(field, Tag | TextTag)
            lines.append(f"one = loaded.get({key!r})")
            if is_tag:
                lines.append(f"if one not in {self._name(tuple(field.values))}: raise Mismatch")  # type: ignore[attr-defined]
            if field.optional:
                lines.append(f"size -= {key!r} not in loaded")
            elif isinstance(field, AnyValue):
                lines.append(f"if {key!r} not in loaded: raise ValueError")
            lines += self._member(field)
        return [*lines, "if len(loaded) != size: raise ValueError", "sizes.append(size)"]

    def _array(self, fields: Sequence[Field[Any]]) -> list[str]:
        least = len(fields)
        while least and fields[least - 1].optional and not isinstance(fields[least - 1], Tag | TextTag):
            least -= 1
        lines = [f"if not {least} <= len(loaded) <= {len(fields)}: raise ValueError"]
        for index, field in enumerate(fields):
            lines += [f"if len(loaded) == {index}: return values"] * (index >= least)
            lines += [f"one = loaded[{index}]", *self._member(field)]
        return lines

    def _member(self, field: Field[Any]) -> list[str]:
        lines = self._value(field) + [f"values[{field.name!r}] = one"] * field.visible
        may_be_null = field.optional and not isinstance(field, Tag | TextTag)
        return ["if one is not None:", *_indented(lines)] if may_be_null else lines

    def _value(self, field: Field[Any]) -> list[str]:
        """Lines that check the variable `one`, and leave the field's value in it."""
        if isinstance(field, AnyValue):
            return ["count_keys(one, sizes)"]
        if isinstance(field, Group):
            return [f"one = {self.members(field.members, ['map', 'array'])}(one, sizes)"]
        if isinstance(field, List):
            return self._list(field)
        tests = [f"type(one) is {_TYPES[field.kind]}"]
        if isinstance(field, UInt):
            tests.append("{} <= one <= {}".format(*field.capacity))
        if isinstance(field, TextTag):
            tests.append(f"one in {self._name(field.values)}")
        elif type(field).accepts is Float.accepts and isinstance(field, Float) and field.range:
            tests.append("{} <= one <= {}".format(*map(self._name, field.range)))
        elif field.accepted() or type(field).accepts not in _PLAIN_CHECKS:
            tests.append(f"{self._name(field.accepts)}(one)")
        widening = ["if type(one) is int: one = float(one)"] * (field.kind == "float")
        return [*widening, f"if not ({' and '.join(tests)}): raise ValueError"]

    def _list(self, field: List[Any]) -> list[str]:
        inner = field.item
        while isinstance(inner, List):
            if isinstance(inner.count, str):
                return ["raise ValueError"]
            inner = inner.item
        each = _indented([*self._value(field.item), "items.append(one)"])
        items = self._function(["items = []", "for one in loaded:", *each, "return items"])
        lines = ["if type(one) is not list: raise ValueError", f"one = {items}(one, sizes)"]
        if field.count is not None:
            count = (
                f"values.get({field.count!r})" if isinstance(field.count, str) else self._name(field.count)
            )
            lines.append(f"if len(one) != {count}: raise ValueError")
        return lines
