"""Detection for protocols whose messages are too short to prove much alone, but follow from one another."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from dissectors.toolkit.findings import SIDES
from dissectors.toolkit.formats.message import Message, Piece
from dissectors.toolkit.reading.evidence import GUESSES, RULED_OUT, SAMPLE_BYTES, TOLERATED_BYTES, WHOLE_WRITE
from dissectors.toolkit.reading.reader import Reader

if TYPE_CHECKING:
    from dissectors.toolkit.protocol import Protocol, Sample

Witness = Callable[[Message], float]
"""Hears one side's messages in order, and gives each its bits of evidence: negative if it is senseless."""

SLICE = 64
"""Streams are read in pieces of this size, so that other traffic is given up early."""
REPEAT_SHARES = (1.0, 0.5, 0.5)
"""What the same bytes count for the first few times. Every protocol has a heartbeat."""
FREE_SKIP = 8
"""Bytes that cost nothing where the capture begins or resumes inside a message."""


def weigh_with_witness(protocol: Protocol, sample: Sample, new_witness: Callable[[], Witness]) -> float:
    """Add up both directions. One that makes no sense doesn't cancel the other: that peer may be the bug."""
    spoken = [side for side in SIDES if any(chunk.side == side for chunk in sample.chunks)]
    scores = [_weigh(protocol.reader(sample.link.peer(side)), sample, new_witness()) for side in spoken]
    if len(scores) == 2 and max(scores) < 0:
        return RULED_OUT
    return sum(max(score, 0.0) for score in scores)


def _weigh(reader: Reader, sample: Sample, witness: Witness) -> float:
    evidence, sensible, senseless = 0.0, 0, 0
    seen: Counter[bytes] = Counter()
    for pieces, whole in _read(reader, sample):
        gained = 0.0
        for piece in pieces:
            size = len(piece.raw)
            weight = witness(piece) if isinstance(piece, Message) else -1.0
            if weight < 0:
                unexplained = isinstance(piece, Message) or any(f.rule.level != "note" for f in piece.faults)
                senseless += size if unexplained else max(size - FREE_SKIP, 0)
                whole = False  # noqa: PLW2901
            elif weight:
                sensible += size
                repeats = seen[piece.raw]
                seen[piece.raw] += 1
                gained += weight * REPEAT_SHARES[repeats] if repeats < len(REPEAT_SHARES) else 0.0
        evidence += gained + whole * min(WHOLE_WRITE, gained)
        if senseless - sensible > TOLERATED_BYTES:
            return RULED_OUT
    return 0.0 if senseless > 2 * sensible else max(evidence - senseless, 0.0)


def _read(reader: Reader, sample: Sample) -> Iterator[tuple[list[Piece], bool]]:
    """The pieces that the reader's peer sent, and whether they make up exactly one write."""
    step = SLICE if sample.link.is_stream else SAMPLE_BYTES
    room = SAMPLE_BYTES
    reader.guesses = FREE_SKIP if sample.link.from_start else GUESSES
    for side, data, _ in sample.chunks:
        if side != reader.peer.side:
            continue
        if isinstance(data, int):
            reader.guesses = GUESSES
            yield reader.gap(data), False
            continue
        began_clean = not reader.pending and len(data) <= step
        for start in range(0, len(data), step):
            yield reader.feed(data[start : start + step]), began_clean and not reader.pending
            room -= min(step, len(data) - start)
            if room <= 0:
                return
    if reader.pending and sample.complete:
        yield reader.flush("cut"), False
