from __future__ import annotations

import sys
from typing import Literal

import click

from analyzer.cli.options import (
    Decoding,
    color_option,
    hex_option,
    protocol_argument,
    protocol_options,
    verbose_option,
)


@click.command()
@protocol_argument
@click.argument("digits", nargs=-1, required=True, metavar="HEX")
@click.option(
    "--from", "side", type=click.Choice(["client", "server"]), help="Who sent it, where that matters."
)
@click.option(
    "--format", type=click.Choice(["timeline", "jsonl"]), default="timeline", help="The form of the output."
)
@verbose_option
@hex_option
@color_option
@protocol_options
def command(
    name: str,
    digits: tuple[str, ...],
    side: Literal["client", "server"] | None,
    format: str,
    verbose: bool,
    hex: bool,
    color: str,
    decoding: Decoding,
) -> None:
    """Turn hex into messages. With -, it is read from stdin.

    It may be a dump from Wireshark, tcpdump, xxd, hexdump or od, a C array, a Python repr or a JSON record.
    For a WebSocket protocol, give one message's payload.

    \b
    Examples:
      netcord decode pong '82 00 01 00 00 05 ff fd' -V
      netcord decode wspong 8101 --from client
    """
    from analyzer.languages.messages import parse_traffic
    from analyzer.output.console import print_lines, write_data
    from analyzer.output.describe import one_line
    from analyzer.output.records import dump_lines, record, spanned_record
    from analyzer.output.style import Style
    from analyzer.output.timeline import Timeline
    from analyzer.sessions.loose_bytes import loose_events, loose_writes
    from analyzer.text_files import decode_text
    from dissectors.toolkit import NetcordError

    protocol = decoding.registry()[name]
    text = decode_text(sys.stdin.buffer.read()) if digits == ("-",) else " ".join(digits)
    events = loose_events(protocol, loose_writes(protocol, parse_traffic(text, protocol), side))
    if format == "jsonl":
        placeless = ("time", "frame", "conn", "session", "src", "dst")
        records = map(spanned_record if verbose else record, events)
        write_data(dump_lines({k: v for k, v in one.items() if k not in placeless} for one in records))
    else:
        timeline = Timeline(Style.of(sys.stdout, color), verbose=verbose, hex=hex)
        is_dialogue = len({event.peer for event in events}) > 1
        for event in events:
            who = f"{event.peer.side}: " if is_dialogue else ""
            print_lines([who + one_line(event), *timeline.underneath(event, "  ")])
    if not any(event.message is not None for event in events):
        hint = " Check the protocol and --from." if protocol.has_sides else ""
        raise NetcordError(f"these bytes hold no whole {protocol.name} message.{hint}")
