"""Checking a capture from a script."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Unpack

from analyzer.analysis.referee import Referee
from analyzer.analysis.verdict import Outcome
from analyzer.analysis.verdict_text import VerdictText
from analyzer.api.captures import Capture, DecodingOptions, open_capture, several
from analyzer.output.style import Style
from analyzer.output.timeline import Timeline
from dissectors.toolkit.findings import Level


class Breach(NamedTuple):
    """All the findings of one rule against one peer."""

    session: int
    peer: str
    rule: str
    level: Level
    times: int
    text: str
    """The text of the first finding."""


class Lapse(NamedTuple):
    """All the findings of one rule that aren't held against one peer, because of what the proxy did."""

    session: int
    peer: str
    rule: str
    times: int
    text: str
    reason: str


@dataclass(frozen=True)
class Verdict:
    """True if the check passes, which it doesn't where there was no game message to judge."""

    passed: bool
    messages: int
    breaches: list[Breach]
    """The rules that were broken, except those that `allow` names."""
    text: str = field(repr=False)
    """What `netcord check` prints."""
    outcome: Outcome = "PASS"
    """`PASS`, `FAIL`, `NO GAME`, or `UNFINISHED` if a game was abandoned or stalled and nobody erred."""
    lapses: list[Lapse] = field(default_factory=list)
    undeclared: list[str] = field(default_factory=list)
    """The protocols of which only the framing, the syntax and the carriers were judged."""

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return self.text


def check(
    capture: Capture,
    *,
    strict: bool = False,
    allow: str | Sequence[str] = (),
    **decoding: Unpack[DecodingOptions],
) -> Verdict:
    """Say which peer broke which rule. With `strict`, a warning fails too."""
    pipeline, source = open_capture(capture, decoding)
    referee = Referee(pipeline.settings.registry, strict=strict, allow=several(allow))
    for events in pipeline.run(source):
        referee.add(events)
    verdict = referee.verdict()
    breaches = [
        Breach(session.number, peer.name, breach.rule, breach.level, breach.count, breach.first.text)
        for session in verdict.sessions
        for peer in session.peers
        for breach in peer.breaches
        if not breach.allowed
    ]
    lapses = [
        Lapse(session.number, peer.name, one.first.rule, one.count, one.first.text, one.first.reason)
        for session in verdict.sessions
        for peer in session.peers
        for one in peer.lapses
    ]
    timeline = Timeline(Style())
    timeline.start = pipeline.flows.first_time
    text = "\n".join(VerdictText(timeline).lines(verdict))
    return Verdict(
        bool(verdict), verdict.messages, breaches, text, verdict.outcome, lapses, verdict.undeclared
    )
