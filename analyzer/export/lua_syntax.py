"""Python values as Lua source, in which no text can become code."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

_WIDTH = 110
_KEYWORDS = frozenset(
    "and break do else elseif end false for function goto if in local nil not or repeat return then true "  # noqa: SIM905
    "until while".split()
)


def literal(value: Any, indent: str = "") -> str:
    """A mapping's None and False entries are left out, since Lua reads a missing key as nil."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float) and math.isinf(value):
        return "math.huge" if value > 0 else "-math.huge"
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, str | bytes):
        return _quoted(value.encode(errors="replace") if isinstance(value, str) else value)
    inner = indent + "  "
    if isinstance(value, Mapping):
        present = {key: item for key, item in value.items() if item is not None and item is not False}
        parts = [f"{_key(key)} = {literal(item, inner)}" for key, item in present.items()]
    else:
        parts = [literal(item, inner) for item in value]
    line = "{" + ", ".join(parts) + "}"
    if len(inner) + len(line) <= _WIDTH and "\n" not in line:
        return line
    return "{\n" + "".join(f"{inner}{part},\n" for part in parts) + indent + "}"


def comment(text: str) -> str:
    return f"-- {_quoted(text.encode(errors='replace'))[1:-1]}".rstrip()


def _key(key: str | int) -> str:
    plain = isinstance(key, str) and key.isascii() and key.isidentifier() and key not in _KEYWORDS
    return str(key) if plain else f"[{literal(key)}]"


def _quoted(data: bytes) -> str:
    plain = (chr(byte) if 32 <= byte < 127 and byte not in b'"\\' else f"\\{byte:03}" for byte in data)
    return f'"{"".join(plain)}"'
