"""A picture of a match, drawn in character cells."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import groupby

from rich.segment import Segment

from analyzer.languages.quoting import visible
from analyzer.viewer.canvas import GROUND, Canvas, ink
from dissectors.toolkit import Picture, Shape

LABEL_LENGTH = 24
LARGEST_FIGURE = 400
"""The size of the largest figure, in dots. A larger one, which only a wild value gives, is drawn as a box."""

# Each outline faces right, within -1 to 1 both ways.
_OUTLINES: dict[str, Callable[[float, float], bool]] = {
    "disc": lambda x, y: x * x + y * y <= 1,
    "wedge": lambda x, y: x * x + y * y <= 1 and abs(y) > (x + 0.15) * 0.7,
    "arrow": lambda x, y: abs(y) <= (1.15 - x) / 2,
    "ghost": lambda x, y: (x * x + y * y <= 1) if y < 0 else (y < 0.6 or int((x + 1) * 2.5) % 2 == 0),
}
_TURNS: dict[str | None, Callable[[float, float], tuple[float, float]]] = {
    "left": lambda x, y: (-x, y),
    "up": lambda x, y: (-y, x),
    "down": lambda x, y: (y, x),
}
# Figures of two cells have too few dots for an outline, and characters say more.
_SMALL_ARROWS = {"up": "◢◣", "right": "█▶", "down": "◥◤", "left": "◀█"}
_SMALL_MOUTHS = {"up": "\\/", "right": " <", "down": "/\\", "left": "> "}


def scale_for(picture: Picture, columns: int, lines: int) -> float:
    """Columns to a unit, which is also half-lines to a unit."""
    if not (picture.width and picture.height):
        return 0.0
    scale = max(0.0, min(columns / picture.width, 2 * lines / picture.height))
    if picture.grid and scale >= 1:
        return math.floor(scale)
    # A whole number of lines leaves no empty strip under the picture.
    return 2 * math.floor(picture.height * scale / 2 + 1e-6) / picture.height or scale


def draw(picture: Picture, columns: int, lines: int) -> list[list[Segment]]:
    """Draw the picture as large as fits, in its own proportions. All the lines are equally long."""
    scale = scale_for(picture, columns, lines)
    if not scale:
        return []
    canvas = Canvas(
        max(1, round(picture.width * scale)), max(1, math.ceil(picture.height * scale / 2 - 0.01))
    )
    for shape in picture.shapes:
        _draw_shape(canvas, shape, scale, picture.grid)
    for shape in picture.shapes:
        if shape.label and (shape.form == "text" or not picture.grid or scale >= 2):
            _draw_label(canvas, shape, scale)
    return canvas.segments()


def _draw_shape(canvas: Canvas, shape: Shape, scale: float, grid: bool) -> None:
    form, colour = shape.form, ink(shape.colour)
    y, height = round(shape.y * scale), max(1, round(shape.height * scale))
    if grid and 1 <= scale <= 2:
        x, width = 2 * round(shape.x * scale), 2 * max(1, round(shape.width * scale))
    else:
        x, width = (
            round(2 * shape.x * scale),
            max(1 if scale < 1 and grid else 2, round(2 * shape.width * scale)),
        )
    if form == "text":
        return
    # Rounding must not push a thin shape over the edge that it touches.
    if shape.y * scale < 2 * canvas.lines:
        y = min(y, 2 * canvas.lines - 1)
    if shape.x * scale < canvas.columns:
        x = min(x, 2 * canvas.columns - 1)
    if form == "dot":
        _draw_dot(canvas, shape, x, y, width, height)
    elif form == "dashes":
        _draw_dashes(canvas, x, y, width, height, colour)
    elif form not in _OUTLINES or height == 1 or max(width, height) > LARGEST_FIGURE:
        canvas.fill(x, y, width, height, colour)
    elif grid and (width, height) == (4, 2):
        _draw_small_figure(canvas, shape, x // 2, (y + 1) // 2)
    else:
        for across, down, length in _runs(form, shape.heading if form != "ghost" else None, width, height):
            canvas.fill(x + across, y + down, length, 1, colour)
        if form == "ghost":
            for third in (1, 2):
                canvas.fill(x + (width - 1) * third // 3, y + height // 3, max(1, width // 6), 1, GROUND)


def _draw_dot(canvas: Canvas, shape: Shape, x: int, y: int, width: int, height: int) -> None:
    if height == 1:
        # With no room to be smaller than its neighbours, it is fainter.
        canvas.fill(x, y, width, 1, ink(shape.colour, dim=True))
    elif height == 2:
        canvas.write((x + width // 2 - 1) // 2, (y + 1) // 2, "·", ink(shape.colour))
    else:
        size = max(1, height // 4)
        canvas.fill(x + width // 2 - size, y + (height - size) // 2, 2 * size, size, ink(shape.colour))


def _draw_dashes(canvas: Canvas, x: int, y: int, width: int, height: int, colour: int) -> None:
    if 2 * height >= width:
        for top in range(max(y, y % 4 - 4), min(y + height, 2 * canvas.lines), 4):
            canvas.fill(x, top, width, min(2, y + height - top), colour)
    else:
        for left in range(max(x, x % 8 - 8), min(x + width, 2 * canvas.columns), 8):
            canvas.fill(left, y, min(4, x + width - left), height, colour)


def _draw_small_figure(canvas: Canvas, shape: Shape, column: int, line: int) -> None:
    colour, heading = ink(shape.colour), shape.heading or "right"
    if shape.form == "arrow":
        canvas.write(column, line, _SMALL_ARROWS.get(heading, "██"), colour)
    elif shape.form == "wedge":
        canvas.write(column, line, _SMALL_MOUTHS.get(heading, "  "), GROUND, colour)
    elif shape.form == "ghost":
        canvas.write(column, line, "••", GROUND, colour)
    else:
        canvas.write(column, line, "● ", colour)


@lru_cache(maxsize=256)
def _runs(form: str, heading: str | None, width: int, height: int) -> list[tuple[int, int, int]]:
    """The dots within an outline, as the x, y and length of each run."""
    is_inside, turn = _OUTLINES[form], _TURNS.get(heading, lambda x, y: (x, y))
    runs = []
    for y in range(height):
        x = 0
        row = (is_inside(*turn((2 * at + 1) / width - 1, (2 * y + 1) / height - 1)) for at in range(width))
        for inside, run in groupby(row):
            length = len(list(run))
            if inside:
                runs.append((x, y, length))
            x += length
    return runs


def _draw_label(canvas: Canvas, shape: Shape, scale: float) -> None:
    label = visible(shape.label[: canvas.columns if shape.form == "text" else LABEL_LENGTH])
    left, right = shape.x * scale, (shape.x + shape.width) * scale
    top, bottom = shape.y * scale / 2, (shape.y + shape.height) * scale / 2
    column, line = round((left + right - len(label)) / 2), math.floor((top + bottom) / 2)
    column = max(0, min(canvas.columns - len(label), column))
    if shape.form == "text":
        covered = not canvas.is_clear(column, line, len(label)) and canvas.is_clear(
            column, line + 1, len(label)
        )
        canvas.write(column, line + covered, label, ink(shape.colour))
    elif shape.form in ("box", "disc") and len(label) <= right - left and bottom - top >= 1:
        canvas.write(column, line, label, GROUND, ink(shape.colour))
    else:
        above, below = math.floor(top) - 1, math.ceil(bottom)
        before, after = math.floor(left) - len(label) - 1, math.ceil(right) + 1
        for place in ((column, above), (column, below), (after, line), (before, line)):
            if canvas.is_clear(*place, len(label)):
                canvas.write(*place, label, ink(shape.colour))
                break
