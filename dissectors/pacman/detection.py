"""How much bytes look like Pacman. Its messages have few fixed bits, so most evidence is in their order."""

from __future__ import annotations

from dissectors.pacman.messages import ITEM_WIDTH, Eat, Fleeting, GhostUpdate, Init, PacmanUpdate, place
from dissectors.pacman.sequence import following
from dissectors.toolkit import Incomplete, Message, Protocol, Sample

SEQUENCE_BITS = 2.0
FOLLOWS_BITS = 6.0
EXPECTED_BITS = 0.25
"""Next to nothing, but enough to let the port and the known stream count."""
NEAR = 9
"""In characters and rows."""


def weigh_message(message: Message) -> float:
    """Bits of evidence in one message alone. Negative if it is implausible."""
    is_unnumbered = not (message.fields["seq"] or isinstance(message, Fleeting))
    if is_unnumbered or any(fault.rule.level == "error" for fault in message.faults):
        return -4.0
    return message.codec.evidence


def is_worth_reading(protocol: Protocol, sample: Sample) -> bool:
    """A quick look that spares most other traffic a reader: does any write begin with a message?"""
    matcher = protocol.matcher("client", protocol.dialects[0])
    for _, data, _ in sample.chunks[:16]:
        try:
            message = matcher.read(data, 0, len(data)) if isinstance(data, bytes) and data else None
        except Incomplete:
            return True
        if message and len(message.faults) <= (sample.familiar or len(sample.chunks) > 2):
            return True
    return False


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
        continuity = FOLLOWS_BITS * (before is not None and _follows(message, before))
        if weight < 0 or isinstance(message, Fleeting) == self._is_streamed:
            # A peer with one bad habit still moves like a pacman.
            if self._is_expected and len(message.faults) <= 1 and any(message.raw):
                return continuity or EXPECTED_BITS
            return continuity or (-1.0 if weight < 0 else 0.0)
        seq, last, self._seq = fields["seq"], self._seq, fields["seq"]
        if self._is_streamed:
            is_in_turn = seq == 1 or (last is not None and seq == following(last))
        else:
            is_in_turn = seq in (0, last)
        if not (is_in_turn or continuity or last is None):
            return 1.0
        # Every twentieth printable character is a whole message.
        if len(message.raw) == 1:
            weight /= 2
        return weight + SEQUENCE_BITS * is_in_turn + continuity


def _follows(message: Message, before: Message) -> bool:
    if not isinstance(message, Init | PacmanUpdate | GhostUpdate | Eat):
        return False
    (x, y), (old_x, old_y) = place(message), place(before)
    if isinstance(message, Init):
        is_next_in_row = y == old_y and x == old_x + ITEM_WIDTH * before.fields["runs"]
        is_next_row = message.x == 0 and (y == old_y + 1 or (message.y == 0 and (x, y) != (old_x, old_y)))
        return bool(message.runs) and (is_next_in_row or is_next_row)
    return 0 < abs(x - old_x) + abs(y - old_y) <= NEAR
