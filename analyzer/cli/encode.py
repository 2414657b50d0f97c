from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import click

from analyzer.cli.options import Decoding, protocol_argument, protocol_options

if TYPE_CHECKING:
    from dissectors.toolkit import Side


@click.command()
@protocol_argument
@click.argument("words", nargs=-1, required=True, metavar="MESSAGE")
@click.option("--from", "side", type=click.Choice(["client", "server"]), help="Who sends it.")
@protocol_options
def command(name: str, words: tuple[str, ...], side: Side | None, decoding: Decoding) -> None:
    """Turn a message, written as the timeline prints it or as JSON, into hex.

    With -, it is read from stdin.
    A value that doesn't fit its field is an error. One that fits but breaks the spec gets a warning.

    \b
    Examples:
      netcord encode pong 'BALL_UPDATE x=512 y=256 vx=5 vy=-3'
      netcord encode sppbtp 'MISS text="oh no"'
    """
    from analyzer.languages.messages import parse_message
    from analyzer.output.console import print_lines, warn
    from analyzer.text_files import decode_text
    from dissectors.toolkit.loose import to_wire

    text = decode_text(sys.stdin.buffer.read()) if words == ("-",) else " ".join(words)
    protocol = decoding.registry()[name]
    message = parse_message(text, protocol)
    sender = message.declaration.sender
    if side and sender not in (None, side):
        warn(f"only the {sender} sends {message.type}")
    for fault in message.faults:
        if fault.rule.level != "note":
            warn(fault.text)
    print_lines([to_wire(protocol, message.raw, side or sender).hex()])
