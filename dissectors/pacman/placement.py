"""Whether a maze makes sense, and whether a peer walks and eats where the maze allows it."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Container

from dissectors.pacman import rules
from dissectors.pacman.maze import COLUMNS, EMPTY, FOOD, POWERPILL, ROWS, UNKNOWN, Maze
from dissectors.pacman.messages import ITEM_WIDTH, QUADRANT_WIDTH
from dissectors.pacman.misreadings import (
    MISREADINGS,
    QUADRANT_MISREADINGS,
    Locator,
    Spot,
    explain,
    locate_by_spec,
)
from dissectors.toolkit import Fault, Message

FLOORS = range(EMPTY, UNKNOWN + 1)
EDIBLE = (FOOD, POWERPILL, UNKNOWN)
MANY_RUNS = 20
WALK, WALLS = 32, 8
"""A warning takes `WALLS` cells of wall among the last `WALK` that the pacman entered."""
MEALS, MISSES = 12, 5
"""A warning takes `MISSES` EATs with no food among the last `MEALS`."""


def spot_of(message: Message) -> Spot:
    return message.fields["quadrant"], message.fields["x"], message.fields["y"]


class SentMaze(Maze):
    """A maze, with what its INITs show about their sender's way of counting."""

    def __init__(self) -> None:
        super().__init__()
        self.is_checked = False
        self._food: set[Spot] = set()
        """These are both ends of each run of food."""
        self._next: Spot | None = None
        """The next run begins here if x and runs have the same unit, which they shouldn't."""
        self._overlaps = self._widest = 0

    def add(self, init: Message) -> None:
        super().add(init)
        quadrant, x, y = spot = spot_of(init)
        runs = init.fields["runs"]
        self._overlaps += spot == self._next
        self._next, self._widest = (quadrant, x + runs, y), max(self._widest, x)
        if init.fields["item"] == FOOD and (last := x + ITEM_WIDTH * (runs - 1)) < QUADRANT_WIDTH:
            self._food.update((spot, (quadrant, last, y)))

    @property
    def is_sound(self) -> bool:
        return self._overlaps < MANY_RUNS and self._food_on_border(locate_by_spec) <= 2

    def fault(self) -> Fault | None:
        if self._overlaps >= MANY_RUNS:
            is_narrow = self._widest <= QUADRANT_WIDTH // ITEM_WIDTH
            cause = (
                "x seems to count items, not characters"
                if is_narrow
                else "runs seems to count characters, not items"
            )
            return Fault(rules.MAZE, f"the maze's runs overlap: {cause}", "x" if is_narrow else "runs")
        causes = [cause for cause, locate in QUADRANT_MISREADINGS.items() if not self._food_on_border(locate)]
        if self.is_sound or not causes:
            return None
        return Fault(rules.MAZE, explain(causes, "the maze has food in its outer wall"), "quadrant")

    def item_at(self, x: int, row: int) -> int:
        return self.items[row * COLUMNS + x // ITEM_WIDTH] if x < COLUMNS * ITEM_WIDTH else 0

    def _food_on_border(self, locate: Locator) -> int:
        places = (locate(*spot) for spot in self._food)
        return sum(x // ITEM_WIDTH in (0, COLUMNS - 1) or row in (0, ROWS - 1) for x, row in places)


class Placement:
    """Follows one peer. If both peers sent a maze, a position need only suit one of them."""

    def __init__(self, mazes: Collection[SentMaze]) -> None:
        self._mazes = mazes
        self._walk: deque[Spot] = deque(maxlen=WALK)
        self._meals: deque[Spot] = deque(maxlen=MEALS)
        self._wrong_flags: list[Fault] = []
        self._has_missed = False

    def forget(self) -> None:
        self._walk.clear()
        self._meals.clear()

    def walked(self, update: Message) -> Fault | None:
        quadrant, x, y = spot = spot_of(update)
        if self._walk:
            old_quadrant, old_x, old_y = self._walk[-1]
            if (quadrant, x // ITEM_WIDTH, y) == (old_quadrant, old_x // ITEM_WIDTH, old_y):
                return None
        self._walk.append(spot)
        if self._misses([spot], FLOORS) and self._misses(self._walk, FLOORS) >= WALLS:
            return self._blame("the pacman keeps walking through walls", update)
        return None

    def ate(self, eat: Message) -> Fault | None:
        spot, is_pill = spot_of(eat), eat.fields["is_powerpill"]
        self._meals.append(spot)
        if self._misses([spot], EDIBLE):
            self._has_missed = True
            if self._misses(self._meals, EDIBLE) >= MISSES:
                return self._blame("the pacman keeps eating where the maze has no food", eat)
        elif (
            self._misses([spot], (POWERPILL if is_pill else FOOD, UNKNOWN))
            and len(self._wrong_flags) < MISSES
        ):
            item = "plain food" if is_pill else "a power pill"
            text = f"is_powerpill is {is_pill}, but the maze has {item} there"
            self._wrong_flags.append(Fault(rules.FOOD, f"EAT of {eat.remark()}: {text}", "is_powerpill"))
            if len(self._wrong_flags) == MISSES:
                return self.end()
        return None

    def end(self) -> Fault | None:
        """A wrong flag waits until it is clear that the positions are right."""
        return (
            self._wrong_flags[0] if self._wrong_flags and not self._has_missed and self._is_sure() else None
        )

    def _misses(
        self, spots: Collection[Spot], items: Container[int], locate: Locator = locate_by_spec
    ) -> int:
        if not self._mazes:
            return 0
        return sum(all(maze.item_at(*locate(*spot)) not in items for maze in self._mazes) for spot in spots)

    def _is_sure(self) -> bool:
        return all(maze.is_sound for maze in self._mazes)

    def _blame(self, symptom: str, message: Message) -> Fault | None:
        causes = [
            cause
            for cause, locate in MISREADINGS.items()
            if not (self._misses(self._walk, FLOORS, locate) or self._misses(self._meals, EDIBLE, locate))
        ]
        self.forget()
        x, row = locate_by_spec(*spot_of(message))
        text = explain(causes, f"{symptom}, as at column {x // ITEM_WIDTH}, row {row}")
        return Fault(rules.POSITION, text, "x") if self._is_sure() else None
