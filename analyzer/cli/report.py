from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import click

from analyzer.cli.check import allow_option, strict_option
from analyzer.cli.options import Decoding, capture_files, decoding_options, filter_option, position_option

if TYPE_CHECKING:
    from analyzer.languages.terms import Term
    from analyzer.languages.unchecked_names import NameWatch
    from analyzer.languages.vocabulary import Vocabulary
    from analyzer.report.recording import ReportData


@click.command()
@capture_files
@click.option(
    "-w", "--write", required=True, metavar="OUT.html", type=click.Path(readable=False), help="The page."
)
@click.option(
    "-e",
    "--field",
    "fields",
    multiple=True,
    metavar="FIELD",
    help="Plot this field, as in pong.x or players[0].hp.",
)
@filter_option
@position_option
@strict_option
@allow_option
@decoding_options
def command(
    files: tuple[str, ...],
    write: str,
    fields: tuple[str, ...],
    filter: str,
    strict: bool,
    allow: tuple[str, ...],
    decoding: Decoding,
) -> None:
    """Write one web page about a capture, to send to the other program's author.

    It has the verdict, a replay of the match, plots and the messages, and needs no network.
    -Y narrows the messages and plots, and never changes the verdict.

    \b
    Examples:
      netcord report game.pcap -w game.html
      netcord report game.pcap -w game.html -e ball_x -e ball_y -Y 'session == 2'
    """
    from analyzer.analysis import wording
    from analyzer.analysis.positions import PositionFields
    from analyzer.analysis.referee import Referee
    from analyzer.cli.running import read_files
    from analyzer.languages.filters import parse_filter
    from analyzer.languages.quoting import visible
    from analyzer.languages.vocabulary import Vocabulary
    from analyzer.output.console import say, say_lines, warn
    from analyzer.output.files import output_file
    from analyzer.output.style import Style
    from analyzer.output.summary import undecoded_lines
    from analyzer.pipeline import Pipeline
    from analyzer.report.page import render
    from analyzer.report.recording import ReportData

    settings = decoding.settings()
    vocabulary = Vocabulary(settings.registry, settings.forced)
    plotted = _plottable(fields, vocabulary)
    shown = parse_filter(filter, vocabulary)
    referee = Referee(settings.registry, strict=strict, allow=allow)
    recordings = ReportData(
        shown.matches if filter else None,
        {name: term for name, (term, _) in plotted.items()},
        [PositionFields.parse(text) for text in decoding.positions],
    )
    watches = [watch for _, watch in plotted.values()]
    notices = [f"The messages and plots are those that match {visible(filter)}"] if filter else []

    def notice(text: str) -> None:
        warn(text)
        # The page is for someone else, who needn't learn the names of the sender's folders.
        for name in files:
            text = text.replace(name, Path(name).name)
        notices.append(visible(text))

    pipeline = Pipeline(settings, notice)
    with output_file(write) as file:
        for events in read_files(pipeline, files):
            referee.add(events)
            recordings.add(events)
            for watch, event in product(watches, events):
                watch.see(event)
        for watch in (shown.names, *watches):
            watch.conclude(warn)
        recordings.finish()
        verdict, start = referee.verdict(), pipeline.flows.first_time
        for text in _omissions(recordings, start or 0.0):
            notice(text)
        names = ["standard input" if name == "-" else Path(name).name for name in files]
        title = names[0] + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
        locked = pipeline.engine.other.locked
        page = render(
            title, start, verdict, recordings, plotted=list(plotted), notices=notices, undecrypted=locked
        )
        file.write(page)
    if not verdict.messages or locked:
        say_lines(undecoded_lines(pipeline.engine, pipeline.flows, Style.of(sys.stderr)))
    if verdict.messages and not recordings.rows:
        warn("no event matches the filter, so the page has only the verdict")
    matches = [one.film.match for one in recordings.sessions.values()]
    if decoding.positions and matches and not any(match.has_found_positions for match in matches):
        warn("no message has the numbers that --position names, so nothing is drawn")
    for name, (_, watch) in plotted.items():
        is_plotted = any(one.plotted([name]) for one in recordings.sessions.values())
        if recordings.rows and not (is_plotted or watch.doubts()):
            warn(f"no message on the page has a number called {name}, so it isn't plotted")
    size = f"{len(page) / 1e6:.1f} MB" if len(page) >= 1e6 else f"{len(page) / 1e3:.0f} kB"
    say(f"wrote {write} ({size}): {wording.totals(verdict)}")


def _plottable(fields: Sequence[str], vocabulary: Vocabulary) -> dict[str, tuple[Term, NameWatch]]:
    from analyzer.languages.filters import parse_column, split_names
    from dissectors.toolkit import NetcordError

    plotted = {name: parse_column(name, vocabulary, is_field=True) for name in split_names(fields)}
    for name, (term, _) in plotted.items():
        if term.sort not in ("number", "list", "any"):
            raise NetcordError(f"-e: no message has a number called {name} to plot")
    return plotted


def _omissions(recordings: ReportData, start: float) -> Iterator[str]:
    from analyzer.report import limits

    for failure in dict.fromkeys(one.film.match.failure for one in recordings.sessions.values()):
        if failure:
            yield f"The protocol's view failed, so the replay shows only the latest messages: {failure}"
    if cut := recordings.cut:
        yield (
            f"The page is full: its replay and messages stop at {cut.time - start:,.1f} s, though the "
            f"verdict covers everything. For the rest, make a report with -Y 'no >= {cut.no}'."
        )
    if game := recordings.left_out:
        yield (
            f"Only {limits.SESSIONS} sessions have a replay and messages. For the next, make a report with "
            f"-Y 'session >= {game.session.number}'."
        )
