"""Makes report.png, the picture of the report: `python -m docs.pictures.make_report`."""

from __future__ import annotations

import tempfile
from pathlib import Path

from analyzer.cli.main import main
from tests.support.browser import chromium

HERE = Path(__file__).parent
CAPTURE = HERE.parents[1] / "captures" / "wspong" / "remote-game.pcap"
MOMENT = "4.4"


def make() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder) / "report.html"
        if status := main(["report", str(CAPTURE), "-w", str(path), "-e", "ball_x"]):
            raise SystemExit(status)
        page = browser.new_page(viewport={"width": 1280, "height": 1180}, color_scheme="dark")
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        page.click("#session-0 .finding.warning summary")
        page.locator("#scrubber").fill(MOMENT)
        page.locator("#scrubber").blur()
        page.wait_for_selector("#inspector pre:not(:empty)")
        plots = page.locator("#plot-card").bounding_box()
        assert plots is not None
        page.set_viewport_size({"width": 1280, "height": round(plots["y"] + plots["height"]) + 12})
        page.screenshot(path=HERE / "report.png")


if __name__ == "__main__":
    make()
