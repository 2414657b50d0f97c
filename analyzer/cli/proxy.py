from __future__ import annotations

from functools import partial

import click

from analyzer.cli.options import Decoding, Output, decoding_options, gathered, output_options, position_option
from analyzer.cli.proxy_options import (
    RuleSet,
    control_option,
    record_option,
    ruleset_options,
    run_proxy,
    view_option,
)
from analyzer.proxy.plan import Certificates, Plan, Route

certificate_options = gathered(
    Certificates,
    "certificates",
    (
        click.option(
            "--ca", metavar="FILE", type=click.Path(readable=False), help="Trust this CA's certificates."
        ),
        click.option("--insecure", is_flag=True, help="Don't verify the server's certificate."),
        click.option(
            "--ca-folder",
            metavar="DIR",
            type=click.Path(readable=False),
            help="Keep the proxy's own CA here.",
        ),
    ),
)


@click.command()
@click.option(
    "--listen", multiple=True, metavar="[HOST:]PORT", help="Where clients connect; port 0 is any free one."
)
@click.option(
    "--to",
    multiple=True,
    metavar="TARGET",
    help="The server: HOST:PORT, or udp://, tls://, ws://, wss://, enet://, kcp:// or raknet:// and that. "
    "One for each --listen.",
)
@click.option("--socks", metavar="[HOST:]PORT", help="Also be a SOCKS5 proxy, whose clients name the server.")
@ruleset_options
@control_option
@record_option
@view_option
@position_option
@certificate_options
@output_options
@decoding_options
def command(
    listen: tuple[str, ...],
    to: tuple[str, ...],
    socks: str | None,
    ruleset: RuleSet,
    control: str | None,
    write: str | None,
    view: bool,
    certificates: Certificates,
    output: Output,
    decoding: Decoding,
) -> None:
    """Relay a live game, show its timeline and change what is said, until Ctrl-C.

    Point the client at the proxy instead of the server. The actions of a rule are set, delay, drop,
    duplicate, inject, reorder, split, mutate, replace, hold, close and reset. A rules file is read again
    whenever it is saved.

    \b
    Examples:
      netcord proxy --listen 7000 --to localhost:3000 --rule 'set players[0].hp = 1 if type == state'
      netcord proxy --listen 7000 --to enet://localhost:7777 --load project.godot --view
      netcord proxy --listen 7433 --to host:5433 --listen 7432 --to udp://host:5432 -w game.pcapng
    """
    from analyzer.addresses import parse_listen
    from analyzer.proxy.service import Service
    from analyzer.proxy.sockets.control import default_path

    if len(listen) != len(to) or not (listen or socks):
        raise click.UsageError("Give a --to TARGET for each --listen PORT, or give --socks PORT.")
    routes = [Route.parse(*pair) for pair in zip(listen, to, strict=True)]
    socks_at = parse_listen(socks.removeprefix("socks5://"))._replace(scheme=None) if socks else None
    plan = Plan(routes, decoding, ruleset, write, control or default_path(), socks_at, certificates)
    run_proxy(partial(Service, plan), plan, output, view)
