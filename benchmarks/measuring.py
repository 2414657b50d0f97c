"""Running contenders in turn, and stating how they compare."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

T = TypeVar("T")
NETCORD = [sys.executable, "-m", "analyzer.cli.main"]


class Plan(NamedTuple):
    folder: Path
    """Holds the inputs. Anybody may read it, since tshark runs Lua only for a user other than root."""
    runs: int
    scale: float
    """Multiplies the size of every input."""

    def size(self, full: int) -> int:
        return max(1, round(full * self.scale))


class Cost(NamedTuple):
    seconds: float
    """Of CPU time."""
    megabytes: float
    waited: float
    """Seconds by the clock."""


def run(command: Sequence[object], *, lines: int) -> Cost:
    """Time a command that writes into a pipe. It must succeed and print at least this many lines."""
    words = list(map(str, command))
    unprivileged = words[0] == "tshark" and os.geteuid() == 0
    with tempfile.TemporaryFile() as errors, tempfile.TemporaryDirectory() as folder:
        usage = Path(folder, "usage")
        Path(folder).chmod(0o777)
        start = time.perf_counter()
        # A child's own peak would include this process's, from before the exec.
        with subprocess.Popen(
            ["time", "-f", "%M %U %S", "-o", usage, *words],
            stdout=subprocess.PIPE,
            stderr=errors,
            user="nobody" if unprivileged else None,
            env={"HOME": folder, "PATH": os.environ["PATH"], "LANG": "C.UTF-8"},
        ) as process:
            printed = int(subprocess.check_output(["wc", "-l"], stdin=process.stdout))
        waited = time.perf_counter() - start
        if process.returncode or printed < lines:
            errors.seek(0)
            outcome = f"exited with {process.returncode} after {printed} of {lines} lines"
            raise SystemExit(f"{' '.join(words)}\n{outcome}:\n{errors.read().decode()}")
        kibibytes, user, system = map(float, usage.read_text().split())
        return Cost(user + system, kibibytes * 1024 / 1e6, waited)


def interleave(contenders: Mapping[str, Callable[[], T]], runs: int) -> dict[str, list[T]]:
    """Each runs once in every round, so that a slow minute slows them all."""
    rounds = [{name: contender() for name, contender in contenders.items()} for _ in range(runs)]
    return {name: [results[name] for results in rounds] for name in contenders}


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    """The ratio of the medians, and the range of the rounds' own ratios."""
    rounds = [one / other for one, other in zip(above, below, strict=True)]
    return f"{statistics.median(above) / statistics.median(below):.2f}× ({min(rounds):.2f}–{max(rounds):.2f})"


def spread(values: Sequence[float], unit: str) -> str:
    return f"{statistics.median(values):.3g} {unit} ({min(values):.3g}–{max(values):.3g})"


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
