from __future__ import annotations

import click

from analyzer.cli.options import (
    Decoding,
    Output,
    capture_files,
    decoding_options,
    export_option,
    output_options,
)


@click.command()
@capture_files
@click.option("-r", is_flag=True, hidden=True, expose_value=False, help="For tshark's habit: read -r FILE.")
@output_options
@decoding_options
@export_option
def command(files: tuple[str, ...], decoding: Decoding, output: Output, write: str | None) -> None:
    """Show the timeline of a capture: pcap or pcapng, compressed or not.

    Games are found by their content, on any port. Several files read as one, and - is stdin.

    \b
    Examples:
      netcord read game.pcap
      netcord read game.pcap -Y 'type == move && from == client' -V
      tcpdump -i lo -U -w - | netcord read -
    """
    from analyzer.cli.running import print_timeline
    from analyzer.output.console import warn
    from analyzer.output.printer import Printer
    from analyzer.pipeline import Pipeline

    settings = decoding.settings()
    printer = Printer(output, settings.registry, settings.forced)
    pipeline = Pipeline(settings, warn)
    print_timeline(pipeline, pipeline.open(files), printer, write)
