"""The ways in which real programs end a command. Each is a dialect."""

from __future__ import annotations

import re
from dataclasses import dataclass

from dissectors.sppbtp import rules
from dissectors.toolkit import Dialect, Rule

KEYWORD = rb"(?i:HELO|NAME|SERV|BALL|MISS|DONE|QUIT|\?ERR)"
TERMINATOR = re.compile(rb"\r\n|\n(?:\r(?!\n))?|\r(?=\0|\Z|%b)|(?=\0)" % KEYWORD)
"""Where a command's text stops. Before a NUL it is empty."""
MAX_LINE = 128


@dataclass(frozen=True, eq=False)
class Ending(Dialect):
    end: bytes = b""
    size: int = 0
    """A new command is padded to this many bytes."""


def _ending(name: str, end: bytes, rule: Rule, summary: str, size: int = 0) -> Ending:
    return Ending(name, f"{summary}; expected CR LF alone", rule=rule, end=end, size=size)


CRLF = Ending("crlf", "lines that end in CR LF", end=b"\r\n")
LF = _ending("lf", b"\n", rules.LINE_END, "lines that end in a bare LF")
CR = _ending("cr", b"\r", rules.LINE_END, "lines that end in a bare CR")
LF_CR = _ending("lf-cr", b"\n\r", rules.LINE_END, "lines that end in LF CR")
CRLF_NUL = _ending("crlf-nul", b"\r\n\0", rules.STRAY_NUL, "a NUL after each line's CR LF")
LF_NUL = _ending("lf-nul", b"\n\0", rules.STRAY_NUL, "lines that end in LF NUL")
NUL = _ending("nul", b"\0", rules.STRAY_NUL, "strings that end in a NUL")
UNTERMINATED = Ending("unterminated", "commands with no line end; expected CR LF", rule=rules.UNTERMINATED)
BUFFER = _ending("buffer", b"\0", rules.FIXED_BUFFER, "NUL-terminated strings in fixed buffers", MAX_LINE)
LINE_BUFFER = _ending(
    "line-buffer", b"\r\n\0", rules.FIXED_BUFFER, "lines padded with NUL to a fixed buffer", MAX_LINE
)

ENDINGS = (CRLF, LF, CR, LF_CR, CRLF_NUL, LF_NUL, NUL, UNTERMINATED, BUFFER, LINE_BUFFER)
_UNPADDED = {ending.end: ending for ending in ENDINGS if not ending.size}


def text_of(raw: bytes) -> bytes:
    """A command without its end and padding."""
    found = TERMINATOR.search(raw)
    return raw[: found.start()] if found else raw


def ending_of(tail: bytes) -> Ending:
    """The dialect of a command whose text is followed by `tail`."""
    if ending := _UNPADDED.get(tail):
        return ending
    if tail.startswith(b"\0"):
        return BUFFER
    return LINE_BUFFER if b"\0" in tail[:-1] else LF_NUL
