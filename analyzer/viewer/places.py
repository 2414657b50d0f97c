"""Finding the row of a frame, an event or a time that the user has typed."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from analyzer.sessions.events import Event
from analyzer.viewer.history import History
from dissectors.toolkit import NetcordError

NEARBY_ROWS = 2000
"""An event that waited for other bytes comes late, so frames and times are only nearly in order."""

_PLACE = re.compile(
    r"(?:(?P<event>#|no\.?|e(?:vent)?)|f(?:rame)?)?\s*(?P<number>\d[\d,]{0,15})"
    r"|(?P<seconds>\d{1,9}(?:\.\d*)?)\s*s?",
    re.IGNORECASE,
)


class Location(NamedTuple):
    kind: str
    number: float

    @classmethod
    def parse(cls, text: str) -> Location:
        if not (match := _PLACE.fullmatch(text.strip())):
            raise NetcordError("Give a frame as 26, an event as #26, or a time as 2.5s.")
        if match["seconds"]:
            return cls("time", float(match["seconds"]))
        return cls("event" if match["event"] else "frame", int(match["number"].replace(",", "")))

    def row(self, history: History) -> tuple[int, bool]:
        """Its first row, or else the next, or else the last; and whether that is the place itself."""
        store = history.store
        keys: dict[str, Callable[[Event], float]] = {
            "frame": lambda event: event.frame,
            "event": lambda event: event.no,
            "time": lambda event: event.time - history.start_time,
        }
        key, rows = keys[self.kind], range(store.first, store.end)
        at = min(len(rows) - 1, bisect_left(rows, self.number, key=lambda row: key(store[row])))
        if self.kind == "time" or key(store[rows[at]]) == self.number:
            return rows[at], True
        near = rows[max(0, at - NEARBY_ROWS) : at + NEARBY_ROWS]
        found = next((row for row in near if key(store[row]) == self.number), None)
        return (rows[at], False) if found is None else (found, True)
