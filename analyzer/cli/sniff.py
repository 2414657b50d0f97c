from __future__ import annotations

import click

from analyzer.cli.options import (
    Decoding,
    Output,
    decoding_options,
    export_option,
    output_options,
    position_option,
)


@click.command()
@click.option(
    "-i", "--interface", "interfaces", multiple=True, metavar="IFACE", help="Listen on this; may be repeated."
)
@click.option(
    "-f", "--capture-filter", "bpf", metavar="BPF", help="Capture only these packets, as in 'port 5432'."
)
@click.option("-D", "--list-interfaces", is_flag=True, help="List the interfaces, and stop.")
@click.option("--view", is_flag=True, help="Open the interactive viewer.")
@output_options
@position_option
@decoding_options
@export_option
def command(
    interfaces: tuple[str, ...],
    bpf: str | None,
    list_interfaces: bool,
    view: bool,
    decoding: Decoding,
    output: Output,
    write: str | None,
) -> None:
    """Show the timeline of live traffic, until Ctrl-C.

    Capturing needs privileges; `netcord proxy` needs none.

    \b
    Examples:
      netcord sniff -D
      netcord sniff -i lo -f 'tcp port 5432' -w game.pcapng
    """
    from contextlib import closing

    from analyzer.capture import sniffer
    from analyzer.cli.running import print_timeline
    from analyzer.output.console import print_lines, say, warn
    from analyzer.output.printer import LivePrinter
    from analyzer.pipeline import Pipeline

    if list_interfaces:
        print_lines(sniffer.interface_table())
        return
    if not interfaces:
        raise click.UsageError("Say where to listen with -i IFACE. `netcord sniff -D` lists the interfaces.")
    if view:
        from analyzer.cli.view import refuse_printing_flags
        from analyzer.viewer.live import view_sniff

        refuse_printing_flags(output)
        view_sniff(interfaces, bpf, decoding, output.filter, write)
        return
    settings = decoding.settings(live=True)
    printer = LivePrinter(output, settings.registry, settings.forced)
    with closing(sniffer.Sniffer(interfaces, bpf, warn=warn)) as source:
        say(f"listening on {', '.join(interfaces)}")
        print_timeline(Pipeline(settings, warn), source, printer, write)
