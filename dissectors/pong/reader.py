"""Reads a peer by the spec, unless its first updates only make sense in another dialect."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.pong.detection import is_calm, is_in_motion, velocities, weigh_message, weigh_story
from dissectors.pong.dialects import PROSE, SHORT_BALL, SHORT_BAT, SPEC, SWAPPED
from dissectors.pong.messages import Init
from dissectors.toolkit import (
    Chain,
    Dialect,
    Message,
    Peer,
    Piece,
    Protocol,
    Session,
    StreamReader,
)

FIRST_WRITES = 8
"""How many writes may still show that the integers are swapped."""
RAGGED_WRITES = 32
"""How many writes that end inside a message may show that the messages are short. These can come late,
since a peer may play for a while before it first moves its bat or gets the ball."""
LOOKAHEAD, STORY_BYTES = 128, 48
SWAPPED_BITS, SHORT_BITS = 14.0, 18.0
"""The evidence that another dialect needs, in bytes that end with a message."""
AMPLE_BITS = 48.0
"""What it needs in any others."""
BOUNDARY_BITS = 2.0
"""The evidence in a write that ended where only the short reading has a message end."""


class Fit(NamedTuple):
    """The messages that a dialect finds in some bytes, up to the first that is implausible."""

    messages: list[Message]
    clean: bool
    """Whether every type and unused bit is right."""
    exact: bool = False
    """Whether the bytes end with a message."""

    @property
    def updates(self) -> list[Message]:
        return [message for message in self.messages if not isinstance(message, Init)]

    @property
    def calm(self) -> bool:
        """Whether, besides, every velocity is believable."""
        return self.clean and all(map(is_calm, self.updates))


class PongReader(StreamReader):
    """It never holds back a whole message to make up its mind: INIT reads the same in every dialect."""

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        is_open = self.dialect is None
        self._first_writes = FIRST_WRITES * is_open
        self._ragged_writes = RAGGED_WRITES * is_open
        self._trust = int(self.searching)
        """How many writes must look swapped before one is believed. A capture's first may be a fragment."""
        self._swapped_updates: list[Message] = []
        """What the last write that looked swapped would have said."""
        self._follows_gap = False
        self._full_size: set[str] = set()
        """The types that have been seen with all their fields."""
        self.settle(self.dialect or SPEC)

    def feed(self, data: bytes) -> list[Piece]:
        if self._first_writes or (self._ragged_writes and (self.pending or len(data) & 3)):
            pieces = self._reconsider(data) + super().feed(data)
            self._full_size.update(one.type for one in pieces if isinstance(one, Message) and velocities(one))
            return pieces
        # From here on, a flawless message gives no reason to change the dialect.
        self._may_be_bypassed = not self._states
        return super().feed(data)

    def gap(self, length: int) -> list[Piece]:
        self._follows_gap = True
        return super().gap(length)

    def chain(self, data: bytes, start: int, dialect: Dialect) -> Chain:
        """The tail of one update and the head of the next often pass for a message, and wrong guesses
        soon fall into step. So a guess must also beat those that begin inside its first message."""
        chain = super().chain(data, start, dialect)
        if chain.broken and not chain.fills_write:
            return chain
        window = data[start : start + STORY_BYTES]
        first = self._fit(window, dialect).messages[:1]
        rivals = [
            self._density(window, offset, dialect) for one in first for offset in range(1, len(one.raw))
        ]
        if rivals and max(rivals) > self._density(window, 0, dialect):
            return chain._replace(broken=True, fills_write=False)
        return chain

    def _reconsider(self, data: bytes) -> list[Piece]:
        """Change the dialect if this write calls for it. Returns the bytes that this leaves behind."""
        assert self.dialect is not None
        if self._follows_gap:
            self._follows_gap = False
            return []
        is_early = self._first_writes > 0
        if is_early:
            self._first_writes -= 1
        elif self.dialect not in (SHORT_BAT, SHORT_BALL):
            self._ragged_writes -= 1
        held = bytes(self.buffer)
        for before in (held, b"") if held and self.searching else (held,):
            sample = before + data
            current = self._fit(sample, self.dialect)
            if not current.calm and (better := self._better_dialect(sample, bool(before), is_early)):
                skipped = self.flush("cut") if held != before else []
                self.searching = False
                self.settle(better)
                return skipped
            if current.clean:
                self._trust += current.exact and bool(current.updates)
                break
        return []

    def _better_dialect(self, data: bytes, joined: bool, is_early: bool) -> Dialect | None:
        if is_early and self.dialect in (SPEC, SWAPPED):
            other = SPEC if self.dialect is SWAPPED else SWAPPED
            if self._explains(data, other, SWAPPED_BITS):
                self._trust -= 1
                is_believed = self._trust < 0 or self._explains(data, other, 2 * AMPLE_BITS)
                if self._is_no_illusion(data, other) and is_believed:
                    return other
        needed = AMPLE_BITS if self.searching else SHORT_BITS - BOUNDARY_BITS * joined
        unrefuted = [
            one for one in (SHORT_BAT, SHORT_BALL, PROSE) if self._full_size.isdisjoint(one.shortened)
        ]
        return next((one for one in unrefuted if self._explains(data, one, needed)), None)

    def _is_no_illusion(self, data: bytes, dialect: Dialect) -> bool:
        """Read from one byte early, a lawful stream looks swapped, but its velocities move nothing."""
        if not (self.searching and dialect is SWAPPED):
            return True
        earlier, self._swapped_updates = self._swapped_updates, self._fit(data, dialect).updates
        return is_in_motion(earlier + self._swapped_updates)

    def _explains(self, data: bytes, dialect: Dialect, needed: float) -> bool:
        fit = self._fit(data, dialect)
        # While the framing is a guess, only the end of a write can bear it out.
        if self.searching and not fit.exact:
            return False
        return fit.calm and weigh_story(fit.updates) >= (needed if fit.exact else max(needed, AMPLE_BITS))

    def _density(self, data: bytes, offset: int, dialect: Dialect) -> float:
        """Evidence for each byte, if messages begin at this offset."""
        messages = self._fit(data[offset:], dialect).messages
        return weigh_story(messages) / (offset + sum(len(message.raw) for message in messages) or 1)

    def _fit(self, data: bytes, dialect: Dialect) -> Fit:
        messages: list[Message] = []
        trial = self.trial(data, dialect, limit=LOOKAHEAD)
        for message in trial:
            is_late_init = isinstance(message, Init) and messages and not isinstance(messages[-1], Init)
            if is_late_init or weigh_message(message) < 0:
                return Fit(messages, clean=False)
            messages.append(message)
        if trial.stop == "incomplete":
            # The first two bytes hold the type, and say most about whether a message begins here.
            starts = self.trial(data[trial.end : trial.end + 2].ljust(8, b"\0"), dialect, limit=1)
            return Fit(messages, any(weigh_message(start) >= 0 for start in starts))
        return Fit(messages, clean=trial.stop != "unknown", exact=trial.stop == "end")
