"""The report of a capture, timed as headless Chromium opens it.

`python -m benchmarks.report_page CAPTURE` measures one capture.
"""

from __future__ import annotations

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import NETCORD
from tests.support.browser import chromium

# The second callback runs once the first frame after the page's own drawing has been painted.
PAINTED = (
    "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now()))))"
)


class PageCost(NamedTuple):
    megabytes: float
    seconds_to_write: float
    openings: list[float]
    """Seconds from asking for the file until the replay, the plots and the list are on the screen."""

    @property
    def seconds_to_open(self) -> float:
        return statistics.median(self.openings)


def measure_report(capture: Path, runs: int = 5) -> PageCost:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        began = time.perf_counter()
        subprocess.run([*NETCORD, "report", str(capture), "-w", str(path)], check=True, capture_output=True)
        written = time.perf_counter() - began
        openings = []
        with chromium() as browser:
            for _ in range(runs):
                # Each page has a profile of its own, so nothing is cached from the last.
                page = browser.new_page(viewport={"width": 1400, "height": 900})
                page.goto(path.as_uri())
                page.wait_for_selector("body[data-ready] #stage:not([hidden])")
                openings.append(page.evaluate(PAINTED) / 1000)
                page.close()
        return PageCost(path.stat().st_size / 1e6, written, openings)


if __name__ == "__main__":
    cost = measure_report(Path(sys.argv[1]))
    print(
        f"{cost.megabytes:.1f} MB, written in {cost.seconds_to_write:.1f} s, opens in "
        f"{cost.seconds_to_open:.2f} s ({min(cost.openings):.2f} to {max(cost.openings):.2f})"
    )
