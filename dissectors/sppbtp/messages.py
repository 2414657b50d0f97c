"""The commands of SPPBTP, and how they are written in each dialect."""

from __future__ import annotations

import re
from typing import Any, ClassVar

from dissectors.sppbtp.endings import MAX_LINE, Ending, ending_of, text_of
from dissectors.sppbtp.rules import IMPLAUSIBLE, WORD_LENGTH
from dissectors.toolkit import (
    ARGUMENTS,
    Codec,
    EncodeError,
    Field,
    Int,
    LineCodec,
    Message,
    Text,
    TextMessage,
    Word,
)

MAX_WORD = 40
POSITIVE = (1, 2**31 - 1)
NOT_NEGATIVE = (0, 2**31 - 1)

_BARE_NAME = re.compile(rb"(?i:NAME)[ \t]+(?![\d.]+(?:[ \t]|\Z)|[vV]?\d\S*[ \t]+\S)\S")


class CommandCodec(LineCodec):
    """The reader finds where a command ends, so here the bytes are always one whole command."""

    def frame_end(self, data: bytes, start: int, end: int) -> int:
        return end

    def decode(self, data: bytes, start: int, end: int) -> Message | None:
        message = self.read(data[start:end])
        if message and sum(fault.rule is ARGUMENTS for fault in message.faults) > 1:
            # One argument that is left out puts all the later ones in the wrong place.
            message.faults = message.faults[-1:]
        return message

    def content(self, raw: bytes) -> bytes:
        return text_of(raw)

    def fields_in(self, line: bytes) -> tuple[Field[Any], ...]:
        fields = super().fields_in(line)
        return fields[1:] if _BARE_NAME.match(line) else fields

    def finish(self, line: bytes, old: bytes | None) -> bytes:
        old_text = text_of(old or b"")
        if len(line) > max(MAX_LINE - 2, len(old_text)):
            raise EncodeError(
                f"the line would be {len(line) + 2} characters long, and {MAX_LINE} is the most"
            )
        assert isinstance(self.dialect, Ending)
        if old is None:
            return (line + self.dialect.end).ljust(self.dialect.size, b"\0")
        tail = old[len(old_text) :]
        if not self.dialect.size:
            return line + tail
        # The buffer keeps its size, and the stale bytes that the new string doesn't cover stay in place.
        end = tail[: tail.find(b"\0") + 1]
        string = (line + end).ljust(len(old_text) + len(end), b"\0")
        if len(string) > len(old):
            raise EncodeError(f"the command would outgrow its sender's buffer of {len(old)} bytes")
        return string + old[len(string) :]


class Sign(Int):
    """1 or -1."""

    def accepts(self, value: int) -> bool:
        return value in (1, -1)

    def accepted(self) -> str:
        return "1 or -1"


class Command(TextMessage, line_end="\r\n"):
    codec_class: ClassVar[type[Codec]] = CommandCodec


class Helo(Command):
    """The server's greeting, with the measures of its game."""

    version = Word(size=MAX_WORD, default="1.0", rule=WORD_LENGTH)
    ticks_per_second = Int(
        32, range=POSITIVE, rule=IMPLAUSIBLE, default=50, doc="the clock that xttm and yttm count"
    )
    net_height = Int(32, range=POSITIVE, rule=IMPLAUSIBLE, default=16, unit="cells")
    name = Word(size=MAX_WORD, rule=WORD_LENGTH, doc="the server's player")


class Name(Command):
    """The client's answer to HELO."""

    version = Word(size=MAX_WORD, default="1.0", rule=WORD_LENGTH)
    name = Word(size=MAX_WORD, rule=WORD_LENGTH, doc="the client's player")


class Serv(Command):
    """The server starts the game, and the client serves."""

    balls = Int(32, range=POSITIVE, rule=IMPLAUSIBLE, doc="how many misses end the game")


class Ball(Command):
    """The ball crosses the net, and is the other player's."""

    net_position = Int(32, rule=IMPLAUSIBLE, unit="cells", doc="down from the top of the net")
    xttm = Int(32, range=NOT_NEGATIVE, rule=IMPLAUSIBLE, unit="ticks", doc="time to move one cell across")
    yttm = Int(32, range=NOT_NEGATIVE, rule=IMPLAUSIBLE, unit="ticks", doc="time to move one cell up or down")
    ydir = Sign(32, doc="1 is down")
    char = Word(size=1, optional=True, doc="how to draw the ball")


class Miss(Command):
    """The sender has lost the ball, and the other player serves."""

    text = Text(optional=True)


class Done(Command):
    """The answer to the last ball's MISS."""

    text = Text(optional=True)


class Quit(Command):
    """The sender leaves, at any time or to acknowledge DONE."""

    text = Text(optional=True)


class Err(Command, keyword="?ERR"):
    """The answer to a command that is unknown, malformed or out of turn."""

    text = Text(optional=True)


MESSAGES = (Helo, Name, Serv, Ball, Miss, Done, Quit, Err)
_BY_KEYWORD = {message.line_syntax.keyword.encode(): message for message in MESSAGES}


def read_command(raw: bytes) -> Message | None:
    """The command that these bytes are, in the dialect that their end shows."""
    if (message := _BY_KEYWORD.get(raw[:4].upper())) is None:
        return None
    return message.codec_for(ending_of(raw[len(text_of(raw)) :])).decode(raw, 0, len(raw))
