"""Cutting values out of datagrams, a carrier's messages and streams."""

from __future__ import annotations

import re

from dissectors.formats.values.codec import TERMINATORS, ValueCodec
from dissectors.formats.values.headed import HeadedCodec, find_head
from dissectors.toolkit import (
    SKIPPED,
    Data,
    Fault,
    Incomplete,
    Malformed,
    Message,
    Mismatch,
    Pause,
    PayloadReader,
    Peer,
    Piece,
    Protocol,
    Session,
    brief,
)
from dissectors.toolkit.formats.structured.items import MAX_SIZE
from dissectors.toolkit.undeclared import fault_for

_BLANKS = re.compile(rb"[ \t\r\n\0\x1e]*")
_LINE_END = re.compile(rb"[ \t]*(\r?\n|[\0\x1e])")
_OPEN_LINE = re.compile(rb"\s*[\[{]?\s*")
"""A line that is blank, or begins a value that is printed over several lines."""
_QUOTED_START = re.compile(rb'\s*[\[{][\s\[{]*"[ -~]{2}')
_BRACKETED_TEXT = re.compile(rb"\s*(?:\{|\[(?![A-Za-z]))[^\0-\x08\x0e-\x1d]*")
_ASIDE = re.compile(rb'\xef\xbb\xbf|[A-Za-z][^\0-\x1f{}"]*\r?\n')
"""What games put between their lines of JSON: a byte order mark, a greeting or a PING."""


def _is_meant_as_json(payload: bytes) -> bool:
    """Games mix JSON with text and binary, and those may begin with a bracket by chance."""
    if _QUOTED_START.match(payload):
        return True
    return bool(_BRACKETED_TEXT.fullmatch(payload)) and "\ufffd" not in payload.decode(errors="replace")


class ValueReader(PayloadReader):
    """Reads payloads that hold one value each, or several in a row."""

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        codec = self.protocol.default_codec
        assert isinstance(codec, ValueCodec)
        self.codec = codec
        self._headed: HeadedCodec | None = None
        """Set if the peer's first message had a head."""

    def read(self, payload: bytes) -> Piece:
        message = self.codec.read(payload)
        self.codec = message.codec.after(payload)  # type: ignore[attr-defined]
        return message

    def noted(self, message: Message) -> Message:
        message = super().noted(message)
        self.peer.codec = self.codec
        return message

    def feed(self, data: bytes) -> list[Piece]:
        if self._headed and (message := self._headed.decode(data, 0, len(data))) is not None:
            return [super().noted(message)]
        pieces = super().feed(data)
        if not isinstance(first := pieces[0], Data):
            return pieces
        if self._headed:
            return [Data(data)]
        if first.faults and (several := self._several(data)):
            return several
        if not self._names and (found := find_head(type(self.codec), data)):
            self._headed = found
            return self.feed(data)
        return [Data(data)] if self.codec.textual and not _is_meant_as_json(data) else pieces

    def _several(self, data: bytes) -> list[Piece]:
        messages, position = [], 0
        try:
            while position < len(data) <= MAX_SIZE:
                messages.append(self.cut(data, position, len(data)))
                position += len(messages[-1].raw)
        except (Malformed, Mismatch, Incomplete):
            return []
        return [self.noted(message) for message in messages]

    def cut(self, data: bytes, start: int, end: int, *, slowly: bool = False) -> Message:
        """The message that begins at `start`, with the line end or blanks that follow it."""
        codec = self.codec
        if not codec.could_start_with(data[start]):
            raise Malformed(f"{brief(data[start : min(end, start + 12)])} begins no array or map")
        value, faults, stop = (codec.format.read_slowly if slowly else codec.format.read_first)(
            data, start, end
        )
        if codec.textual:
            last = stop
            while data[last - 1] in b" \t\r\n":
                last -= 1
            stop = _end_of(_BLANKS, data, last, end)
            if (ending := _LINE_END.match(data, last, stop)) and ending[1] != codec.style.line_end:
                codec = codec.restyled(line_end=ending[1])
        message = codec.message_of(value, data[start:stop], faults)
        self.codec = message.codec.after(message.raw)  # type: ignore[attr-defined]
        return message


class ValueStreamReader(ValueReader):
    """Reads values that follow one another on a stream: as lines of JSON, or with nothing between them.

    After bytes that make no sense it goes on at the next line, or else at the next write.
    """

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        self._buffer = bytearray()
        self._needed = 0
        """How many bytes the held message is known to take, if it isn't a line."""
        self._is_lost = not peer.link.from_start
        """Whether the next bytes may be the middle of a message."""
        self._has_spoken = False

    def feed(self, data: bytes) -> list[Piece]:
        if self.pending:
            self._buffer += data
            self.pending += len(data)
            waits = (
                self.pending < self._needed if self._needed else self.codec.style.line_end[-1:] not in data
            )
            if waits and self.pending <= MAX_SIZE:
                return []
            data = bytes(self._buffer)
        return self._advance(data, by_lines=True)

    def gap(self, length: int) -> list[Piece]:
        self._is_lost = True
        return self._give_up(Fault(SKIPPED, "the start of a message that the gap cut"))

    def flush(self, why: Pause) -> list[Piece]:
        pieces = [] if self._needed else self._advance(bytes(self._buffer), by_lines=False)
        if why == "close" and not self._is_lost:
            pieces += self._give_up(self.cut_short(bytes(self._buffer), "connection"))
        elif why in ("close", "cut"):
            pieces += self._give_up(Fault(SKIPPED, "the start of a message that never ended"))
        return pieces

    def _give_up(self, fault: Fault) -> list[Piece]:
        held, self._buffer, self.pending, self._needed = bytes(self._buffer), bytearray(), 0, 0
        return [Data(held, [fault])] if held else []

    def _advance(self, data: bytes, *, by_lines: bool) -> list[Piece]:
        pieces: list[Piece] = []
        position = 0
        while position < len(data) and (piece := self._next(data, position, by_lines)):
            pieces.append(piece)
            position += len(piece.raw)
        self._buffer = bytearray(data[position:])
        self.pending = len(self._buffer)
        return pieces

    def _next(self, data: bytes, start: int, by_lines: bool) -> Piece | None:
        # Only our own parser can go on where it stopped, which keeps the time for a long message linear.
        resumed, self._needed = self._needed > 0, 0
        end, is_line = len(data), False
        if self.codec.textual:
            if data[start] in b"\r\n\0\x1e" and not resumed:
                return self._late_line_end(data, start)
            if by_lines and (delimiter := self.codec.style.line_end[-1:]) and not resumed:
                stop = data.find(delimiter, start) + 1
                if not stop and end - start <= MAX_SIZE:
                    return None
                if is_line := bool(stop) and not _OPEN_LINE.fullmatch(data, start, stop):
                    end = stop
        try:
            message = self.cut(data, start, end, slowly=resumed)
        except Incomplete as incomplete:
            if not is_line:
                self._needed = incomplete.needed - start
                return None
            return self._skip(data, start, Malformed("the line ends in the middle of a value"))
        except Malformed as error:
            return self._aside(data, start) or self._skip(data, start, error)
        stop = start + len(message.raw)
        if self._is_lost and stop < end and not self._ends_cleanly(message, data[stop]):
            return self._skip(data, start, Malformed())
        self._is_lost, self._has_spoken = False, True
        return self.noted(message)

    def _aside(self, data: bytes, start: int) -> Data | None:
        """What is plainly no attempt at a message, and so no fault."""
        if self._is_lost:
            return None
        if self.codec.textual:
            return Data(found[0]) if (found := _ASIDE.match(data, start)) else None
        lone = self.codec.format.load(data[start:])
        return Data(data[start:]) if lone and isinstance(lone[0], str | None) else None

    def _ends_cleanly(self, message: Message, following: int) -> bool:
        """Whether it is a message, and not a value from inside one."""
        return self.codec.could_start_with(following) or message.raw.endswith((b"\n", *TERMINATORS))

    def _late_line_end(self, data: bytes, start: int) -> Data:
        """Some programs write a line's end apart from the line. Their later lines wait for it."""
        if self._has_spoken and (ending := _LINE_END.match(data, start)):
            self.codec = self.peer.codec = self.codec.restyled(line_end=ending[1])
        return Data(data[start : _end_of(_BLANKS, data, start, len(data))])

    def _skip(self, data: bytes, start: int, error: Malformed) -> Data:
        delimiter = self.codec.style.line_end[-1:] or b"\n"
        stop = data.find(delimiter, start) + 1 if self.codec.textual else 0
        lost = Fault(SKIPPED, "skipped while looking for the start of a message")
        fault = lost if self._is_lost else fault_for(error)
        self._is_lost = not (stop and self.codec.style.line_end)
        return Data(data[start : stop or len(data)], [fault])


def _end_of(pattern: re.Pattern[bytes], data: bytes, start: int, end: int) -> int:
    match = pattern.match(data, start, end)
    return match.end() if match else start
