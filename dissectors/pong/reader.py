"""Reads a peer by the spec, unless its first updates only make sense in another dialect."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.pong.detection import FOLLOWS_BITS, follows, is_calm, weigh_message
from dissectors.pong.dialects import PROSE, SHORT_BALL, SHORT_BAT, SPEC, SWAPPED
from dissectors.pong.messages import Init
from dissectors.toolkit import Dialect, Incomplete, Message, Peer, Piece, Protocol, Session, StreamReader

FIRST_WRITES = 8
"""How many writes may still show that the integers are swapped."""
RAGGED_WRITES = 32
"""How many writes that end inside a message may show that the messages are short. These can come late,
since a peer may play for a while before it first moves its bat or gets the ball."""
LOOKAHEAD = 128
SWAPPED_BITS, SHORT_BITS, AMPLE_BITS = 14.0, 18.0, 48.0
BOUNDARY_BITS = 6.0
"""For a write that ended where only the short reading has a message end."""


class Fit(NamedTuple):
    """How well a dialect explains some bytes."""

    clean: bool = False
    """Whether every type and unused bit is right."""
    calm: bool = False
    """Whether, besides, every velocity is believable."""
    evidence: float = 0.0
    exact: bool = False
    """Whether the bytes end with a message."""


class PongReader(StreamReader):
    """It never holds back a whole message to make up its mind: INIT reads the same in every dialect."""

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        is_open = self.dialect is None
        self._first_writes = FIRST_WRITES * is_open
        self._ragged_writes = RAGGED_WRITES * is_open
        self._trust = int(self.searching)
        """How many writes must look swapped before one is believed. A capture's first may be a fragment."""
        self.settle(self.dialect or SPEC)

    def feed(self, data: bytes) -> list[Piece]:
        if self._first_writes or (self._ragged_writes and (self.pending or len(data) & 3)):
            return self._reconsider(data) + super().feed(data)
        return StreamReader.feed(self, data)

    def gap(self, length: int) -> list[Piece]:
        self._trust += 1
        return super().gap(length)

    def _reconsider(self, data: bytes) -> list[Piece]:
        """Change the dialect if this write calls for it. Returns the bytes that this leaves behind."""
        assert self.dialect is not None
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
                self._trust += current.exact and current.evidence > 0
                break
        return []

    def _better_dialect(self, data: bytes, joined: bool, is_early: bool) -> Dialect | None:
        if is_early and self.dialect in (SPEC, SWAPPED):
            other = SPEC if self.dialect is SWAPPED else SWAPPED
            if self._explains(data, other, SWAPPED_BITS):
                self._trust -= 1
                if self._trust < 0 or self._explains(data, other, 2 * AMPLE_BITS):
                    return other
        needed = AMPLE_BITS if self.searching else SHORT_BITS - BOUNDARY_BITS * joined
        return next(
            (one for one in (SHORT_BAT, SHORT_BALL, PROSE) if self._explains(data, one, needed)), None
        )

    def _explains(self, data: bytes, dialect: Dialect, needed: float) -> bool:
        fit = self._fit(data, dialect)
        return fit.calm and fit.evidence >= (needed if fit.exact else max(needed, AMPLE_BITS))

    def _fit(self, data: bytes, dialect: Dialect) -> Fit:
        matcher = self.protocol.matcher(self.peer.side, dialect)
        latest: dict[str, Message] = {}
        position, evidence, calm = 0, 0.0, True
        while position < min(len(data), LOOKAHEAD):
            try:
                message = matcher.read(data, position, len(data))
            except Incomplete:
                # The first two bytes hold the type, and say most about whether a message begins here.
                start = matcher.read(data[position : position + 2].ljust(8, b"\0"), 0, 8)
                clean = start is not None and weigh_message(start) >= 0
                return Fit(clean, clean and calm, evidence)
            if message is None or (weight := weigh_message(message)) < 0:
                return Fit()
            if not isinstance(message, Init):
                calm = calm and is_calm(message)
                evidence += weight + FOLLOWS_BITS * follows(message, latest.get(message.type))
            elif latest:
                return Fit()
            latest[message.type] = message
            position += len(message.raw)
        return Fit(True, calm, evidence, position == len(data))
