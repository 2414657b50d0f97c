"""Plain hex and base64, and what the readers of all forms share."""

from __future__ import annotations

import binascii
import re
from typing import NamedTuple

from analyzer.languages.scanner import LanguageError

_GROUP = re.compile(r"(0x|\\x)?((?:(?!0x)[0-9a-f])+)|[\s:,;'\"\[\]{}()_-]+", re.IGNORECASE)
_BASE64 = re.compile(r"\s*(?P<named>(?i:base64:))?(?P<digits>[A-Za-z0-9+/\n]+={0,2})\s*")


class PastedWrite(NamedTuple):
    """The bytes of one packet, write or message."""

    data: bytes
    sender: str = ""
    """`client` or `server` where the paste says so, or else any label that tells its peers apart."""


def refusal(reason: str, text: str, position: int = 0) -> LanguageError:
    return LanguageError(reason, text, position, "hex")


def read_digits(text: str, position: int = 0) -> bytes:
    """Bytes from digits with any of spaces, colons, dashes, commas, `0x` or `\\x` about them."""
    digits, escaped = [], "\\x" in text
    while position < len(text):
        if not (match := _GROUP.match(text, position)):
            raise refusal(f"{text[position]!a} is not a hex digit", text, position)
        group = match[2] or ""
        if escaped and group and not (match[1] and len(group) <= 2):
            raise refusal(
                "beside \\x escapes, this could be hex or text. For text, keep the quotes of b'...' "
                "from the shell by writing \"b'...'\"",
                text,
                position,
            )
        if len(group) % 2 and not (match[1] and len(group) == 1):
            raise refusal("a byte takes two digits, and one is left over here", text, position)
        digits.append(group.zfill(2) if group else "")
        position = match.end()
    return bytes.fromhex("".join(digits))


def read_base64(text: str) -> list[PastedWrite] | None:
    """Any word could be base64, so only padding or `base64:` makes it that."""
    if not (match := _BASE64.fullmatch(text)):
        return None
    digits = match["digits"].replace("\n", "")
    if match["named"] or (digits.endswith("=") and len(digits) % 4 == 0):
        return [PastedWrite(from_base64(digits, text))]
    if len(digits) % 4 == 0 and re.search("[g-wyzG-WYZ+/]", digits) and not digits.isalpha():
        raise refusal("this is not hex. If it is base64, write base64: before it", text)
    return None


def from_base64(digits: str, text: str) -> bytes:
    try:
        return binascii.a2b_base64(digits)
    except binascii.Error:
        raise refusal("this base64 is cut short", text) from None
