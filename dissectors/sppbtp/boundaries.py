"""Where one command stops and the next begins, when no line end says so.

`writes` holds the offsets at which the sender's later writes begin. They are hints, since TCP may cut
or join writes anywhere.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from dissectors.sppbtp.endings import KEYWORD

SMALLEST_BUFFER = 32

_BALL = rb"(?i:BALL)(?: [+-]?\d+){4}"
_NUMBERS = rb"(?:%b|(?i:SERV) \d+)" % _BALL
_BREAK = rb"(?![^ \r\n\0])"
COMMAND = re.compile(KEYWORD + _BREAK)
_SHOUT = re.compile(rb"[A-Z]{4,}" + _BREAK)
_BINARY = re.compile(rb"[^ -~\r\n\0][^\0]?\0")
# Nothing lawful can follow these without a space.
_CLOSED = re.compile(
    rb"(?:%b(?: [!-~](?=[A-Z?]))?|(?i:SERV) \d+)(?=%b|[A-Z]{4})|%b(?=%b|CLOSE)" % (_BALL, *[KEYWORD] * 3)
)
_GLUED_NUMBERS = re.compile(rb"(?<=[^ ])" + _NUMBERS)
_GLUED_WORD = re.compile(rb"(?<=[^ A-Z])(?:MISS|DONE|QUIT|CLOSE|\?ERR)" + _BREAK)
_LATER_COMMAND = re.compile(rb"(?:%b|(?i:MISS|DONE|QUIT|\?ERR)%b)[ -~]{0,126}\r?\n?\0" % (_NUMBERS, _BREAK))
_STRINGS = re.compile(rb"(?:%b%b[^\0]*\0)+(?:%b[^\0]*)?" % (KEYWORD, _BREAK, KEYWORD))
_AFTER_BLANKS = re.compile(rb"[\r\n\0]+(?=%b%b)" % (KEYWORD, _BREAK))
_SURE_LINE = re.compile(
    rb"(?:%b|(?<=\n)%b%b|%b(?= |\r))[ -~]{0,126}\r?\n" % (_NUMBERS, KEYWORD, _BREAK, KEYWORD)
)


def first_command_size(text: bytes, writes: Sequence[int], *, unterminated: bool) -> int:
    """How much of a run of text is its first command. Free text is cut only if it is `unterminated`."""
    cuts = [len(text)]
    if closed := _CLOSED.match(text):
        cuts.append(closed.end())
    if glued := _GLUED_NUMBERS.search(text, 4):
        cuts.append(glued.start())
    if unterminated and (glued := _GLUED_WORD.search(text, 4)):
        cuts.append(glued.start())
    for start, stop in pairwise([*writes, len(text)]) if unterminated else ():
        write = text[start:stop]
        if start >= 4 and (COMMAND.match(write) or _SHOUT.fullmatch(write)):
            cuts.append(start)
            break
    return min(cuts)


def binary_start(data: bytes, writes: Sequence[int], before: int) -> int | None:
    """Where a write of binary data interrupts a run of text."""
    return next((start for start in writes if start < before and _BINARY.match(data, start)), None)


def next_command_write(data: bytes, writes: Sequence[int], after: int) -> int | None:
    """The end of the first write, if it reaches `after` and the second is plainly a new command."""
    if writes and writes[0] >= after:
        stop = writes[1] if len(writes) > 1 else len(data)
        if stop - writes[0] >= 4 and COMMAND.match(data, writes[0], stop):
            return writes[0]
    return None


def is_boundary(data: bytes, offset: int) -> bool:
    return offset == len(data) or bool(COMMAND.match(data, offset))


def is_strings(data: bytes) -> bool:
    """Whether these are commands with one NUL after each, as opposed to a buffer."""
    return bool(_STRINGS.fullmatch(data))


def buffer_size(data: bytes, string_size: int) -> int:
    """The size of the first buffer in all that was sent before a pause."""
    if is_strings(data):
        return string_size
    # Stale text can hold old commands too, but seldom where a second buffer of a round size would begin.
    for size in range(max(string_size, SMALLEST_BUFFER), len(data) // 2 + 1):
        round_size = size % 16 == 0 or size % 10 == 0 or len(data) % size == 0
        if round_size and _LATER_COMMAND.match(data, size, 2 * size):
            return size
    return len(data)


def junk_size(data: bytes, writes: Sequence[int]) -> int | None:
    """Where commands resume after bytes that are no text, if they have yet."""
    if blanks := _AFTER_BLANKS.match(data):
        return blanks.end()
    starts = [a for a, b in pairwise([*writes, len(data)]) if b - a >= 4 and COMMAND.match(data, a, b)]
    if line := _SURE_LINE.search(data, 1):
        starts.append(line.start())
    return min(starts, default=None)
