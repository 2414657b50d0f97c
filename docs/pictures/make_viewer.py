"""Makes viewer.svg, the picture of the viewer: `python docs/pictures/make_viewer.py`."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator
from html import escape
from itertools import groupby
from pathlib import Path

from rich.cells import cell_len
from rich.segment import Segment

from analyzer.sessions.choices import Decoding
from analyzer.viewer import palette
from analyzer.viewer.app import Viewer
from analyzer.viewer.canvas import QUADRANTS
from analyzer.viewer.launch import opened_files

HERE = Path(__file__).parent
GAME = HERE.parents[1] / "captures" / "godot4"
SIZE = (144, 34)
KEYS = (":", *"#56", "enter", "tab", *["down"] * 7)
WIDTH, HEIGHT = 9, 18
"""Of a cell, in pixels."""
FONT = "15px 'DejaVu Sans Mono', Menlo, Consolas, monospace"


def screen_as_svg(viewer: Viewer) -> str:
    """Block characters become rectangles. Textual's own export leaves seams between them."""
    columns, lines = viewer.size
    rows = [list(strip) for strip in viewer.screen._compositor.render_strips()]
    shapes = [shape for y, row in enumerate(rows) for shape in _row(row, y * HEIGHT)]
    width, height = columns * WIDTH, lines * HEIGHT
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" style="font:{FONT}" shape-rendering="crispEdges">',
            _box(0, 0, width, height, palette.BACKGROUND),
            *sorted(shapes, key=lambda shape: shape.startswith("<text")),
            "</svg>\n",
        ]
    )


def _row(segments: list[Segment], y: int) -> Iterator[str]:
    x = 0
    for text, style, _ in Segment.simplify(segments):
        ink = style.color.get_truecolor().hex if style and style.color else palette.TEXT
        ground = style.bgcolor.get_truecolor().hex if style and style.bgcolor else palette.BACKGROUND
        if ground != palette.BACKGROUND:
            yield _box(x, y, cell_len(text) * WIDTH, HEIGHT, ground)
        for block, run in groupby(text, key=lambda one: one if one in QUADRANTS else ""):
            part = "".join(run)
            if block:
                yield from _blocks(QUADRANTS.index(block), len(part), x, y, ink)
            else:
                weight = ' font-weight="bold"' if style and style.bold else ""
                place = f'x="{x}" y="{y + 14}" textLength="{cell_len(part) * WIDTH}"'
                yield f'<text {place} fill="{ink}"{weight}>{escape(part)}</text>'
            x += cell_len(part) * WIDTH


def _blocks(dots: int, count: int, x: int, y: int, ink: str) -> Iterator[str]:
    for top, pair in ((y, dots >> 2), (y + HEIGHT / 2, dots & 3)):
        if pair == 3:
            yield _box(x, top, count * WIDTH, HEIGHT / 2, ink)
        elif pair:
            for cell in range(count):
                yield _box(x + (cell + (pair == 1) / 2) * WIDTH, top, WIDTH / 2, HEIGHT / 2, ink)


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" fill="{colour}"/>'


async def photograph(viewer: Viewer) -> str:
    async with viewer.run_test(size=SIZE) as pilot:
        while not viewer.main.browser.intake.finished:
            await pilot.pause(0.05)
        await pilot.press(*KEYS)
        await viewer.keys.waiting.join()
        await pilot.pause(0.3)
        return screen_as_svg(viewer)


if __name__ == "__main__":
    decoding = Decoding(load=(str(GAME / "project" / "project.godot"),))
    with opened_files([str(GAME / "edited.pcapng")], decoding) as opened:
        (HERE / "viewer.svg").write_text(asyncio.run(photograph(opened)), encoding="utf-8")
