"""Counting what the other side has said, to know when the live program has got as far as the recording."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from analyzer.diff.focus import Focus
from analyzer.sessions.events import Event
from dissectors.toolkit import Replay


class Count(NamedTuple):
    messages: int = 0
    stretches: int = 0
    """Of undecoded bytes, which TCP may cut differently this time."""
    size: int = 0

    def after(self, event: Event) -> Count:
        if event.message is not None:
            return Count(self.messages + 1, self.stretches, self.size)
        return Count(self.messages, self.stretches + 1, self.size + len(event.raw))

    def reaches(self, goal: Count) -> bool:
        if self.messages >= goal.messages and self.size >= goal.size:
            return True
        # A program may answer with a message where the recording has bytes, or the other way round.
        return self.messages != goal.messages and sum(self[:2]) >= sum(goal[:2])


class Tally:
    """Of one direction of one connection."""

    def __init__(self, hooks: Replay, focus: Focus, *, takes_turns: bool) -> None:
        self.cues = Count()
        self.all = Count()
        """The cues, and all else that is compared."""
        self.types: Counter[str] = Counter()
        self._hooks = hooks
        self._focus = focus
        self._takes_turns = takes_turns

    def add(self, event: Event) -> None:
        if (message := event.message) is not None:
            is_cue = self._hooks.is_cue(message, self.types[message.type])
            counts = not self._hooks.skips(message) and self._focus.counts(event)
            self.types[message.type] += 1
        elif event.kind == "data" and event.raw:
            is_cue, counts = self._takes_turns, self._focus.counts(event)
        else:
            return
        if is_cue:
            self.cues = self.cues.after(event)
        if is_cue or counts:
            self.all = self.all.after(event)
