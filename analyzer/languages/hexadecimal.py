"""Hex as people paste it."""

from __future__ import annotations

import re

from analyzer.languages.scanner import LanguageError

_GROUP = re.compile(r"(0x|\\x)?((?:(?!0x)[0-9a-f])+)|[\s:,;'\"\[\]{}()_-]+", re.IGNORECASE)
_PREFIX = re.compile(r"\s*(?:hex:|b(?=['\"]))?", re.IGNORECASE)


def parse_hex(text: str) -> bytes:
    """Bytes from digits with any of spaces, colons, dashes, commas, `0x`, `\\x` or `hex:` about them."""
    prefix = _PREFIX.match(text)
    position = prefix.end() if prefix else 0
    digits = []
    while position < len(text):
        if not (match := _GROUP.match(text, position)):
            raise LanguageError(f"{text[position]!a} is not a hex digit", text, position, "hex")
        group = match[2] or ""
        if len(group) % 2 and not (match[1] and len(group) == 1):
            raise LanguageError("a byte takes two digits, and one is left over here", text, position, "hex")
        digits.append(group.zfill(2) if group else "")
        position = match.end()
    if not any(digits):
        raise LanguageError("there are no bytes; write them like 41 00 00 05", text, 0, "hex")
    return bytes.fromhex("".join(digits))
