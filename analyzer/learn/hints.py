"""What the user knows of a game, and need not be guessed."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass

from analyzer.learn.framing import LengthRule
from analyzer.learn.strings import Prefix
from analyzer.learn.wrapping import ORDERS
from dissectors.toolkit import NetcordError
from dissectors.toolkit.dialects import ByteOrder

_LENGTH = re.compile(r"(?:u(8|16|24|32|64)(le|be)?|varint)(?:@(\d{1,3}))?")


@dataclass(frozen=True)
class Hints:
    ports: Sequence[int] = ()
    connections: Sequence[int] = ()
    lengths: Sequence[LengthRule] = ()
    """The rules among which the length is."""
    delimiter: bytes | None = None
    by_type: bool = False
    """Whether each type implies its size."""
    type_offset: int | None = None
    order: ByteOrder | None = None

    @property
    def says_framing(self) -> bool:
        return bool(self.lengths or self.delimiter or self.by_type)

    @property
    def says_binary(self) -> bool:
        """Whether the user takes the messages for a format of the game's own."""
        return self.by_type or self.type_offset is not None or self.order is not None


def parse_length(text: str) -> list[LengthRule]:
    """From `u16le`, `u32be@4` or `varint`. What the length counts is left to be found."""
    if not (match := _LENGTH.fullmatch(text.strip().lower())):
        raise NetcordError(f"--length can't be {text!r}: write it like u8, u16le, u32be@4 or varint")
    width, offset = int(match[1] or 0) // 8, int(match[3] or 0)
    orders = [order for order in ORDERS if not match[2] or order[0] == match[2][0]][: 2 if width > 1 else 1]
    pluses = sorted(range(-32, offset + width + 9), key=abs)
    return [LengthRule(offset, Prefix(width, order), plus) for order in orders for plus in pluses]


def parse_delimiter(text: str) -> bytes:
    """From text with escapes, such as `\\r\\n`, or from `hex:7e`."""
    try:
        if text.lower().startswith(("hex:", "0x")):
            value = bytes.fromhex(text.lower().removeprefix("hex:").removeprefix("0x"))
        else:
            value = codecs.decode(text.encode(), "unicode_escape").encode("latin-1")
    except ValueError:
        value = b""
    if not value:
        raise NetcordError(f"--delimiter can't be {text!r}: write it like '\\n', ';' or hex:7e")
    return value
