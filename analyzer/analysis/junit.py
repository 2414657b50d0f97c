"""A verdict as JUnit XML: a suite for each session, and a test case for each rule."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from analyzer.analysis import wording
from analyzer.analysis.verdict import BrokenRule, CaptureVerdict, SessionVerdict
from analyzer.languages.quoting import visible
from analyzer.output.describe import one_line
from analyzer.output.summary import session_title


def junit_xml(verdict: CaptureVerdict) -> bytes:
    root = Element("testsuites", name="netcord check")
    root.extend(map(_suite, verdict.sessions))
    if verdict.status == 2:
        SubElement(_lone_case(root, "has game messages"), "error", message=wording.NOTHING_TO_JUDGE)
    elif verdict.unlisted_failures:
        SubElement(_lone_case(root, "unlisted sessions"), "failure", message=wording.unlisted(verdict))
    if scope := wording.scope(verdict):
        SubElement(_lone_case(root, "messages are declared"), "skipped", message=scope)
    for element in (*root, root):
        for total, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            element.set(total, str(len(element.findall(f".//{tag}"))))
        element.set("skipped", str(len(element.findall(".//skipped"))))
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def _lone_case(root: Element, name: str) -> Element:
    return SubElement(
        SubElement(root, "testsuite", name="capture"), "testcase", classname="capture", name=name
    )


def _suite(session: SessionVerdict) -> Element:
    suite = Element("testsuite", name=visible(session_title(session.game)))
    untested = {rule.name for rule in session.unexercised}
    rules: dict[str, list[tuple[str, BrokenRule]]] = {rule.name: [] for rule in session.exercised}
    for breach, who, _ in wording.charges(session):
        rules.setdefault(breach.rule, []).append((who, breach))
    lapsed: dict[str, list[str]] = {}
    for rule, why in wording.lapses(session):
        lapsed.setdefault(rule, []).append(why)
    for rule in sorted({*rules, *untested, *lapsed}):
        case = SubElement(
            suite, "testcase", classname=f"{session.protocol}.session{session.number}", name=rule
        )
        found = rules.get(rule, [])
        text = "\n\n".join([*(_account(name, breach) for name, breach in found), *lapsed.get(rule, ())])
        if rule in untested:
            SubElement(case, "skipped", message="never exercised")
        elif failing := [f"{name}: {visible(breach.first.text)}" for name, breach in found if breach.fails]:
            SubElement(case, "failure", message="; ".join(failing), type=found[0][1].level).text = text
        elif endings := [breach for breach in session.endings if breach.rule == rule]:
            # A skip shows in CI, as a passed case would not, and it agrees with the exit status.
            SubElement(case, "skipped", message=f"UNFINISHED: {visible(endings[0].first.text)}").text = text
        elif rule in lapsed:
            SubElement(case, "skipped", message=f"lapsed: {lapsed[rule][0]}").text = text
        elif found:
            SubElement(case, "system-out").text = text
    SubElement(suite, "system-out").text = wording.conclusion(session)
    return suite


def _account(name: str, breach: BrokenRule) -> str:
    lines = [f"{name}: {wording.gravity(breach)}", wording.requirement(breach)]
    if excerpt := breach.excerpt:
        lines.append(excerpt.finding.text)
        for event in (*excerpt.before, excerpt.event, *excerpt.after):
            gutter = ">" if event is excerpt.event else " "
            lines.append(f"{gutter} frame {event.frame} {event.peer.name} {one_line(event)}")
    return "\n".join(map(visible, filter(None, lines)))
