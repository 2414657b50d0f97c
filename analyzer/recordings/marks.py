"""Telling what was done to bytes on the events that are made of them only later."""

from __future__ import annotations

from dataclasses import replace

from analyzer.sessions.events import Event, Interference

REMEMBERED_FRAMES = 4096


class Marks:
    """For one direction: bytes that were interfered with, by the frame that they came in."""

    def __init__(self) -> None:
        self.frames: dict[int, list[tuple[bytes, Interference]]] = {}

    def add(self, frame: int, sent: bytes, interference: Interference) -> None:
        self.frames.setdefault(frame, []).append((sent, interference))
        if len(self.frames) > REMEMBERED_FRAMES:
            del self.frames[next(iter(self.frames))]

    def apply(self, event: Event) -> None:
        """Events must come in their order."""
        frames = self.frames
        while frames and (oldest := next(iter(frames))) < event.frame:
            del frames[oldest]
        if not (marks := frames.get(event.frame)) or event.kind in ("open", "close"):
            return
        raw = event.raw
        for index, (sent, interference) in enumerate(marks):
            # The bytes may be this event, several events, or only the end of this one.
            if sent == raw or (event.unit is None and (raw in sent or _overlap(raw, sent))):
                if interference.raw == sent:
                    event.proxy = replace(interference, raw=raw, message=event.message)
                else:
                    event.proxy = interference
                    marks[index] = sent, replace(interference, raw=None, message=None)
                if raw.endswith(sent):
                    del marks[index]
                return


def _overlap(raw: bytes, sent: bytes) -> bool:
    """Whether `sent` begins with the end of `raw`."""
    return any(sent.startswith(raw[start:]) for start in range(max(len(raw) - 256, 1), len(raw)))
