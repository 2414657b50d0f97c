"""What the page's script needs of each session: its events, its numeric fields and its film."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any

import orjson

from analyzer.analysis.bandwidth import Bandwidth
from analyzer.analysis.positions import PositionFields
from analyzer.languages.quoting import visible
from analyzer.languages.terms import Term
from analyzer.output.describe import describe
from analyzer.output.style import Style
from analyzer.output.timeline import Timeline
from analyzer.report import limits
from analyzer.report.faulty_bytes import faulty_bytes
from analyzer.report.film import Film
from analyzer.sessions.events import Event, Game
from dissectors.toolkit import Message, Peer
from dissectors.toolkit.paths import Path, leaves

DEFAULT_PLOTS = 2
_FEW_VALUES = 8
_OFFERED_VALUES = 64
"""How many of a field's inner values the page offers to plot, besides those that `-e` names."""


class Column:
    """The values of one field, and the rows that have them."""

    def __init__(self) -> None:
        self.rows = array("I")
        self.values = array("d")


class SessionData:
    """Each event is a row. A lane is the rows of one type from one peer to another."""

    def __init__(self, game: Game, film: Film, wanted: Mapping[str, Term]) -> None:
        self.game = game
        self.film = film
        self.columns: defaultdict[str, Column] = defaultdict(Column)
        self._wanted = wanted
        self._columns_of: dict[str, dict[str, None]] = {name: {} for name in wanted}
        self._lanes: dict[tuple[Peer, str, str], int] = {}
        self._lane, self._no, self._frame, self._conn, self._length = (array("q") for _ in range(5))
        self._time = array("d")
        self._routine = bytearray()
        self._roles: dict[str | None, int] = {}
        self._role = array("I")
        self._faulty: dict[str, list[tuple[int, int]]] = {}
        """Where each run of faulty bytes starts and stops, by row."""
        self.unlisted: list[int] = []
        """The rows that the filter rejects, which are kept because they have findings."""
        self._texts, self._raws = bytearray(), bytearray()

    @property
    def start(self) -> float:
        return self._time[0]

    def add(self, event: Event, is_listed: bool = True) -> int:
        """Returns about how many bytes the row takes."""
        title, words = describe(event)
        message = event.message
        if not is_listed:
            self.unlisted.append(len(self._no))
        elif message is not None and not event.injected:
            self._add_numbers(event, message)
        lane = (event.peer, title, "injected" if event.is_invented else event.kind)
        self._lane.append(self._lanes.setdefault(lane, len(self._lanes)))
        self._no.append(event.no)
        self._frame.append(event.frame)
        self._conn.append(event.channel.link.number)
        self._time.append(event.time)
        self._length.append(len(event.raw))
        self._role.append(self._roles.setdefault(event.role, len(self._roles)))
        if event.findings and len(self._faulty) < limits.MARKED_FINDINGS:
            ranges = [one for finding in event.findings for one in faulty_bytes(event, finding).ranges]
            self._faulty[str(len(self._no) - 1)] = [
                (one.start, one.stop) for one in ranges if one.start < limits.RAW_BYTES
            ]
        self._routine.append(message.is_routine() if message is not None else event.is_routine_control)
        text = _cut(" ".join(words))
        if event.findings or event.proxy:
            text = "\t".join((text, *_remarks(event)))
        raw = event.raw[: limits.RAW_BYTES]
        self._texts += f"\n{text}".encode() if len(self._no) > 1 else text.encode()
        self._raws += raw
        return len(text) + 2 * len(raw)

    def plotted(self, wanted: Sequence[str]) -> list[str]:
        """The fields that `-e` names, if the session has them."""
        return list({column: None for name in wanted for column in self._columns_of.get(name, ())})

    def parts(
        self, start: float, wanted: Sequence[str], allowed: Collection[str]
    ) -> Iterator[tuple[str, bytes | bytearray]]:
        """Named pieces, each of which the page unpacks when it first needs it. Times count from `start`."""
        peers = {end.name: end for peer, *_ in self._lanes for end in (peer, peer.other)}
        order = sorted(peers, key=lambda name: peers[name].side)
        place = {name: index for index, name in enumerate(order)}
        lanes: dict[tuple[Any, ...], int] = {}
        merged = [
            lanes.setdefault((place[peer.name], place[peer.other.name], *rest), len(lanes))
            for peer, *rest in self._lanes
        ]
        # What only a few messages have is offered last.
        columns = dict(sorted(self.columns.items(), key=lambda pair: len(pair[1].rows) < _FEW_VALUES))
        index = {
            "turnBased": self.game.protocol.turn_based,
            "peers": [{"name": visible(name), "side": peers[name].side} for name in order],
            "lanes": list(lanes),
            "lane": [merged[lane] for lane in self._lane],
            "time": _steps(round((time - start) * 1e6) for time in self._time),
            "no": _steps(self._no),
            "roles": [visible(role or "") for role in self._roles],
            "role": list(self._role),
            "allowed": sorted(allowed),
            "unlisted": self.unlisted,
            "routine": list(self._routine),
            "filmTime": _steps(round((time - start) * 1e6) for time in self.film.times),
            "fields": list(columns),
            "plotted": self.plotted(wanted) or self._liveliest(),
        }
        yield "index", orjson.dumps(index)
        yield "text", self._texts
        yield "film", self.film.reel
        wire = {"frame": _steps(self._frame), "conn": list(self._conn), "length": list(self._length)}
        yield "wire", orjson.dumps({**wire, "faulty": self._faulty})
        yield "raw", self._raws
        for number, column in enumerate(columns.values()):
            values = [
                int(one) if one.is_integer() and abs(one) < 2**53 else float(f"{one:.6g}")
                for one in column.values
            ]
            yield f"field{number}", orjson.dumps({"rows": _steps(column.rows), "values": values})

    def _add_numbers(self, event: Event, message: Message) -> None:
        """Each item of a list has a column of its own, and those that `-e` names are given room first."""
        for name, term in self._wanted.items():
            for place, found in term.places(event) if term.places else ():
                for path, value in leaves(found, place):
                    if self._add_number(column := _column_name(path), value):
                        self._columns_of[name][column] = None
        for name, field in message.shown_fields().items():
            for path, value in islice(leaves(field, (name,)), _OFFERED_VALUES):
                if (
                    len(self.columns) < limits.FIELDS - len(self._wanted)
                    or _column_name(path) in self.columns
                ):
                    self._add_number(_column_name(path), value)

    def _add_number(self, name: str, value: Any) -> bool:
        # NaN fails the comparison too.
        if not (isinstance(value, int | float) and abs(value) < 1e100):
            return False
        if name not in self.columns and len(self.columns) >= limits.FIELDS:
            return False
        column = self.columns[name]
        if not column.rows or column.rows[-1] != len(self._no):
            column.rows.append(len(self._no))
            column.values.append(value)
        return True

    def _liveliest(self) -> list[str]:
        """The fields that take the most different values. A counter, which only rises, comes last."""
        variety = {name: len(set(column.values)) for name, column in self.columns.items()}
        rises = {name: list(one.values) == sorted(one.values) for name, one in self.columns.items()}
        best = sorted(variety, key=lambda name: (rises[name], -variety[name]))[:DEFAULT_PLOTS]
        return [name for name in variety if name in best and variety[name] > 1]


class ReportData:
    """Give `add` every event. A session's rows are those that `shown` picks, and its film starts there."""

    def __init__(
        self,
        shown: Callable[[Event], object] | None = None,
        wanted: Mapping[str, Term] | None = None,
        positions: Sequence[PositionFields] = (),
    ) -> None:
        """`wanted` holds the fields that `-e` names."""
        self._wanted = wanted or {}
        self._positions = positions
        self.sessions: dict[Game, SessionData] = {}
        self.bandwidths: dict[Game, Bandwidth] = {}
        """They go on counting when the page is full."""
        self.is_filtered = shown is not None
        self.rows = 0
        self.cut: Event | None = None
        """The first event that the page had no room for."""
        self.left_out: Game | None = None
        """The first session that the page had no room for."""
        self._shown = shown
        self._waiting: dict[Game, SessionData] = {}
        self._size = 0

    def add(self, events: Iterable[Event]) -> None:
        room = limits.CONTENT_BYTES - sum(len(one.film.reel) for one in self.sessions.values())
        for event in events:
            if (game := event.channel.game) is None:
                continue
            recording = self.sessions.get(game)
            is_shown = self._shown(event) if self._shown else not event.is_routine_control
            if is_shown and (game in self.bandwidths or len(self.bandwidths) < limits.SESSIONS):
                if game not in self.bandwidths:
                    self.bandwidths[game] = Bandwidth(len(self.bandwidths))
                self.bandwidths[game].add(event)
            if self.cut:
                continue
            if recording is None and len(self.sessions) == limits.SESSIONS:
                self.left_out = self.left_out or (game if is_shown else None)
                continue
            if self._size > room or (is_shown and self.rows == limits.EVENTS):
                self.cut = event
                continue
            recording = recording or self._waiting_recording(game)
            film = recording.film
            if is_shown:
                if not film.rolling:
                    self.sessions[game], film.rolling = self._waiting.pop(game), True
                self.rows += 1
                self._size += recording.add(event)
            film.add(event)
            if not is_shown and event.findings and len(recording.unlisted) < limits.UNLISTED_FINDINGS:
                recording.add(event, is_listed=False)
                if not film.rolling:
                    film.keep_still()

    def finish(self) -> None:
        for recording in self.sessions.values():
            recording.film.flush()

    def _waiting_recording(self, game: Game) -> SessionData:
        """A session that the filter may pick later is followed meanwhile, so that its picture is whole."""
        if game not in self._waiting:
            if len(self._waiting) == limits.FOLLOWED_SESSIONS:
                del self._waiting[next(iter(self._waiting))]
            self._waiting[game] = SessionData(game, Film(game.protocol, self._positions), self._wanted)
        return self._waiting[game]


@lru_cache(maxsize=4096)
def _column_name(path: Path) -> str:
    return visible(str(path))


def _remarks(event: Event) -> Iterator[str]:
    """Each starts with a word that says what it is. None holds a tab or a line break."""
    if event.proxy:
        yield f"proxy {_cut(next(Timeline(Style()).underneath(event, '')))}"
    for finding in event.findings:
        peer = event.channel.link.peer(finding.peer)
        who = "" if finding.rule.startswith("capture.") else f" ({peer.name})"
        yield _cut(visible(f"{finding.level} {finding.rule}{who}: {finding.text}"))


def _cut(text: str) -> str:
    return text if len(text) <= limits.TEXT_LENGTH else f"{text[: limits.TEXT_LENGTH]}…"


def _steps(values: Iterable[int]) -> list[int]:
    """Each value less the one before, which packs far better."""
    return [after - before for before, after in pairwise((0, *values))]
