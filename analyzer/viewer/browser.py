"""Where the user is in the history, and every way of moving. The panes only draw this."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Generator

from analyzer.languages.filters import Filter
from analyzer.output.style import counted
from analyzer.sessions.events import Event
from analyzer.viewer.history import History
from analyzer.viewer.intake import Intake
from analyzer.viewer.matches import SessionIndex, session_of
from analyzer.viewer.places import Location
from analyzer.viewer.playback import LONGEST_SILENCE, Playback, row_after, row_at_time
from analyzer.viewer.saving import save
from analyzer.viewer.search import Search
from analyzer.viewer.worker import Worker
from dissectors.toolkit import NetcordError

KEPT_NOTICES = 500
NEAR_PAGES = 6


class Browser:
    """`row` is the moment that the game shows. Under a filter, the selected event may be an earlier one."""

    def __init__(self, worker: Worker, history: History, filter: Filter, *, live: bool) -> None:
        self.history = history
        self.store = history.store
        self.intake = Intake(worker, history, self.log)
        self.playback = Playback(history.store)
        self.row = 0
        self.session: int | None = None
        """Whose match is shown."""
        self.following = self._live = live
        self.filter = filter
        self.only: Filter | None = None
        """The one session or connection that is being followed."""
        self.folded = self.has_upkeep = False
        self.saving: tuple[str, Generator[int, None, None]] | None = None
        """The file that is being written, and what writes it."""
        self._saved = 0
        self.search: Search | None = None
        self.notices: deque[str] = deque(maxlen=KEPT_NOTICES)
        self.said = ("", 0.0)
        """The latest word to the user, and when it was said."""
        self._settling = False
        self._relist()

    def say(self, text: str) -> None:
        self.said = (text, time.monotonic())

    def log(self, text: str) -> None:
        self.notices.append(text)
        self.say(text)

    @property
    def is_live(self) -> bool:
        return self._live and not self.intake.finished

    @property
    def waiting(self) -> str:
        """What a pane says while there is no event to show, and more may come."""
        if self.history.is_scanning or not (self.intake.finished or self.is_live):
            return "Reading…"
        return "Waiting for traffic…" if self.is_live and not self.store.end else ""

    @property
    def track(self) -> SessionIndex | None:
        return None if self.session is None else self.history.matches.tracks.get(self.session)

    @property
    def line(self) -> int:
        return self.history.listing.line_at(self.row)

    @property
    def selected(self) -> int | None:
        listing = self.history.listing
        if not listing:
            return None
        return self.row if listing.covers(self.row) else listing.row(self.line)

    @property
    def event(self) -> Event | None:
        return None if (row := self.selected) is None else self.store[row]

    def work(self, seconds: float) -> bool:
        """Read, filter and search for about this long. Says whether there is more to do."""
        deadline, busy = time.perf_counter() + seconds, True
        while busy and time.perf_counter() < deadline:
            busy = self.intake.step()
            if self.history.is_scanning:
                self.history.scan()
                busy = True
            if self.search:
                self._search_on(self.search)
                busy = True
            if self.saving:
                self._save_on(*self.saving)
                busy = True
        self._catch_up()
        return busy

    def save(self, name: str) -> None:
        self.finish_saving()
        self.saving, self._saved = (name, save(self.history, name)), 0

    def finish_saving(self) -> None:
        while self.saving:
            self._save_on(*self.saving)

    def _save_on(self, name: str, steps: Generator[int, None, None]) -> None:
        try:
            self._saved = next(steps)
        except StopIteration:
            self.saving = None
            so_far = "" if self.intake.finished else ", of those that had come so far"
            self.log(f"Saved {counted(self._saved, 'event')} to {name}{so_far}.")
        except NetcordError as error:
            self.saving = None
            self.log(str(error))

    def go_to(self, place: Location) -> None:
        if not self.store.end:
            return
        row, is_exact = place.row(self.history)
        self.select(row)
        event, name = self.store[row], f"{place.kind} {place.number}"
        if not is_exact:
            so_far = "" if self.intake.finished else " so far"
            self.say(
                f"There is no event for {name}{so_far}. The nearest is {event.no}, in frame {event.frame}."
            )
        elif place.kind != "time" and not self.history.listing.lists(event):
            key = "U" if event.is_routine_control else "Esc"
            self.say(f"The list leaves out {name}, so it shows a neighbour. {key} lists more.")

    def _search_on(self, search: Search) -> None:
        if not search.finished:
            search.step()
            return
        self.search = None
        if search.found is None:
            self.say(f"Nothing listed has “{search.text}”.")
        else:
            self.select(search.found)

    def _catch_up(self) -> None:
        store, listing = self.store, self.history.listing
        if not store.end:
            return
        self.row = max(self.row, store.first)
        if self.following:
            self.row = store.end - 1
            # Of several games at once, stay with one for as long as it goes on.
            track, event = self.track, self.event
            if event and (not track or event.time - store[track.rows[-1]].time > LONGEST_SILENCE):
                self.session = session_of(event)
            self.following = self.is_live
        elif self._settling and listing and (listing.scanned > self.row or not self.history.is_scanning):
            self._move_to(self.selected or 0)

    def _move_to(self, row: int) -> None:
        self.row = max(row, self.store.first)
        self.session = session_of(self.store[self.row])
        self.following = self._settling = False

    def select(self, row: int) -> None:
        self._move_to(row)
        self.playback.is_playing = False

    def select_line(self, line: int) -> None:
        if listing := self.history.listing:
            self.select(listing.row(max(0, min(len(listing) - 1, line))))

    def select_last(self) -> None:
        self.select_line(len(self.history.listing))
        self.following = self.is_live

    def next_finding(self, direction: int) -> None:
        row = self.history.listing.next_finding(self.selected or 0, direction)
        if row is not None:
            self.select(row)
        else:
            so_far = " so far" if self.history.is_scanning or not self.intake.finished else ""
            self.say(f"Nothing listed has a finding{so_far}.")

    def find(self, text: str, direction: int) -> None:
        self.search = Search(self.history, text, self.selected or 0, direction)
        # What is near is found before the next key, which may ask for the one after.
        for _ in range(NEAR_PAGES):
            if self.search:
                self._search_on(self.search)

    def pause(self) -> None:
        self.following = self.playback.is_playing = False

    def play_or_pause(self) -> None:
        track = self.track
        if self.following or self.playback.is_playing:
            self.pause()
        elif track:
            if self.row >= track.rows[-1] and self.intake.finished:
                self._move_to(track.rows[0])
            self.playback.is_playing = True
        elif self.is_live:
            self.following = True
        else:
            self.say("Select a message of a game to play it.")

    def advance(self, seconds: float) -> None:
        if not self.playback.is_playing:
            return
        if track := self.track:
            self.row = self.playback.advance(track, self.row, seconds)
        if not track or (self.row >= track.rows[-1] and (self.is_live or self.intake.finished)):
            self.playback.is_playing, self.following = False, self.is_live

    def step(self, steps: int) -> None:
        """Move through the session's own events, whether they are listed or not."""
        if track := self.track:
            self.select(row_after(track, self.row, steps))
        else:
            self.select_line(self.line + steps)

    def times(self, track: SessionIndex) -> tuple[float, float, float]:
        """When the session starts, where it stands and when it ends."""
        store = self.store
        return store[track.rows[0]].time, store[track.row_at(self.row)].time, store[track.rows[-1]].time

    def seek(self, fraction: float) -> None:
        if track := self.track:
            start, _, end = self.times(track)
            moment = end if fraction >= 1 else start + fraction * (end - start)
            self._move_to(row_at_time(self.store, track, moment) if fraction > 0 else track.rows[0])

    def skip(self, seconds: float) -> None:
        if track := self.track:
            row = row_at_time(self.store, track, self.times(track)[1] + seconds)
            self._move_to(max(row, row_after(track, self.row, 1)) if seconds > 0 else row)

    def set_filter(self, filter: Filter) -> None:
        self.filter = filter
        self._relist()

    def toggle_folding(self) -> None:
        self.folded = not self.folded
        self._relist()

    def toggle_upkeep(self) -> None:
        self.has_upkeep = not self.has_upkeep
        self._relist()

    def toggle_only(self) -> None:
        if self.only:
            self.only = None
        elif event := self.event:
            session = self.session if self.following else session_of(event)
            text = f"conn == {event.channel.link.number}" if session is None else f"session == {session}"
            self.only = self.history.parse(text)
        self._relist()

    def _relist(self) -> None:
        shown, only, own = self.only or self.filter, self.only, self.filter
        if only and own.text:
            shown = Filter(f"{only.text} && {own.text}", lambda one: only.matches(one) and own.matches(one))
        self.history.show(shown, folded=self.folded, has_upkeep=self.has_upkeep)
        self._settling = not self.playback.is_playing
