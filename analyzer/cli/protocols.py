from __future__ import annotations

import sys

import click

from analyzer.cli.options import Decoding, color_option, complete_protocol, protocol_options


@click.command()
@click.argument("name", required=False, metavar="[PROTOCOL]", shell_complete=complete_protocol)
@click.argument("message", required=False)
@color_option
@protocol_options
def command(name: str | None, message: str | None, color: str, decoding: Decoding) -> None:
    """List the protocols, or show one's messages, fields, bit diagrams, dialects and rules.

    The first word of any rule's name, such as websocket, tls or capture, lists those rules.

    \b
    Examples:
      netcord protocols
      netcord protocols pong
      netcord protocols websocket
      netcord protocols panic GAME_STATE -o panic.layout=padded
    """
    from analyzer.output.console import print_lines
    from analyzer.output.protocol_page import message_section, overview, protocol_page, rule_list
    from analyzer.output.style import Style
    from analyzer.sessions.rulebook import transport_rules

    registry, style = decoding.registry(), Style.of(sys.stdout, color)
    if name is None:
        print_lines(overview(registry, style))
    elif message is None:
        every = {one.name: one for one in transport_rules()}
        every |= {one.name: one for carrier in registry.all_carriers for one in carrier.rules}
        rules = [one for one in every.values() if one.name.startswith(f"{name.lower()}.")]
        if rules and name not in registry:
            print_lines(rule_list(rules, style))
        else:
            print_lines(protocol_page(registry[name], rules, style))
    else:
        print_lines(message_section(registry[name], registry[name].message_class(message), style))
