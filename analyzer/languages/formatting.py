"""Writing messages and values in the message language: `BALL_UPDATE x=512 y=256 vx=5 vy=-3`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from analyzer.languages.quoting import quoted
from dissectors.toolkit import Field, Float, Group, List, Message

BARE_TYPE = re.compile(r"[\w$@/][\w$@/.:-]*")
"""A type that needs no quotes."""


def format_value(value: Any, field: Field[Any] | None = None, *, short: bool = False) -> str:
    """`short` rounds floats, to save room."""
    if type(value) is int:
        return field.names.get(value) or str(value) if field else str(value)
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float):
        if short and abs(value) < 1000:
            return repr(float(f"{value:.4g}"))
        return repr(field.shortest(value) if isinstance(field, Float) else value)
    if isinstance(value, bytes):
        return f"hex:{value.hex()}"
    if isinstance(value, list):
        item = field.item if isinstance(field, List) else None
        return f"[{', '.join(format_value(one, item, short=short) for one in value)}]"
    if isinstance(value, dict):
        members = {member.name: member for member in field.members} if isinstance(field, Group) else {}
        return f"{{{' '.join(format_fields(value, members, short=short))}}}"
    return (
        "null" if value is None else quoted(str(value)) if value not in (True, False) else str(value).lower()
    )


def format_fields(
    values: Mapping[str, Any], fields: Mapping[str, Field[Any]], *, short: bool = False
) -> list[str]:
    words = []
    for name, value in values.items():
        field = fields.get(name)
        if field and not field.names and type(value) is int:
            words.append(f"{name}={value}")
        else:
            label = (
                name
                if field or name.isidentifier() or (name.isascii() and name.isdecimal())
                else quoted(name)
            )
            words.append(f"{label}={format_value(value, field, short=short)}")
    return words


@lru_cache(maxsize=256)
def format_type(type: str) -> str:
    return type if type.isascii() and BARE_TYPE.fullmatch(type) else quoted(type)


def format_message(message: Message, *, short: bool = False) -> str:
    words = format_fields(message.shown_fields(), message.declaration.visible, short=short)
    return " ".join([format_type(message.type), *words])
