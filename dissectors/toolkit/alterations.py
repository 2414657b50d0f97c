"""What the proxy did to the traffic that one program was sent, and which rules that can excuse."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from math import inf
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from dissectors.toolkit.formats.message import Message

REMEMBERED_HOLDS = 256
ANYTHING = "*"
"""Stands for an alteration whose effect can't be told, such as one to bytes that are no message."""


class Alteration(NamedTuple):
    """One thing that the proxy did. A message is None if there was none, or if the bytes were no message."""

    action: Literal["delay", "edit", "drop", "add", "duplicate", "reorder", "hold", "release", "close"]
    time: float
    sent: Message | None = None
    delivered: Message | None = None
    seconds: float = 0.0
    """How long a delay was."""

    @property
    def changed_fields(self) -> list[str] | None:
        """The fields that an edit changed. None unless it left a valid message of the same type."""
        sent, delivered = self.sent, self.delivered
        if sent is None or delivered is None or sent.type != delivered.type:
            return None
        if delivered.faults and {fault.rule for fault in delivered.faults} - {
            fault.rule for fault in sent.faults
        }:
            return None
        old, new = sent.fields, delivered.fields
        return [name for name in old | new if old.get(name) != new.get(name)]

    def describe(self) -> str:
        """Such as `dropped BALL`."""
        message = self.delivered if self.action == "add" else self.sent
        what = message.type if message is not None else "bytes"
        match self.action:
            case "delay":
                return f"delayed traffic by {self.seconds * 1000:,.0f} ms"
            case "edit" if fields := self.changed_fields:
                return f"changed {', '.join(fields[:4])} in {what}"
            case "edit":
                return f"replaced {what}"
            case "close":
                return "closed the connection"
        verbs = {"drop": "dropped", "add": "injected", "duplicate": "duplicated", "reorder": "reordered"}
        return f"{verbs.get(self.action, 'held')} {what}"


class Alterations:
    """Only the latest alteration of each message type and field is kept, so memory stays flat."""

    __slots__ = ("_delays", "_held", "_latest", "is_assumed", "last")

    def __init__(self) -> None:
        self.last: Alteration | None = None
        """The latest that changed more than the timing."""
        self.is_assumed = False
        """Whether code has set `Peer.misled`, which excuses everything."""
        self._latest: dict[str, Alteration] = {}
        """The key is `TYPE` for a message that came or went, and by `TYPE.field` for an edited value."""
        self._delays: dict[int, Alteration] = {}
        """Delays are kept by the power of two of their milliseconds, so that a short delay doesn't hide a
        long one."""
        self._held: deque[Alteration] = deque()

    def __bool__(self) -> bool:
        return bool(self.is_assumed or self._latest or self._delays or self._held)

    def add(self, alteration: Alteration) -> None:
        action = alteration.action
        if action == "delay":
            size = int(alteration.seconds * 1000).bit_length()
            known = self._delays.get(size)
            if known and known.seconds > alteration.seconds:
                alteration = known._replace(time=alteration.time)
            self._delays[size] = alteration
        elif action == "hold" and len(self._held) < REMEMBERED_HOLDS:
            self._held.append(alteration)
        elif action == "release":
            self._release(alteration)
        else:
            self.last = alteration
            for subject in _subjects(alteration):
                self._latest[subject] = alteration

    def explanation(
        self, depends_on: Collection[str] | None, slack: float, since: float = -inf
    ) -> Alteration | None:
        """An alteration from `since` on that touches `depends_on`, or delays by more than `slack`."""
        for subject, alteration in self._latest.items():
            if alteration.time >= since and _touches(subject, depends_on):
                return alteration
        for held in self._held:
            # On a stream, a held message also keeps back all that follow it.
            if slack < inf or any(_touches(subject, depends_on) for subject in _subjects(held)):
                return held
        delays = self._delays.values()
        return next((one for one in delays if one.seconds > slack and one.time + one.seconds >= since), None)

    def _release(self, release: Alteration) -> None:
        """A held message that is let go amounts to a delay, and perhaps an edit."""
        if not self._held:
            self.add(release._replace(action="add"))
            return
        delivered = release.delivered
        held = next((one for one in self._held if one.sent == delivered), self._held[0])
        self._held.remove(held)
        self.add(Alteration("delay", held.time, seconds=release.time - held.time))
        if delivered is None or held.sent != delivered:
            self.add(Alteration("edit", release.time, held.sent, delivered))


def _subjects(alteration: Alteration) -> list[str]:
    action, _, sent, delivered, _ = alteration
    if action == "edit" and sent is not None and (fields := alteration.changed_fields) is not None:
        return [f"{sent.type}.{name}" for name in fields]
    messages = [sent, delivered] if action == "edit" else [delivered if action == "add" else sent]
    return [ANYTHING if message is None else message.type for message in messages]


def _touches(subject: str, depends_on: Collection[str] | None) -> bool:
    if depends_on is None or subject == ANYTHING or subject in depends_on:
        return True
    type, dot, _ = subject.partition(".")
    # A message that comes or goes takes all its fields with it.
    return f"{type}.*" in depends_on if dot else any(name.startswith(f"{type}.") for name in depends_on)
