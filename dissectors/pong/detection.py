"""How much bytes look like Pong."""

from __future__ import annotations

import re

from dissectors.pong.court import FASTEST, SLACK_FRAMES
from dissectors.pong.dialects import SWAPPED
from dissectors.pong.messages import BallUpdate, Init
from dissectors.toolkit import Message, Sample

LAST_LIKELY_ROUND = 3
"""A tie is a one in four billion chance, unless both programs have the same seed."""
NEAR = 64
AXES = {"position": "velocity", "x": "vx", "y": "vy"}

INIT_BITS = 14.0
"""One from each side is just enough, on any port."""
LATER_INIT_BITS = 8.0
VELOCITY_BITS = 8.0
FOLLOWS_BITS, MISFIT_BITS = 5.0, 15.0

_START = re.compile(
    rb"\0(?:[\0-\3]|\Z)|.?[\x40-\x43\x80-\x83](?:.{1,7}[\x40-\x43\x80-\x83]|.{0,10}\Z)", re.DOTALL
)
"""An INIT, or an update in either byte order that is followed by another or ends its write."""
_UPDATE = re.compile(rb"[\x40-\x43].[\0\xff]|[\x80-\x83].[\0-\3]", re.DOTALL)


def is_worth_reading(sample: Sample) -> bool:
    """A quick look that spares most other traffic a reader."""
    for _, data, _ in sample.chunks[:16]:
        if isinstance(data, bytes) and (_START.match(data) or _UPDATE.search(data, 0, 12)):
            return True
    return False


def velocities(update: Message) -> list[int]:
    fields = update.fields
    return [fields[name] for name in AXES.values() if name in fields]


def is_calm(update: Message) -> bool:
    return all(-FASTEST <= velocity < FASTEST for velocity in velocities(update))


def follows(update: Message, before: Message | None) -> bool:
    """Whether an update is near the one before it of the same type."""
    if before is None:
        return False
    places = update.fields.keys() & before.fields.keys() & AXES.keys()
    return all(abs(update.fields[name] - before.fields[name]) <= NEAR for name in places)


def is_in_motion(updates: list[Message]) -> bool:
    """Whether most of what moves, or claims to, goes the way that its velocity says."""
    latest: dict[str, Message] = {}
    balance = 0
    for update in updates:
        before, latest[update.type] = latest.get(update.type, update), update
        for place in AXES.keys() & update.fields.keys() if before is not update else ():
            step, velocity = update.fields[place] - before.fields[place], update.fields[AXES[place]]
            if step or velocity:
                balance += 1 if velocity and 1 / SLACK_FRAMES <= step / velocity <= SLACK_FRAMES else -1
    return balance > 0


def weigh_story(messages: list[Message]) -> float:
    """Bits of evidence in a run of messages. A wrong guess at the framing makes one that doesn't fit in."""
    latest: dict[str, Message] = {}
    evidence = 0.0
    for message in messages:
        before, latest[message.type] = latest.get(message.type), message
        evidence += weigh_message(message)
        if before and not isinstance(message, Init):
            speeds = zip(velocities(message), velocities(before), strict=True)
            is_steady = all(abs(abs(new) - abs(old)) <= NEAR // 2 for new, old in speeds)
            evidence += FOLLOWS_BITS if follows(message, before) and is_steady else -MISFIT_BITS
    return evidence


def weigh_message(message: Message) -> float:
    """Bits of evidence in one message alone. Negative if it is implausible."""
    if isinstance(message, Init):
        # Zeros are what other protocols send most, and what a search finds inside Pong's own velocities.
        return -1.0 if message.round > LAST_LIKELY_ROUND else float(any(message.raw))
    if any(fault.rule.level == "error" for fault in message.faults):
        return -4.0
    fixed_bits = 12.0 if isinstance(message, BallUpdate) else 6.0
    return fixed_bits + VELOCITY_BITS * len(velocities(message)) if is_calm(message) else fixed_bits - 4


class PongWeigher:
    """Weighs one side's messages in the light of those before them."""

    def __init__(self) -> None:
        self._latest: dict[str, Message] = {}
        self._highest_round = -1

    def __call__(self, message: Message) -> float:
        before, is_first = self._latest.get(message.type), not self._latest
        self._latest[message.type] = message
        weight = weigh_message(message)
        if isinstance(message, Init):
            is_next_round = message.round == self._highest_round + 1
            self._highest_round = max(self._highest_round, message.round)
            if is_first:
                return INIT_BITS * weight
            return LATER_INIT_BITS if weight > 0 and is_next_round else -1.0
        moved = before is not None and before.raw != message.raw and follows(message, before)
        if weight < 0:
            return FOLLOWS_BITS if moved and is_calm(message) else weight
        if not any(message.fields.values()):
            return 2.0
        # Text is a stream of bats if its lines begin with A, B or C.
        if message.raw.isascii() and message.raw.decode().isprintable():
            return 0.0
        if Init.type not in self._latest and _may_be_floats(message, before):
            return 0.0 if message.codec.dialect is SWAPPED else -1.0
        return weight + FOLLOWS_BITS * moved


def _may_be_floats(update: Message, before: Message | None) -> bool:
    """A float between 2 and 512 reads as a bat: a wild one, or if it is round, one that jumps while still.
    Swapped, 1.0 and 2.0 are a ball that never moves."""
    if update.codec.dialect is SWAPPED:
        return before is None or not is_in_motion([before, update])
    if isinstance(update, BallUpdate):
        return False
    is_still = before is not None and velocities(before) == velocities(update) == [0]
    return not is_calm(update) or (is_still and not follows(update, before))
