"""What a replay has shown of the live side."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from analyzer.diff.comparison import Comparison
from analyzer.diff.wording import comparison_lines
from analyzer.output.style import Style, counted
from analyzer.replay.live_run import LiveRun
from dissectors.toolkit import opposite

OWN_GAME = 4
"""From this many departures on, the live side may simply have played another game."""


class ReplayOutcome(NamedTuple):
    departed: bool
    lines: list[str]


def outcome(live: LiveRun, style: Style) -> ReplayOutcome:
    return _by_the_spec(live) if live.focus.free_play else _by_the_recording(live, style)


def compare(live: LiveRun) -> Comparison:
    comparison = Comparison(live.expected, live.heard)
    for leg in live.legs.values():
        talks = leg.recorded_talk, leg.live_talk
        comparison.add(talks, [opposite(live.side)], dialects=not live.focus.ignores("dialect"))
    return comparison


def _by_the_spec(live: LiveRun) -> ReplayOutcome:
    other = opposite(live.side)
    lines = [*live.problems, *_broken_rules(live)]
    if not live.messages and any(said[other] for said in live.recording.said().values()):
        lines.append(f"the {other} sent no message")
    if lines:
        return ReplayOutcome(True, lines)
    return ReplayOutcome(False, [f"the {other} made no new error in {counted(live.messages, 'message')}"])


def _by_the_recording(live: LiveRun, style: Style) -> ReplayOutcome:
    comparison = compare(live)
    if not (comparison.differs or live.problems):
        alike = counted(comparison.same, "message")
        return ReplayOutcome(False, [f"the {opposite(live.side)} kept to the recording: {alike} alike"])
    lines = [*comparison_lines(comparison, style, "departure")] if comparison.differs else []
    if lines and (late := [str(leg.track.conn) for leg in live.legs.values() if leg.wire and leg.is_lost]):
        lines.append(f"timed out waiting for the rest on connection {', '.join(late)}")
    return ReplayOutcome(True, [*lines, *live.problems, *_broken_rules(live), *_advice(live, comparison)])


def _broken_rules(live: LiveRun) -> Iterator[str]:
    for rule, count in live.broken_rules.most_common():
        yield f"the {opposite(live.side)} broke {rule}: {counted(count, 'error')}"


def _advice(live: LiveRun, comparison: Comparison) -> Iterator[str]:
    went_its_own_way = sum(count for key, count in comparison.changes.items() if key[2] != "missing")
    if live.recording.protocol and went_its_own_way >= OWN_GAME and not live.broken_rules:
        yield f"the {opposite(live.side)} made no new error; if it may play its own game, use --free-play"
