"""A grid of coloured dots, four to a character cell, with text on top."""

from __future__ import annotations

from collections import Counter
from functools import cache, lru_cache
from itertools import groupby

from rich.cells import cell_len
from rich.color import Color, blend_rgb
from rich.segment import Segment
from rich.style import Style

from analyzer.viewer.palette import COLOURS, FIELD


def _dimmed(colour: str) -> str:
    return blend_rgb(Color.parse(colour).get_truecolor(), Color.parse(FIELD).get_truecolor(), 0.76).hex


_INKS = (FIELD, *map(_dimmed, COLOURS.values()), *COLOURS.values())
GROUND = 0
_NUMBERS = {name: number for number, name in enumerate(COLOURS, 1)}
QUADRANTS = " ▗▖▄▝▐▞▟▘▚▌▙▀▜▛█"

Glyph = tuple[str, int, int]
"""A character, its ink and the ink behind it."""


def ink(colour: str, *, dim: bool = False) -> int:
    return _NUMBERS.get(colour, _NUMBERS["white"]) + (0 if dim else len(COLOURS))


class Canvas:
    """A dot is half a cell wide and half a cell high, so about twice as high as it is wide."""

    def __init__(self, columns: int, lines: int) -> None:
        self.columns = columns
        self.lines = lines
        self._dots = [bytearray(2 * columns) for _ in range(2 * lines)]
        self._glyphs: list[dict[int, Glyph]] = [{} for _ in range(lines)]

    def fill(self, x: int, y: int, width: int, height: int, colour: int) -> None:
        left, right = max(0, x), min(2 * self.columns, x + width)
        if left >= right:
            return
        run = bytes([colour]) * (right - left)
        for row in range(max(0, y), min(2 * self.lines, y + height)):
            self._dots[row][left:right] = run
            if glyphs := self._glyphs[row // 2]:
                for column in range(left // 2, (right + 1) // 2):
                    glyphs.pop(column, None)

    def write(self, column: int, line: int, text: str, colour: int, behind: int | None = None) -> None:
        """With no ink `behind` it, the text keeps what is there."""
        if not 0 <= line < self.lines:
            return
        for at, character in enumerate(text, column):
            if 0 <= at < self.columns:
                under = self._dots[2 * line][2 * at] if behind is None else behind
                self._glyphs[line][at] = (character if cell_len(character) == 1 else "?", colour, under)

    def is_clear(self, column: int, line: int, length: int) -> bool:
        if not (0 <= line < self.lines and 0 <= column <= self.columns - length):
            return False
        dots = (row[2 * column : 2 * (column + length)] for row in self._dots[2 * line : 2 * line + 2])
        return not any(map(any, dots)) and self._glyphs[line].keys().isdisjoint(
            range(column, column + length)
        )

    def segments(self) -> list[list[Segment]]:
        return [
            _line(bytes(self._dots[2 * line]), bytes(self._dots[2 * line + 1]), tuple(glyphs.items()))
            for line, glyphs in enumerate(self._glyphs)
        ]


@lru_cache(maxsize=512)
def _line(top: bytes, bottom: bytes, glyphs: tuple[tuple[int, Glyph], ...]) -> list[Segment]:
    cells = list(map(_cell, top[::2], top[1::2], bottom[::2], bottom[1::2]))
    for column, glyph in glyphs:
        cells[column] = glyph
    return [
        Segment("".join(cell[0] for cell in run), _style(*inks))
        for inks, run in groupby(cells, key=lambda cell: cell[1:])
    ]


@lru_cache(maxsize=4096)
def _cell(*dots: int) -> Glyph:
    front = max(dots)
    others = Counter(dot for dot in dots if dot != front)
    if not others:
        # A coloured space, unlike a full block, leaves no seam in any font.
        return " ", front, front
    shape = sum(8 >> index for index, dot in enumerate(dots) if dot == front)
    return QUADRANTS[shape], front, min(others, key=lambda dot: (-others[dot], dot))


@cache
def _style(front: int, behind: int) -> Style:
    return Style(color=_INKS[front], bgcolor=_INKS[behind])
