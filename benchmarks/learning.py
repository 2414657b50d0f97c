"""How well `netcord learn` finds the messages and fields of random games.

A message is framed rightly if the draft gives exactly its bytes, and sorted rightly if its type in the
draft stands for its true type and for no other. Precision and recall are of the boundaries between fields,
averaged over the types that occur nine times or more.
"""

from __future__ import annotations

import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import click

import netcord
from analyzer.cli.running import read_files
from analyzer.learn.drafting import learn
from analyzer.learn.hints import Hints
from analyzer.output.spans import leaves
from analyzer.sessions.choices import Decoding
from benchmarks.inputs import save
from benchmarks.random_games import Game

FREQUENT = 9


class Truth(NamedTuple):
    side: str
    type: object
    raw: bytes
    bounds: frozenset[int]


class Score(NamedTuple):
    framed: float
    sorted: float
    types: list[tuple[float, float]]
    """The precision and recall of each frequent type."""
    seconds: float


def boundaries(message: netcord.Message) -> set[int]:
    return {span.start // 8 for span in leaves(message) if span.start and span.start % 8 == 0}


def score(capture: Path, truths: Sequence[Truth], draft: Path) -> Score:
    began = time.process_time()
    try:
        draft.write_text(learn([str(capture)], "game", Decoding(), Hints(), read_files, print).source)
    except netcord.NetcordError:
        messages = {}
    seconds = time.process_time() - began
    if draft.exists():
        messages = {one.raw: one.message for one in netcord.read(capture, load=str(draft)) if one.message}
    framed = [(truth, message) for truth in truths if (message := messages.get(truth.raw))]
    pairs = {(truth.side, truth.type, message.type) for truth, message in framed}
    true_types, own_types = (Counter((pair[0], pair[n]) for pair in pairs) for n in (1, 2))
    right = sum(true_types[t.side, t.type] == own_types[t.side, m.type] == 1 for t, m in framed)
    counts: defaultdict[object, Counter[str]] = defaultdict(Counter)
    for truth in truths:
        true = truth.bounds - {0, len(truth.raw)}
        found = boundaries(message) if (message := messages.get(truth.raw)) else set()
        counts[truth.side, truth.type].update(n=1, true=len(true), found=len(found), both=len(true & found))
    types = [
        (one["both"] / one["found"] if one["found"] else 0.0, one["both"] / one["true"])
        for one in counts.values()
        if one["n"] >= FREQUENT and one["true"]
    ]
    return Score(len(framed) / len(truths), right / len(truths), types, seconds)


def score_game(game: Game, folder: Path) -> Score:
    sent = game.play()
    truths = [
        Truth(
            ("client", "server")[one.end],
            one.type,
            b"".join(one.fields),
            frozenset(accumulate(map(len, one.fields))),
        )
        for one in sent
    ]
    (folder / "game.py").unlink(missing_ok=True)
    return score(save(game.packets(sent), folder / "game.pcap"), truths, folder / "game.py")


def row(title: str, scores: Iterable[Score]) -> str:
    scores = list(scores)
    types = [pair for one in scores for pair in one.types]
    cells = [
        f"{sum(one.framed == one.sorted == 1 for one in scores)} of {len(scores)}",
        f"{fmean(one.sorted for one in scores):.1%}",
        *(f"{fmean(pair[n] for pair in types):.2f}" for n in (0, 1)),
        f"{max(one.seconds for one in scores):.1f} s",
    ]
    return f"| {title} | {' | '.join(cells)} |"


@click.command()
@click.option(
    "--first", default=1000, show_default=True, help="The first seed. Those below 1000 served to tune."
)
@click.option("--games", default=40, show_default=True, help="How many games of each sort.")
def main(first: int, games: int) -> None:
    """Learn random games, and print a Markdown table."""
    print(
        "| Games | Wholly framed and sorted | Messages sorted | Precision | Recall | Slowest |\n"
        + "|---" * 6
        + "|"
    )
    with tempfile.TemporaryDirectory(prefix="netcord-benchmarks-") as folder:
        for title, unusual in (("Usual features", False), ("With unusual features", True)):
            seeds = range(first, first + games)
            print(
                row(title, (score_game(Game(seed, unusual=unusual), Path(folder)) for seed in seeds)),
                flush=True,
            )


if __name__ == "__main__":
    main()
