"""The match of any session at any row, from checkpoints."""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Sequence

from analyzer.analysis.match import Match
from analyzer.analysis.positions import PositionFields
from analyzer.sessions.events import Event
from analyzer.viewer.store import Store
from dissectors.toolkit import Protocol, forget_oldest

CHECKPOINT_COST = 1200
"""How much replay a seek may need: an event counts 1, and opening its page `PAGE_COST` more."""
PAGE_COST = 24
CHECKPOINTS = 6000
"""Past this many, every other one goes and seeking takes twice as long."""
RUNNING_MATCHES = 2000


class SessionIndex:
    """One session's rows, and its checkpoints."""

    __slots__ = ("checkpoints", "cost", "findings", "protocol", "rows")

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.rows = array("q")
        self.checkpoints: list[tuple[int, Match]] = []
        """Each holds the match just after that row."""
        self.findings: dict[str, array[float]] = {}
        """Their times, by level."""
        self.cost = 0

    def row_at(self, row: int) -> int:
        """Its last row up to this one, or else its first."""
        return self.rows[max(0, bisect_right(self.rows, row) - 1)]

    def row_from(self, row: int) -> int:
        """Its first row from this one on. It must have one."""
        return self.rows[bisect_left(self.rows, row)]


def session_of(event: Event) -> int | None:
    return event.channel.game.session.number if event.channel.game else None


class Matches:
    def __init__(self, store: Store, positions: Sequence[PositionFields] = ()) -> None:
        self._positions = positions
        self.tracks: dict[int, SessionIndex] = {}
        self._store = store
        self._running: OrderedDict[SessionIndex, Match] = OrderedDict()
        self._spacing = CHECKPOINT_COST
        self._checkpoints = 0
        self._last_seek: tuple[SessionIndex, int, Match] | None = None

    def add(self, first_row: int, events: Sequence[Event]) -> None:
        """Take a page that the store has just been given."""
        touched: dict[int, tuple[SessionIndex, Match]] = {}
        for row, event in enumerate(events, first_row):
            if (game := event.channel.game) is None:
                continue
            number = game.session.number
            if number not in touched:
                touched[number] = self._resume(number, game.protocol)
            track, match = touched[number]
            track.rows.append(row)
            track.cost += 1
            match.add(event)
            for finding in event.findings:
                track.findings.setdefault(finding.level, array("d")).append(event.time)
        for track, match in touched.values():
            track.cost += PAGE_COST
            if track.cost >= self._spacing:
                track.cost = 0
                track.checkpoints.append((track.rows[-1], match.copy()))
                self._checkpoints += 1
        if self._checkpoints > CHECKPOINTS:
            self._thin()

    def _resume(self, number: int, protocol: Protocol) -> tuple[SessionIndex, Match]:
        if (track := self.tracks.get(number)) is None:
            track = self.tracks[number] = SessionIndex(protocol)
        if track not in self._running:
            self._running[track] = self._replay(track, self._store.end)
        self._running.move_to_end(track)
        forget_oldest(self._running, RUNNING_MATCHES)
        return track, self._running[track]

    def _thin(self) -> None:
        self._spacing *= 2
        for track in self.tracks.values():
            # The first may stand for history that is gone.
            keeps_first = bool(track.checkpoints) and track.checkpoints[0][0] < self._store.first
            del track.checkpoints[int(keeps_first) :: 2]
        self._checkpoints = CHECKPOINTS // 2

    def at(self, session: int, row: int) -> Match:
        """The match just after `row`. It is good until the next call."""
        track = self.tracks[session]
        if row >= track.rows[-1] and track in self._running:
            return self._running[track]
        last, self._last_seek = self._last_seek, None
        match = self._replay(track, row, last[1:] if last and last[0] is track else None)
        self._last_seek = (track, row, match)
        return match

    def _replay(self, track: SessionIndex, row: int, spare: tuple[int, Match] | None = None) -> Match:
        """`spare` is a match that may be played on, if it is closer than any checkpoint."""
        index = bisect_right(track.checkpoints, row, key=lambda checkpoint: checkpoint[0])
        done, checkpoint = track.checkpoints[index - 1] if index else (-1, None)
        if spare and done <= spare[0] <= row:
            done, match = spare
        else:
            match = checkpoint.copy() if checkpoint else Match(track.protocol, self._positions)
        for later in track.rows[bisect_right(track.rows, done) : bisect_right(track.rows, row)]:
            match.add(self._store[later])
        return match

    def forget_before(self, row: int) -> None:
        """Call it while the store still has the rows: what they showed lives on in a checkpoint."""
        self._last_seek = None
        for number, track in list(self.tracks.items()):
            gone = bisect_left(track.rows, row)
            if gone == len(track.rows):
                del self.tracks[number]
                self._running.pop(track, None)
            elif gone:
                kept = [checkpoint for checkpoint in track.checkpoints if checkpoint[0] >= row]
                track.checkpoints = [(row - 1, self._replay(track, row - 1)), *kept]
                del track.rows[:gone]
                for times in track.findings.values():
                    del times[: bisect_left(times, self._store[track.rows[0]].time)]
        self._checkpoints = sum(len(track.checkpoints[1:]) for track in self.tracks.values())
