"""How soon the help, the viewer and the report appear."""

from __future__ import annotations

from benchmarks import viewer
from benchmarks.measuring import NETCORD, Plan, heading, row, run, spread
from benchmarks.reading import pong_capture
from benchmarks.report_page import measure_report

TEN_MINUTES = 90_000
"""Pong messages, at 150 a second."""


def waits(plan: Plan) -> None:
    heading("Wait", "Median of the runs")
    row(
        "`netcord --help`",
        spread([run([*NETCORD, "--help"], lines=1).waited for _ in range(plan.runs)], "s"),
    )

    messages = plan.size(1_000_000)
    views = [viewer.measure(pong_capture(plan, messages)) for _ in range(plan.runs)]
    row(
        f"The viewer's first screen, of {messages:,} messages",
        spread([one.first_screen for one in views], "s"),
    )
    row("Its slowest scroll", spread([1000 * one.worst_scroll for one in views], "ms"))
    row("Its slowest seek", spread([1000 * one.worst_seek for one in views], "ms"))
    row(
        "Its two processes' memory",
        spread([one.viewer_megabytes + one.worker_megabytes for one in views], "MB"),
    )

    messages = plan.size(TEN_MINUTES)
    page = measure_report(pong_capture(plan, messages), plan.runs)
    row(f"Opening a report of {messages:,} messages ({page.megabytes:.1f} MB)", spread(page.openings, "s"))
