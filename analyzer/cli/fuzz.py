from __future__ import annotations

import shlex
from typing import TYPE_CHECKING

import click

from analyzer.cli.options import Decoding, decoding_options
from analyzer.cli.peer_options import PeerOptions, Seconds, load_recording, place_options

if TYPE_CHECKING:
    from analyzer.net.endpoints import Endpoints


@click.command()
@click.argument("file", type=click.Path(readable=False))
@click.option("--as", "side", type=click.Choice(["client", "server"]), help="The side that netcord plays.")
@place_options
@click.option(
    "--run", "run", metavar="COMMAND", help="Start your program with this, and again after each failure."
)
@click.option(
    "-w",
    "--write",
    metavar="FOLDER",
    type=click.Path(readable=False),
    help="Save each failure in this folder.",
)
@click.option("--duration", type=Seconds(), default=60, show_default=True, help="Stop after this long.")
@click.option("--cases", "most", type=click.IntRange(1), metavar="N", help="Stop after this many cases.")
@click.option("--seed", type=int, metavar="N", help="Make the same choices as in the run with this seed.")
@click.option(
    "--timeout", type=Seconds(), default=2, show_default=True, help="A program that is this late has hung."
)
@click.option(
    "--junit", metavar="OUT.xml", type=click.Path(readable=False), help="Write the result as JUnit XML."
)
@click.option(
    "--allow", multiple=True, metavar="RULE", help="Let the program break this rule, as in pong.rate."
)
@click.option("--session", "sessions", type=int, multiple=True, metavar="N", help="Play this session.")
@click.option("--conn", "conns", type=int, multiple=True, metavar="N", help="Play only this connection.")
@click.option("--allow-remote", is_flag=True, help="Go beyond loopback, to a program that is your own.")
@decoding_options
def command(
    file: str,
    side: str | None,
    place: PeerOptions,
    run: str | None,
    write: str | None,
    duration: float,
    most: int | None,
    seed: int | None,
    timeout: float,
    junit: str | None,
    allow: tuple[str, ...],
    sessions: tuple[int, ...],
    conns: tuple[int, ...],
    allow_remote: bool,
    decoding: Decoding,
) -> int:
    """Play variations of a capture at your own program, and find the smallest that breaks it.

    A failure is an exit, a signal, a hang, or a rule of the protocol that the program breaks. Each is
    confirmed, shrunk and said in a sentence. The exit status is 0 if there was none, 1 if there was one,
    and 2 if the capture couldn't be played unchanged.

    \b
    Examples:
      netcord fuzz game.pcap --as client --to localhost:5000 --run './server 5000' -w found/
      netcord fuzz game.pcap --as server --listen 5000 --run './client localhost 5000' --duration 5m
    """
    import contextlib
    import secrets

    from analyzer.analysis.referee import named_rules
    from analyzer.fuzz.program import Program
    from analyzer.fuzz.running import FuzzPlan, fuzz, stopping_on_signals
    from analyzer.fuzz.script import FuzzScript
    from analyzer.fuzz.target import Target
    from analyzer.fuzz.trial import Connector
    from analyzer.net.endpoints import bind_all, complete, endpoints_of
    from analyzer.net.polled import Poller
    from analyzer.output.console import say
    from analyzer.output.files import output_folder, output_path
    from analyzer.sessions.rulebook import transport_rules
    from dissectors.toolkit import NetcordError

    place.require(side)
    settings = decoding.settings()
    recording = load_recording(file, settings, sessions, conns)
    script = FuzzScript(recording, place.side)
    if not any(line.action == "send" for line in script.lines):
        raise NetcordError(f"the {place.side} says nothing in {file}, so there is nothing to vary")
    if place.side == "server" and any(track.reservation for track in recording.tracks):
        raise NetcordError("this game's clients first ask for a seat, so fuzz can play only its client")
    rules = [one.rule_name(rule) for one in settings.registry for rule in one.all_rules()]
    script.excused |= named_rules(allow, [*rules, *(rule.name for rule in transport_rules())])
    endpoints = place.endpoints(recording)
    if not allow_remote:
        require_loopback(endpoints)
    if junit:
        output_path(junit)
    flags = [
        *(f"--load {shlex.quote(str(one))}" for one in decoding.load),
        *(f"-o {shlex.quote(one)}" for one in decoding.options),
        *([f"-p {decoding.protocol}"] if decoding.protocol else []),
        f"--as {place.side}",
        *(f"--to {shlex.quote(one)}" for one in place.to),
        *(f"--listen {shlex.quote(one)}" for one in place.listen),
        *([f"--ca {shlex.quote(place.ca)}"] if place.ca else []),
        *["--insecure"] * place.insecure,
    ]
    seed = secrets.randbelow(1_000_000) if seed is None else seed
    plan = FuzzPlan(seed, duration, most, output_folder(write) if write else None, junit, " ".join(flags))
    with contextlib.ExitStack() as stack:
        stack.enter_context(stopping_on_signals())
        ports = bind_all(recording, endpoints) if place.side == "server" else []
        for port in ports:
            stack.enter_context(port.socket)
            say(f"listening on {port.endpoint}")
        endpoints = endpoints_of(ports) if ports else complete(recording, endpoints)
        meeting = Connector(
            stack.enter_context(contextlib.closing(Poller())), endpoints, ports, place.trust()
        )
        program = stack.enter_context(contextlib.closing(Program(run))) if run else None
        return fuzz(Target(script, settings, meeting, program, timeout), plan)


def require_loopback(endpoints: Endpoints) -> None:
    """A name is not looked up: what it stands for might change before the next connection."""
    import ipaddress

    from dissectors.toolkit import NetcordError

    for endpoint in endpoints.values():
        try:
            is_loopback = ipaddress.ip_address(endpoint.host).is_loopback
        except ValueError:
            is_loopback = endpoint.host.lower() == "localhost"
        if not is_loopback:
            raise NetcordError(
                f"{endpoint.host} isn't a loopback address, and fuzz is meant to crash what it reaches. "
                "If the program there is your own, add --allow-remote."
            )
