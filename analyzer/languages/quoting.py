"""Making text from the wire safe to show: nothing in it may steer a terminal or hide itself."""

from __future__ import annotations

import json
import re

_NOT_PLAIN = re.compile(r"[^ -~]")


def _escape(match: re.Match[str]) -> str:
    character = match[0]
    if character == "\x7f":
        return "\\u007f"
    return character if character.isprintable() else json.dumps(character)[1:-1]


def visible(text: str) -> str:
    """The text with its control and invisible characters written as JSON escapes."""
    return text if text.isprintable() else _NOT_PLAIN.sub(_escape, text)


def visible_lines(text: str) -> str:
    return "\n".join(map(visible, text.split("\n")))


def quoted(text: str) -> str:
    return visible(json.dumps(text, ensure_ascii=False))
