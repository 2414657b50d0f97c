"""Comparing two runs: sessions are paired, then their connections, then what each end said."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, NamedTuple, TypeVar

from analyzer.diff.alignment import align
from analyzer.diff.transcript import Entry, Transcript, TranscriptConnection, TranscriptDirection
from analyzer.languages.json_form import differences
from dissectors.toolkit import SIDES, Path, Side

T = TypeVar("T")
Change = Literal["changed", "missing", "extra"]
Talks = tuple[TranscriptConnection | None, TranscriptConnection | None]


class Difference(NamedTuple):
    talks: Talks
    side: Side
    old: Entry | None
    new: Entry | None

    @property
    def change(self) -> Change:
        return "extra" if self.old is None else "missing" if self.new is None else "changed"

    @property
    def entry(self) -> Entry:
        entry = self.old or self.new
        assert entry is not None
        return entry

    def changed_fields(self) -> list[str]:
        if self.old is None or self.new is None:
            return []
        old, new = self.old.compared, self.new.compared
        return [name for name in old | new if repr(old.get(name)) != repr(new.get(name))]

    def changed_paths(self) -> list[str]:
        """The changed values by the names that `--ignore` takes."""
        old, new = (entry.compared if entry else {} for entry in (self.old, self.new))
        paths: dict[str, None] = {}
        for name in self.changed_fields():
            inner = [path for path, _, _ in differences(old.get(name), new.get(name), Path([name]))]
            paths |= {str(path.general()): None for path in inner or [Path([name])]}
        return list(paths)


@dataclass
class Comparison:
    """How `second` differs from `first`. The earliest `shown` differences are kept, and all are counted."""

    first: Transcript
    second: Transcript
    shown: int = 1
    same: int = 0
    changes: Counter[tuple[Side, str, Change]] = field(default_factory=Counter)
    """How often each kind of change occurs, by sender and title."""
    fields: defaultdict[tuple[Side, str], Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    dialects: dict[tuple[Side, str, str], None] = field(default_factory=dict)
    """Each sender that changed its dialect: from what, and to what."""
    unpaired: list[Talks] = field(default_factory=list)
    _earliest: list[tuple[int, int, Difference]] = field(default_factory=list)
    _serial: Iterator[int] = field(default_factory=count)

    @property
    def differs(self) -> bool:
        return bool(self.changes or self.dialects)

    @property
    def earliest(self) -> list[Difference]:
        return [difference for _, _, difference in sorted(self._earliest, reverse=True)]

    def add(self, talks: Talks, sides: Iterable[Side] = SIDES, *, dialects: bool = True) -> None:
        if None in talks:
            self.unpaired.append(talks)
        for side in sides:
            old, new = (talk.directions[side] if talk else TranscriptDirection() for talk in talks)
            if dialects and old.dialects and new.dialects and old.dialects != new.dialects:
                self.dialects[side, ", ".join(sorted(old.dialects)), ", ".join(sorted(new.dialects))] = None
            if old.digest == new.digest:
                self.same += old.length
                continue
            for a, b in self._aligned(old, new):
                if a and b and a.key == b.key:
                    self.same += 1
                else:
                    self._note(Difference(talks, side, a, b))

    def before(self, difference: Difference, most: int) -> list[tuple[Side, Entry]]:
        """What both ends of the connection said last before a difference."""
        which = difference.old is None
        run, talk = self.second if which else self.first, difference.talks[which]
        assert talk is not None
        found: list[tuple[Side, Entry]] = []
        for side, direction in talk.directions.items():
            last: deque[Entry] = deque(maxlen=most)
            for entry in run.read(direction):
                if entry.rank >= difference.entry.rank:
                    break
                last.append(entry)
            found += [(side, entry) for entry in last]
        return sorted(found, key=lambda pair: pair[1].rank)[-most:]

    def _aligned(
        self, old: TranscriptDirection, new: TranscriptDirection
    ) -> Iterator[tuple[Entry | None, Entry | None]]:
        """Channels overtake each other by chance, so each is compared by itself."""
        if len(old.deliveries) <= 1 or len(new.deliveries) <= 1:
            yield from align(self.first.read(old), old.length, self.second.read(new), new.length)
            return
        for delivery in old.deliveries | new.deliveries:
            ours = (entry for entry in self.first.read(old) if entry.delivery == delivery)
            theirs = (entry for entry in self.second.read(new) if entry.delivery == delivery)
            yield from align(ours, old.deliveries[delivery], theirs, new.deliveries[delivery])

    def _note(self, difference: Difference) -> None:
        side, entry = difference.side, difference.entry
        self.changes[side, entry.title, difference.change] += 1
        self.fields[side, entry.title].update(difference.changed_paths())
        rank = min(entry.rank, (difference.new or entry).rank)
        keep = heapq.heappush if len(self._earliest) < self.shown else heapq.heappushpop
        keep(self._earliest, (-rank, -next(self._serial), difference))


def pair_talks(first: Transcript, second: Transcript) -> Iterator[Talks]:
    for one, other in _pair(_sessions(first), _sessions(second), _session_kind, lambda talks: talks):
        yield from _pair(one or (), other or (), lambda talk: talk.transport, lambda talk: [talk])


def _sessions(run: Transcript) -> list[list[TranscriptConnection]]:
    """A connection that is no game is a session of its own. One with nothing to compare is left out."""
    sessions: defaultdict[int, list[TranscriptConnection]] = defaultdict(list)
    for talk in run.talks.values():
        if any(direction.length for direction in talk.directions.values()):
            sessions[-1 - talk.conn if talk.session is None else talk.session].append(talk)
    return list(sessions.values())


def _session_kind(talks: list[TranscriptConnection]) -> str:
    return talks[0].protocol.name if talks[0].protocol else talks[0].transport


def _pair(
    first: Sequence[T],
    second: Sequence[T],
    kind: Callable[[T], str],
    talks_of: Callable[[T], list[TranscriptConnection]],
) -> Iterator[tuple[T | None, T | None]]:
    """Pair what is identical, then what is so in one direction, then what begins alike, and then the
    rest of a kind in order. So one more session, or two that started the other way round, upset no other."""

    def mark(item: T, part: str, sides: Sequence[Side]) -> Hashable:
        marks = sorted([getattr(talk.directions[side], part) for side in sides] for talk in talks_of(item))
        return None if sides and not any(map(any, marks)) else (kind(item), repr(marks) if sides else "")

    both = (SIDES, SIDES[:1], SIDES[1:])
    passes = [(part, sides) for part in ("digest", "opening") for sides in both]
    left, right = dict(enumerate(first)), dict(enumerate(second))
    for part, sides in [*passes, ("", ())]:
        waiting: defaultdict[Hashable, deque[int]] = defaultdict(deque)
        for index, item in right.items():
            waiting[mark(item, part, sides)].append(index)
        waiting.pop(None, None)
        for index, item in list(left.items()):
            if alike := waiting.get(mark(item, part, sides)):
                yield left.pop(index), right.pop(alike.popleft())
    yield from ((item, None) for item in left.values())
    yield from ((None, item) for item in right.values())
