from __future__ import annotations

import click

from analyzer.cli.options import Decoding, capture_files, decoding_options, filter_option


@click.command()
@capture_files
@filter_option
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
