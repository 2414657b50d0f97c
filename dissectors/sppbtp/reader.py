"""Cuts a stream into commands, however its sender ends them, and learns the sender's habits."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right

from dissectors.sppbtp import boundaries, rules
from dissectors.sppbtp.endings import CR, CRLF, MAX_LINE, TERMINATOR, UNTERMINATED, Ending, text_of
from dissectors.sppbtp.habits import Habits
from dissectors.sppbtp.messages import MESSAGES, read_command
from dissectors.sppbtp.session import SppbtpSession
from dissectors.toolkit import (
    ARGUMENTS,
    RESYNC,
    SKIPPED,
    Data,
    Fault,
    Message,
    Pause,
    Peer,
    Piece,
    Protocol,
    Reader,
    Session,
    brief,
    count_bytes,
)

MAX_HELD = 16384
"""Bytes within which a command and its buffer must end. C's BUFSIZ is half of it."""
SHORT_IDLE = 0.1
"""Seconds to wait for bytes that, by the sender's habits, aren't coming."""

_PLAIN_LINE = re.compile(rb"[ -~]{4,126}\r\n")
_TEXT = re.compile(rb"[ -~]{3}|[ -~]{1,2}(?:\r?\n(?!\0)|\r?\Z)")
_KEYWORDS = [message.line_syntax.keyword.encode() for message in MESSAGES]


class CommandReader(Reader):
    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        self._held = b""
        self._writes: list[int] = []
        """Where each write begins in what is held."""
        self._adrift = not peer.link.from_start
        """Whether the next bytes may be the middle of a command whose start the capture lacks."""
        self._owed = 0
        """Bytes still to come of a buffer that a gap cut."""
        self._after_command = False
        """Whether the last piece was a command."""
        self._retry_at = 0
        """A long command that trickles in is looked at only as it grows by a quarter, to keep time linear."""
        forced = self.dialect if isinstance(self.dialect, Ending) else None
        self._habits = Habits(forced)
        if isinstance(session, SppbtpSession):
            self._habits = session.habits.setdefault(peer.side, self._habits)

    def feed(self, data: bytes) -> list[Piece]:
        habits = self._habits
        if not (self.pending or habits.sends_nul or habits.unterminated) and _PLAIN_LINE.fullmatch(data):
            message = read_command(data)
            if message and not message.faults:
                return [self._learn(message)]
        self._writes.append(self.pending)
        self._held += data
        self.pending += len(data)
        return self._advance(None) if self.pending >= self._retry_at else []

    def flush(self, why: Pause) -> list[Piece]:
        return self._advance(why)

    def gap(self, length: int) -> list[Piece]:
        cut = self.pending
        habits = self._habits
        size = habits.buffers.get(self._held[:4].upper(), habits.buffer)
        sizes = dict(habits.buffers), habits.buffer
        pieces = self._advance("cut", at_gap=True)
        # What the gap cut says nothing of a buffer's size.
        habits.buffers, habits.buffer = sizes
        self._owed = max(self._owed - length, size - cut - length if cut else 0, 0)
        self._adrift, self._after_command = True, False
        return pieces

    def _advance(self, pause: Pause | None, *, at_gap: bool = False) -> list[Piece]:
        pieces: list[Piece] = []
        held, writes, position = self._held, self._writes, 0
        while position < len(held):
            data = held[position : position + MAX_HELD]
            inside = writes[bisect_right(writes, position) : bisect_left(writes, position + len(data))]
            later = [start - position for start in inside]
            self.idle_time = self.protocol.idle_time
            piece = self._next(data, later, "close" if len(data) == MAX_HELD else pause, at_gap)
            if piece is None:
                break
            pieces.append(piece)
            position += len(piece.raw)
        if position:
            self._held = held[position:]
            self._writes = [start - position for start in writes if start >= position]
        self.pending = len(self._held)
        grown = self.pending * 5 // 4 if self.pending > 4 * MAX_LINE else 0
        self._retry_at = min(grown, self._habits.buffer if self._habits.buffer > self.pending else MAX_HELD)
        return pieces

    def _next(self, data: bytes, writes: list[int], pause: Pause | None, at_gap: bool) -> Piece | None:
        if self._owed:
            rest = data[: self._owed]
            self._owed -= len(rest)
            return Data(rest, [Fault(SKIPPED, "the end of a buffer that the gap cut")])
        if not _TEXT.match(data):
            self.idle_time = SHORT_IDLE
            junk = boundaries.junk_size(data, writes) or (len(data) if pause else 0)
            return self._junk(data[:junk]) if junk else None

        found = TERMINATOR.search(data)
        text = data[: found.start()] if found else data
        if size := boundaries.binary_start(data, writes, len(text)):
            found, text = None, data[:size]
        elif not found and not pause:
            if self._habits.omits_end(data):
                self.idle_time = SHORT_IDLE
            return None
        unterminated = not found or self._habits.omits_end(data)
        within = [start for start in writes if start < len(text)]
        size = boundaries.first_command_size(text, within, unterminated=unterminated)
        if size < len(text) or (not found and size < len(data)):
            return self._piece(data[:size])
        if not found:
            return self._unended(data, pause, at_gap)
        if found[0] == b"\r" and found.end() == len(data) and not self._is_lone_cr(pause):
            return None if pause != "cut" else self._cut_off(data)
        size = self._padded_size(data, found.end(), writes, pause)
        return self._piece(data[:size]) if size else None

    def _is_lone_cr(self, pause: Pause | None) -> bool:
        last = self._habits.last
        if pause in ("reply", "idle"):
            return last is not CRLF
        return pause == "close" or (pause == "cut" and last is CR)

    def _unended(self, data: bytes, pause: Pause | None, at_gap: bool) -> Piece | None:
        """Text that nothing but a pause follows."""
        if len(data) == MAX_HELD:
            text = f"no line end in {count_bytes(MAX_HELD)}; expected one within {MAX_LINE}"
            self._adrift = True
            return Data(data, [Fault(rules.LINE_LENGTH, text)])
        message = read_command(data)
        half_keyword = len(data) < 4 and any(keyword.startswith(data.upper()) for keyword in _KEYWORDS)
        unfinished = half_keyword or any(f.rule is ARGUMENTS for f in (message.faults if message else ()))
        if pause == "cut" and (at_gap or unfinished or not self._habits.omits_end(data)):
            return self._cut_off(data)
        if (half_keyword or (unfinished and self._habits.terminates)) and pause != "close":
            return None
        if half_keyword and pause == "close" and not self._adrift:
            return Data(data, [self.cut_short(data, "connection")])
        return self._piece(data)

    def _cut_off(self, data: bytes) -> Data:
        return Data(data, [Fault(SKIPPED, "the start of a line whose end the capture lacks")])

    def _padded_size(self, data: bytes, line_size: int, writes: list[int], pause: Pause | None) -> int | None:
        """The size of a line with the NUL and the rest of the buffer that follow it, or None to wait."""
        habits, self.idle_time = self._habits, SHORT_IDLE
        if line_size == len(data):
            # A first line that TCP has cut elsewhere may as well be cut before a NUL.
            unsure = habits.sends_nul or (writes and habits.last is None)
            return None if unsure and not pause else line_size
        if data[line_size]:
            return line_size
        string_size = line_size + 1
        known = habits.buffers.get(data[:4].upper())
        if known and known >= string_size:
            self.idle_time = self.protocol.idle_time
            if len(data) >= known:
                return known
        elif size := boundaries.next_command_write(data, writes, string_size):
            return string_size if boundaries.is_strings(data[:size]) else size
        elif string_size <= habits.buffer <= len(data):
            # A longer write of a round size is this keyword's own, larger buffer.
            if boundaries.is_boundary(data, habits.buffer) or (pause and len(data) % 16):
                return habits.buffer
        elif habits.buffers and not habits.buffer and boundaries.is_boundary(data, string_size):
            return string_size
        if not pause:
            return None
        # A greeting waits for its answer, so all that came before the answer is its buffer.
        if pause == "reply" and data[:4].upper() in (b"HELO", b"NAME"):
            return len(data)
        return boundaries.buffer_size(data, string_size)

    def _piece(self, raw: bytes) -> Piece:
        message = read_command(raw)
        if message is None:
            if self._adrift:
                self._adrift = not raw.endswith(b"\n")
                return self._skipped(raw)
            self._after_command = False
            seen = brief(text_of(raw).decode(errors="replace"))
            return Data(raw, [Fault(rules.FRAMING, f"{seen} is no command; expected a keyword such as BALL")])
        return self._learn(message)

    def _learn(self, message: Message) -> Message:
        ending = message.codec.dialect
        assert isinstance(ending, Ending)
        self._habits.learn(message.raw, ending)
        self._after_command = True
        if self._adrift:
            self._adrift = False
            message.faults = [*message.faults, Fault(RESYNC, "a guess: a command seems to begin here")]
        return message

    def _junk(self, raw: bytes) -> Data:
        habits = self._habits
        last, self._after_command = habits.last if self._after_command else None, False
        if self._adrift:
            return self._skipped(raw)
        if last is UNTERMINATED and raw.rstrip(b"\0") in (b"\r\n", b"\n"):
            # The pause was only a pause, and the finding on that command has said all there is to say.
            habits.unterminated.clear()
            habits.terminates = True
            return Data(raw)
        if last and last.end.endswith(b"\n") and raw.startswith(b"\0") and (raw == b"\0" or len(raw) > 40):
            habits.sends_nul = True
            return Data(raw, [Fault(rules.STRAY_NUL, "a NUL follows the line's end; expected a keyword")])
        seen = "an empty line" if not raw.strip(b"\r\n") else f"{count_bytes(len(raw))} of binary data"
        return Data(raw, [Fault(rules.FRAMING, f"{seen}; expected a command in printable ASCII")])

    def _skipped(self, raw: bytes) -> Data:
        return Data(raw, [Fault(SKIPPED, f"{count_bytes(len(raw))} skipped while looking for a command")])
