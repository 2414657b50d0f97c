"""The flags of the commands that take one side of a live game, or compare two runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from analyzer.cli.options import gathered

if TYPE_CHECKING:
    from analyzer.net.endpoints import Endpoints, HasTransports
    from analyzer.net.network import Trust
    from analyzer.replay.recording import Recording
    from analyzer.sessions.settings import Settings
    from dissectors.toolkit import Side


class Seconds(click.ParamType[float]):
    """A positive time: a number of seconds, or a number with ms, s, m or h."""

    name = "seconds"
    _UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "": 1}
    _MOST = 7 * 24 * 3600

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip().lower()
        unit = next(unit for unit in self._UNITS if text.endswith(unit))
        try:
            seconds = float(text.removesuffix(unit)) * self._UNITS[unit]
        except ValueError:
            seconds = math.nan
        if not 0 < seconds <= self._MOST:
            self.fail(f"{value!r} isn't a time above zero and up to a week, such as 30 or 500ms.", param, ctx)
        return seconds


@dataclass(frozen=True)
class PeerOptions:
    """Where the other program is met."""

    listen: Sequence[str] = ()
    to: Sequence[str] = ()
    ca: str | None = None
    insecure: bool = False

    @property
    def side(self) -> Side:
        if bool(self.listen) == bool(self.to):
            raise click.UsageError("Give either --listen PORT, to be the server, or --to HOST:PORT.")
        return "server" if self.listen else "client"

    def require(self, side: str | None) -> None:
        """Check what `--as` says, if anything."""
        if side not in (None, self.side):
            raise click.UsageError(f"--as {side} goes with {'--to' if side == 'client' else '--listen'}.")

    def endpoints(self, protocol: HasTransports) -> Endpoints:
        from analyzer.addresses import parse_listen, parse_target
        from analyzer.net.endpoints import assign

        return assign(protocol, [*map(parse_listen, self.listen), *map(parse_target, self.to)])

    def trust(self) -> Trust:
        from analyzer.net.network import Trust

        return Trust(self.ca, self.insecure)


place_options = gathered(
    PeerOptions,
    "place",
    (
        click.option(
            "--listen",
            multiple=True,
            metavar="[HOST:]PORT",
            help="Be the server; port 0 is any free one. Repeat it with udp:// for a second port.",
        ),
        click.option(
            "--to",
            multiple=True,
            metavar="TARGET",
            help="Be the client of HOST:PORT, or of udp://, tls://, ws://, wss://, enet://, kcp:// or "
            "raknet:// and that.",
        ),
        click.option(
            "--ca", metavar="FILE", type=click.Path(readable=False), help="Trust this CA's certificates."
        ),
        click.option("--insecure", is_flag=True, help="Don't verify the server's certificate."),
    ),
)
ignore_option = click.option(
    "--ignore",
    multiple=True,
    metavar="WHAT",
    help="Don't compare a field (y, BALL_UPDATE.y), a type, or: routine, data, dialect, close.",
)


def load_recording(
    file: str, settings: Settings, sessions: tuple[int, ...], conns: tuple[int, ...]
) -> Recording:
    from analyzer.cli.running import read_files
    from analyzer.output.console import say, warn
    from analyzer.output.style import counted
    from analyzer.pipeline import Pipeline
    from analyzer.recordings.writes import writes_of
    from analyzer.replay.recording import choose
    from dissectors.toolkit import NetcordError

    pipeline = Pipeline(settings, warn)
    reservations = next(filter(None, (one.reservations() for one in settings.registry.openings)), None)
    pipeline.engine.on_other = reservations.add if reservations else None
    recording = choose(writes_of(pipeline.engine, read_files(pipeline, [file])), sessions, conns)
    if recording is None and (sessions or conns):
        raise NetcordError(f"{file} has no traffic in that session or connection; `netcord stats` lists them")
    if recording is None:
        way_out = "Give its --keylog" if pipeline.engine.other.locked else "Name one with -p"
        raise NetcordError(f"{file} holds no game. {way_out}, or replay its bytes with -p raw.")
    for track in recording.tracks:
        track.reservation = reservations.behind(track.path) if reservations else None
    if recording.passed_over and not (sessions or conns):
        say(f"leaving out {counted(recording.passed_over, 'other session')}; --session N chooses")
    return recording
