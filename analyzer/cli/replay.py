from __future__ import annotations

from typing import TYPE_CHECKING

import click

from analyzer.cli.options import Decoding, Output, decoding_options, output_options
from analyzer.cli.peer_options import PeerOptions, Seconds, ignore_option, load_recording, place_options
from analyzer.cli.proxy_options import RuleSet, record_option, ruleset_options

if TYPE_CHECKING:
    from analyzer.replay.live_run import LiveRun
    from analyzer.replay.recording import Recording


@click.command()
@click.argument("file", type=click.Path(readable=False))
@click.option("--as", "side", type=click.Choice(["client", "server"]), help="The side that netcord plays.")
@place_options
@click.option("--speed", type=float, metavar="FACTOR", help="Play this many times as fast as recorded.")
@click.option("--lockstep", is_flag=True, help="Ignore the clock, and wait for every message instead.")
@click.option(
    "--free-play", is_flag=True, help="Let the live side play its own game, and judge it by the spec alone."
)
@click.option("--timeout", type=Seconds(), help="How overdue the live side may be.  [default: 10]")
@click.option("--session", "sessions", type=int, multiple=True, metavar="N", help="Play this session.")
@click.option("--conn", "conns", type=int, multiple=True, metavar="N", help="Play only this connection.")
@click.option(
    "--clients",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Play the recorded client this many times at once, and time the replies.",
)
@click.option(
    "--vary",
    "varied",
    multiple=True,
    metavar="FIELD[=TEXT]",
    help="Make a field differ for each of --clients, as in name or 'name=bot{n}'.",
)
@ignore_option
@ruleset_options
@record_option
@output_options
@decoding_options
def command(
    file: str,
    side: str | None,
    place: PeerOptions,
    speed: float | None,
    lockstep: bool,
    free_play: bool,
    timeout: float | None,
    sessions: tuple[int, ...],
    conns: tuple[int, ...],
    clients: int | None,
    varied: tuple[str, ...],
    ignore: tuple[str, ...],
    ruleset: RuleSet,
    write: str | None,
    output: Output,
    decoding: Decoding,
) -> int:
    """Play one side of a capture against a live program, and say where that departs from the capture.

    It waits for the other side where the protocol does, and adapts what must differ. The exit status is
    0 if the live side said what the recorded one did, 1 if it didn't, and 2 if nothing could be played.

    \b
    Examples:
      netcord replay game.pcap --as client --to localhost:5432
      netcord replay game.pcap --as server --listen 5432 --speed 4 --free-play
      netcord replay game.pcap --as client --to localhost:5432 --lockstep --rule 'split 1'
      netcord replay game.pcap --as client --to localhost:5432 --clients 100 --vary name
    """
    import contextlib
    import math
    from dataclasses import replace

    from analyzer.diff.focus import Focus
    from analyzer.diff.transcript import Transcript
    from analyzer.net.supervision import run_until_stopped
    from analyzer.output.console import say, warn
    from analyzer.output.printer import LivePrinter
    from analyzer.output.style import counted
    from analyzer.proxy.offline_rules import decode_next_as, idle_rules, make_chain
    from analyzer.proxy.relay.core import ProxyCore
    from analyzer.proxy.rules.plugin import without_plugin_options
    from analyzer.recordings.recorder import Recorder
    from analyzer.replay.live_run import LiveRun
    from analyzer.replay.player import TIMEOUT_SECONDS, ReplayTiming
    from analyzer.replay.running import replay_side
    from analyzer.sessions.events import Event

    place.require(side)
    if speed is not None and (lockstep or not 0.001 <= speed <= 1e6):
        raise click.UsageError("--speed takes a factor such as 0.5 or 10, and doesn't go with --lockstep.")
    if varied and not clients:
        raise click.UsageError("--vary goes with --clients.")
    if clients and (
        place.listen or write or ignore or ruleset.plugins or ruleset.rules or ruleset.rules_file
    ):
        raise click.UsageError(
            "--clients goes with --to, and takes no rules, --ignore or -w. Put a proxy between for those."
        )
    settings = without_plugin_options(decoding, ruleset.plugins).settings()
    focus = Focus(settings.registry, ignore, chosen=settings.forced, free_play=free_play)
    recording = load_recording(file, settings, sessions, conns)
    pace = ReplayTiming(math.inf if lockstep else speed or 1.0, timeout)
    if clients:
        return _play_clients(recording, place, clients, varied, pace.speed, timeout or TIMEOUT_SECONDS)
    endpoints = place.endpoints(recording)
    protocol = recording.protocol
    chain = make_chain(ruleset, replace(decoding, protocol=protocol.name if protocol else "raw"), say, ())
    decode_next_as(chain, protocol)

    def show(events: list[Event]) -> None:
        live.take(events)
        printer.show(events)

    with Transcript(file, focus) as expected, Transcript("the live run", focus) as heard:
        live = LiveRun(recording, place.side, focus, expected, heard)
        live.attach(core := ProxyCore(chain, show, say))
        focus.conclude(warn)
        if expected.lost_bytes:
            warn(f"{file} lacks {counted(expected.lost_bytes, 'byte')}, whose messages are left out")
        with contextlib.ExitStack() as stack:
            printer = stack.enter_context(
                contextlib.closing(LivePrinter(output, settings.registry, protocol))
            )
            if write:
                core.log.recorder = stack.enter_context(contextlib.closing(Recorder(write, say)))
            legs = counted(len(live.legs), "connection")
            seed = f", with --seed {ruleset.seed}" if chain.active else ""
            say(f"replaying the {place.side} of {recording.name} on {legs}{seed}")
            if not run_until_stopped(replay_side(live, pace, endpoints, place.trust(), say)):
                say("stopped")
                return 130
        for doubt in (*idle_rules(chain), *printer.doubts()):
            warn(doubt)
        status = _give_verdict(live, output)
        if core.log.recorder:
            core.log.recorder.require_whole()
        return status


def _play_clients(
    recording: Recording,
    place: PeerOptions,
    count: int,
    varied: tuple[str, ...],
    speed: float,
    timeout: float,
) -> int:
    import contextlib

    from analyzer.fuzz.clients import Load, copy_for, make_room, one_client, play_all
    from analyzer.fuzz.script import FuzzScript
    from analyzer.fuzz.trial import Connector, FuzzTiming
    from analyzer.net.endpoints import complete
    from analyzer.net.polled import Poller
    from analyzer.output.console import print_lines, say
    from analyzer.output.style import counted
    from dissectors.toolkit import NetcordError

    script = FuzzScript(recording, "client", one_client(recording))
    cases = [copy_for(script.lines, number, varied) for number in range(1, count + 1)]
    endpoints, load = complete(recording, place.endpoints(recording)), Load(count)
    make_room(count * len(script.tracks))
    say(f"replaying {counted(count, 'client')} of {recording.name} at once")
    pace = FuzzTiming(
        timeout, is_careful=True, is_sure=True, speed=speed, awaits_close=False, wants_one_reply=True
    )
    with contextlib.closing(Poller(is_crowded=True)) as poller:
        play_all(script, Connector(poller, endpoints, [], place.trust()), cases, pace, load)
    if not load.connected:
        reason = next(iter(load.failures)).partition(": ")[2]
        raise NetcordError(f"can't connect to {next(iter(endpoints.values()))}: {reason}")
    print_lines(load.lines())
    return int(bool(load.failures))


def _give_verdict(live: LiveRun, output: Output) -> int:
    import contextlib
    import sys

    from analyzer.output.console import print_lines, say_lines
    from analyzer.output.style import Style
    from analyzer.replay.outcome import outcome

    # Records on stdout must stay records.
    is_prose = output.format == "timeline" and not output.fields
    style = Style.of(sys.stdout if is_prose else sys.stderr, output.color)
    departed, lines = outcome(live, style)
    with contextlib.suppress(BrokenPipeError):
        (print_lines if is_prose else say_lines)(["", *lines])
    return int(departed)
