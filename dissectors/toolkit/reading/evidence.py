"""How much a sample of traffic looks like a protocol.

Evidence is counted in bits: n bits mean that other traffic would look this good about once in 2^n.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.findings import SIDES, Side
from dissectors.toolkit.formats.message import Message, Piece
from dissectors.toolkit.reading.reader import Reader
from dissectors.toolkit.reading.stream_reader import LOOKAHEAD

if TYPE_CHECKING:
    from dissectors.toolkit.protocol import Protocol, Sample

CERTAIN = 48.0
"""With this much, a connection is decoded at once."""
LIKELY = 28.0
"""This much is enough once the sample is complete."""
PORT_HINT = 12.0
"""Added on the protocol's usual port, if the content gave any evidence at all."""
FAMILIAR_HINT = 24.0
"""Added likewise where an earlier connection between the same ends spoke the protocol."""
RULED_OUT = -1.0

WHOLE_WRITE = 3.0
"""For a write that holds whole, plausible messages and nothing else."""
FITTING_WRITE = 40.0
"""For such a write of a protocol that the user has added: one makes it likely, and two certain."""
SAMPLE_BYTES = 384
"""How much of a stream's direction is weighed. Searching other traffic for messages is slow."""
MOST_OF_A_PIECE = 32
"""How much of that one piece counts for, so that a few long ones don't crowd out the rest."""
GUESSES = 24
"""Offsets tried where a capture begins or resumes. Otherwise only the start of each write is."""
TOLERATED_BYTES = 48
"""How many more bytes of a direction may be senseless than make sense."""
STRANGER = 4.0
"""The cost of a whole message of an unknown type, whatever its size. Few declarations are complete."""
TOLERATED_STRANGERS = 8
"""How many more of those there may be than known messages."""


def weigh_sample(protocol: Protocol, sample: Sample) -> float:
    """Add up both directions. One that makes no sense doesn't cancel the other: that peer may be the bug."""
    spoken = [side for side in SIDES if any(chunk.side == side for chunk in sample.chunks)]
    scores = [weigh_side(protocol, sample, side) for side in spoken]
    evidence = sum(max(score, 0.0) for score in scores)
    if sample.expected and (lead := _fitting_writes(protocol, sample, spoken)):
        return evidence + FITTING_WRITE * lead
    return RULED_OUT if len(scores) == 2 and max(scores) < 0 else evidence


def _fitting_writes(protocol: Protocol, sample: Sample, sides: list[Side]) -> int:
    """By how much the writes that hold whole, lawful messages outnumber the others. A tie counts as one.

    It is all the evidence there is for a few short messages, or for those with no tag.
    """
    fitting = misfitting = 0
    for side in sides:
        reader = protocol.reader(sample.link.peer(side))
        for pieces, _ in read_sample(reader, sample):
            messages = [piece for piece in pieces if isinstance(piece, Message)]
            weights = [reader.weigh(message) for message in messages]
            if len(messages) < len(pieces) or (pieces and reader.pending and not any(weights)):
                misfitting += 2
            elif pieces and min(weights) < 0:
                misfitting += 1
            elif pieces and not reader.pending:
                fitting += 1
    return max(fitting - misfitting, 1) if fitting >= max(misfitting, 1) else 0


def weigh_side(protocol: Protocol, sample: Sample, side: Side) -> float:
    """The evidence in what one side sent, or RULED_OUT if it is mostly something else."""
    reader = protocol.reader(sample.link.peer(side))
    evidence, balance, strangers = 0.0, 0, 0
    seen: set[bytes] = set()
    for pieces, whole in read_sample(reader, sample):
        gained, bonus = 0.0, WHOLE_WRITE if whole else 0.0
        for piece in pieces:
            weight = reader.weigh(piece) if isinstance(piece, Message) else -1.0
            if weight < 0 and _is_stranger(reader, piece, alone=len(pieces) == 1):
                strangers += 1
                evidence -= STRANGER
            elif weight < 0:
                bonus = 0.0
                balance -= len(piece.raw)
                # Hunting through other bytes turns up messages by chance, so each byte tried costs.
                evidence -= min(len(piece.raw), 2 * TOLERATED_BYTES) / 2 - weight
            else:
                balance += len(piece.raw) if weight else 0
                strangers -= bool(weight)
                # Any protocol's heartbeat repeats itself, so a repeat says little that is new.
                gained += weight / 4 if piece.raw in seen else weight
                seen.add(piece.raw)
        evidence += gained + min(bonus, gained)
        if evidence >= CERTAIN:
            return evidence
        if balance < -TOLERATED_BYTES or strangers > TOLERATED_STRANGERS:
            return RULED_OUT
    return max(evidence, 0.0)


def _is_stranger(reader: Reader, piece: Piece, *, alone: bool) -> bool:
    """Whether a piece that is no plausible message is at least framed as one."""
    if isinstance(piece, Message):
        return piece.codec.evidence >= LIKELY
    if not reader.peer.link.is_stream and alone:
        return True
    matcher = reader.protocol.matcher(reader.peer.side, reader.likely_dialects()[0])
    try:
        return bool(piece.raw) and matcher.frame_end(piece.raw, 0, len(piece.raw)) == len(piece.raw)
    except Incomplete:
        return False


def read_sample(reader: Reader, sample: Sample) -> Iterator[tuple[list[Piece], bool]]:
    """The pieces of each chunk that the reader's peer sent, and whether they make up exactly that chunk."""
    streamed = sample.link.is_stream
    room = SAMPLE_BYTES
    reader.guesses = 0 if sample.link.from_start else GUESSES
    for side, data, _ in sample.chunks:
        if side != reader.peer.side:
            continue
        if isinstance(data, int):
            reader.guesses = GUESSES
            yield reader.gap(data), False
            continue
        began_clean = not reader.pending
        # A long first message needs all its bytes, and costs nothing as long as the framing holds.
        for start in range(0, len(data), SAMPLE_BYTES) if streamed else (0,):
            pieces = reader.feed(data[start : start + SAMPLE_BYTES] if streamed else data)
            yield pieces, began_clean and not reader.pending and (not streamed or len(data) <= SAMPLE_BYTES)
            room -= sum(min(len(piece.raw), MOST_OF_A_PIECE) for piece in pieces)
            if room <= 0:
                return
    sample.wants_more |= reader.pending > LOOKAHEAD
    if reader.pending and sample.complete:
        yield [piece for piece in reader.flush("cut") if isinstance(piece, Message)], False
