"""Reads one peer's messages, in the layout that makes most sense of them."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.panic import rules
from dissectors.panic.layouts import LAYOUTS, PACKED_LE, PADDED, SPEC
from dissectors.panic.messages import UPDATE_AMMO, Action, CreatePiece, Event, GameState
from dissectors.panic.plausibility import TYPICAL, plausibility
from dissectors.panic.session import PanicSession
from dissectors.toolkit import (
    CERTAIN,
    Chain,
    Dialect,
    Fault,
    Incomplete,
    Message,
    Pause,
    Peer,
    Piece,
    Protocol,
    Session,
    StreamReader,
)

TRIAL_BYTES = 2048
"""Room for the longest GAME_STATE, and what follows it."""
MARGIN = 5.0
"""Bits by which a layout must beat the others to be chosen early."""
UNKNOWN_TYPE = 30.0
OUT_OF_ORDER = 30.0
EXACT_FIT = 36.0
"""For using up all that the peer sent before it paused."""
EXPECTED_ID = 8.0
"""For an id in an ACTION that is the one which the server gave."""
SERVERS_ORDER = 3.0


class Trial(NamedTuple):
    layout: Dialect
    score: float
    end: int
    stuck: bool
    """Whether it met a type with no length."""


class LayoutReader(StreamReader):
    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        self._guessed = False
        """Whether the layout was chosen on no evidence, so that a search for the framing may change it."""

    def unknown_bytes(self, data: bytes) -> Fault:
        return Fault(rules.FRAMING, f"type {data[0]} has no format and so no length; expected 1 to 47")

    def feed(self, data: bytes) -> list[Piece]:
        # An ACTION is the same in both little-endian layouts, so only the server can say which it is.
        if (
            self.dialect is PADDED
            and self.peer.other.dialect == PACKED_LE.name
            and self.peer.side == "client"
        ):
            self.settle(PACKED_LE)
        return super().feed(data)

    def likely_dialects(self) -> list[Dialect]:
        if self.dialect and not self._guessed:
            return [self.dialect]
        known = self._servers_layout()
        if self.peer.side == "server":
            return sorted(LAYOUTS, key=lambda layout: layout is not (self.dialect or known))
        little = PADDED if known in (PADDED, None) else PACKED_LE
        return [little, SPEC] if known is little else [SPEC, little]

    def choose_dialect(self, data: bytes, pause: Pause | None) -> Dialect | None:
        best, clear = self._best_layout(data, pause)
        if not (clear or pause in ("close", "cut") or (pause and best.end == len(data))):
            return None
        self._guessed = not best.end
        return best.layout

    def chain(self, data: bytes, start: int, dialect: Dialect) -> Chain:
        chain = super().chain(data, start, dialect)
        if chain.fills_write and self.dialect:
            return chain
        if chain.end > start and self._straddles(data, start, dialect):
            return chain._replace(broken=True, fills_write=False)
        if chain.fills_write:
            # TCP may have cut a longer message just where a shorter one would end.
            best, clear = self._best_layout(data[start : start + TRIAL_BYTES], None)
            return chain._replace(fills_write=clear and best.layout is dialect)
        return chain

    def _straddles(self, data: bytes, start: int, layout: Dialect) -> bool:
        """Whether the message at `start` is likelier the end of one and the beginning of the next.

        A small id looks like a type, and a misreading that ends where a real message does runs on well.
        """
        first = self._message_at(data, start, layout)
        if not isinstance(first, GameState | CreatePiece):
            return False
        end = start + len(first.raw)
        if isinstance(first, GameState):
            return end < len(data) and data[end] != UPDATE_AMMO
        inner = (self._message_at(data, offset, layout) for offset in range(start + 1, end))
        return plausibility(first) < TYPICAL and any(
            isinstance(message, Event) and plausibility(message) >= TYPICAL for message in inner
        )

    def _message_at(self, data: bytes, start: int, layout: Dialect) -> Message | None:
        try:
            return self.protocol.matcher(self.peer.side, layout).read(data, start, len(data))
        except Incomplete:
            return None

    def _servers_layout(self) -> Dialect | None:
        name = self.peer.link.server.dialect
        if name is None and isinstance(self.session, PanicSession):
            return self.session.layout
        return next((layout for layout in LAYOUTS if layout.name == name), None)

    def _best_layout(self, data: bytes, pause: Pause | None) -> tuple[Trial, bool]:
        """The likeliest reading, and whether more bytes could hardly change that."""
        trials = [self._try(data, layout, pause) for layout in self.likely_dialects()]
        best, *rivals = sorted(trials, key=lambda trial: -trial.score)
        if self.peer.side == "client":
            return best, best.end > 0
        ahead = all(best.score - rival.score >= MARGIN for rival in rivals)
        alone = all(rival.stuck for rival in rivals)
        enough = best.score >= 2 * CERTAIN or len(data) >= TRIAL_BYTES
        return best, (ahead and best.score >= TYPICAL) or (alone and (best.stuck or best.end > 0)) or enough

    def _try(self, data: bytes, layout: Dialect, pause: Pause | None) -> Trial:
        matcher = self.protocol.matcher(self.peer.side, layout)
        known = self._servers_layout()
        score, position = SERVERS_ORDER if layout is known else 0.0, 0
        while position < min(len(data), TRIAL_BYTES):
            try:
                message = matcher.read(data, position, len(data))
            except Incomplete:
                break
            if message is None:
                return Trial(layout, score - UNKNOWN_TYPE, position, stuck=True)
            score += plausibility(message)
            if isinstance(message, Action) and isinstance(self.session, PanicSession):
                score += EXPECTED_ID * self.session.expected_ids(self.peer.link, message)
            position += len(message.raw)
            if isinstance(message, GameState) and position < len(data) and data[position] != UPDATE_AMMO:
                score -= OUT_OF_ORDER
        fits = pause is not None and position == len(data)
        return Trial(layout, score + EXACT_FIT * fits, position, stuck=False)
