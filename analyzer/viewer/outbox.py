"""The worker's queue of events for the viewer."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from analyzer.limits import MIB
from analyzer.sessions.events import Event, Meter
from analyzer.viewer.pages import PAGE_BYTES, PAGE_EVENTS, pack
from dissectors.toolkit import Protocol, Side

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

    from analyzer.viewer.judging import Judge


WAITING_EVENTS = 20_000
WAITING_BYTES = 16 * MIB
WAITING_NOTICES = 100
SEND_SECONDS = 0.03
PAGES_AT_ONCE = 16
"""Each write makes the sender wait for the interpreter again, so it writes seldom."""


class Batch(NamedTuple):
    pages: Sequence[bytes] = ()
    progress: float | None = None
    meters: Mapping[int, Mapping[Side, Meter]] = {}
    """The meters of the sessions whose events are in these pages."""
    notice: str | None = None
    verdict: Sequence[str] | None = None
    """Its lines, in colour."""
    failure: str | None = None
    last: bool = False
    summary: Sequence[str] = ()
    """With the last one: what was decoded, and what wasn't and why."""


class Outbox:
    """A thread of its own does the sending. When it is full, `put` waits, or skips events if `lossy`."""

    def __init__(self, feed: Connection, *, lossy: bool) -> None:
        self.progress: float | None = None
        self.summary: Sequence[str] = ()
        self.judge: Judge | None = None
        self.wants_verdict = False
        self._verdicts: deque[list[str]] = deque(maxlen=1)
        self._feed = feed
        self._lossy = lossy
        self._room = threading.Condition()
        self._events: list[Event] = []
        self._size = 0
        self._skipped: Event | None = None
        self._notices: deque[str] = deque(maxlen=WAITING_NOTICES)
        self._farewell: Batch | None = None
        self._is_broken = False
        self._sender = threading.Thread(target=self._run, daemon=True)
        self._sender.start()

    def put(self, events: Sequence[Event]) -> None:
        if self.judge:
            self.judge.add(events)
            if self.wants_verdict:
                self.wants_verdict = False
                self._verdicts.append(self.judge.lines(is_final=False))
        if not events:
            return
        with self._room:
            if not self._lossy:
                self._room.wait_for(lambda: self._is_broken or not self._is_full())
            if self._is_full():
                self._skip(events)
            else:
                self._events += events
                self._size += sum(len(event.raw) for event in events)

    def _is_full(self) -> bool:
        return len(self._events) >= WAITING_EVENTS or self._size >= WAITING_BYTES

    def _skip(self, events: Sequence[Event]) -> None:
        if self._skipped is None:
            first = events[0]
            self._skipped = Event("skipped", first.time, first.frame, first.channel, first.peer)
            self._skipped.no = first.no
            self._events.append(self._skipped)
        self._skipped.details = {"count": (self._skipped.details or {}).get("count", 0) + len(events)}

    def notice(self, text: str) -> None:
        self._notices.append(text)

    def judge_for(self, protocols: Iterable[Protocol]) -> None:
        from analyzer.viewer.judging import Judge

        self.judge = Judge(protocols)

    def conclude(self) -> None:
        if self.judge:
            self._verdicts.append(self.judge.lines(is_final=True))

    def close(self, failure: str | None) -> None:
        """Send what is left."""
        self._farewell = Batch(failure=failure, last=True, summary=self.summary)
        self._sender.join()

    def _run(self) -> None:
        try:
            while (farewell := self._farewell) is None:
                if not self._send_waiting():
                    time.sleep(SEND_SECONDS)
            self._send_waiting()
            self._feed.send(farewell)
        except OSError:
            pass  # The viewer has gone, and the job is being told to stop.
        finally:
            with self._room:
                self._is_broken = True
                self._room.notify()

    def _send_waiting(self) -> bool:
        """Says whether there was so much that more is likely to be waiting already."""
        with self._room:
            events, self._events, self._size, self._skipped = self._events, [], 0, None
            self._room.notify()
        while self._notices:
            self._feed.send(Batch(notice=self._notices.popleft()))
        if self._verdicts:
            self._feed.send(Batch(verdict=self._verdicts.popleft()))
        pages = map(pack, _pages(events))
        games = {event.channel.game for event in events}
        meters = {game.session.number: game.meters for game in games if game}
        # A live job has the interpreter back after every page.
        while some := list(islice(pages, 1 if self._lossy else PAGES_AT_ONCE)):
            self._feed.send(Batch(some, self.progress, meters))
            meters = {}
        return len(events) > PAGE_EVENTS


def _pages(events: list[Event]) -> Iterator[list[Event]]:
    start = size = 0
    for end, event in enumerate(events, 1):
        size += len(event.raw)
        if end - start == PAGE_EVENTS or size >= PAGE_BYTES or end == len(events):
            yield events[start:end]
            start, size = end, 0
