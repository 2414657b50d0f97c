"""One peer's sequence numbers, which run across TCP and UDP."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.pacman import rules
from dissectors.toolkit import Fault, Message

NUMBERS = range(1, 8)
STALE = 5.0
GRACE = 1.0
"""Seconds by which a datagram may overtake a stream that has moved on since."""
PATIENCE = 6.0
"""Seconds by which it may overtake a silent one. The capture's holes have become gaps by then."""


def following(seq: int) -> int:
    return seq % 7 + 1


class Suspect(NamedTuple):
    fault: Fault
    time: float


class Sequence:
    def __init__(self) -> None:
        self._last: int | None = None
        self._expected = set(NUMBERS)
        """What the next priority-0 message may carry, besides 1. After a fault it is several numbers."""
        self._sent: dict[int, bytes] = {}
        self._superseded: dict[int, float] = {}
        """When each number that has been used stopped being the last."""
        self._suspects: dict[int, Suspect] = {}
        """Numbers that priority-1 messages have named, whose priority-0 message may still come."""
        self._stream_time = 0.0
        self._newest = 0
        """The last number on any message that may count, lawful or not."""
        self._is_astray = False

    def begin(self) -> None:
        """The capture has the start of the stream."""
        self._expected = {1}

    def lose(self) -> None:
        self._last, self._expected = None, set(NUMBERS)
        self._superseded = dict.fromkeys(NUMBERS, float("inf"))
        self._suspects.clear()

    def count(self, message: Message, time: float) -> Fault | None:
        """Take a priority-0 message from TCP. Of wrong numbers in a row, only the first is a fault."""
        seq, expected = message.fields["seq"], following(self._last or 0)
        is_next = seq == 1 or seq in self._expected
        is_resend = not is_next and seq and self.is_resend(message)
        self._stream_time = time
        self.note(message, time)
        if is_resend:
            return None
        was_astray, self._is_astray = self._is_astray, not is_next
        if is_next:
            self._last, self._expected = seq, {following(seq)}
            return None
        # Either this number is wrong and the count goes on without it, or the count has jumped.
        self._expected |= {expected, following(expected)}
        self._superseded[expected] = time
        self._suspects.pop(expected, None)
        accepted = "1" if expected == 1 else f"1 or {expected}"
        if self._last is None and len(self._expected) == len(NUMBERS):
            accepted = "1 to 7"
        return None if was_astray else Fault(rules.SEQUENCE, f"seq is {seq}; expected {accepted}", "seq")

    def is_resend(self, message: Message) -> bool:
        """Whether a priority-0 message that is yet to be counted repeats an earlier one."""
        return self._sent.get(message.fields["seq"]) == message.raw

    def note(self, message: Message, time: float) -> None:
        """Take a message that may or may not count as priority 0, since it was sent the wrong way."""
        seq = message.fields["seq"]
        if self._last is None:
            self._superseded = dict.fromkeys(self._superseded, time)
        else:
            self._superseded[self._last] = time
        self._sent[seq], self._superseded[seq] = message.raw, time
        self._expected.add(following(seq))
        self._suspects.pop(seq, None)
        self._newest = seq

    def refer(self, message: Message, time: float) -> list[Fault]:
        """Take a priority-1 message. Returns the faults of earlier ones that have become certain."""
        seq = message.fields["seq"]
        if seq and seq not in (self._last, self._newest) and seq not in self._suspects:
            text = f"a {message.type} had seq {seq}, "
            if seq not in self._superseded:
                text += "which no priority-0 message had; expected 0 or the seq of one"
                self._suspects[seq] = Suspect(Fault(rules.SEQUENCE_REFERENCE, text, "seq"), time)
            elif (age := time - self._superseded[seq]) > STALE:
                text += f"which was superseded {age:.0f} s before; expected 0 or a recent one"
                self._suspects[seq] = Suspect(Fault(rules.STALE_REFERENCE, text, "seq"), time)
        return self._convict(max(self._stream_time - GRACE, time - PATIENCE)) if self._suspects else []

    def end(self, time: float, *, is_closed: bool) -> list[Fault]:
        """Nothing more will come. If only the capture has ended, the next number may have been on its way."""
        due = self._suspects.get(following(self._last or 0))
        if due and not is_closed and time - due.time < GRACE:
            self._suspects.clear()
        return self._convict(float("inf"))

    def _convict(self, before: float) -> list[Fault]:
        certain = [seq for seq, suspect in self._suspects.items() if suspect.time < before]
        return [self._suspects.pop(seq).fault for seq in certain]
