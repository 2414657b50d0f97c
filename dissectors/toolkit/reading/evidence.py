"""How much a sample of traffic looks like a protocol.

Evidence is counted in bits: n bits mean that other traffic would look this good about once in 2^n. Each
plausible message adds its bits, and each byte that makes no sense takes one away.
"""

from __future__ import annotations

import typing
from collections import Counter
from collections.abc import Callable, Iterator

from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.findings import SIDES, Side
from dissectors.toolkit.formats.message import Message, Piece
from dissectors.toolkit.peers import Peer
from dissectors.toolkit.reading.reader import Reader
from dissectors.toolkit.reading.stream_reader import LOOKAHEAD
from dissectors.toolkit.sample import Sample
from dissectors.toolkit.spec import ProtocolSpec

Weigher = Callable[[Message], float]
"""Takes one side's messages in order, and gives each its bits of evidence: negative if it is senseless."""

CERTAIN = 48.0
"""With this much, a connection is decoded at once."""
LIKELY = 28.0
"""This much is enough once the sample is complete."""
PORT_HINT = 12.0
"""This is added on the protocol's usual port, if the content gave any evidence at all."""
FAMILIAR_HINT = 24.0
"""This is added where an earlier connection between the same ends spoke the protocol."""
RULED_OUT = -1.0

WHOLE_WRITE = 3.0
"""The evidence in a write that holds whole, plausible messages and nothing else."""
FITTING_WRITE = 40.0
"""The evidence in such a write if the user has added the protocol: one is likely, and two certain."""
REPEAT_SHARES = (1.0, 0.5, 0.5)
"""What the same bytes count for the first few times. Every protocol has a heartbeat."""
SAMPLE_BYTES = 384
"""How much of a direction is weighed. Searching other traffic for messages is slow."""
SLICE = 64
"""With a weigher, streams are read in pieces of this size, so that other traffic is given up early."""
MOST_OF_A_PIECE = 32
"""With no weigher, one piece uses up at most this much, so that a few long ones don't crowd out the rest."""
GUESSES = 24
"""Offsets tried where a capture begins or resumes."""
FREE_SKIP = 8
"""Bytes that cost nothing where the capture begins or resumes inside a message."""
TOLERATED_BYTES = 48
"""How many more bytes of a direction may be senseless than make sense."""
UNLISTED = 4.0
"""The cost of a whole message of an unknown type, whatever its size. Few declarations are complete."""
TOLERATED_UNLISTED = 8
"""How many more of those there may be than known messages."""
PARTIAL_SHARE = 1 / 16
"""What one of those counts for against a partial declaration, where a listed one may still be chance."""


class Readable(ProtocolSpec, typing.Protocol):
    def reader(self, peer: Peer) -> Reader: ...


def weigh_sample(protocol: Readable, sample: Sample) -> float:
    """The evidence in the messages' own tags, ranges and lengths."""
    evidence = _weigh(protocol, sample, None)
    if sample.expected and (lead := _fitting_writes(protocol, sample)):
        return max(evidence, 0.0) + FITTING_WRITE * lead
    return evidence


def weigh_in_order(protocol: Readable, sample: Sample, new_weigher: Callable[[], Weigher]) -> float:
    """The evidence in messages that are too short to prove much alone, but follow from one another."""
    return _weigh(protocol, sample, new_weigher)


def _weigh(protocol: Readable, sample: Sample, new_weigher: Callable[[], Weigher] | None) -> float:
    """Add up both directions. One that makes no sense doesn't cancel the other: that peer may be the bug."""
    scores = [
        _weigh_side(protocol, sample, side, new_weigher() if new_weigher else None) for side in spoken(sample)
    ]
    return RULED_OUT if len(scores) == 2 and max(scores) < 0 else sum(max(score, 0.0) for score in scores)


def spoken(sample: Sample) -> list[Side]:
    """The sides that have sent anything."""
    senders = {chunk.side for chunk in sample.chunks}
    return [side for side in SIDES if side in senders]


def _weigh_side(protocol: Readable, sample: Sample, side: Side, weigher: Weigher | None) -> float:
    """The evidence in what one side sent, or RULED_OUT if it is mostly something else."""
    reader = _new_reader(protocol, sample, side)
    weigh, share = weigher or reader.weigh, PARTIAL_SHARE if protocol.partial else 1.0
    evidence, sensible, senseless, unlisted = 0.0, 0, 0, 0.0
    seen: Counter[bytes] = Counter()
    for pieces, whole in read_sample(protocol, reader, sample, briefly=weigher is not None):
        gained, bonus = 0.0, WHOLE_WRITE * whole
        for piece in pieces:
            size = len(piece.raw)
            weight = weigh(piece) if isinstance(piece, Message) else -1.0
            if weight < 0 and not weigher and _is_unlisted(reader, piece, alone=len(pieces) == 1):
                unlisted += share
                evidence -= UNLISTED * share
            elif weight < 0:
                unexplained = isinstance(piece, Message) or any(f.rule.level != "note" for f in piece.faults)
                senseless += size if unexplained else max(size - FREE_SKIP, 0)
                bonus = 0.0
            elif weight:
                sensible += size
                unlisted -= 1
                repeats = seen[piece.raw]
                seen[piece.raw] += 1
                gained += weight * REPEAT_SHARES[repeats] if repeats < len(REPEAT_SHARES) else 0.0
        evidence += gained + min(bonus, gained)
        if not weigher and evidence - senseless >= CERTAIN:
            return evidence - senseless
        if senseless - sensible > TOLERATED_BYTES or unlisted > TOLERATED_UNLISTED:
            return RULED_OUT
    return 0.0 if senseless > 2 * sensible else max(evidence - senseless, 0.0)


def _fitting_writes(protocol: Readable, sample: Sample) -> float:
    """By how much the writes that hold whole, lawful messages outnumber the others. A tie counts as one.

    It is all the evidence there is for a few short messages, or for those with no tag.
    """
    fitting, misfitting = 0, 0.0
    for side in spoken(sample):
        reader = _new_reader(protocol, sample, side)
        for pieces, _ in read_sample(protocol, reader, sample):
            weights = [reader.weigh(piece) for piece in pieces if isinstance(piece, Message)]
            others = [piece for piece in pieces if not isinstance(piece, Message)]
            if protocol.partial and all(_is_unlisted(reader, one, alone=len(pieces) == 1) for one in others):
                misfitting += PARTIAL_SHARE * bool(others)
                # Beside bytes that may be anything, only a message with a tag or a range shows something.
                if others and not any(weights):
                    continue
            elif others:
                misfitting += 2
                continue
            if pieces and reader.pending and not any(weights):
                misfitting += 2
            elif pieces and min(weights) < 0:
                misfitting += 1
            elif pieces and not reader.pending:
                fitting += 1
    return max(fitting - misfitting, 1) if fitting >= max(misfitting, 1) else 0


def _is_unlisted(reader: Reader, piece: Piece, *, alone: bool) -> bool:
    """Whether a piece that is no plausible message is at least framed as one."""
    if isinstance(piece, Message):
        return piece.codec.evidence >= LIKELY
    if not reader.peer.link.is_stream and alone:
        return True
    matcher = reader.current_matcher(reader.likely_dialects()[0])
    try:
        return bool(piece.raw) and matcher.frame_end(piece.raw, 0, len(piece.raw)) == len(piece.raw)
    except Incomplete:
        return False


def _new_reader(protocol: Readable, sample: Sample, side: Side) -> Reader:
    """The sample's link may become the connection's, so a protocol with state reads on a copy."""
    link = sample.link.afresh() if protocol.state_table else sample.link
    return protocol.reader(link.peer(side))


def read_sample(
    protocol: Readable, reader: Reader, sample: Sample, *, briefly: bool = False
) -> Iterator[tuple[list[Piece], bool]]:
    """The pieces of each chunk that the reader's peer sent, and whether they make up exactly that chunk."""
    room = SAMPLE_BYTES
    # What the other peer sends moves the state too.
    other = protocol.reader(reader.peer.other) if protocol.state_table else None
    reader.guesses = FREE_SKIP * briefly if sample.link.from_start else GUESSES
    if other:
        other.guesses = reader.guesses
    for side, data, _ in sample.chunks:
        if side != reader.peer.side:
            if other:
                other.gap(data) if isinstance(data, int) else other.feed(data)
            continue
        if isinstance(data, int):
            reader.guesses = GUESSES
            yield reader.gap(data), False
            continue
        step = (SLICE if briefly else SAMPLE_BYTES) if sample.link.is_stream else len(data) + 1
        began_clean = not reader.pending and len(data) <= step
        for start in range(0, len(data) or 1, step):
            pieces = reader.feed(part := data[start : start + step])
            yield pieces, began_clean and not reader.pending
            # A long first message needs all its bytes, and costs nothing as long as the framing holds.
            counted = (
                one for one in pieces if isinstance(one, Message) or one.faults or not protocol.partial
            )
            room -= len(part) if briefly else sum(min(len(one.raw), MOST_OF_A_PIECE) for one in counted)
            if room <= 0:
                return
    sample.wants_more |= reader.pending > LOOKAHEAD
    if reader.pending and sample.complete:
        yield [piece for piece in reader.flush("cut") if briefly or isinstance(piece, Message)], False
