"""A verdict as lines for the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from analyzer.analysis import wording
from analyzer.analysis.referee import BEFORE
from analyzer.analysis.verdict import BrokenRule, CaptureVerdict, Excerpt, SessionVerdict
from analyzer.languages.quoting import visible
from analyzer.output.style import BOLD, DIM, GREEN, LEVEL_COLOURS, LEVEL_MARKS, RED, YELLOW, cells, counted
from analyzer.output.summary import session_title, story
from analyzer.output.timeline import Timeline

COLOURS = {"fail": RED, "warn": YELLOW, "pass": GREEN, "silent": DIM}
OUTCOME_COLOURS = {"PASS": f"{BOLD};{GREEN}", "FAIL": RED, "UNFINISHED": f"{BOLD};{YELLOW}"}
RECALLED_SESSIONS = 10
INDENT = "    "


class VerdictText:
    """`timeline` sets the style, the clock, and whether an event at fault shows its bits and bytes."""

    def __init__(self, timeline: Timeline, most: int | None = None) -> None:
        self._style = style = timeline.style
        self._timeline = excerpts = Timeline(
            replace(style, width=style.width and style.width - len(INDENT) - 1),
            verbose=timeline.verbose,
            hex=timeline.hex,
        )
        excerpts.start = timeline.start
        self._most = most
        self._shown = self._hidden = 0

    def lines(self, verdict: CaptureVerdict) -> Iterator[str]:
        yield from self.sessions(verdict)
        if verdict.outcome != "NO GAME":
            yield from self._closing(verdict)

    def sessions(self, verdict: CaptureVerdict) -> Iterator[str]:
        """All but the closing outcome."""
        style = self._style
        for session in verdict.sessions:
            yield from self._session(session)
            yield ""
        for protocol, rules in verdict.unexercised.items():
            if rules and verdict.messages:
                names = ", ".join(rule.name for rule in rules)
                yield from style.paragraph(f"Never exercised: {names}", "", "  ", DIM)
            elif verdict.messages and protocol not in verdict.undeclared:
                yield style.paint(f"Every {protocol} rule was exercised.", DIM)
        if self._hidden:
            text = f"Not shown, but counted: {counted(self._hidden, 'finding')}."
            yield from style.paragraph(text, code=DIM)
        for text in filter(None, (wording.unlisted(verdict), wording.scope(verdict))):
            yield from style.paragraph(text)

    def _closing(self, verdict: CaptureVerdict) -> Iterator[str]:
        """The end is what stays on the screen, so it names the culprits again."""
        style = self._style
        word = style.paint(verdict.outcome, OUTCOME_COLOURS[verdict.outcome])
        yield ""
        if verdict.outcome == "UNFINISHED":
            # Scripts look for this word at the start of the last line, so nothing follows or wraps it.
            yield from self._recall([one for one in verdict.sessions if one.endings], "")
            yield f"{word}: {wording.totals(verdict)}"
            return
        yield from style.paragraph(wording.totals(verdict), f"{word}: ", "  ")
        yield from self._recall([one for one in verdict.sessions if one.standing == "fail"], "  ")

    def _recall(self, sessions: list[SessionVerdict], indent: str) -> Iterator[str]:
        for session in sessions[:RECALLED_SESSIONS]:
            failed = [one.breach for one in wording.charges(session) if one.breach.fails]
            rules = {breach.rule: None for breach in (*failed, *session.endings)}
            text = f"{wording.conclusion(session)} See {', '.join(rules)}."
            yield from self._style.paragraph(f"session {session.number}: {text}", indent, f"{indent}  ")
        if len(sessions) > RECALLED_SESSIONS:
            yield f"{indent}and {len(sessions) - RECALLED_SESSIONS:,} more above"

    def _session(self, session: SessionVerdict) -> Iterator[str]:
        style = self._style
        yield from style.paragraph(session_title(session.game), "", "  ", BOLD)
        for told in filter(None, (story(session.game), wording.interference(session))):
            yield from style.paragraph(told, "  ", code=DIM)
        yield from style.paragraph(wording.conclusion(session), "  ", code=COLOURS[session.standing])
        yield ""
        names = max(cells(wording.label(peer)) for peer in session.peers)
        addresses = max(len(peer.address) for peer in session.peers)
        for peer in session.peers:
            name, colour = wording.label(peer), COLOURS[peer.standing]
            who = style.paint(f"{wording.MARKS[peer.standing]} {name}", colour) + " " * (names - cells(name))
            first = f"  {who}  {style.paint(peer.address.ljust(addresses), DIM)}  "
            if style.width and cells(first) > style.width - 24:
                yield from style.paragraph(peer.address, f"  {who}  ", INDENT, DIM)
                first = INDENT
            yield from style.paragraph(wording.conduct(peer), first)
        for breach, who, relief in wording.charges(session):
            if breach.excerpt is None or self._shown == self._most:
                self._hidden += breach.count
            else:
                self._shown += 1
                yield ""
                yield from self._breach(breach, breach.excerpt, who, relief)
        for rule, text in wording.lapses(session):
            yield ""
            yield from style.paragraph(f"{rule} lapsed", f"  {LEVEL_MARKS['note']} ")
            yield from style.paragraph(text, INDENT)

    def _breach(self, breach: BrokenRule, excerpt: Excerpt, name: str, relief: str) -> Iterator[str]:
        style, timeline = self._style, self._timeline
        colour = DIM if breach.allowed else LEVEL_COLOURS[breach.level]
        mark = LEVEL_MARKS["note" if breach.allowed else breach.level]
        heading = f"{name}: {breach.rule}, {wording.gravity(breach)}"
        yield from style.paragraph(heading, f"  {style.paint(mark, colour)} ", code=colour)
        if requirement := wording.requirement(breach):
            yield from style.paragraph(requirement, INDENT, code=DIM)
        said = visible(excerpt.finding.text)
        if breach.allowed:
            yield from style.paragraph(said, INDENT)
            return
        at = f"{'First seen' if breach.count > 1 and excerpt.event.no == breach.first_no else 'Seen'} in"
        yield from style.paragraph(f"{at} frame {excerpt.event.frame}: {said}", INDENT)
        if relief:
            yield from style.paragraph(relief, INDENT, code=GREEN)
        # A note is nobody's fault, and shouldn't push the faults off the screen.
        reach = 1 if breach.level == "note" else BEFORE
        for event in (*excerpt.before[-reach:], excerpt.event, *excerpt.after[:reach]):
            lines, gutter = timeline.headline(event), " "
            if event is excerpt.event:
                lines += timeline.anatomy(event)
                gutter = style.paint("▶", colour)
            yield from (f"{INDENT}{' ' if index else gutter}{line}" for index, line in enumerate(lines))
