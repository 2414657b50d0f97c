"""The verdict as HTML, which reads without scripts. It is built as a tree, so text can't become markup."""

from __future__ import annotations

from collections.abc import Container, Mapping
from xml.etree.ElementTree import Element, SubElement

from analyzer.analysis import wording
from analyzer.analysis.verdict import BrokenRule, CaptureVerdict, Excerpt, SessionVerdict
from analyzer.languages.quoting import visible
from analyzer.output.describe import describe
from analyzer.output.style import counted
from analyzer.output.summary import session_title, story
from analyzer.output.tree import tree_rows
from analyzer.report.faulty_bytes import FaultyBytes, faulty_bytes
from analyzer.report.limits import TEXT_LENGTH, TREE_ROWS
from analyzer.sessions.events import Event
from analyzer.transport.tls.rules import KEY_ADVICE
from dissectors.toolkit import Message, count_bytes

OPEN_FINDINGS = 2
QUOTED_BYTES = 64
TONES = {"PASS": "pass", "FAIL": "fail", "UNFINISHED": "warn", "NO GAME": "silent"}


def add(parent: Element, tag: str, classes: str = "", text: str = "", **attributes: object) -> Element:
    named = {name.replace("_", "-"): str(value) for name, value in attributes.items()}
    element = SubElement(parent, tag, {"class": classes, **named} if classes else named)
    element.text = text
    return element


def banner(verdict: CaptureVerdict, notices: list[str], undecrypted: Mapping[str, int] = {}) -> Element:
    root = Element("div", id="overview")
    is_closed = undecrypted and not verdict.messages
    line = add(root, "p", f"outcome {TONES[verdict.outcome]}")
    add(line, "strong", "badge", "Encrypted" if is_closed else verdict.outcome.capitalize())
    add(line, "span", "", wording.totals(verdict) if verdict.messages else wording.NOTHING_TO_JUDGE)
    for reason, count in undecrypted.items():
        add(root, "p", "notice", f"{counted(count, 'TLS connection')} not decrypted: {visible(reason)}.")
    if is_closed:
        add(root, "p", "muted", KEY_ADVICE)
    for notice in filter(None, (*notices, wording.unlisted(verdict), wording.scope(verdict))):
        add(root, "p", "notice", notice)
    if len(verdict.sessions) > 1:
        tabs = add(root, "nav", "", id="sessions", aria_label="Sessions")
        for session in verdict.sessions:
            tab = add(tabs, "a", session.standing, href=f"#session-{session.number}")
            add(tab, "span", "mark", wording.MARKS[session.standing]).tail = f" session {session.number} "
            add(tab, "small", "", session.protocol)
    return root


def session_section(session: SessionVerdict, start: float, date: str = "") -> Element:
    """Times count from `start`, whose `date` is given where that isn't the capture's start."""
    root = Element("section", {"class": "session", "id": f"session-{session.number}"})
    root.set("data-standing", session.standing)
    card = add(root, "div", f"card verdict {session.standing}")
    add(card, "h2", "", wording.conclusion(session))
    if told := story(session.game):
        add(card, "p", "story", told)
    add(card, "p", "muted", visible(session_title(session.game)))
    if date:
        add(card, "p", "muted", f"Its times count from {date}.")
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


def _finding(parent: Element, breach: BrokenRule, name: str, relief: str, start: float) -> Element:
    details = add(parent, "details", f"finding {'allowed' if breach.allowed else breach.level}")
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
        _anatomy(details, excerpt)
        rows = add(details, "div", "excerpt")
        for event in (*excerpt.before, excerpt.event, *excerpt.after):
            _row(rows, event, start, "culprit" if event is excerpt.event else "")
    return details


def _anatomy(parent: Element, excerpt: Excerpt) -> None:
    """The faulty message field by field, as `read -V` has it."""
    event = excerpt.event
    figure = add(parent, "figure", "anatomy")
    caption = add(figure, "figcaption", "", f"Frame {event.frame}: ")
    add(caption, "b", "", describe(event)[0]).tail = f", {count_bytes(len(event.raw))}" if event.raw else ""
    faulty = faulty_bytes(event, excerpt.finding)
    if event.message is not None:
        _fields(add(figure, "table"), event.message, faulty)
    if event.raw:
        table = add(figure, "table")
        first = min((place.start for place in faulty.ranges), default=0)
        skipped = 0 if first < QUOTED_BYTES or faulty.lawful else first - QUOTED_BYTES // 4
        quoted = range(skipped, skipped + QUOTED_BYTES)
        _bytes(
            table, "sent", event.raw, quoted, {at for at in quoted if any(at in one for one in faulty.ranges)}
        )
        if faulty.lawful is not None:
            _bytes(table, "should be", faulty.lawful, quoted, ())


def _fields(table: Element, message: Message, faulty: FaultyBytes) -> None:
    rows = tree_rows(message)
    first = min(faulty.corrections, default=0)
    start = 0 if first < TREE_ROWS else first - TREE_ROWS // 4
    for place, row in enumerate(rows[start : start + TREE_ROWS], start):
        correction = faulty.corrections.get(place)
        line = add(table, "tr", "" if correction is None else "faulty")
        add(line, "td", "offset", str(row.span.start // 8))
        add(add(line, "td", "bits"), "span" if correction is None else "mark", "", row.bits)
        text = row.text if len(row.text) <= TEXT_LENGTH // 10 else f"{row.text[: TEXT_LENGTH // 10]}…"
        cell = add(line, "td", "field", f"{'  ' * row.span.depth}{text}  ")
        if correction:
            add(cell, "em", "", visible(correction[:TEXT_LENGTH]))
        elif row.note:
            add(cell, "span", "muted", f"# {visible(row.note)}")
    if left_out := len(rows) - len(table):
        add(add(table, "tr"), "th", "", f"… and {counted(left_out, 'other field')}", colspan=3)


def _bytes(table: Element, label: str, data: bytes, quoted: range, marked: Container[int]) -> None:
    line = add(table, "tr")
    add(line, "th", "", label)
    cell = add(line, "td", "", "… " if quoted.start else "")
    for offset, byte in enumerate(data[quoted.start : quoted.stop], quoted.start):
        add(cell, "mark" if offset in marked else "span", "", f"{byte:02x}").tail = " "
    if len(data) > quoted.stop:
        add(cell, "span", "", "…")


def _row(parent: Element, event: Event, start: float, classes: str) -> None:
    time, side = event.time - start, event.peer.side
    title, words = describe(event, short=True)
    place = {"data_no": event.no, "data_time": f"{time:.6f}", "data_frame": event.frame}
    row = add(parent, "button", f"row {classes}", "", type="button", **place)
    add(row, "span", "time", f"{time:.3f}")
    add(row, "span", f"who {side}", "proxy" if event.is_invented else visible(event.peer.name))
    what = add(row, "span", "what")
    add(what, "b", "", title).tail = f" {' '.join(words)[:TEXT_LENGTH]}"
