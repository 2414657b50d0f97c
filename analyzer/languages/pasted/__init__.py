"""Bytes as people paste them: plain hex, another tool's dump, or a literal from source code.

Each form has a reader that gives None for a text that isn't in its form. A text that two forms would read
differently is refused, and `hex:` in front always means plain digits.
"""

from __future__ import annotations

import re

from analyzer.languages.pasted.digits import PastedWrite, read_base64, read_digits, refusal
from analyzer.languages.pasted.dumps import read_dump, text_columns
from analyzer.languages.pasted.follow import read_follow
from analyzer.languages.pasted.literals import STRING, read_arrays, read_strings
from analyzer.languages.pasted.own_output import read_own_output
from analyzer.languages.pasted.packets import without_headers
from analyzer.languages.scanner import MAX_LENGTH

__all__ = ["PastedWrite", "end_of_paste", "parse_hex", "parse_writes"]

_PLAIN = re.compile(r"\s*hex:", re.IGNORECASE)
_FENCE = re.compile(r"^\s*```\w*[ \t]*$|\A\ufeff|\x1b\[[\d;]*m", re.MULTILINE)
_BLANKS = str.maketrans("\u00a0\u2007\u202f“”‘’", "   \"\"''")


def parse_writes(text: str) -> list[PastedWrite]:
    """The pieces of a paste that may hold several packets, or both directions of a connection."""
    if len(text) > MAX_LENGTH:
        raise refusal(f"it is longer than {MAX_LENGTH:,} characters", text)
    text = _FENCE.sub("", text.replace("\r\n", "\n")).translate(_BLANKS)
    if plain := _PLAIN.match(text):
        writes = [PastedWrite(read_digits(text, plain.end()))]
    else:
        writes = read_own_output(text) or without_headers(_read_any(text), text)
    if not any(write.data for write in writes):
        raise refusal("there are no bytes; write them like 41 00 00 05", text)
    return [write for write in writes if write.data]


def _read_any(text: str) -> list[PastedWrite]:
    for reader in (read_dump, read_follow, read_strings, read_arrays, read_base64):
        if (writes := reader(text)) is not None:
            return writes
    return [PastedWrite(read_digits(text))]


def parse_hex(text: str) -> bytes:
    """The bytes of a paste that one peer sent."""
    writes = parse_writes(text)
    if len({write.sender for write in writes}) > 1:
        raise refusal("this holds what both peers sent; paste one direction only", text)
    return b"".join(write.data for write in writes)


def end_of_paste(text: str, stop: re.Pattern[str]) -> int:
    """Where `stop` first matches outside the paste's own text: its strings, or a dump's text column."""
    spans = text_columns(text) or [match.span() for match in STRING.finditer(text)]
    position = 0
    for start, end in [*spans, (len(text), len(text))]:
        if match := stop.search(text, position, start):
            return match.start()
        position = end
    return len(text)
