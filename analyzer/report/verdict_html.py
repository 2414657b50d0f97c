"""The verdict as HTML, which reads without scripts. It is built as a tree, so text can't become markup."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement

from analyzer.analysis import wording
from analyzer.analysis.verdict import Breach, SessionVerdict, Verdict
from analyzer.languages.quoting import visible
from analyzer.output.describe import describe
from analyzer.output.summary import session_title, story
from analyzer.report.limits import TEXT_LENGTH
from analyzer.sessions.events import Event

OPEN_FINDINGS = 2
TONES = {"PASS": "pass", "FAIL": "fail", "UNFINISHED": "warn", "NO GAME": "silent"}


def add(parent: Element, tag: str, classes: str = "", text: str = "", **attributes: object) -> Element:
    named = {name.replace("_", "-"): str(value) for name, value in attributes.items()}
    element = SubElement(parent, tag, {"class": classes, **named} if classes else named)
    element.text = text
    return element


def banner(verdict: Verdict, notices: list[str]) -> Element:
    root = Element("div", id="overview")
    line = add(root, "p", f"outcome {TONES[verdict.outcome]}")
    add(line, "strong", "badge", verdict.outcome.capitalize())
    add(line, "span", "", wording.totals(verdict) if verdict.messages else wording.NOTHING_TO_JUDGE)
    for notice in filter(None, (*notices, wording.unlisted(verdict), wording.scope(verdict))):
        add(root, "p", "notice", notice)
    if len(verdict.sessions) > 1:
        tabs = add(root, "nav", "", id="sessions", aria_label="Sessions")
        for session in verdict.sessions:
            tab = add(tabs, "a", session.standing, href=f"#session-{session.number}")
            add(tab, "span", "mark", wording.MARKS[session.standing]).tail = f" session {session.number} "
            add(tab, "small", "", session.protocol)
    return root


def session_section(session: SessionVerdict, start: float) -> Element:
    root = Element("section", {"class": "session", "id": f"session-{session.number}"})
    root.set("data-standing", session.standing)
    card = add(root, "div", f"card verdict {session.standing}")
    add(card, "h2", "", wording.conclusion(session))
    if told := story(session.game):
        add(card, "p", "story", told)
    add(card, "p", "muted", visible(session_title(session.game)))
    if interference := wording.interference(session):
        add(card, "p", "muted", interference)
    peers = add(card, "ul", "peers")
    for peer in session.peers:
        item = add(peers, "li", peer.standing)
        add(item, "span", "mark", wording.MARKS[peer.standing])
        add(item, "strong", "", wording.label(peer))
        add(item, "code", "muted", peer.address)
        add(item, "span", "conduct", wording.conduct(peer))

    for index, (breach, who, relief) in enumerate(wording.charges(session)):
        finding = _finding(card, breach, who, relief, start)
        if index < OPEN_FINDINGS and breach.level != "note" and not breach.allowed:
            finding.set("open", "")
    for name, text in wording.lapses(session):
        details = add(card, "details", "finding note", open="")
        summary = add(details, "summary")
        add(summary, "code", "", name)
        add(summary, "span", "count", "lapsed")
        add(details, "p", "said", text[:TEXT_LENGTH])
    if session.unexercised:
        details = add(card, "details", "untested")
        total = len(session.exercised) + len(session.unexercised)
        add(details, "summary", "muted", f"Never exercised: {len(session.unexercised)} of {total} rules")
        rules = add(details, "dl")
        for rule in session.unexercised:
            add(add(rules, "dt"), "code", "", rule.name)
            add(rules, "dd", "muted", rule.summary)
    return root


def _finding(parent: Element, breach: Breach, name: str, relief: str, start: float) -> Element:
    details = add(parent, "details", f"finding {'note' if breach.allowed else breach.level}")
    summary = add(details, "summary")
    add(summary, "strong", "", name)
    add(summary, "code", "", breach.rule)
    add(summary, "span", "count", wording.gravity(breach))
    excerpt = breach.excerpt
    add(details, "p", "said", visible((excerpt.finding if excerpt else breach.first).text)[:TEXT_LENGTH])
    if relief:
        add(details, "p", "relief", relief)
    add(details, "p", "muted", wording.requirement(breach))
    if excerpt:
        rows = add(details, "div", "excerpt")
        for event in (*excerpt.before, excerpt.event, *excerpt.after):
            _row(rows, event, start, "culprit" if event is excerpt.event else "")
    return details


def _row(parent: Element, event: Event, start: float, classes: str) -> None:
    time, side = event.time - start, event.peer.side
    title, words = describe(event, short=True)
    row = add(parent, "button", f"row {classes}", type="button", data_no=event.no, data_time=f"{time:.6f}")
    add(row, "span", "time", f"{time:.3f}")
    add(row, "span", f"who {side}", "proxy" if event.injected else visible(event.peer.name))
    what = add(row, "span", "what")
    add(what, "b", "", title).tail = f" {' '.join(words)[:TEXT_LENGTH]}"
