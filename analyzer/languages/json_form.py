"""Values as JSON holds them, and back."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from dissectors.toolkit import Field, Group, List, Message
from dissectors.toolkit.paths import Path


def plain(value: Any) -> Any:
    """A value with what JSON lacks made text: bytes as hex, NaN, infinities and very large numbers."""
    if isinstance(value, dict):
        return {plain(str(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, float):
        return value if math.isfinite(value) else repr(value)
    if isinstance(value, int):
        return value if -(1 << 63) <= value < 1 << 64 else str(value)
    return None if value is None else str(value).encode(errors="backslashreplace").decode()


def from_plain(value: Any, field: Field[Any] | None) -> Any:
    """Undo `plain`, as far as the field's declaration says what the text stands for."""
    if isinstance(value, list) and isinstance(field, List):
        return [from_plain(item, field.item) for item in value]
    if isinstance(value, dict) and isinstance(field, Group):
        members = {member.name: member for member in field.members}
        return {name: from_plain(item, members.get(name)) for name, item in value.items()}
    if isinstance(value, str) and field:
        with contextlib.suppress(KeyError, ValueError):
            return {"bytes": bytes.fromhex, "float": float, "int": int}[field.kind](value)
    return value


def differences(old: Any, new: Any, place: Path = Path()) -> Iterator[tuple[Path, Any, Any]]:  # noqa: B008
    """The smallest parts in which two values differ, each with its path and both its values."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        for key, before in old.items():
            after = new[key]
            if type(before) is not int or type(after) is not int:
                yield from differences(before, after, Path((*place, key)))
            elif before != after:
                yield Path((*place, key)), before, after
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, Path((*place, index)))
    elif (old != new and plain(old) != plain(new)) or isinstance(old, bool) != isinstance(new, bool):
        yield place, old, new


def patched(message: Message, values: dict[str, Any]) -> Message:
    """The message with these values for some of its fields. The bytes of all that is the same are kept."""
    changes = {}
    for path, old, new in differences({name: message.fields[name] for name in values}, values):
        changes[path] = new
        if isinstance(old, bytes) and isinstance(new, str):
            with contextlib.suppress(ValueError):
                changes[path] = bytes.fromhex(new)
    return message.edit(changes) if changes else message
