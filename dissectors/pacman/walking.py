"""Finding one's way through a maze, cell by cell."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Container
from dataclasses import dataclass

from dissectors.pacman.maze import EMPTY, FOOD, POWERPILL, TUNNELS, Cell, Maze, locate
from dissectors.pacman.messages import ITEM_WIDTH

STEPS = ((0, -1), (0, 1), (-1, 0), (1, 0))
"""The steps up, down, left and right. A direction's opposite differs in its lowest bit."""


def distance(one: Cell, other: Cell) -> int:
    return abs(one[0] - other[0]) + abs(one[1] - other[1])


class Paths:
    """The corridors of one maze."""

    def __init__(self, maze: Maze) -> None:
        floor = set(maze.cells(EMPTY, FOOD, POWERPILL, *TUNNELS))
        self.exits = {
            (column, row): {
                direction: (column + across, row + down)
                for direction, (across, down) in enumerate(STEPS)
                if (column + across, row + down) in floor
            }
            for column, row in sorted(floor)
        }

    def nearest(self, cell: Cell) -> Cell:
        return min(self.exits, key=lambda floor: distance(floor, cell))

    def way_to(self, start: Cell, goals: Collection[Cell], avoid: Container[Cell] = ()) -> int | None:
        """The first direction of the shortest way to any goal, if there is one."""
        frontier = deque(self.exits[start].items())
        seen = {start, *self.exits[start].values()}
        while frontier and goals:
            first, cell = frontier.popleft()
            if cell in avoid:
                continue
            if cell in goals:
                return first
            for onward in self.exits[cell].values():
                if onward not in seen:
                    seen.add(onward)
                    frontier.append((first, onward))
        return None


@dataclass
class Walker:
    """A pacman or a ghost, on its way from `cell` to the next one."""

    cell: Cell
    direction: int = 0
    progress: float = 0.0
    is_moving: bool = False

    def advance(self, share: float) -> bool:
        """Go this share of a cell. True when it stands in a cell, and needs a direction."""
        self.progress += share
        if self.is_moving and self.progress < 0.999:
            return False
        if self.is_moving:
            across, down = STEPS[self.direction]
            self.cell = (self.cell[0] + across, self.cell[1] + down)
        self.progress = 0.0
        return True

    def turn(self, direction: int | None) -> None:
        self.is_moving = direction is not None
        if direction is not None:
            self.direction = direction

    def fields(self) -> dict[str, int]:
        x = self.cell[0] * ITEM_WIDTH + STEPS[self.direction][0] * int(self.progress * ITEM_WIDTH + 0.01)
        return {**locate(x, self.cell[1]), "direction": self.direction, "speed": int(self.is_moving)}
