"""How much bytes look like Pacman. Its messages have few fixed bits, so most evidence is in their order."""

from __future__ import annotations

import re

from dissectors.pacman.messages import ITEM_WIDTH, Eat, Fleeting, GhostUpdate, Init, PacmanUpdate, place
from dissectors.pacman.pairing import TCP_PORT, UDP_PORT
from dissectors.pacman.sequence import following
from dissectors.toolkit import Incomplete, Message, Protocol, Sample, weigh_with_witness

SEQUENCE_BITS = 2.0
FOLLOWS_BITS = 6.0
EXPECTED_BITS = 2.0
"""Next to nothing, but enough to let the game's known stream count."""
LONGEST_MESSAGE = 4
_TEXT = re.compile(rb"[ -~\t\r\n]*")
NEAR = 9
"""In characters and rows."""


def recognise(protocol: Protocol, sample: Sample) -> float:
    link, evidence = sample.link, 0.0
    if _is_worth_reading(protocol, sample):
        evidence = weigh_with_witness(protocol, sample, lambda: PacmanWitness(sample))
    ports = (link.client.address.port, link.server.address.port)
    if sample.familiar and sample.chunks and link.transport == "udp" and UDP_PORT in ports:
        # What a game's hosts send to its usual port is theirs to answer for, however broken.
        return max(evidence, EXPECTED_BITS)
    return evidence


def weigh_message(message: Message) -> float:
    """Bits of evidence in one message alone. Negative if it is implausible."""
    return -4.0 if _count_errors(message) else message.codec.evidence


def _count_errors(message: Message) -> int:
    is_unnumbered = not (message.fields.get("seq", 1) or isinstance(message, Fleeting))
    return is_unnumbered + sum(fault.rule.level == "error" for fault in message.faults)


def _is_worth_reading(protocol: Protocol, sample: Sample) -> bool:
    """A quick look that spares most other traffic a reader: does any write begin with a message?"""
    writes = [data for _, data, _ in sample.chunks[:16] if isinstance(data, bytes) and data]
    is_expected = sample.familiar or sample.link.server.address.port == TCP_PORT
    if not is_expected and all(map(_TEXT.fullmatch, writes)):
        return False
    if sample.link.transport == "tcp" and not sample.link.from_start:
        writes += [data[skip:] for data in writes[:1] for skip in range(1, min(len(data), LONGEST_MESSAGE))]
    tolerated_faults = int(sample.familiar or len(sample.chunks) > 2)
    matcher = protocol.matcher("client", protocol.dialects[0])
    for data in writes:
        try:
            message = matcher.read(data, 0, len(data))
        except Incomplete:
            return True
        if message and len(message.faults) <= tolerated_faults:
            return True
    # Any bytes begin a message in some dialect, so the others count only where a game is likely or begins.
    return bool(writes) and (is_expected or _begins_with_maze(protocol, sample, writes[0]))


def _begins_with_maze(protocol: Protocol, sample: Sample, data: bytes) -> bool:
    if sample.link.transport != "tcp" or not sample.link.from_start or len(data) < LONGEST_MESSAGE:
        return False
    runs = (Init.codec_for(dialect).decode(data.ljust(8), 0, 8) for dialect in protocol.dialects[1:])
    return any(
        run and not run.faults and run.fields.get("seq", 1) == 1 and not run.fields["x"] for run in runs
    )


class PacmanWitness:
    """Weighs one side's messages in the light of those before them."""

    def __init__(self, sample: Sample) -> None:
        self._is_streamed = sample.link.transport == "tcp"
        self._is_expected = sample.familiar and not self._is_streamed
        """Whether a game's stream is known, so that its datagrams may have faults from the first."""
        self._seq: int | None = None
        self._latest: dict[tuple[str, int | None], Message] = {}

    def __call__(self, message: Message) -> float:
        fields, weight = message.fields, weigh_message(message)
        subject = (message.type, fields.get("ghost"))
        before, self._latest[subject] = self._latest.get(subject), message
        continuity = FOLLOWS_BITS * (before is not None and follows(message, before))
        if _count_errors(message) > 1:
            return -1.0
        if _is_filler(message, before):
            return min(weight, 0.0)
        if weight < 0 or isinstance(message, Fleeting) == self._is_streamed:
            # A peer with one bad habit still moves like a pacman.
            if self._is_expected:
                return continuity or EXPECTED_BITS
            return continuity or (-1.0 if weight < 0 else 0.0)
        seq, last, self._seq = fields.get("seq"), self._seq, fields.get("seq")
        if seq is None:
            is_in_turn = False
        elif self._is_streamed:
            is_in_turn = seq == 1 or (last is not None and seq == following(last))
        else:
            is_in_turn = seq in (0, last)
        if not (is_in_turn or continuity or last is None):
            return 1.0
        # Every twentieth printable character is a whole message.
        if len(message.raw) == 1:
            weight /= 2
        return weight + SEQUENCE_BITS * is_in_turn + continuity


def _is_filler(message: Message, before: Message | None) -> bool:
    """One byte over and over, as in any protocol's padding or heartbeat. Four spaces are a lawful INIT."""
    raw = message.raw
    return len(set(raw)) == 1 and (len(raw) > 1 or (before is not None and before.raw == raw))


def follows(message: Message, before: Message) -> bool:
    if not isinstance(message, Init | PacmanUpdate | GhostUpdate | Eat):
        return False
    (x, y), (old_x, old_y) = place(message), place(before)
    if isinstance(message, Init):
        is_next_in_row = y == old_y and x == old_x + ITEM_WIDTH * before.fields["runs"]
        is_next_row = message.x == 0 and (y == old_y + 1 or (message.y == 0 and (x, y) != (old_x, old_y)))
        return bool(message.runs) and (is_next_in_row or is_next_row)
    return 0 < abs(x - old_x) + abs(y - old_y) <= NEAR
