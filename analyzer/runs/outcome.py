"""What a replay has shown of the live side."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from analyzer.output.style import Style, counted
from analyzer.runs.comparison import Comparison
from analyzer.runs.stage import Stage
from analyzer.runs.wording import comparison_lines
from dissectors.toolkit import opposite

OWN_GAME = 4
"""From this many departures on, the live side may simply have played another game."""


class Outcome(NamedTuple):
    departed: bool
    lines: list[str]


def outcome(stage: Stage, style: Style) -> Outcome:
    return _by_the_spec(stage) if stage.focus.free_play else _by_the_recording(stage, style)


def compare(stage: Stage) -> Comparison:
    comparison = Comparison(stage.expected, stage.heard)
    for leg in stage.legs.values():
        talks = leg.recorded_talk, leg.live_talk
        comparison.add(talks, [opposite(stage.side)], dialects=not stage.focus.ignores("dialect"))
    return comparison


def _by_the_spec(stage: Stage) -> Outcome:
    other = opposite(stage.side)
    lines = [*stage.problems, *_broken_rules(stage)]
    if not stage.live_messages and any(said[other] for said in stage.recording.said().values()):
        lines.append(f"the {other} sent no message")
    if lines:
        return Outcome(True, lines)
    return Outcome(False, [f"the {other} made no new error in {counted(stage.live_messages, 'message')}"])


def _by_the_recording(stage: Stage, style: Style) -> Outcome:
    comparison = compare(stage)
    if not (comparison.differs or stage.problems):
        alike = counted(comparison.same, "message")
        return Outcome(False, [f"the {opposite(stage.side)} kept to the recording: {alike} alike"])
    lines = [*comparison_lines(comparison, style, "departure")] if comparison.differs else []
    if lines and (late := [str(leg.track.conn) for leg in stage.legs.values() if leg.wire and leg.is_lost]):
        lines.append(f"timed out waiting for the rest on connection {', '.join(late)}")
    return Outcome(True, [*lines, *stage.problems, *_broken_rules(stage), *_advice(stage, comparison)])


def _broken_rules(stage: Stage) -> Iterator[str]:
    for rule, count in stage.broken_rules.most_common():
        yield f"the {opposite(stage.side)} broke {rule}: {counted(count, 'error')}"


def _advice(stage: Stage, comparison: Comparison) -> Iterator[str]:
    went_its_own_way = sum(count for key, count in comparison.changes.items() if key[2] != "missing")
    if stage.recording.protocol and went_its_own_way >= OWN_GAME and not stage.broken_rules:
        yield f"the {opposite(stage.side)} made no new error; if it may play its own game, use --free-play"
