from __future__ import annotations

import click

from analyzer.cli.options import Decoding, protocol_argument, protocol_options
from analyzer.cli.peer_options import PeerOptions, Seconds, place_options


@click.command()
@protocol_argument
@place_options
@click.option("--seed", type=int, metavar="N", help="Make the same choices as in the run with this seed.")
@click.option(
    "--duration", type=Seconds(), default=30, show_default=True, help="About how long a match lasts."
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change how the bot plays, as in rate=20, balls=3 or char=no. An unknown name lists the bot's own.",
)
@click.option("--keep-serving", is_flag=True, help="Play any number of matches, at once too, until stopped.")
@click.option("--no-fill", is_flag=True, help="Never give an empty seat to a bot.")
@protocol_options
def command(
    name: str,
    place: PeerOptions,
    seed: int | None,
    duration: float,
    settings: tuple[str, ...],
    keep_serving: bool,
    no_fill: bool,
    decoding: Decoding,
) -> None:
    """Play one side of a match, lawfully, for your program to be tested against.

    It plays one match to its end, prints the outcome and exits. Where a match needs two clients and
    only one comes, a server gives the other seat to a bot after five seconds.

    \b
    Examples:
      netcord play pong --listen 5432
      netcord play sppbtp --listen 7000 --set rate=20 --set balls=3
      netcord play wspong --to 127.0.0.1:8081 --seed 7
      netcord play pacman --listen 5433 --listen udp://5432 --keep-serving
    """
    import secrets

    from analyzer.languages.quoting import visible
    from analyzer.net.endpoints import bind_all, complete
    from analyzer.net.network import Network
    from analyzer.net.supervision import run_until_stopped
    from analyzer.output.console import print_lines, say
    from analyzer.play.host import FILL_AFTER, Host
    from analyzer.play.seats import BotFactory, play_client

    side, registry = place.side, decoding.registry()
    protocol = registry[name]
    if side == "client" and keep_serving:
        raise click.UsageError("--keep-serving goes with --listen.")
    seed = secrets.randbelow(1_000_000) if seed is None else seed
    lineup = BotFactory(protocol, seed, duration, settings, registry.carriers)
    endpoints = place.endpoints(lineup)

    def tell(outcome: str) -> None:
        print_lines([f"match over: {visible(outcome)}"])

    async def play() -> bool:
        async with Network(say, place.trust()) as network:
            ports = bind_all(lineup, endpoints) if side == "server" else []
            for port in ports:
                say(f"listening on {port.endpoint}")
            say(f"playing {protocol.name} as the {side}, with --seed {lineup.seed}")
            if side == "server":
                fill_after = None if no_fill else FILL_AFTER
                host = Host(network, lineup, tell, keep_serving=keep_serving, fill_after=fill_after)
                await host.serve(ports)
            else:
                tell(await play_client(network, lineup, complete(lineup, endpoints)))
        return True

    if not run_until_stopped(play()):
        say("stopped")
