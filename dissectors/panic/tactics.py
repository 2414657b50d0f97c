"""How the client's bot chooses its next drive or shot."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from random import Random
from typing import NamedTuple

from dissectors.panic.board import STEPS, Board, Cell, GamePiece, neighbour
from dissectors.panic.messages import AMMO, BRICKS, DRIVE, HEALTH, SHOOT, TANKS

REACH = 4
"""The bot fires from this far away. No message gives a tank's range."""
LOW_AMMO = 4
SEARCHED_CELLS = 4096
LONGEST_PLAN = 6
"""Drives after which it looks at the map again."""


class Order(NamedTuple):
    action: int
    tank: int
    direction: int


class Tactics:
    def __init__(self, board: Board, random: Random) -> None:
        self.walls: set[Cell] = set()
        """Cells that look empty and stopped a drive. A map's own walls aren't pieces."""
        self._board = board
        self._random = random
        self._plan: deque[Order] = deque()
        self._errand: tuple[int, Cell] | None = None
        """The tank that roams while it isn't time to attack, and where to."""

    def blocked(self, order: Order) -> None:
        self._plan.clear()
        if tank := self._board.get(order.tank):
            cell = neighbour(tank.cell, order.direction)
            if cell not in self._solids() and len(self.walls) < SEARCHED_CELLS:
                self.walls.add(cell)

    def choose(self, tanks: Collection[int], ammo: int, *, attack: bool) -> Order:
        """`tanks` are its own, all on the board."""
        board, solids = self._board, self._solids()
        enemies = {piece.cell for key, piece in board.items() if piece.kind in TANKS and key not in tanks}
        if attack and ammo > 0:
            for tank in tanks:
                for direction in STEPS:
                    if self._first_hit(board[tank].cell, direction, solids) in enemies:
                        self._plan.clear()
                        return Order(SHOOT, tank, direction)
        if not (self._plan and self._plan[0].tank in tanks):
            supplies = {piece.cell for piece in board.values() if piece.kind == AMMO}
            if ammo < LOW_AMMO and supplies:
                self._set_out(self._nearest(tanks, supplies), supplies, solids, breach=False)
            elif attack and enemies:
                self._set_out(self._nearest(tanks, enemies), enemies, solids, breach=ammo > LOW_AMMO)
            else:
                self._roam(tanks, solids, breach=ammo > 3 * LOW_AMMO)
        order = self._plan.popleft()
        ahead = solids.get(neighbour(board[order.tank].cell, order.direction))
        if ahead and ahead.kind in BRICKS and ammo > 0:
            self._plan.clear()
            return order._replace(action=SHOOT)
        return order

    def _solids(self) -> dict[Cell, GamePiece]:
        return {one.cell: one for one in self._board.values() if one.kind in TANKS or one.kind in BRICKS}

    def _first_hit(self, start: Cell, direction: int, solids: dict[Cell, GamePiece]) -> Cell | None:
        # Now and then it closes in, in case its shots fall short.
        reach = self._random.choice((1, REACH, REACH, REACH))
        cells = (neighbour(start, direction, distance) for distance in range(1, reach + 1))
        return next((cell for cell in cells if cell in solids or cell in self.walls), None)

    def _nearest(self, tanks: Collection[int], goals: set[Cell]) -> int:
        def distance(tank: int) -> int:
            x, y = self._board[tank].cell
            return min(abs(x - goal_x) + abs(y - goal_y) for goal_x, goal_y in goals)

        return min(tanks, key=distance)

    def _roam(self, tanks: Collection[int], solids: dict[Cell, GamePiece], *, breach: bool) -> None:
        random, errand = self._random, self._errand
        if errand is None or errand[0] not in tanks or errand[1] in solids or random.random() < 0.2:
            pickups = [piece.cell for piece in self._board.values() if piece.kind in (HEALTH, AMMO)]
            width, height = self._extent()
            anywhere = random.randrange(width), random.randrange(height)
            errand = self._errand = random.choice(list(tanks)), random.choice([*pickups[:4], anywhere])
        self._set_out(errand[0], {errand[1]}, solids, breach=breach)

    def _extent(self) -> Cell:
        pieces = [piece for piece in self._board.values() if piece.is_on_map]
        return max((one.x for one in pieces), default=0) + 1, max((one.y for one in pieces), default=0) + 1

    def _set_out(self, tank: int, goals: set[Cell], solids: dict[Cell, GamePiece], *, breach: bool) -> None:
        """Plan the shortest way to a goal, with `breach` through bricks. With no way, take any step."""
        width, height = self._extent()
        directions = self._random.sample(list(STEPS), len(STEPS))
        ways: dict[Cell, tuple[int, ...]] = {self._board[tank].cell: ()}
        frontier = deque(ways)
        way = tuple(directions[:1])
        while frontier and len(ways) < SEARCHED_CELLS:
            cell = frontier.popleft()
            if cell in goals and ways[cell]:
                way = ways[cell]
                break
            for direction in directions:
                x, y = step = neighbour(cell, direction)
                if step in ways or step in self.walls or not (0 <= x < width and 0 <= y < height):
                    continue
                if step not in solids or step in goals or (breach and solids[step].kind in BRICKS):
                    ways[step] = (*ways[cell], direction)[:LONGEST_PLAN]
                    frontier.append(step)
        self._plan = deque(Order(DRIVE, tank, direction) for direction in way)
