"""Puts the verdict, the recordings, the style and the script together in one file."""

from __future__ import annotations

import base64
import hashlib
import html
import zlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from string import Template
from xml.etree.ElementTree import Element, tostring

from analyzer.analysis.verdict import Verdict
from analyzer.languages.quoting import visible
from analyzer.report import limits
from analyzer.report.recording import Recordings
from analyzer.report.verdict_html import banner, session_section

STYLES = ("page.css", "widgets.css")
SCRIPTS = ("dom.js", "session.js", "board.js", "replay.js", "plot.js", "plots.js", "rows.js", "main.js")
"""They share one scope, in this order."""


def render(
    title: str,
    start: float | None,
    verdict: Verdict,
    recordings: Recordings,
    *,
    plotted: Sequence[str] = (),
    notices: Sequence[str] = (),
) -> bytes:
    """`start` is the time of the capture's first packet, and `plotted` names fields as `-e` does."""
    style = "".join(map(_asset, STYLES))
    script = f'"use strict";\nconst RAW_BYTES = {limits.RAW_BYTES};\n{"".join(map(_asset, SCRIPTS))}'
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    origin = start or 0.0
    page = Template(_asset("page.html")).substitute(
        title=html.escape(visible(title)),
        date=_date(start),
        policy=policy,
        style=style,
        script=script,
        overview=_markup(banner(verdict, list(notices))),
        sessions="\n".join(_markup(session_section(session, origin)) for session in verdict.sessions),
        parts="\n".join(_parts(recordings, origin, plotted)),
    )
    return page.encode()


def _parts(recordings: Recordings, start: float, plotted: Sequence[str]) -> Iterator[str]:
    # Nothing from the wire can end a script element once it is base64.
    for game, recording in recordings.sessions.items():
        for name, content in recording.parts(start, plotted):
            packed = base64.b64encode(zlib.compress(content)).decode()
            yield f'<script type="text/plain" id="session-{game.session.number}-{name}">{packed}</script>'


def _asset(name: str) -> str:
    return (files("analyzer.report") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _markup(element: Element) -> str:
    return tostring(element, encoding="unicode", method="html")


def _date(time: float | None) -> str:
    try:
        return f"captured {datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC" if time else ""
    except (OverflowError, ValueError, OSError):
        return ""
