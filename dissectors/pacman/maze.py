"""A maze as a grid of items: built from INITs, or cut into them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

from dissectors.pacman.messages import ITEM_WIDTH, ITEMS, QUADRANT_HEIGHT, QUADRANT_WIDTH, place
from dissectors.toolkit import Message

COLUMNS, ROWS = 28, 31
CODES = {name: code for code, name in enumerate(ITEMS)}
EMPTY, FOOD, POWERPILL = CODES["empty"], CODES["food"], CODES["powerpill"]
TUNNELS = (CODES["tunnel_a"], CODES["tunnel_b"])
UNKNOWN = 15

Cell = tuple[int, int]
"""A column and a row."""


def cell_of(message: Message) -> Cell:
    x, y = place(message)
    return x // ITEM_WIDTH, y


def locate(x: int, row: int) -> dict[str, int]:
    """The quadrant, x and y that stand for a character and a row of the whole maze."""
    right, lower = x >= QUADRANT_WIDTH, row >= QUADRANT_HEIGHT
    return {
        "quadrant": 2 * lower + right,
        "x": x - QUADRANT_WIDTH * right,
        "y": row - QUADRANT_HEIGHT * lower,
    }


class Maze:
    def __init__(self) -> None:
        self.items = bytearray([UNKNOWN]) * (COLUMNS * ROWS)

    def add(self, init: Message) -> None:
        """Lay a run. What reaches past the maze's edge is cut off."""
        column, row = cell_of(init)
        count, start = min(init.fields["runs"], COLUMNS - column), row * COLUMNS + column
        if count > 0:
            self.items[start : start + count] = bytes([init.fields["item"]]) * count

    def cells(self, *items: int) -> list[Cell]:
        return [(index % COLUMNS, index // COLUMNS) for index, item in enumerate(self.items) if item in items]

    def runs(self) -> Iterator[dict[str, int]]:
        """The fields of the INITs that carry it, quadrant by quadrant."""
        half = COLUMNS // 2
        for rows in (range(QUADRANT_HEIGHT), range(QUADRANT_HEIGHT, ROWS)):
            for left in (0, half):
                for row in rows:
                    column, start = left, row * COLUMNS + left
                    for item, run in groupby(self.items[start : start + half]):
                        count = len(list(run))
                        yield {"item": item, "runs": count, **locate(column * ITEM_WIDTH, row)}
                        column += count
