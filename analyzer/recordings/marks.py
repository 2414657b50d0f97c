"""Attaches the proxy's edits to events that are decoded after the bytes were sent on."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import forget_oldest

REMEMBERED_FRAMES = 4096
_LONGEST_OVERLAP = 256


class Mark(NamedTuple):
    sent: bytes
    rank: int | None
    """How many equal messages came before it in its frame. None if the bytes weren't cut into messages:
    they may be several, or only the end of one."""
    interference: Interference


@dataclass
class _Frame:
    messages: dict[tuple[bytes, int], Interference] = field(default_factory=dict)
    uncut: list[Mark] = field(default_factory=list)
    seen: Counter[bytes] = field(default_factory=Counter)


class Marks:
    """The bytes of one direction that were interfered with, by the frame that they came in."""

    def __init__(self) -> None:
        self.frames: dict[int, _Frame] = {}

    def add(self, number: int, mark: Mark) -> None:
        frame = self.frames.get(number) or self.frames.setdefault(number, _Frame())
        if mark.rank is None:
            frame.uncut.append(mark)
        else:
            frame.messages[mark.sent, mark.rank] = mark.interference
        forget_oldest(self.frames, REMEMBERED_FRAMES)

    def apply(self, event: Event) -> None:
        """Events must come in their order."""
        frames, raw = self.frames, event.raw
        if event.kind in ("open", "close"):
            return
        while frames and (oldest := next(iter(frames))) < event.frame:
            del frames[oldest]
        if not (frame := frames.get(event.frame)):
            return
        event.proxy = frame.messages.get((raw, frame.seen[raw]))
        frame.seen[raw] += 1
        for index, mark in enumerate(frame.uncut if event.proxy is None else ()):
            sent, _, interference = mark
            if event.unit or raw in sent or _overlaps(raw, sent):
                if interference.raw == sent:
                    event.proxy = replace(interference, raw=raw, message=event.message)
                else:
                    # What was delivered in place of them all is told once.
                    event.proxy = interference
                    frame.uncut[index] = mark._replace(
                        interference=replace(interference, raw=None, message=None)
                    )
                return


def _overlaps(raw: bytes, sent: bytes) -> bool:
    """Whether `sent` begins with the end of `raw`."""
    starts = range(max(len(raw) - _LONGEST_OVERLAP, 1), len(raw))
    return raw.endswith(sent) or any(sent.startswith(raw[start:]) for start in starts)
