"""Which case comes next: each single variation in its turn, the lawful ones first, and then mixtures."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Hashable, Iterator
from random import Random
from typing import Any

from analyzer.fuzz.changes import Change, JoinWrites, SetValue, Splice, SplitWrite
from analyzer.fuzz.script import KEPT, Case, FuzzScript, ScriptLine
from analyzer.fuzz.trial import Result
from analyzer.fuzz.variations import Tier, variations
from dissectors.toolkit import Field, Message, NetcordError, Piece, leaves

FOLLOWING = 12
"""How many lines follow a varied one, since it may take a later message to set a bug off."""
SLOW_REPLY = 0.1
"""A reply that takes this long ends a case, unless the varied line lies beyond it."""
GLIMPSE = 0.03
"""How long such a reply is then taken to need, so that the program has begun to act on the line."""
LONGEST_CASE = 400
VARIED_LINES = 200
KINDS_OF_REPLY = 2_000
KINDS_FOR_ONE_TYPE = 24
_DIGITS = re.compile(r"\d+")


class Cases:
    """Iterate over it, and tell it what each case drew."""

    def __init__(self, script: FuzzScript, lines: Case, random: Random) -> None:
        self._script, self._lines, self._random = script, lines, random
        self._promising: list[Case] = []
        """The cases that drew a new kind of reply."""
        self._kinds: set[Hashable] = set()
        self._kinds_after: Counter[str] = Counter()
        self._seen: set[tuple[str, bytes]] = set()
        self._spent: dict[Hashable, set[int]] = {}
        """The changes that lead to a known failure."""
        self._variations: dict[bytes, list[tuple[Tier, ScriptLine]]] = {}
        ranks: Counter[tuple[int, str]] = Counter()
        self._targets = []
        is_far = False
        for index, line in enumerate(lines):
            ranks[line.conn, line.type] += line.action == "send"
            if line.action == "send" and ranks[line.conn, line.type] <= KEPT:
                is_first = ranks[line.conn, line.type] == 1 and not (line.conn or is_far)
                self._targets.append((1 if is_first else 3 if is_far else 2, index))
            is_far |= _has_slow_reply(line)
        self._targets = sorted(self._targets)[:VARIED_LINES]
        self._unrecorded = list(self._declared_only())
        self._stock = [*(lines[index] for _, index in self._targets), *self._unrecorded]

    @property
    def kinds_of_reply(self) -> int:
        return len(self._kinds)

    def __iter__(self) -> Iterator[Case]:
        return map(_hurried, self._all())

    def _all(self) -> Iterator[Case]:
        """The first message of each type comes first, and those behind a slow reply come last."""
        for rank in sorted({rank for rank, _ in self._targets}):
            indexes = [index for own, index in self._targets if own == rank]
            if rank == self._targets[0][0]:
                yield from self._single(indexes, Tier.LAWFUL)
                yield from self._single(indexes, Tier.WELL_FORMED)
                yield from self._rearranged(indexes)
                yield from self._single(indexes, Tier.UNLAWFUL)
            else:
                for number, case in enumerate(one for tier in Tier for one in self._single(indexes, tier)):
                    yield case
                    if number % 2:
                        yield self._mixture()
        while True:
            yield self._mixture()

    def learn(self, case: Case, result: Result) -> None:
        for index, _, piece, _ in result.replies[:64]:
            after = case[index].type
            if (after, piece.raw) in self._seen or self._kinds_after[after] >= KINDS_FOR_ONE_TYPE:
                continue
            if len(self._seen) > 10_000:
                self._seen.clear()
            self._seen.add((after, piece.raw[:256]))
            kind = after, _kind_of(piece, b"".join(line.payload[:256] for line in case if line.changes))
            if kind not in self._kinds and len(self._kinds) < KINDS_OF_REPLY:
                self._kinds.add(kind)
                self._kinds_after[after] += 1
                is_slow = any(isinstance(change, SplitWrite) for line in case for change in line.changes)
                if not is_slow and (not self._promising or self._promising[-1] is not case):
                    self._promising.append(case)

    def spend(self, case: Case) -> None:
        """Stop making the changes of a case that has failed, since each failure costs a restart."""
        for line in case:
            for change in line.changes:
                key, size = _gist(line, change)
                self._spent.setdefault(key, set()).add(size)

    def _is_spent(self, line: ScriptLine) -> bool:
        """Once two sizes of a value have failed, any beyond the smaller is taken to fail too."""
        for change in line.changes if self._spent else ():
            key, size = _gist(line, change)
            sizes = self._spent.get(key, ())
            if size in sizes or (len(sizes) > 1 and size > min(sizes)):
                return True
        return False

    def _varied(self, line: ScriptLine) -> list[tuple[Tier, ScriptLine]]:
        if line.recorded not in self._variations:
            plain = line._replace(changes=(), payload=line.recorded)
            self._variations[line.recorded] = list(variations(plain, self._script.protocol))
        return self._variations[line.recorded]

    def _single(self, indexes: list[int], tier: Tier) -> Iterator[Case]:
        lines, end = self._lines, len(self._lines)
        choices = [(at, one) for at in indexes for own, one in self._varied(lines[at]) if own == tier]
        if indexes and indexes[0] == self._targets[0][1]:
            choices += [
                (end, one) for line in self._unrecorded for own, one in self._varied(line) if own == tier
            ]
        self._random.shuffle(choices)
        for at, varied in choices:
            if self._is_spent(varied):
                continue
            if at == end:
                yield self._inserted(lines, self._last_chance(), varied)
            else:
                line = lines[at]._replace(changes=varied.changes, payload=varied.payload)
                yield (*lines[:at], line, *lines[at + 1 : at + 1 + FOLLOWING])

    def _rearranged(self, indexes: list[int]) -> Iterator[Case]:
        lines = self._lines
        for at in indexes:
            before, line, after = (
                lines[:at],
                _moved(lines[at]),
                tuple(map(_moved, lines[at + 1 :][:FOLLOWING])),
            )
            yield before
            yield (*before, *after)
            yield (*before, line, line, *after)
            yield (*before, *[line._replace(replies=())] * 40, *after)
            yield (*before, *after[:1], line, *after[1:])
        for line in self._stock[:32]:
            for at in sorted({*indexes[:8], self._last_chance()}):
                yield self._inserted(lines, at, line)

    def _mixture(self) -> Case:
        random = self._random
        case = random.choice(self._promising) if self._promising and random.random() < 0.5 else self._lines
        if len(case) > 2 * FOLLOWING:
            case = case[: random.choice(self._targets)[1] + FOLLOWING]
        if random.random() < 0.98:
            case = _hurried(case)
        for _ in range(random.choice((1, 2, 2, 2, 3, 4))):
            sends = [at for at, line in enumerate(case) if line.action == "send"] or [len(case)]
            at, chance = (
                max(random.choice(sends), random.choice(sends) * (random.random() < 0.5)),
                random.random(),
            )
            if at == len(case) or chance < 0.15:
                line = random.choice(self._stock)
                case = self._inserted(
                    case, at + (at < len(case)), self._changed(line) if random.random() < 0.5 else line
                )
            elif chance < 0.9:
                case = (*case[:at], self._changed(case[at]), *case[at + 1 :])
            else:
                case = (*case[:at], *map(_moved, case[at + 1 :]))
        return () if any(map(self._is_spent, case)) else case[:LONGEST_CASE]

    def _changed(self, line: ScriptLine) -> ScriptLine:
        """Mostly with a value that gets past the program's parser."""
        random = self._random
        choices = (
            self._varied(line)
            if len(self._variations) < 2 * VARIED_LINES or line.recorded in self._variations
            else []
        )
        for _ in range(8 * bool(choices)):
            tier, varied = random.choice(choices)
            change = varied.changes[0]
            is_value = isinstance(change, SetValue) and tier != Tier.UNLAWFUL
            if self._is_spent(varied) or not (
                is_value or random.random() < (0.3 if isinstance(change, SetValue | Splice) else 0.005)
            ):
                continue
            if isinstance(change, SetValue) and type(change.value) is int and random.random() < 0.2:
                change = SetValue(change.path, random.randrange(-2, 1 << random.choice((3, 5, 8, 16))))
            elif not line.changes:
                return line._replace(changes=varied.changes, payload=varied.payload)
            others = [one for one in line.changes if isinstance(one, SetValue) and one.path != change.path]
            return line.with_changes([*others, change]) or line
        return line

    def _inserted(self, case: Case, at: int, line: ScriptLine) -> Case:
        return (*case[:at], _moved(line), *map(_moved, case[at : at + FOLLOWING]))

    def _last_chance(self) -> int:
        """The last place at which the game is still on, and that no slow reply comes before."""
        endings = self._script.protocol.ending_types() if self._script.protocol else ()
        for at, line in enumerate(self._lines[: 4 * FOLLOWING]):
            if _has_slow_reply(line) or line.action == "close" or line.type in endings:
                return at
        return min(len(self._lines), 4 * FOLLOWING)

    def _declared_only(self) -> Iterator[ScriptLine]:
        """A line for each type of message that our side may send, and that the recording lacks."""
        protocol, sent = self._script.protocol, [line for line in self._lines if line.action == "send"]
        recorded = {line.type for line in sent}
        like = sent[-1] if sent else self._lines[0]
        for kind in protocol.sent_by(self._script.side) if protocol else ():
            fields = kind.declaration.visible.values()
            values = {
                one.name: next((edge for edge in (1, "a", *one.boundaries()) if _suits(one, edge)), None)
                for one in fields
                if one.default is None and not (one.optional or one.when)
            }
            with contextlib.suppress(NetcordError):
                if kind.type not in recorded:
                    message = kind.build(values, like.message.codec.dialect if like.message else None)
                    yield ScriptLine(
                        "send", like.conn, like.track, 0, message.raw, message, like.like, (), message.raw
                    )


def _has_slow_reply(line: ScriptLine) -> bool:
    return line.action == "send" and line.latency > SLOW_REPLY


def _hurried(case: Case) -> Case:
    """Up to the first slow reply after its last variation."""
    for at, line in enumerate(case):
        if _has_slow_reply(line) and not any(one.changes for one in case[at + 1 :]):
            return (*case[:at], line._replace(latency=GLIMPSE))
    return case


def _suits(field: Field[Any], value: Any) -> bool:
    try:
        return field.accepts(field.coerce(value))
    except NetcordError:
        return False


def _moved(line: ScriptLine) -> ScriptLine:
    return line._replace(is_own=False) if line.is_own else line


def _gist(line: ScriptLine, change: Change) -> tuple[Hashable, int]:
    """What sort of change it is, and how large."""
    if isinstance(change, SplitWrite | JoinWrites):
        return type(change).__name__, 0
    if not isinstance(change, SetValue):
        return (line.type, tuple(change)), 0
    value = change.value
    if type(value) is int and value:
        return (line.type, change.path, int, value < 0), abs(value)
    if isinstance(value, str | bytes) and (len(value) > 16 or not value.isascii()):
        return (line.type, change.path, type(value), value.isascii()), len(value)
    return (line.type, change.path, repr(value)[:200]), 0


def _kind_of(piece: Piece, sent: bytes) -> Hashable:
    """What sets a reply apart from others: its type, keys and words, but no number and no echo."""
    if not isinstance(piece, Message):
        return (
            re.sub(rb"\d+", b"", piece.raw[:12]) if piece.raw.isascii() else (piece.raw[:1], len(piece.raw))
        )
    words: list[Hashable] = [piece.type]
    for path, value in list(leaves(piece.fields))[:16]:
        if isinstance(value, str):
            word: Any = "" if value[:8].encode(errors="replace") in sent else _DIGITS.sub("", value[:24])
        else:
            is_named = isinstance(value, int) and (field := piece.field_at(path)) and field.names
            word = value if is_named or isinstance(value, bool) else None
        words.append((path.general(), word))
    return tuple(words)
