"""Reading messages from a TCP stream: choosing the dialect, and finding the framing when it is lost."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.toolkit.common_rules import OVERSIZE, RESYNC, SKIPPED
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.extras.session import Session
from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.findings import Fault, Rule
from dissectors.toolkit.formats.matcher import Matcher
from dissectors.toolkit.formats.message import Data, Message, Piece
from dissectors.toolkit.peers import Peer
from dissectors.toolkit.reading.reader import NO_SHORT_PATHS, Pause, Reader, count_bytes
from dissectors.toolkit.spec import ProtocolSpec

CONVINCING = 48.0
"""Bits of evidence after which a run of messages is believed."""
LOOKAHEAD = 1024
"""How many bytes may wait for more evidence before the best guess is taken."""


class Chain(NamedTuple):
    """The run of plausible messages that begins at some offset."""

    dialect: Dialect
    evidence: float
    end: int
    broken: bool
    """Whether it stopped at something implausible, rather than for want of bytes or of need."""
    fills_write: bool
    """Whether it covers exactly one of the sender's writes, which nearly always hold whole messages."""


class StreamReader(Reader):
    """Reads messages whose length follows from their own bytes."""

    def __init__(self, protocol: ProtocolSpec, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        self.buffer = bytearray()
        self.pending = 0
        self.writes: list[int] = []
        """Where the first few of the sender's writes begin in the buffer."""
        self.searching = not peer.link.from_start
        self._waiting: Incomplete | None = None
        self._scanned = 0
        self._reason: Fault | None = None
        """Why the framing was lost, if it is the sender's doing and not yet reported."""
        self._owed = 0
        """Bytes still to come of a message whose middle the capture lacks."""
        self._habits: set[tuple[Rule, str | None]] = set()
        self._matcher = self.current_matcher(self.dialect) if self.dialect else None
        self._may_be_bypassed = type(self).feed is StreamReader.feed and not self._states
        """A subclass's own `feed` may need to see every write."""

    def feed(self, data: bytes) -> list[Piece]:
        matcher = self._matcher
        if matcher and not (self.pending or self.searching or self._owed):
            # One whole message in one write is by far the commonest case.
            paths = matcher.short_paths if type(matcher) is Matcher else {}
            read = paths.get(data[0])
            if (message := (read and read(data)) or self._read_alone(data)) is not None:
                if self._may_be_bypassed:
                    self.short_paths = paths
                elif self._states:
                    self._states.sent(self.peer, message)
                return [message]
        self.short_paths = NO_SHORT_PATHS
        if len(self.writes) < LOOKAHEAD:
            self.writes.append(self.pending)
        self.buffer += data
        self.pending += len(data)
        if self._waiting and self.pending < self._waiting.needed:
            return []
        return self._advance(None)

    def _read_alone(self, data: bytes) -> Message | None:
        assert self._matcher is not None
        try:
            message = self._matcher.read(data, 0, len(data))
        except Incomplete:
            return None
        return (
            message if message is not None and len(message.raw) == len(data) and not message.faults else None
        )

    def gap(self, length: int) -> list[Piece]:
        self.short_paths = NO_SHORT_PATHS
        pieces = self._advance("cut") if self.pending else []
        remaining = self._owed
        if self._waiting and self._waiting.exact:
            remaining = self._waiting.needed - self.pending
        if self.pending:
            pieces.append(self._skip(self.pending, Fault(SKIPPED, "the start of a message that the gap cut")))
        self._owed = max(remaining - length, 0)
        if length > remaining:
            self.searching = True
        return pieces + super().gap(length)

    def flush(self, why: Pause) -> list[Piece]:
        pieces = self._advance(why)
        if self.pending and why == "close":
            pieces.append(self._skip(self.pending, self.cut_short(bytes(self.buffer), "connection")))
        elif self.pending and why == "cut":
            pieces.append(self._skip(self.pending, Fault(SKIPPED, "the start of a message that never ended")))
        return pieces

    def choose_dialect(self, data: bytes, pause: Pause | None) -> Dialect | None:
        """The dialect of a stream that begins with `data`, or None to wait for more."""
        chains = [self.chain(data, 0, dialect) for dialect in self.likely_dialects()]
        alive = [chain for chain in chains if not chain.broken]
        best = max(alive or chains, key=lambda chain: (chain.fills_write, chain.evidence))
        settled = len(alive) <= 1 or best.fills_write or best.evidence >= CONVINCING
        forced = pause in ("close", "cut") or (pause and best.end == len(data)) or len(data) > LOOKAHEAD
        return best.dialect if settled or forced else None

    def chain(self, data: bytes, start: int, dialect: Dialect) -> Chain:
        write_end = self._next_write(start, len(data)) if start in self.writes else -1
        position, evidence, fills = start, 0.0, False
        trial = self.trial(data, dialect, start=start, limit=LOOKAHEAD)
        for message in trial:
            if (weight := self._weigh_knowing_habits(message)) < 0:
                return Chain(dialect, evidence, position, evidence < CONVINCING, fills)
            position, evidence = trial.end, evidence + weight
            fills = fills or (position == write_end and evidence > 0)
            if evidence >= CONVINCING and (position >= write_end or position - start > LOOKAHEAD // 8):
                break
        if trial.stop == "incomplete":
            broken = trial.needed - position > self.protocol.max_message_size
        elif trial.stop == "unknown":
            broken = evidence < CONVINCING
        else:
            broken = position - start >= LOOKAHEAD and not evidence
        return Chain(dialect, evidence, position, broken, fills)

    def _next_write(self, start: int, end: int) -> int:
        return next((offset for offset in self.writes if offset > start), end)

    def _weigh_knowing_habits(self, message: Message) -> float:
        weight = self.weigh(message)
        if message.faults and all((fault.rule, fault.field) in self._habits for fault in message.faults):
            # A peer that always sets a reserved bit must still be found again after a gap.
            return max(weight, 4.0)
        return weight

    def _advance(self, pause: Pause | None) -> list[Piece]:
        pieces: list[Piece] = []
        self._waiting = None
        if self._owed:
            size = min(self._owed, self.pending)
            self._owed -= size
            pieces.append(self._skip(size, Fault(SKIPPED, "the end of a message that the gap cut")))
        # Offsets into one copy of the buffer, so that a long write is worked through in linear time.
        data = bytes(self.buffer)
        position = 0
        while position < len(data):
            step = self._search if self.searching else self._read
            was_searching, reached = self.searching, step(data, position, pause, pieces)
            if reached == position and was_searching == self.searching:
                break
            position = reached
        self._drop(position)
        return pieces

    def _read(self, data: bytes, position: int, pause: Pause | None, pieces: list[Piece]) -> int:
        if not (dialect := self.dialect or self.choose_dialect(data, pause)):
            return position
        self.settle(dialect)
        matcher = self.current_matcher(dialect)
        end = len(data)
        while position < end:
            try:
                piece: Piece | None = matcher.read(data, position, end)
                if (piece is None or not piece.raw) and (stop := matcher.frame_end(data, position, end)):
                    piece = Data(data[position:stop], self.unlisted(data[position:stop]))
            except Incomplete as incomplete:
                size, limit = incomplete.needed - position, self.protocol.max_message_size
                if size > limit:
                    self._lose_framing(
                        position, Fault(OVERSIZE, f"a message is over {count_bytes(limit)} long")
                    )
                else:
                    self._waiting = Incomplete(size, exact=incomplete.exact)
                break
            if piece is None or not piece.raw:
                self._lose_framing(position, *self.unlisted(data[position : position + 64]))
                break
            self._habits.update((fault.rule, fault.field) for fault in piece.faults)
            if self._states and isinstance(piece, Message):
                self._states.sent(self.peer, piece)
            pieces.append(piece)
            position += len(piece.raw)
        return position

    def settle(self, dialect: Dialect) -> None:
        """Read this dialect from now on."""
        self.dialect = dialect
        self._matcher = self.current_matcher(dialect)
        self.short_paths = NO_SHORT_PATHS
        self._waiting = None

    def _lose_framing(self, position: int, reason: Fault | None = None) -> None:
        if self._states:
            self._states.lost(self.peer)
        self.searching = True
        self._reason = reason
        self._scanned = position + 1

    def _search(self, data: bytes, position: int, pause: Pause | None, pieces: list[Piece]) -> int:
        """Look for the first offset at which believable messages begin, and skip up to it."""
        final = pause in ("close", "cut")
        dialects = self.likely_dialects()
        found: Chain | None = None
        start = max(self._scanned, position)
        while start < len(data):
            if start not in self.writes:
                if self.guesses <= 0:
                    start = self._next_write(start, len(data))
                    continue
                self.guesses -= 1
            chains = [self.chain(data, start, dialect) for dialect in dialects]
            best = max(chains, key=lambda chain: (chain.fills_write, not chain.broken, chain.evidence))
            out_of_time = final or len(data) - start > LOOKAHEAD
            good_enough = best.evidence > 0 and (out_of_time or (pause and best.end == len(data)))
            if best.fills_write or (not best.broken and (best.evidence >= CONVINCING or good_enough)):
                found = best
                break
            if not best.broken and not out_of_time:
                break
            # A write that begins a message, and was cut, holds no others inside it.
            cut = final and start in self.writes and not best.broken and best.end == start
            start = self._next_write(start, len(data)) if cut else start + 1
        self._scanned = start
        # Skipped bytes are held back to come out as one piece, until nothing more can join them.
        if start > position and (found or pause or start == len(data) > 1 or start - position > LOOKAHEAD):
            pieces.append(Data(data[position:start], self._skipping_faults(start - position)))
            position = start
        if found:
            self._resume(data, start, found.dialect, pieces)
            return start + len(pieces[-1].raw)
        return position

    def _skipping_faults(self, size: int) -> list[Fault]:
        reason, self._reason = self._reason, None
        text = f"{count_bytes(size)} skipped while looking for the start of a message"
        return [reason or Fault(SKIPPED, text)]

    def _resume(self, data: bytes, start: int, dialect: Dialect, pieces: list[Piece]) -> None:
        self.searching, self._scanned = False, 0
        self.settle(dialect)
        message = self.current_matcher(dialect).read(data, start, len(data))
        assert message is not None
        if self._states:
            self._states.sent(self.peer, message)
        guess = Fault(RESYNC, "a guess: messages seem to begin here")
        message.faults = [*message.faults, guess]
        pieces.append(message)

    def _skip(self, size: int, fault: Fault) -> Data:
        skipped = Data(bytes(self.buffer[:size]), [fault])
        self._drop(size)
        self._waiting = None
        return skipped

    def _drop(self, size: int) -> None:
        if size:
            del self.buffer[:size]
            self.pending -= size
            self._scanned = max(self._scanned - size, 0)
            self.writes = [offset - size for offset in self.writes if offset >= size]
