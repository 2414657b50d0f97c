"""Finding where messages end: by a length in each, or by a delimiter.

A sender nearly always writes whole messages, so the right rule ends a message wherever a write ends.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from math import log2
from typing import NamedTuple

from analyzer.learn.columns import description_bits
from analyzer.learn.parts import Call, SampleMessage
from analyzer.learn.strings import Prefix
from dissectors.toolkit import SIDES, Side
from dissectors.toolkit.dialects import ByteOrder

FARTHEST_LENGTH = 24
"""How many bytes may stand before a length."""
LARGEST_FRAME = 1 << 23
TRIED_FRAMES = 120
FORMS = [Prefix(width, order) for width in (4, 2, 8, 3) for order in ("big", "little")] + [
    Prefix(1),
    Prefix(0),
]


@dataclass
class Run:
    """Bytes that one side sent with no gap in them, or one datagram."""

    side: Side
    connection: int
    from_start: bool
    data: bytes = b""
    ends: list[int] = field(default_factory=list)
    """Where each write ends."""
    times: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, writes: Sequence[SampleMessage], *, from_start: bool = True) -> Run:
        run = cls(writes[0].side, writes[0].connection, from_start, b"".join(write.raw for write in writes))
        for write in writes:
            run.ends.append(len(write.raw) + (run.ends[-1] if run.ends else 0))
            run.times.append(write.time)
        return run

    def seen(self, start: int, stop: int) -> SampleMessage:
        return SampleMessage(
            self.data[start:stop], self.side, self.connection, self.times[bisect_left(self.ends, stop)]
        )

    def writes(self) -> Iterator[SampleMessage]:
        return (self.seen(start, stop) for start, stop in zip([0, *self.ends], self.ends, strict=False))


class LengthRule(NamedTuple):
    """The message ends `value - plus` bytes after the length does."""

    offset: int
    form: Prefix
    plus: int = 0

    def stop(self, data: bytes, start: int) -> int | None:
        """Where the message at `start` ends, even past the data, or None if its length is impossible."""
        if not (found := self.form.read(data, start + self.offset)):
            return len(data) + 1 if start + self.offset + (self.form.width or 3) > len(data) else None
        size = found[0] - self.plus
        return found[1] + size if 0 <= size <= LARGEST_FRAME else None

    def without_length(self, raw: bytes) -> bytes:
        found = self.form.read(raw, self.offset)
        return raw[: self.offset] + raw[found[1] :] if found else raw

    def call(self, function: str, order: ByteOrder, **options: object) -> Call:
        is_whole = self.form.width and self.plus == self.offset + self.form.width
        plus = None if is_whole else self.plus or None
        return Call(function, self.form.call(order), whole=True if is_whole else None, plus=plus, **options)

    def describe(self) -> str:
        width, order = self.form
        form = "a varint" if not width else "an 8-bit" if width == 1 else f"a {8 * width}-bit {order}-endian"
        return f"{form} length at offset {self.offset}"


class Lengths(NamedTuple):
    rules: list[LengthRule]
    """All of these cut the sample alike, as when a wide length has only small values."""
    preamble: tuple[int, int]
    messages: list[SampleMessage]
    is_sure: bool
    """Whether hardly any write ends inside a message."""

    @property
    def likeliest(self) -> LengthRule:
        """The rule to take before the byte order is known."""
        both = self.rule_for("big"), self.rule_for("little")
        return min(both, key=lambda rule: (-rule.form.width, rule.offset % 2, rule.offset))

    def rule_for(self, order: ByteOrder) -> LengthRule:
        def awkwardness(rule: LengthRule) -> tuple[bool, bool, bool, int]:
            width = rule.form.width
            # Zeros that begin a message can't be the high bytes of anything else.
            is_other = width > 1 and rule.form.order != order and (rule.offset, rule.form.order) != (0, "big")
            return width in (0, 3, 8), is_other, width == 1, -width

        return min(self.rules, key=awkwardness)


def find_lengths(runs: Sequence[Run], *, is_stream: bool, given: Sequence[LengthRule] = ()) -> Lengths | None:
    tried = _spread(runs, 8) if is_stream else _of_each_size(runs)
    if not (given or is_stream) and len({len(run.data) for run in tried}) < 3:
        return None
    rules = given or _candidates(tried, is_stream)
    found: list[tuple[float, Lengths]] = []
    attempts = [(tried, skipped) for skipped in (_preambles(runs) if is_stream else [(0, 0)])]
    if is_stream:
        # A relay or a slow link may have cut the stream anywhere, so that writes say nothing.
        attempts.append(([replace(run, ends=run.ends[-1:]) for run in tried if run.from_start], (0, 0)))
    for some, skipped in attempts:
        scored = sorted(
            ((_score(rule, some, skipped, is_stream), rule) for rule in rules), key=lambda p: -p[0]
        )
        if not scored or scored[0][0] < (1e-9 if given else 24):
            continue
        best, chosen = scored[0]
        preamble = _with_empty_greetings(chosen, runs, skipped) if is_stream else skipped
        tilings = [
            _tile(chosen, run, _starts(run, preamble)[0], TRIED_FRAMES) for run in tried if run.from_start
        ]
        is_sure = sum(misses for _, _, misses in tilings) <= 0.03 * sum(hits for _, hits, _ in tilings)
        # Cutting everything is slow, so a doubtful rule gets only one such chance.
        if found and not is_sure and some is tried:
            continue
        messages = [one for run in runs for one in _cut(chosen, run, preamble)]
        share = sum(len(one.raw) for one in messages) / sum(len(run.data) for run in runs)
        if share > (0.7 if is_stream else 0.97):
            raws = {one.raw for one in messages}
            alike = [rule for score, rule in scored if score > best / 2]
            alike = [rule for rule in alike if all(rule.stop(raw, 0) == len(raw) for raw in raws)]
            is_sure |= some is not tried and share == 1 and any(rule.form.width > 1 for rule in alike)
            found.append((best, Lengths(alike, preamble, messages, is_sure)))
            if is_sure:
                return found[-1][1]
    if given and not found:
        return Lengths([given[0]], (0, 0), [one for run in runs for one in _cut(given[0], run, (0, 0))], True)
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _spread(runs: Sequence[Run], count: int) -> list[Run]:
    """The longest runs of each side."""
    ordered = sorted(runs, key=lambda run: -len(run.data))
    return [one for side in SIDES for one in islice((r for r in ordered if r.side == side), count // 2)]


def _of_each_size(runs: Sequence[Run]) -> list[Run]:
    by_size = list({(run.side, len(run.data)): run for run in runs if run.data}.values())
    return by_size[:: len(by_size) // 40 + 1] + list(runs[:: len(runs) // 16 + 1])


def _preambles(runs: Sequence[Run]) -> Iterator[tuple[int, int]]:
    """Each side's first write may be a greeting of a fixed size, with no length."""
    yield 0, 0
    firsts = [{run.ends[0] for run in runs if run.from_start and run.side == side} for side in SIDES]
    client, server = (min(sizes) if sizes and min(sizes) <= 256 else 0 for sizes in firsts)
    yield from (pair for pair in dict.fromkeys([(client, 0), (0, server), (client, server)]) if any(pair))


def _with_empty_greetings(
    rule: LengthRule, runs: Sequence[Run], preamble: tuple[int, int]
) -> tuple[int, int]:
    """A greeting of zeros passes for a frame with nothing in it."""
    sizes = list(preamble)
    for end, side in enumerate(SIDES):
        firsts = {run.data[: rule.stop(run.data, 0)] for run in runs if run.from_start and run.side == side}
        if len(firsts) == 1 and not (sizes[end] or any(first := firsts.pop())):
            sizes[end] = len(first)
    return sizes[0], sizes[1]


def _candidates(runs: Sequence[Run], is_stream: bool) -> list[LengthRule]:
    writes = [write.raw for run in runs for write in islice(run.writes(), 32)]
    rules = []
    for offset in range(FARTHEST_LENGTH + 1):
        for form in FORMS:
            read = [(found, len(raw)) for raw in writes if (found := form.read(raw, offset))]
            usual = Counter(value + stop - size for (value, stop), size in read).most_common(2)
            pluses = [plus for plus, count in usual if count > 1 and -32 <= plus <= offset + 12]
            if offset <= 8:
                pluses += [0, offset + form.width, *([-1, -2, -4] if is_stream else [])]
            rules += [LengthRule(offset, form, plus) for plus in dict.fromkeys(pluses)]
    return rules


def _starts(run: Run, preamble: tuple[int, int]) -> list[int]:
    """Where the first whole message may begin. After a gap, the first write may be the end of one."""
    return (
        [preamble[run.side == "server"]]
        if run.from_start
        else run.ends[:-1][:6]
        if len(run.ends) > 3
        else [0]
    )


def _tile(rule: LengthRule, run: Run, start: int, most: int) -> tuple[list[int], int, int]:
    """The ends of the messages from `start`, and how many writes end with one and inside one."""
    stops: list[int] = []
    hits = misses = 0
    index, at = bisect_left(run.ends, start + 1), start
    while at < len(run.data) and len(stops) < most:
        stop = rule.stop(run.data, at)
        if stop is None or stop > len(run.data):
            # Only a capture's last message may be cut off.
            misses += (
                0 if stop and len(run.ends) - index < 4 and len(stops) > 8 else 6 + len(run.ends[index:][:20])
            )
            break
        after = bisect_left(run.ends, stop, index)
        # A long message comes in several segments.
        misses += sum(end - at < 500 for end in run.ends[index:after][:20])
        hit = run.ends[after] == stop
        hits, index, at = hits + hit, after + hit, stop
        stops.append(stop)
        if misses > 30 + 4 * hits + len(stops) / 2:
            break
    return stops, hits, misses


def _score(rule: LengthRule, runs: Sequence[Run], preamble: tuple[int, int], is_stream: bool) -> float:
    score, failed = 0.0, 0
    sizes: set[int] = set()
    heads: list[bytes] = []
    for run in runs:
        tilings = [(start, *_tile(rule, run, start, TRIED_FRAMES)) for start in _starts(run, preamble)]
        start, stops, hits, misses = max(tilings, key=lambda tiling: tiling[2] - tiling[3])
        is_whole = start >= len(run.data) or len(stops) == TRIED_FRAMES or stops[-1:] == [len(run.data)]
        failed += not is_whole and (not is_stream or misses > hits)
        if failed > len(runs) // (4 if is_stream else 30):
            return 0.0
        frames = [run.data[a:b] for a, b in zip([start, *stops], stops, strict=False)]
        if frames:
            # Short frames would end with a write by chance.
            score += hits * log2(
                min((stops[-1] - start) / len(frames), 32) * (hits / len(frames)) ** 0.25 or 1
            )
            score -= min(misses, hits + 2 * len(frames) ** 0.5)
        sizes.update(map(len, frames))
        heads += [rule.without_length(frame)[:1] + frame[rule.offset : rule.offset + 1] for frame in frames]
    if (len(sizes) < 3 and rule.plus not in (0, rule.offset + rule.form.width)) or len(sizes) < 2:
        return 0.0
    if sum(len(head) < 2 for head in heads) > len(heads) / 2:
        # Zeros read as empty frames.
        return 0.0
    # Messages begin in a few ways, and arbitrary places in many.
    regularity = 16 * len(heads) - description_bits(heads, 16)
    return score + max(regularity, 0) / 16 if score > -len(heads) else 0.0


def _cut(rule: LengthRule, run: Run, preamble: tuple[int, int]) -> Iterator[SampleMessage]:
    def fit(start: int) -> int:
        _, hits, misses = _tile(rule, run, start, 16)
        return (hits > 0) + (misses <= hits)

    starts = _starts(run, preamble)
    at = max(starts, key=fit) if len(starts) > 1 else starts[0]
    while at < len(run.data) and (stop := rule.stop(run.data, at)) and stop <= len(run.data):
        yield run.seen(at, stop)
        at = stop


def find_delimiter(runs: Sequence[Run]) -> bytes | None:
    """The bytes with which nearly every write ends, if they never come twice in a row as padding does."""
    writes = [write.raw for run in runs for write in islice(run.writes(), 400) if len(write.raw) < 1000]
    data = b"".join(run.data[:16384] for run in runs)
    for size in (4, 3, 2, 1):
        for end, count in Counter(raw[-size:] for raw in writes if len(raw) > size).most_common(1):
            is_usual = end in (b"\r\n", b"\n", b"\0")
            is_marker = not (end[:1].isalnum() or end[:1] in b'\0 .}]"' or (size > 1 and end[-1] in b"\n\0"))
            if (is_usual or is_marker) and count >= (0.6 if is_usual else 0.97) * len(writes):
                firsts = {piece[:1] for piece in data.split(end)}
                if data.count(end * 2) <= data.count(end) // 50 and len(firsts) <= 60:
                    return end
    return None


def cut_at(end: bytes, runs: Sequence[Run]) -> list[SampleMessage]:
    """The messages, without their delimiters."""
    messages = []
    for run in runs:
        at = 0 if run.from_start else run.data.find(end) + len(end)
        while (stop := run.data.find(end, at)) >= 0:
            messages.append(run.seen(at, stop))
            at = stop + len(end)
    return messages
