"""`fuzz` beside boofuzz, on a small server in three formats, with bugs planted in it and without."""

from __future__ import annotations

import os
import re
import shlex
import socket
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import planted_game, planted_server
from benchmarks.measuring import NETCORD, Plan, heading, interleave, row, spread

SECONDS = 20
BOOFUZZ_PYTHON = os.environ.get("BOOFUZZ_PYTHON", sys.executable)
"""A Python that has boofuzz, which is no part of netcord's own environment."""


class Run(NamedTuple):
    rate: float
    found: dict[str, float]
    """For each bug that was set off, the seconds from the command's start until that first happened."""


def _run(tool: str, format: str, plan: Plan, seconds: float, *bugs: str) -> Run:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    log = plan.folder / "bugs.log"
    log.write_text("")
    if tool == "netcord":
        server = shlex.join([sys.executable, "-S", planted_server.__file__, format, port, *bugs])
        capture = planted_game.record(format, plan.folder / f"planted-{format}.pcapng")
        command = [*NETCORD, "fuzz", *capture, "--to", port, "--run", server, "--duration", str(seconds)]
    else:
        command = [
            BOOFUZZ_PYTHON,
            str(Path(__file__).with_name("boofuzz_script.py")),
            format,
            port,
            str(seconds),
            *bugs,
        ]
    start, environment = time.time(), {**os.environ, "BUG_LOG": str(log)}
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=plan.folder, env=environment, check=False
    )
    counts = re.findall(r"(?m)^([\d,]+) cases?\b", done.stdout)
    if not counts or (done.returncode and not bugs):
        raise SystemExit(f"{shlex.join(command)}\nexited with {done.returncode}:\n{done.stdout}{done.stderr}")
    found: dict[str, float] = {}
    for name, when in map(str.split, log.read_text().splitlines()):
        if float(when) - start <= seconds:
            found.setdefault(name, float(when) - start)
    return Run(int(counts[-1].replace(",", "")) / seconds, found)


def against_boofuzz(plan: Plan) -> None:
    if subprocess.run([BOOFUZZ_PYTHON, "-c", "import boofuzz"], capture_output=True, check=False).returncode:
        print("\nLeft out: fuzz. Install boofuzz, or name a Python that has it in BOOFUZZ_PYTHON.")
        return
    seconds, tools = max(SECONDS * plan.scale, 1), ("netcord", "boofuzz")
    heading(
        "format",
        "tool",
        f"bugs of {len(planted_server.BUGS)}",
        "first after",
        "never found",
        "cases a second",
    )
    for format in ("binary", "text", "json"):
        buggy = interleave(
            {tool: partial(_run, tool, format, plan, seconds, "all") for tool in tools}, plan.runs
        )
        correct = interleave(
            {tool: partial(_run, tool, format, plan, seconds / 2) for tool in tools}, plan.runs
        )
        for tool, runs in buggy.items():
            counts = [len(run.found) for run in runs]
            firsts = [min(run.found.values()) for run in runs if run.found]
            missed = [bug for bug in planted_server.BUGS if not any(bug in run.found for run in runs)]
            rates = [run.rate for run in correct[tool]]
            row(
                format,
                tool,
                f"{statistics.median(counts):g} ({min(counts)}–{max(counts)})",
                spread(firsts, "s") if firsts else "never",
                ", ".join(missed),
                f"{statistics.median(rates):,.0f} ({min(rates):,.0f}–{max(rates):,.0f})",
            )
