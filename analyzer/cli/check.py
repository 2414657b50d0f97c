from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import replace

import click

from analyzer.cli.options import (
    Decoding,
    Output,
    capture_files,
    color_option,
    decoding_options,
    filter_option,
    gathered,
    hex_option,
    verbose_option,
)

FORMATS = ("timeline", "jsonl", "csv", "junit")

strict_option = click.option("--strict", is_flag=True, help="Let warnings fail too.")
allow_option = click.option(
    "--allow",
    multiple=True,
    metavar="RULE",
    help="Let this rule be broken, as in pong.rate or 'websocket.*'.",
)
_OUTPUT_OPTIONS = (
    click.option(
        "--format",
        type=click.Choice(FORMATS, case_sensitive=False),
        default="timeline",
        help="The verdict as text or JUnit XML, or the events that have findings as JSON Lines or CSV.",
    ),
    filter_option,
    click.option(
        "-e", "--field", "fields", multiple=True, metavar="FIELD", help="Print these fields of such events."
    ),
    click.option(
        "-c", "--count", type=click.IntRange(1), metavar="N", help="Show at most N rules or events."
    ),
    verbose_option,
    hex_option,
    color_option,
)


@click.command()
@capture_files
@strict_option
@allow_option
@click.option("--junit", metavar="OUT.xml", type=click.Path(readable=False), help="Also save JUnit XML.")
@gathered(Output, "output", _OUTPUT_OPTIONS)
@decoding_options
def command(
    files: tuple[str, ...],
    decoding: Decoding,
    output: Output,
    strict: bool,
    allow: tuple[str, ...],
    junit: str | None,
) -> int:
    """Say which peer broke which rule of its protocol's spec.

    Exits with 0 if no peer made an error, 1 if one did, and 2 if no game message was decoded.
    A game that a peer abandoned or stalled is UNFINISHED, which fails with --strict.
    -Y and -c narrow what is shown, and never change the verdict.

    \b
    Examples:
      netcord check game.pcap
      netcord check game.pcap --strict --allow websocket.no-close --junit netcord.xml
      netcord check game.pcap --format jsonl -Y 'finding.peer == client'
    """
    from analyzer.analysis import wording
    from analyzer.analysis.referee import Referee
    from analyzer.analysis.verdict_text import VerdictText
    from analyzer.cli.running import read_files
    from analyzer.output.console import print_lines, say, say_lines, warn, write_data
    from analyzer.output.files import output_file
    from analyzer.output.printer import Printer
    from analyzer.output.style import Style
    from analyzer.output.summary import undecoded_lines
    from analyzer.pipeline import Pipeline

    if output.fields and output.format == "junit":
        raise click.UsageError(
            "-e chooses columns, which JUnit XML doesn't have. Use --junit OUT.xml beside it."
        )
    settings = decoding.settings()
    printer = Printer(replace(output, unfold=True), settings.registry, settings.forced)
    as_records = bool(output.fields) or output.format in ("jsonl", "csv")
    referee = Referee(settings.registry, strict=strict, allow=allow, shown=printer.matches)
    pipeline = Pipeline(settings, warn)
    watches = [watch for watch in printer.watches if watch.is_needed]
    with output_file(junit) if junit else contextlib.nullcontext() as file:
        for events in read_files(pipeline, files):
            referee.add(events)
            for watch in watches:
                watch.see_all(events)
            if as_records:
                with _reader_may_leave():
                    printer.show([event for event in events if event.findings or event.lapses])
        for watch in watches:
            watch.conclude(warn)
        verdict = referee.verdict()
        if file or output.format == "junit":
            from analyzer.analysis.junit import junit_xml

            xml = junit_xml(verdict)
            if file:
                file.write(xml)
    with _reader_may_leave():
        if as_records:
            printer.close()
        elif output.format == "junit":
            write_data(xml)
        else:
            printer.timeline.start = pipeline.flows.first_time
            print_lines(VerdictText(printer.timeline, output.count).lines(verdict))
    if verdict.status == 2 or pipeline.engine.other.locked:
        say_lines(undecoded_lines(pipeline.engine, pipeline.flows, Style.of(sys.stderr)))
    if verdict.status == 2:
        say(f"netcord: {wording.NOTHING_TO_JUDGE}")
    if verdict.outcome != "NO GAME" and (as_records or output.format == "junit"):
        say(f"{verdict.outcome}: {wording.totals(verdict)}")
    return verdict.status


@contextlib.contextmanager
def _reader_may_leave() -> Iterator[None]:
    """Under `| head` the output ends early, and the exit status is still the whole capture's."""
    try:
        yield
    except BrokenPipeError:
        from analyzer.output.console import abandon_stdout

        abandon_stdout()
