from __future__ import annotations

from dataclasses import replace
from functools import partial

import click

from analyzer.cli.options import Decoding, Output, complete_protocol, decoding_options, output_options
from analyzer.cli.peer_options import Seconds
from analyzer.cli.proxy_options import (
    RuleSet,
    control_option,
    record_option,
    ruleset_options,
    run_proxy,
    view_option,
)
from analyzer.proxy.plan import Plan

DEFAULT_PROTOCOL = "pong"


@click.command()
@click.argument("name", metavar="[PROTOCOL]", required=False, shell_complete=complete_protocol)
@click.option(
    "--duration", type=Seconds(), help="About how long the match lasts.  [default: 10, or 60 with --view]"
)
@ruleset_options
@control_option
@record_option
@view_option
@output_options
@decoding_options
def command(
    name: str | None,
    duration: float | None,
    ruleset: RuleSet,
    control: str | None,
    write: str | None,
    view: bool,
    output: Output,
    decoding: Decoding,
) -> None:
    """Watch bots play one match through the proxy, which takes its usual flags.

    \b
    Examples:
      netcord demo
      netcord demo pacman --view
      netcord demo sppbtp --rule 'delay 200ms if from == server' -w demo.pcapng
    """
    from analyzer.proxy.demo import Demo
    from analyzer.proxy.rules.chain import RuleChain
    from analyzer.proxy.sockets.control import default_path
    from dissectors.toolkit import Protocol

    if name and decoding.protocol and name.lower() != decoding.protocol.lower():
        raise click.UsageError(f"The demo is of {name}, so leave out -p {decoding.protocol}.")
    name = name or decoding.protocol
    if name is None:
        settings = RuleChain(ruleset, decoding, lambda text: None, likely={DEFAULT_PROTOCOL}).settings
        fitting = [settings.forced.name] if isinstance(settings.forced, Protocol) else settings.presumed
        if len(fitting) > 1 and DEFAULT_PROTOCOL not in fitting:
            raise click.UsageError(
                f"The rules could be for {' or '.join(sorted(fitting))}: say which with -p."
            )
        name = min(fitting) if len(fitting) == 1 else DEFAULT_PROTOCOL
    decoding = replace(decoding, protocol=name)
    plan = Plan((), decoding, ruleset, write, control or default_path())
    run_proxy(partial(Demo, plan, duration or (60 if view else 10)), plan, output, view)
