from __future__ import annotations

import sys

import click

from analyzer.cli.options import Decoding, capture_files, color_option, decoding_options


@click.command()
@capture_files
@click.option(
    "--format",
    type=click.Choice(["text", "json"], case_sensitive=False),
    default="text",
    help="Tables, or one JSON object.",
)
@click.option("-Y", "--filter", default="", metavar="FILTER", help="Count only the events that match.")
@color_option
@decoding_options
def command(files: tuple[str, ...], decoding: Decoding, format: str, filter: str, color: str) -> None:
    """Count and time the messages of each session, and show where its bytes go.

    Bandwidth is by direction, type and field. A field repeats when it has the value that it had
    in the message before.

    Jitter is the standard deviation of the intervals between messages of one type, and silence is
    the longest of them. TCP connections also get their resends and round-trip time.

    \b
    Examples:
      netcord stats game.pcap
      netcord stats game.pcap -Y 'from == server' --format json
    """
    from analyzer.analysis.stats import LISTED_SESSIONS, Stats
    from analyzer.analysis.stats_text import stats_lines
    from analyzer.cli.running import read_files
    from analyzer.languages.filters import parse_filter
    from analyzer.languages.vocabulary import Vocabulary
    from analyzer.output.console import print_lines, say, say_lines, warn, write_data
    from analyzer.output.records import dump_lines
    from analyzer.output.style import Style
    from analyzer.output.summary import undecoded_lines
    from analyzer.pipeline import Pipeline

    settings = decoding.settings()
    chosen = parse_filter(filter, Vocabulary(settings.registry, settings.forced))
    pipeline, stats = Pipeline(settings, warn), Stats()
    for events in read_files(pipeline, files):
        stats.add([event for event in events if chosen.matches(event)] if filter else events)
    chosen.names.conclude(warn)
    record = stats.record(pipeline, is_filtered=bool(filter))
    if format == "json":
        write_data(dump_lines([record]))
    else:
        print_lines(stats_lines(record, list(stats.sessions), Style.of(sys.stdout, color)))
        say_lines(undecoded_lines(pipeline.engine, pipeline.flows, Style.of(sys.stderr)))
    if stats.overflowed:
        after = max(game.session.number for game in stats.sessions)
        warn(f"only {LISTED_SESSIONS:,} sessions are listed. For the next, add -Y 'session > {after}'.")
    elif record["session_count"] and not stats.sessions:
        say("No event matches the filter.")
