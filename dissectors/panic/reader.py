"""Reads one peer's messages, in the layout that makes most sense of them."""

from __future__ import annotations

from dissectors.panic import rules
from dissectors.panic.layouts import LAYOUTS, PACKED_LE, PADDED, SPEC
from dissectors.panic.messages import UPDATE_AMMO, CreatePiece, GameState
from dissectors.panic.plausibility import TYPICAL, plausibility
from dissectors.panic.scoring import EXPECTED_ID, LONGEST_FIXED, TRIAL_BYTES, Scorer
from dissectors.toolkit import (
    Chain,
    Data,
    Dialect,
    Fault,
    Message,
    Pause,
    Peer,
    Piece,
    Protocol,
    Session,
    StreamReader,
    count_bytes,
)

ACTION_SIZE = 8
PROOF = 4
"""How many different messages must follow a start midway before its layout and framing are believed."""


class LayoutReader(StreamReader):
    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        self._scorer = Scorer(self)
        self._guessed = False
        """Whether the layout was chosen on no evidence, so that a search for the framing may change it."""
        self._at_gap = False
        self._proof: set[bytes] | None = None if peer.link.from_start else set()
        """The messages that bear out the guess made at a start midway, until there are enough."""

    def unknown_bytes(self, data: bytes) -> Fault:
        return Fault(rules.FRAMING, f"type {data[0]} has no format and so no length; expected 1 to 47")

    def feed(self, data: bytes) -> list[Piece]:
        if self._proof is None:
            return self._feed(data)
        # The tail of a padded message can read as a whole packed one, so the guess is the first suspect.
        if self.dialect and not self.searching:
            self.searching = self._scorer.contradicts(bytes(self.buffer + data), self.dialect)
        pieces = self._feed(data)
        self._proof.update(piece.raw for piece in pieces if isinstance(piece, Message))
        if len(self._proof) > PROOF:
            self._proof = None
        return pieces

    def _feed(self, data: bytes) -> list[Piece]:
        if self.peer.side == "client":
            # An ACTION is the same in both little-endian layouts, so only the server can say which it is.
            if self.dialect is PADDED and self.peer.other.dialect == PACKED_LE.name:
                self.settle(PACKED_LE)
            if self.pending and self._starts_afresh(data):
                stub = b"".join(piece.raw for piece in self.flush("cut"))
                text = f"an ACTION begins {count_bytes(len(stub))} into another; expected {ACTION_SIZE} each"
                return [Data(stub, [Fault(rules.TRUNCATED, text)]), *super().feed(data)]
        return super().feed(data)

    def gap(self, length: int) -> list[Piece]:
        self._at_gap = True
        pieces = super().gap(length)
        self._at_gap = False
        return pieces

    def _starts_afresh(self, write: bytes) -> bool:
        """Whether this write is an ACTION by itself, and makes no sense as the rest of the bytes held."""
        if self.searching or not self.dialect or len(write) != ACTION_SIZE:
            return False
        joined = bytes(self.buffer + write)[:ACTION_SIZE]
        alone, continued = (self._scorer.fit(data, self.dialect).score for data in (write, joined))
        return alone >= TYPICAL and alone - continued >= EXPECTED_ID

    def likely_dialects(self) -> list[Dialect]:
        is_open = self._guessed or (self._proof is not None and not self.protocol.fixed_dialect)
        if self.dialect and not is_open:
            return [self.dialect]
        known = self._scorer.servers_layout
        if self.peer.side == "server":
            return sorted(LAYOUTS, key=lambda layout: layout is not (self.dialect or known))
        little = PADDED if known in (PADDED, None) else PACKED_LE
        return [little, SPEC] if known is little else [SPEC, little]

    def choose_dialect(self, data: bytes, pause: Pause | None) -> Dialect | None:
        # That the start of a message has the size of a whole one in some layout proves nothing.
        paused = pause is not None and not self._at_gap
        best, clear = self._scorer.best(data, self.likely_dialects(), paused=paused)
        if self._at_gap and best.score < TYPICAL:
            self._guessed = True
            return self._scorer.servers_layout
        if not (clear or pause in ("close", "cut") or (pause and best.end == len(data))):
            return None
        self._guessed = not best.end
        return best.layout

    def chain(self, data: bytes, start: int, dialect: Dialect) -> Chain:
        chain = super().chain(data, start, dialect)
        if chain.broken and not chain.fills_write:
            return chain
        first = next(iter(self.trial(data, dialect, start=start, limit=1)), None)
        if first and self._needs_sequel(first):
            alone = chain.end == start + len(first.raw)
            chain = chain._replace(evidence=0.0 if alone else chain.evidence, fills_write=False)
        if chain.fills_write and self.dialect:
            return chain
        if (chain.evidence or not first) and self._straddles(data, start, dialect, first):
            return chain._replace(broken=True, fills_write=False)
        if chain.fills_write:
            # TCP may have cut a longer message just where a shorter one would end.
            best, clear = self._scorer.best(
                data[start : start + TRIAL_BYTES], self.likely_dialects(), paused=False
            )
            return chain._replace(fills_write=clear and best.layout is dialect)
        return chain

    def _needs_sequel(self, message: Message) -> bool:
        """Whether the small numbers at the end of some other message could read as this one."""
        if isinstance(message, GameState):
            return not message.tank_ids
        return isinstance(message, CreatePiece) and not self.dialect and plausibility(message) < TYPICAL

    def _straddles(self, data: bytes, start: int, layout: Dialect, first: Message | None) -> bool:
        """Whether the message at `start` is likelier the end of one and the beginning of the next.

        A small id looks like a type, and big-endian numbers look little-endian when read a few bytes off.
        Such a misreading can run on for ever, so it has to beat each reading that begins inside it.
        """
        if first is None and len(data) - start <= LONGEST_FIXED:
            return False
        size = len(first.raw) if first else LONGEST_FIXED
        if isinstance(first, GameState) and start + size < len(data):
            return data[start + size] != UPDATE_AMMO
        writes, rivals = set(self.writes), self.likely_dialects()
        merit = self._scorer.merit(data, start, layout, writes) if first else TYPICAL
        return any(
            self._scorer.merit(data, offset, rival, writes) > max(merit, 0.0)
            for offset in range(start + 1, start + size)
            for rival in rivals
        )
