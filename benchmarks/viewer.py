"""The viewer on a pseudo-terminal, timed from each key to the frame that answers it. Linux only.

`python -m benchmarks.viewer CAPTURE` measures one capture.
"""

from __future__ import annotations

import contextlib
import os
import pty
import re
import select
import subprocess
import sys
import termios
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import NETCORD

UP, DOWN, PAGE_UP, PAGE_DOWN, HOME, END = "\x1b[A", "\x1b[B", "\x1b[5~", "\x1b[6~", "\x1b[H", "\x1b[F"
SCROLLS = (END, PAGE_UP, UP, PAGE_UP, HOME, PAGE_DOWN, DOWN, PAGE_DOWN)
SEEKS = "918273645"
SELECTED = re.compile("Fields · (\\d+) ".encode())
PATIENCE = 30.0


class ViewerCost(NamedTuple):
    first_screen: float
    """Seconds from starting the command to a screen with messages."""
    indexed: float
    """Seconds until the whole capture was read, with keys pressed meanwhile."""
    scrolls: list[float]
    """Seconds for each key, both during and after indexing. So are `seeks`."""
    seeks: list[float]
    viewer_megabytes: float
    worker_megabytes: float

    @property
    def worst_scroll(self) -> float:
        return max(self.scrolls)

    @property
    def worst_seek(self) -> float:
        return max(self.seeks)


class _Terminal:
    def __init__(self, capture: Path) -> None:
        self.near, far = pty.openpty()
        termios.tcsetwinsize(far, (50, 160))
        environment = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
        self.process = subprocess.Popen(
            [*NETCORD, "view", str(capture)],
            stdin=far,
            stdout=far,
            stderr=far,
            env={**environment, "TERM": "xterm-256color", "COLORTERM": "truecolor"},
        )
        os.close(far)
        self.selected = b""
        self.peaks: dict[int, float] = {}
        self._tail = b""

    def read(self, timeout: float) -> None:
        if select.select([self.near], [], [], timeout)[0]:
            text = self._tail + os.read(self.near, 1 << 20)
            self.selected = [self.selected, *SELECTED.findall(text)][-1]
            self._tail = text[-30:]

    def press(self, key: str) -> float:
        """Seconds until another event is selected."""
        before, start = self.selected, time.perf_counter()
        os.write(self.near, key.encode())
        while self.selected == before:
            if time.perf_counter() - start > PATIENCE:
                raise SystemExit(f"The viewer didn't answer {key!r}. It needs a capture of a long game.")
            self.read(1.0)
        return time.perf_counter() - start

    def rest(self, seconds: float) -> bool:
        """Note each process's peak memory meanwhile. Says whether the worker is still there."""
        pid, end, working = self.process.pid, time.perf_counter() + seconds, False
        while time.perf_counter() < end:
            self.read(0.02)
            for one in (pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())):
                with contextlib.suppress(OSError):
                    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{one}/status").read_text())
                    working = one != pid and peak is not None
                    if peak:
                        self.peaks[one] = int(peak[1]) * 1024 / 1e6
        return working


def measure(capture: Path) -> ViewerCost:
    """Open a capture of a long game, and scroll and seek in it until well after it has been read."""
    start = time.perf_counter()
    terminal = _Terminal(capture)
    scrolls: list[float] = []
    seeks: list[float] = []

    def tour() -> None:
        for keys, times in ((SCROLLS, scrolls), (SEEKS, seeks)):
            for key in keys:
                times.append(terminal.press(key))
                terminal.rest(0.05)

    try:
        terminal.press("")
        first_screen = time.perf_counter() - start
        waits = 0
        while terminal.rest(0.25):
            waits += 1
            if waits % 20 == 2:
                tour()
        indexed = time.perf_counter() - start
        for _ in range(3):
            tour()
        viewer = terminal.peaks.pop(terminal.process.pid)
        return ViewerCost(first_screen, indexed, scrolls, seeks, viewer, sum(terminal.peaks.values()))
    finally:
        terminal.process.kill()
        terminal.process.wait()
        os.close(terminal.near)


if __name__ == "__main__":
    cost = measure(Path(sys.argv[1]))
    print(f"first screen {cost.first_screen:.2f} s, indexed in {cost.indexed:.1f} s")
    for name, seconds in (("scroll", sorted(cost.scrolls)), ("seek", sorted(cost.seeks))):
        print(f"{name}: median {seconds[len(seconds) // 2] * 1000:.0f} ms, worst {seconds[-1] * 1000:.0f} ms")
    print(f"peak memory: viewer {cost.viewer_megabytes:.0f} MB, worker {cost.worker_megabytes:.0f} MB")
