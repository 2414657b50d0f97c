from __future__ import annotations

import click

from analyzer.cli.options import Decoding, protocol_argument, protocol_options


@click.command()
@click.argument("language", type=click.Choice(["lua"], case_sensitive=False), metavar="lua")
@protocol_argument
@protocol_options
def command(language: str, name: str, decoding: Decoding) -> None:
    """Print a Wireshark dissector, generated from the protocol's declarations.

    It has netcord's field names, such as pong.x, and reassembles TCP. Where a protocol has dialects, it
    guesses; -o fixes one, and so does a preference in Wireshark.

    \b
    Examples:
      netcord export lua pong > pong.lua && wireshark -X lua_script:pong.lua game.pcap
      netcord export lua panic -o panic.layout=padded > panic.lua
    """
    from analyzer.export.lua import lua_dissector
    from analyzer.output.console import print_lines, warn

    dissector = lua_dissector(decoding.registry()[name])
    for omission in dissector.omissions:
        warn(omission)
    print_lines(dissector.source.splitlines())
