from __future__ import annotations

import click

from analyzer.cli.options import (
    Decoding,
    Output,
    capture_files,
    decoding_options,
    filter_option,
    position_option,
)


def refuse_printing_flags(output: Output) -> None:
    """`--view` prints nothing, and so would ignore the flags for printing."""
    given = {
        f"--format {output.format}": output.format != Output().format,
        "-e": output.fields,
        "-V": output.verbose,
        "-x": output.hex,
        "-c": output.count,
        "--unfold": output.unfold,
        f"--color {output.color}": output.color == "never",
    }
    if flags := ", ".join(flag for flag, is_given in given.items() if is_given):
        raise click.UsageError(f"The viewer prints nothing, so leave out either --view or {flags}.")


@click.command()
@capture_files
@filter_option
@position_option
@decoding_options
def command(files: tuple[str, ...], filter: str, decoding: Decoding) -> None:
    """Browse a capture's messages, fields and bytes, and watch its match.

    Press ? for the keys. Several files read as one, and - is stdin.

    \b
    Examples:
      netcord view game.pcap
      netcord view game.pcap -Y 'finding.level == error'
    """
    from analyzer.viewer.launch import view_files

    view_files(files, decoding, filter)
