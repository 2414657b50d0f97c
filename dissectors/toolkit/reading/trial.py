"""A trial reading: what some bytes would be in one dialect, from one offset.

Readers weigh the messages of several trials to choose a dialect, or to find framing that was lost.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Literal

from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.formats.message import Message


class Trial:
    """Iterating reads one message at a time, so a caller that has seen enough pays for no more."""

    __slots__ = ("_data", "_limit", "_read", "end", "needed", "stop")

    def __init__(
        self, read: Callable[[bytes, int, int], Message | None], data: bytes, start: int, limit: int
    ) -> None:
        self._read, self._data, self._limit = read, data, min(start + limit, len(data))
        self.end = start
        """The last message that was read ends at this offset."""
        self.stop: Literal["end", "limit", "incomplete", "unknown"] | None = None
        """It ran out of bytes, reached its limit, ended inside a message, or met bytes that begin none."""
        self.needed = 0
        """An incomplete message reaches at least to this offset."""

    def __iter__(self) -> Iterator[Message]:
        while self.end < self._limit:
            try:
                message = self._read(self._data, self.end, len(self._data))
            except Incomplete as incomplete:
                self.stop, self.needed = "incomplete", incomplete.needed
                return
            if message is None or not message.raw:
                self.stop = "unknown"
                return
            self.end += len(message.raw)
            yield message
        self.stop = "end" if self.end >= len(self._data) else "limit"
