"""Every event so far, by row. Rows count from 0, and keep their numbers when old ones are forgotten."""

from __future__ import annotations

import tempfile
from array import array
from bisect import bisect_right
from collections import OrderedDict

from analyzer.limits import MIB
from analyzer.sessions.events import Event
from analyzer.viewer.pages import Row, Unpacker
from dissectors.toolkit import NetcordError, forget_oldest

LIVE_EVENTS = 200_000
LIVE_BYTES = 64 * MIB
OPEN_PAGES = 48


class Store:
    """A live store keeps recent pages in memory. Any other keeps them all, in a temporary file."""

    def __init__(self, unpacker: Unpacker, *, live: bool) -> None:
        self.unpacker = unpacker
        self.first = 0
        self.end = 0
        self._starts = array("q")
        self._offsets = array("q", [0])
        self._pages: list[bytes] = []
        self._spool = None if live else tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._open: OrderedDict[int, list[Row]] = OrderedDict()

    def add(self, page: bytes) -> list[Event]:
        events = self.unpacker.events(page)
        if self._spool is None:
            self._pages.append(page)
        else:
            try:
                self._spool.seek(self._offsets[-1])
                if self._spool.write(page) != len(page):
                    raise OSError(0, "No space left on device")
            except OSError as error:
                raise NetcordError(
                    f"can't keep more events in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with room."
                ) from None
        self._starts.append(self.end)
        self._offsets.append(self._offsets[-1] + len(page))
        self.end += len(events)
        return events

    def __getitem__(self, row: int) -> Event:
        start, rows = self._page_of(row)
        return self.unpacker.event(rows[row - start])

    def page_at(self, row: int) -> tuple[int, list[Event]]:
        """The first row and the events of the page that holds this row."""
        start, rows = self._page_of(row)
        return start, list(map(self.unpacker.event, rows))

    def _page_of(self, row: int) -> tuple[int, list[Row]]:
        if not self.first <= row < self.end:
            raise IndexError(row)
        index = bisect_right(self._starts, row) - 1
        start = self._starts[index]
        if start in self._open:
            self._open.move_to_end(start)
        else:
            self._open[start] = self.unpacker.rows(self._read(index))
            forget_oldest(self._open, OPEN_PAGES)
        return start, self._open[start]

    def _read(self, index: int) -> bytes:
        if self._spool is None:
            return self._pages[index]
        self._spool.seek(self._offsets[index])
        return self._spool.read(self._offsets[index + 1] - self._offsets[index])

    def overflow(self) -> int | None:
        """The row before which history should go, if there is too much. A tenth goes at a time."""
        size = self._offsets[-1] - self._offsets[0]
        if (
            self._spool
            or len(self._pages) < 2
            or (self.end - self.first <= LIVE_EVENTS and size <= LIVE_BYTES)
        ):
            return None
        return self._starts[max(1, len(self._pages) // 10)]

    def forget_before(self, row: int) -> None:
        count = bisect_right(self._starts, row) - 1
        del self._starts[:count], self._offsets[:count], self._pages[:count]
        self.first = self._starts[0]

    def close(self) -> None:
        if self._spool:
            self._spool.close()
