from __future__ import annotations

import click

from analyzer.cli.options import Decoding, color_option, decoding_options
from analyzer.cli.peer_options import ignore_option


@click.command()
@click.argument("first", metavar="A", type=click.Path(readable=False))
@click.argument("second", metavar="B", type=click.Path(readable=False))
@ignore_option
@click.option("-Y", "--filter", default="", metavar="FILTER", help="Compare only the events that match.")
@click.option(
    "-c", "--count", type=click.IntRange(1, 100), default=1, metavar="N", help="Show the first N differences."
)
@color_option
@decoding_options
def command(
    first: str, second: str, ignore: tuple[str, ...], filter: str, count: int, color: str, decoding: Decoding
) -> int:
    """Show where two runs part: the first difference in context, and a summary.

    Timing, addresses, the interleaving of directions and volatile fields don't count. The exit status
    is 0 if the runs are alike, 1 if they differ, and 2 if there is nothing to compare.

    \b
    Examples:
      netcord diff good.pcap bad.pcap
      netcord diff good.pcap bad.pcap --ignore routine --ignore name
      netcord diff good.pcap bad.pcap -Y 'from == server' -c 5
    """
    import contextlib
    import sys

    from analyzer.cli.running import read_files
    from analyzer.diff.comparison import Comparison, pair_talks
    from analyzer.diff.focus import Focus
    from analyzer.diff.transcript import Transcript
    from analyzer.diff.wording import comparison_lines
    from analyzer.output.console import print_lines, warn
    from analyzer.output.style import Style, counted
    from analyzer.pipeline import Pipeline
    from dissectors.toolkit import NetcordError

    if first == second == "-":
        raise click.UsageError("Standard input can be only one of the two.")
    settings = decoding.settings()
    focus = Focus(settings.registry, ignore, filter, settings.forced)
    with Transcript(first, focus) as old, Transcript(second, focus) as new:
        for run in (old, new):
            pipeline = Pipeline(settings, warn)
            for events in read_files(pipeline, [run.name]):
                for event in events:
                    run.add(event)
            run.finish()
            if not run.talks:
                way_out = "Give its --keylog" if pipeline.engine.other.locked else "Name one with -p"
                raise NetcordError(f"{run.name} holds no game. {way_out}, or compare bytes with -p raw.")
            if run.lost_bytes:
                warn(f"{run.name} lacks {counted(run.lost_bytes, 'byte')}, whose messages count as not sent")
        focus.conclude(warn)
        if not old.length and not new.length:
            raise NetcordError("there is nothing to compare: no message is left in either run")
        comparison = Comparison(old, new, count)
        for talks in pair_talks(old, new):
            comparison.add(talks, dialects=not focus.ignores("dialect"))
        with contextlib.suppress(BrokenPipeError):
            if comparison.differs:
                print_lines(comparison_lines(comparison, Style.of(sys.stdout, color)))
            else:
                print_lines([f"no difference in {counted(comparison.same, 'message')}"])
    return int(comparison.differs)
