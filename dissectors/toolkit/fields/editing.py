"""Changing one value deep inside a message's values, whether fields declare them or not."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.fields.base import Field, brief
from dissectors.toolkit.fields.containers import Group, List
from dissectors.toolkit.fields.declaration import complete_values
from dissectors.toolkit.paths import Step

_INTEGER_EDGES = [0, 1, -1, 255, 256, 65536, 2**31 - 1, 2**31, -(2**31) - 1, 2**32, 2**53 + 1]
_FLOAT_EDGES = [0.0, -1.0, 1e-9, 1e9, -1e9, 3.5e38, sys.float_info.max, float("inf"), float("nan")]


def inner_field(field: Field[Any] | None, step: Step) -> Field[Any] | None:
    """The field that one step into this one leads to, if it is declared."""
    if isinstance(field, List):
        return field.item if isinstance(step, int) else inner_field(field.item, step)
    if isinstance(field, Group):
        return next((one for one in field.members if one.name == step and one.visible), None)
    return None


def with_value(old: Any, field: Field[Any] | None, steps: Sequence[Step], value: Any) -> Any:
    """A copy of `old` with `value` at the end of the steps, which shares all that is unchanged.

    Only the new value is checked. The others came from the wire, and go back as they came.
    """
    if not steps:
        return field.coerce(value) if field else value
    step, *rest = steps
    inner = inner_field(field, step)
    if isinstance(field, Group) and isinstance(old, dict):
        members = field.members_of(old)
        if not rest:
            return complete_values(field.name, members, {str(step): value}, old)
        inner = next((one for one in members if one.name == step), None)
    free_form = None if isinstance(field, List | Group) else field
    new = old.copy()
    new[step] = with_value(old[step] if rest else None, inner or free_form, rest, value)
    return new


def boundaries_like(value: Any) -> list[Any]:
    """Values of the same type at which programs tend to break, where no field says what is accepted."""
    if isinstance(value, bool):
        return [False, True]
    if isinstance(value, int | float):
        return [*(_INTEGER_EDGES if isinstance(value, int) else _FLOAT_EDGES)]
    if isinstance(value, str):
        return ["", " ", "A" * 4096, "\0", "é😀", "%s%n", "<b>'\"\\"]
    if isinstance(value, bytes):
        return [b"", b"\0", b"\xff" * 4096]
    if isinstance(value, list):
        return [[], value[:1], value + value]
    return [{}] if isinstance(value, dict) else [0, "", False]


def check_plain(value: Any, depth: int) -> None:
    """Raise EncodeError unless this is data that a format can write, nested at most `depth` levels deep."""
    if isinstance(value, dict | list | tuple):
        if depth == 0:
            raise EncodeError("the values nest too deeply")
        if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
            raise EncodeError("a map's keys are given as text")
        for inner in (*value, *value.values()) if isinstance(value, dict) else value:
            check_plain(inner, depth - 1)
    elif isinstance(value, str) and value.encode(errors="replace").decode() != value:
        raise EncodeError(f"{brief(value)} can't be written in UTF-8")
    elif not isinstance(value, int | float | str | bytes | None):
        raise EncodeError(f"{brief(value)} is no number, text, boolean, list or map")
