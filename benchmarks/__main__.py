from __future__ import annotations

import contextlib
import shutil
import tempfile
from pathlib import Path

import click

from benchmarks import fuzzing, reading, relaying, showing
from benchmarks.measuring import Plan

PARTS = {
    "read": reading.against_peers,
    "other-games": reading.other_games,
    "growth": reading.against_ourselves,
    "proxy": relaying.round_trips,
    "delay": relaying.delay,
    "proxy-memory": relaying.memory,
    "waits": showing.waits,
    "fuzz": fuzzing.against_boofuzz,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--runs", default=5, type=click.IntRange(1), show_default=True, help="Rounds of each comparison."
)
@click.option("--scale", default=1.0, show_default=True, help="Multiply the size of every input.")
@click.option(
    "--keep", type=click.Path(path_type=Path), help="Keep the inputs in this folder, for the next run."
)
def main(parts: tuple[str, ...], runs: int, scale: float, keep: Path | None) -> None:
    """Measure netcord beside its peers, and print Markdown tables. Linux only."""
    if missing := [tool for tool in ("tshark", "socat", "time") if not shutil.which(tool)]:
        raise click.ClickException(f"install {' and '.join(missing)} first, as with apt-get install")
    with contextlib.ExitStack() as stack:
        folder = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="netcord-benchmarks-")))
        folder.mkdir(exist_ok=True)
        folder.chmod(0o755)
        for part in parts or PARTS:
            PARTS[part](Plan(folder.resolve(), runs, scale))


main()
