"""Puts the verdict, the recordings, the style and the script together in one file."""

from __future__ import annotations

import base64
import hashlib
import html
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from string import Template
from xml.etree.ElementTree import Element, tostring

from analyzer.analysis.verdict import CaptureVerdict, SessionVerdict
from analyzer.analysis.wording import charges
from analyzer.languages.quoting import visible
from analyzer.report import limits
from analyzer.report.bandwidth_html import PARTS, bandwidth_card
from analyzer.report.recording import ReportData, SessionData
from analyzer.report.verdict_html import banner, session_section

STYLES = ("page.css", "widgets.css")
SCRIPTS = ("dom", "session", "board", "inspector", "replay", "plot", "plots", "rows", "main")
"""They share one scope, in this order."""
FAR_APART = 86_400
"""A session that begins this many seconds from the capture's first packet counts its times by itself."""


def render(
    title: str,
    start: float | None,
    verdict: CaptureVerdict,
    recordings: ReportData,
    *,
    plotted: Sequence[str] = (),
    notices: Sequence[str] = (),
    undecrypted: Mapping[str, int] = {},
) -> bytes:
    """`start` is the time of the capture's first packet, and `plotted` names fields as `-e` does.

    `undecrypted` counts the TLS connections that stayed closed, by reason.
    """
    style = "".join(map(_asset, STYLES))
    script = f'"use strict";\nconst RAW_BYTES = {limits.RAW_BYTES};\n'
    script += "".join(_asset(f"{name}.js") for name in SCRIPTS)
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    sections: list[str] = []
    parts: list[str] = []
    cards: list[str] = []
    for session in verdict.sessions:
        recording = recordings.sessions.get(session.game)
        own_start = _own_start(session, recording, start or 0.0)
        origin = (start or 0.0) if own_start is None else own_start
        sections.append(_markup(session_section(session, origin, _date(own_start))))
        if bandwidth := recordings.bandwidths.get(session.game):
            meters = None if recordings.is_filtered else session.game.meters
            if directions := bandwidth.record(meters, PARTS):
                card = bandwidth_card(session.number, directions, is_open=session.standing != "fail")
                cards.append(_markup(card))
        if recording:
            allowed = {charge.breach.rule for charge in charges(session) if charge.breach.allowed}
            parts += _packed(session.number, recording.parts(origin, plotted, allowed))
    page = Template(_asset("page.html")).substitute(
        title=html.escape(visible(title)),
        date=f"captured {date}" if (date := _date(start)) else "",
        policy=policy,
        style=style,
        script=script,
        overview=_markup(banner(verdict, list(notices), undecrypted)),
        sessions="\n".join(sections),
        bandwidths="\n".join(cards),
        parts="\n".join(parts),
    )
    return page.encode()


def _own_start(session: SessionVerdict, recording: SessionData | None, start: float) -> int | None:
    """The second in which the page first shows something of a session, if that is far from `start`."""
    excerpts = [charge.breach.excerpt for charge in charges(session)]
    times = [event.time for one in excerpts if one for event in (*one.before, one.event)]
    first = min([*times, recording.start] if recording else times, default=start)
    return math.floor(first) if abs(first - start) >= FAR_APART else None


def _packed(session: int, parts: Iterable[tuple[str, bytes | bytearray]]) -> Iterator[str]:
    # Nothing from the wire can end a script element once it is base64.
    for name, content in parts:
        packed = base64.b64encode(zlib.compress(content)).decode()
        yield f'<script type="text/plain" id="session-{session}-{name}">{packed}</script>'


def _asset(name: str) -> str:
    return (files("analyzer.report") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _markup(element: Element) -> str:
    return tostring(element, encoding="unicode", method="html")


def _date(time: float | None) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC" if time else ""
    except (OverflowError, ValueError, OSError):
        return ""
