"""The statistics as lines that fit the terminal, or else 80 columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from analyzer.analysis import bandwidth_table
from analyzer.analysis.stats import Record
from analyzer.languages.quoting import visible
from analyzer.output.style import BOLD, CYAN, DIM, GREEN, YELLOW, Style, counted
from analyzer.output.summary import ending, session_title, story, tally
from analyzer.sessions.events import Game
from dissectors.toolkit import count_bytes

BARS = "▁▂▃▄▅▆▇█"
FEWEST_BARS = 4
SHOWN_CONNECTIONS = 8
NAME_COLUMNS = 26
FIGURE_COLUMNS = 36
LEAST_SHARE = 0.02
"""Types and fields with less of a session's bytes are summed up, so that the table fits a screen."""
BURST_SECONDS = 0.001
"""Messages that are this close on average came at once, and have no rate worth telling."""


def stats_lines(record: Record, games: Sequence[Game], style: Style) -> Iterator[str]:
    style = replace(style, width=style.width or 80)
    totals = (
        f"{counted(record['packets'], 'packet')} in {seconds(record['duration'])}, "
        f"{counted(record['connections'], 'connection')}, {counted(record['session_count'], 'game session')}"
    )
    yield from style.paragraph(totals, code=BOLD)
    for game, session in zip(games, record["sessions"], strict=True):
        yield ""
        yield from style.paragraph(session_title(game), "", "  ", BOLD)
        facts = [f"{counted(session['messages'], 'message')} in {seconds(session['duration'])}"]
        facts.append(tally(game.findings))
        for key, what in (("undecoded_bytes", "that are no message"), ("lost_bytes", "not captured")):
            facts.append(f"{counted(session[key], 'byte')} {what}" if session[key] else "")
        for text in filter(None, (story(game), ending(game), "; ".join(filter(None, facts)))):
            yield from style.paragraph(text, "  ")
        yield from _types(session["types"], style)
        yield from _bandwidth(session["bandwidth"], style)
        yield from _connections(session, style)


def seconds(value: float | None) -> str:
    if value is None:
        return "-"
    if value < 0.9995:
        return f"{round(value * 1000, 2):.3g} ms"
    if value < 99.95:
        return f"{value:.3g} s"
    minutes, rest = divmod(round(value), 60)
    return f"{minutes}m {rest:02}s" if minutes < 100 else f"{value / 3600:,.1f} h"


def sparkline(counts: Sequence[int], room: int = 80) -> str:
    """A blank is a part with nothing in it, so that a lone message still shows."""
    if room < FEWEST_BARS:
        return ""
    while len(counts) > room:
        counts = [sum(counts[at : at + 2]) for at in range(0, len(counts), 2)]
    most = max(counts)
    return "".join(BARS[round((len(BARS) - 1) * count / most)] if count else " " for count in counts)


def _name_columns(style: Style) -> int:
    """Where names and figures don't fit side by side, the names get lines of their own."""
    return NAME_COLUMNS if (style.width or 80) >= NAME_COLUMNS + FIGURE_COLUMNS else 0


def _sparkline_column(style: Style) -> tuple[int, str]:
    """The width and the heading of the column of sparklines."""
    room = (style.width or 80) - _name_columns(style) - FIGURE_COLUMNS - 1
    return room, next((text for text in (" over time", " time") if len(text) <= room + 1), "")


def _bandwidth(directions: list[Record], style: Style) -> Iterator[str]:
    room, heading = _sparkline_column(style)
    if directions:
        yield ""
        titles = style.paint(_columns(*bandwidth_table.HEADINGS) + heading, DIM)
        yield from _row("bandwidth", titles, style, "  ", BOLD)
    for row in bandwidth_table.rows(directions, LEAST_SHARE):
        colour = CYAN if row.side == "client" else GREEN
        bars = sparkline(row.activity, room).rstrip() if row.activity else ""
        figures = _columns(*row.figures)
        figures = f"{figures} {style.paint(bars, colour)}" if bars else figures.rstrip()
        indent = " " * {"direction": 2, "field": 5}.get(row.kind, 3)
        code = {"direction": colour, "overhead": DIM}.get(row.kind, "")
        yield from _row(row.name, figures, style, indent, code)
    for sentence in bandwidth_table.sentences(directions):
        yield from style.paragraph(sentence, "  ", "    ", YELLOW)


def _types(types: list[Record], style: Style) -> Iterator[str]:
    room, heading = _sparkline_column(style)
    for (sender, receiver, side), rows in groupby(
        types, lambda one: (one["sender"], one["receiver"], one["from"])
    ):
        colour = CYAN if side == "client" else GREEN
        titles = style.paint(f"{_columns('count', 'rate', 'jitter', 'silence')}{heading}", DIM)
        yield ""
        yield from _row(visible(f"{sender} → {receiver}"), titles, style, "  ", colour)
        for row in rows:
            rate = row["rate"]
            if row["count"] > 1 and (rate is None or (rate > 1 / BURST_SECONDS and row["count"] < rate / 4)):
                pace = "burst"
            else:
                pace = (
                    "-" if rate is None else f"{rate:.2g}/s" if rate < 1 else f"{rate:.{int(rate < 1000)}f}/s"
                )
            figures = _columns(
                f"{row['count']:,}", pace, seconds(row["jitter"]), seconds(row["longest_silence"])
            )
            bars = sparkline(row["activity"], room).rstrip()
            yield from _row(
                visible(row["type"]), f"{figures} {style.paint(bars, colour)}" if bars else figures, style
            )
            if row["spec"]:
                seen = (
                    f"; seen: every {seconds(row['interval'])} (median)"
                    if row["interval"] is not None
                    else ""
                )
                yield from style.paragraph(f"spec: {row['spec']}{seen}", "     ↳ ", code=DIM)


def _columns(count: str, rate: str, jitter: str, silence: str) -> str:
    return f"{count:>9} {rate:>8} {jitter:>8} {silence:>8}"


def _row(name: str, figures: str, style: Style, indent: str = "   ", colour: str = "") -> Iterator[str]:
    """A long name takes what room the count leaves, or else a line of its own."""
    columns = _name_columns(style)
    room = columns - len(indent) - len(name)
    if name.replace("→", "").isascii() and room >= 0:
        yield f"{indent}{style.paint(name, colour)}{' ' * room}{figures}"
    elif columns and name.isascii() and figures.startswith(" " * (1 - room)):
        yield f"{indent}{style.paint(name, colour)}{figures[-room:]}"
    else:
        yield from style.paragraph(name, indent, code=colour)
        yield " " * columns + figures


def _connections(session: Record, style: Style) -> Iterator[str]:
    yield ""
    # Those with resends come first, so that the cut never hides them.
    ranked = sorted(session["connections"], key=lambda one: not any(one.get("resends", {}).values()))
    shown = sorted(ranked[:SHOWN_CONNECTIONS], key=lambda one: one["conn"])
    for one in shown:
        over = one["over"] or one.get("layers", [one["transport"]])[0]
        ends = f"conn {one['conn']}: {over} {one['client']} → {one['server']}"
        yield from style.paragraph(ends, "  ", "    ")
        if "resends" in one:
            trip = one["round_trip"]
            resent = [
                f"{counted(count, 'resend')} by the {side}"
                + (f" ({loss:.1%} lost)" if (loss := one.get("loss", {}).get(side)) else "")
                for side, count in one["resends"].items()
                if count
            ]
            timing = (
                f"round trip {seconds(trip['min'])} (median {seconds(trip['median'])})"
                if trip
                else "round trip not seen"
            )
            yield from style.paragraph(
                ", ".join([timing, *(resent or ["no resends"])]), "    ", code=YELLOW if resent else DIM
            )
        for number in sorted({entry["channel"] for entry in one.get("channels", ())}):
            shares = [
                f"{entry['from']} {counted(entry['messages'], 'message')}, {count_bytes(entry['bytes'])}"
                for entry in one["channels"]
                if entry["channel"] == number
            ]
            yield from style.paragraph(f"channel {number}: {'; '.join(shares)}", "    ", "      ", DIM)
    if more := session["connection_count"] - len(shown):
        yield f"  and {counted(more, 'more connection')}"
