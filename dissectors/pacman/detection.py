"""How much bytes look like Pacman. Its messages have few fixed bits, so most evidence is in their order."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from dissectors.pacman.dialects import DIALECTS, LAWFUL, SPEC
from dissectors.pacman.messages import (
    ITEM_WIDTH,
    MESSAGES,
    Eat,
    Fleeting,
    GhostUpdate,
    Init,
    PacmanUpdate,
    place,
)
from dissectors.pacman.pairing import TCP_PORT, UDP_PORT
from dissectors.pacman.sequence import following
from dissectors.toolkit import Dialect, Incomplete, Matcher, Message, Protocol, Sample, weigh_in_order

SEQUENCE_BITS = 2.0
FOLLOWS_BITS = 6.0
EXPECTED_BITS = 2.0
"""Next to nothing, but enough to let the game's known stream count."""
LONGEST_MESSAGE = 4
GLANCED_MESSAGES = 4
FIRST_RUN_BITS = 10
"""A maze's first run has no more bits set than one for its seq, and those of its item and its count."""
_TEXT = re.compile(rb"[ -~\t\r\n]*")
NEAR = 9
"""The distance, in characters and rows, within which two positions are near."""


def recognise(protocol: Protocol, strict: Protocol, sample: Sample) -> float:
    link, evidence = sample.link, 0.0
    # Any bytes begin a message in some dialect, so the others count only where a game is likely or begins.
    is_usual_flow = link.transport == "udp" and link.server.address.port == UDP_PORT
    if is_usual_flow or _is_likely(sample) or _begins_with_maze(sample):
        evidence = weigh_in_order(protocol, sample, lambda: PacmanWeigher(protocol, sample))
    elif _is_worth_reading(strict, sample):
        evidence = weigh_in_order(strict, sample, lambda: PacmanWeigher(protocol, sample))
    is_game_flow = sample.familiar and sample.chunks and link.transport == "udp"
    if is_game_flow and UDP_PORT in (link.client.address.port, link.server.address.port):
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
    """A quick look that spares most other traffic a reader: does any write begin with messages?"""
    writes = [data for _, data, _ in sample.chunks[:16] if isinstance(data, bytes) and data]
    starts, tolerated_faults = writes, int(len(sample.chunks) > 2)
    if writes and sample.link.transport == "tcp" and not sample.link.from_start:
        starts = writes + [writes[0][skip:] for skip in range(1, min(len(writes[0]), LONGEST_MESSAGE))]
    has_lawful_heads = (
        _lawful_heads().match if not tolerated_faults and protocol.fixed_dialect is SPEC else None
    )
    for data in filter(has_lawful_heads, starts):
        if _begins_with_messages(
            protocol.matcher("client", protocol.fixed_dialect or SPEC), data, tolerated_faults
        ):
            return not all(map(_TEXT.fullmatch, writes))
    return False


@cache
def _lawful_heads() -> re.Pattern[bytes]:
    """Matches a write whose first few messages each have a known type, and that type's priority."""
    shapes = []
    for message in MESSAGES:
        fields: Sequence[Any] = message.declaration.fields
        _, kind, priority = fields[:3]
        heads = bytes(seq << 5 | kind.default << 1 | priority.default for seq in range(8))
        size = sum(field.bits for field in fields) // 8
        shapes.append(b"[%b].{0,%d}+" % (re.escape(heads), size - 1))
    one = b"|".join(shapes)
    return re.compile(
        rb"(?:%b)(?:%b|.{0,%d}\Z){%d}" % (one, one, LONGEST_MESSAGE, GLANCED_MESSAGES - 1), re.DOTALL
    )


def _begins_with_messages(matcher: Matcher, data: bytes, tolerated_faults: int) -> bool:
    """A quarter of all writes begin with one message by chance, so a long one must go on as it began."""
    position = 0
    for _ in range(GLANCED_MESSAGES):
        try:
            message = matcher.read(data, position, len(data))
        except Incomplete:
            return True
        if not message or len(message.faults) > tolerated_faults:
            return False
        position, tolerated_faults = position + len(message.raw), 1
        if len(data) - position <= LONGEST_MESSAGE:
            break
    return True


def _is_likely(sample: Sample) -> bool:
    return sample.familiar or sample.link.server.address.port == TCP_PORT


@cache
def _maze_dialects(first: int) -> list[Dialect]:
    return [dialect for dialect in DIALECTS if Init.codec_for(dialect).could_start_with(first)]


def _begins_with_maze(sample: Sample) -> bool:
    """Whether either side's first write begins with a maze's first run, in any dialect."""
    if sample.link.transport != "tcp" or not sample.link.from_start:
        return False
    firsts = {side: data for side, data, _ in reversed(sample.chunks[:16]) if isinstance(data, bytes)}
    return any(map(_is_first_run, firsts.values()))


def _is_first_run(data: bytes) -> bool:
    if len(data) < LONGEST_MESSAGE or int.from_bytes(data[:LONGEST_MESSAGE]).bit_count() > FIRST_RUN_BITS:
        return False
    padded = data[:8].ljust(8, b"\0")
    runs = (Init.codec_for(dialect).decode(padded, 0, 8) for dialect in _maze_dialects(data[0]))
    return not _TEXT.fullmatch(data) and any(
        run and not run.faults and run.fields.get("seq", 1) == 1 and place(run) == (0, 0) for run in runs
    )


class PacmanWeigher:
    """Weighs one side's messages in the light of those before them."""

    def __init__(self, protocol: Protocol, sample: Sample) -> None:
        self._is_streamed = sample.link.transport == "tcp"
        self._is_expected = sample.familiar and not self._is_streamed
        """Whether a game's stream is known, so that its datagrams may have faults from the first."""
        self._usual = DIALECTS if _is_likely(sample) else (*LAWFUL, protocol.fixed_dialect)
        """Where no game is likely, other dialects than these must prove more."""
        self._seq: int | None = None
        self._latest: dict[tuple[str, int | None], Message] = {}

    def __call__(self, message: Message) -> float:
        fields, weight = message.fields, weigh_message(message)
        subject = (message.type, fields.get("ghost"))
        before, self._latest[subject] = self._latest.get(subject), message
        continuity = FOLLOWS_BITS * (before is not None and follows(message, before))
        if _count_errors(message) > 1:
            return -1.0
        if message.codec.dialect not in self._usual:
            # Any small numbers make messages in some dialect, but hardly a row of a maze.
            is_row = before is not None and isinstance(message, Init) and _continues_row(message, before)
            return weight + continuity if is_row else min(weight, 0.0)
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
        is_next_row = message.x == 0 and (y == old_y + 1 or (message.y == 0 and (x, y) != (old_x, old_y)))
        return bool(message.runs) and (is_next_row or _continues_row(message, before))
    return 0 < abs(x - old_x) + abs(y - old_y) <= NEAR


def _continues_row(run: Message, before: Message) -> bool:
    (x, y), (old_x, old_y) = place(run), place(before)
    return y == old_y and x == old_x + ITEM_WIDTH * before.fields["runs"] > old_x
