"""The usual ways of getting a position wrong. One that makes sense of a peer's positions names its bug."""

from __future__ import annotations

from collections.abc import Callable

from dissectors.pacman.messages import ITEM_WIDTH, QUADRANT_HEIGHT, QUADRANT_WIDTH

Spot = tuple[int, int, int]
"""A spot is a quadrant, an x and a y, as they were sent."""
Locator = Callable[[int, int, int], tuple[int, int]]
"""A locator turns a spot into a character and a row of the whole maze."""


def locate_by_spec(quadrant: int, x: int, y: int) -> tuple[int, int]:
    return QUADRANT_WIDTH * (quadrant & 1) + x, QUADRANT_HEIGHT * (quadrant >> 1) + y


def _renumbered(*meant: int) -> Locator:
    return lambda quadrant, x, y: locate_by_spec(meant[quadrant], x, y)


QUADRANT_MISREADINGS: dict[str, Locator] = {
    "quadrants 1 and 2 look swapped": _renumbered(0, 2, 1, 3),
    "quadrants 2 and 3 look swapped": _renumbered(0, 1, 3, 2),
    "the quadrants seem to count from 1": _renumbered(3, 0, 1, 2),
    "the upper and lower quadrants look swapped": _renumbered(2, 3, 0, 1),
}
MISREADINGS: dict[str, Locator] = {
    **QUADRANT_MISREADINGS,
    "x seems to count items, not characters": lambda quadrant, x, y: locate_by_spec(
        quadrant, ITEM_WIDTH * x, y
    ),
}


def explain(causes: list[str], symptom: str) -> str:
    """A short walk may suit several misreadings, and then all are named."""
    effect = ", so that pieces jump across the maze" * any(cause in QUADRANT_MISREADINGS for cause in causes)
    return f"{', or '.join(causes)}{effect}: {symptom}" if causes else symptom
