"""Whether the clients that have been there since the start are all told of the same moves and hits."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from dissectors.panic.messages import Event
from dissectors.panic.rules import IN_FLIGHT

LONGEST_LAG = 256
"""Events by which a client may trail the others and still be compared with them."""


class News(NamedTuple):
    event: Event
    time: float
    """When the first client was told."""


class Audience:
    """A slow connection gets everything late but in order, so only what is overtaken counts as missed."""

    def __init__(self) -> None:
        self._untold: dict[int, deque[News]] = {}
        """For each connection, what another has been told and it hasn't."""

    def __len__(self) -> int:
        return len(self._untold)

    def add(self, connection: int) -> None:
        self._untold[connection] = deque()

    def remove(self, connection: int) -> None:
        self._untold.pop(connection, None)

    def told(self, connection: int, event: Event, time: float) -> list[Event]:
        """What this connection has evidently missed. After that it is no longer compared."""
        untold = self._untold.get(connection)
        if untold is None:
            return []
        news = next((news for news in untold if news.event == event), None)
        if news:
            untold.remove(news)
        else:
            news = News(event, time)
            for other, backlog in list(self._untold.items()):
                if len(backlog) >= LONGEST_LAG:
                    self.remove(other)
                elif other != connection:
                    backlog.append(news)
        if untold and news.time - untold[0].time > IN_FLIGHT:
            self.remove(connection)
            return [missed.event for missed in untold]
        return []
