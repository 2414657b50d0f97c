"""A session's bandwidth as HTML, which reads without scripts."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from analyzer.analysis import bandwidth_table
from analyzer.analysis.bandwidth import Record
from analyzer.analysis.bandwidth_table import Row, size_text
from analyzer.report.verdict_html import add

LEGEND = (
    "Shares are of both sides' messages. A field repeats when it has the value that it had in the message "
    "before, and that part of its bar is red."
)
PARTS = 32
LEAST_SHARE = 0.01


def bandwidth_card(session: int, directions: Sequence[Record], *, is_open: bool) -> Element:
    card = Element("details", {"class": "card bandwidth", "id": f"session-{session}-bandwidth"})
    if is_open:
        card.set("open", "")
    heading = add(add(card, "summary"), "h2", "", "Bandwidth ")
    size, seconds = sum(one["bytes"] for one in directions), directions[0]["seconds"]
    add(heading, "small", "muted", f"session {session}: {size_text(size)} of messages in {seconds:,.1f} s")
    for sentence in bandwidth_table.sentences(directions):
        add(card, "p", "notice", sentence)
    table = add(card, "table")
    line = add(table, "tr")
    for title in ("", *bandwidth_table.HEADINGS, "", "over time"):
        add(line, "th", "", title)
    for row in bandwidth_table.rows(directions, LEAST_SHARE):
        _row(add(table, "tr", f"{row.kind} {row.side}"), row)
    add(card, "p", "muted", f"{bandwidth_table.peaks(directions)} {LEGEND}")
    return card


def _row(line: Element, row: Row) -> None:
    add(line, "th", "", row.name, scope="row")
    for figure in row.figures:
        add(line, "td", "", figure)
    bar = _drawing(add(line, "td", "share"), 100, 1)
    add(bar, "rect", width=f"{100 * row.share:.1f}", height=1)
    add(bar, "rect", "repeated", width=f"{100 * row.share * row.repeated:.1f}", height=1)
    cell = add(line, "td", "activity")
    if most := max(row.activity, default=0):
        steps = "".join(f"V{20 - 20 * one / most:.0f}h1" for one in row.activity)
        add(_drawing(cell, len(row.activity), 20), "path", d=f"M0 20{steps}V20Z")


def _drawing(parent: Element, width: int, height: int) -> Element:
    return add(parent, "svg", viewBox=f"0 0 {width} {height}", preserveAspectRatio="none", aria_hidden="true")
