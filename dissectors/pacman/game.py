"""One bot's half of a match: its pacman, its four ghosts and the food in both copies of the maze."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from dissectors.pacman import messages
from dissectors.pacman.maze import FOOD, POWERPILL, TUNNELS, Cell, Maze, cell_of, locate
from dissectors.pacman.messages import ITEM_WIDTH, MODES, STATUSES
from dissectors.pacman.walking import Paths, Walker, distance
from dissectors.toolkit import Message

EYES, FRIGHTEN, CHASE = (MODES.index(name) for name in ("eyes", "frighten", "chase"))
PACMAN_SPEED = 1 / 6
GHOST_SPEEDS = {EYES: 1 / 3, FRIGHTEN: 1 / 12, CHASE: 1 / 8}
"""The ghosts' speeds are in cells a tick."""
FRIGHT_TICKS, PAUSE_TICKS = 300, 40
TRIP_TICKS = (300, 800)
"""How long a pacman stays in one maze before it heads for a tunnel."""
START, DEN = (13, 22), (12, 13)
LIVES = 4
FOOD_POINTS, POWERPILL_POINTS, GHOST_POINTS, TOP_SCORE = 10, 50, 200, 0xFFFF
WHIMS = (0.1, 0.25, 0.4, 0.55)
"""How often each ghost turns at random."""


@dataclass
class Ghost(Walker):
    mode: int = CHASE


class Game:
    """`announce` takes the class and the fields of each priority-0 message, as its event happens."""

    def __init__(self, maze: Maze, random: Random, announce: Callable[..., None]) -> None:
        self.paths, self.random, self.announce = Paths(maze), random, announce
        self.pills = set(maze.cells(POWERPILL))
        self.larder = frozenset(maze.cells(FOOD, POWERPILL))
        self.food = {is_foreign: set(self.larder) for is_foreign in (False, True)}
        self.tunnels = maze.cells(*TUNNELS)
        self.den = [self.paths.nearest((DEN[0] + number, DEN[1])) for number in range(len(WHIMS))]
        self.score, self.lives = 0, LIVES
        self.is_away = self.has_visitor = False
        self.visitor: Cell | None = None
        self.their_ghosts: dict[int, tuple[Cell, int]] = {}
        self.status = "startup"
        self.fright = self.pause = self.trip = 0
        self.ghosts = [Ghost(cell) for cell in self.den]
        self._go_home()

    def hear(self, message: Message) -> None:
        kind, fields = message.type, message.fields
        if kind == "PACMAN_UPDATE":
            self.visitor = cell_of(message) if self.has_visitor else None
        elif kind == "GHOST_UPDATE":
            self.their_ghosts[fields["ghost"]] = (cell_of(message), fields["mode"])
        elif kind in ("FOREIGN_PACMAN_ARRIVED", "FOREIGN_PACMAN_LEFT", "FOREIGN_PACMAN_DIED"):
            self.has_visitor, self.visitor = kind == "FOREIGN_PACMAN_ARRIVED", None
        elif kind == "FOREIGN_PACMAN_ATE_GHOST":
            self.ghosts[fields["ghost"]].mode = EYES
        elif kind == "EAT":
            self.food[not fields["is_foreign"]].discard(cell_of(message))
            if fields["is_foreign"] and fields["is_powerpill"]:
                self._frighten()
        elif kind == "PACMAN_GO_HOME" and self.is_away:
            self.announce(messages.ForeignPacmanLeft)
            self._go_home()
        elif kind == "STATUS_UPDATE" and fields["status"] >= STATUSES.index("next_level_wait"):
            self.food[True] = set(self.larder)

    def step(self) -> None:
        if self.pause:
            self.pause -= 1
            return
        if self.status == "game_over":
            self.lives = LIVES
            self.announce(messages.LivesUpdate, lives=LIVES)
            self._start_level("ready_to_restart")
            return
        self.fright, self.trip = max(self.fright - 1, 0), self.trip - 1
        self._set_status("frighten" if self.fright else "chase")
        if self.pacman.advance(PACMAN_SPEED):
            self._arrive()
        for ghost, whim, home in zip(self.ghosts, WHIMS, self.den, strict=True):
            if ghost.advance(GHOST_SPEEDS[ghost.mode]):
                self._steer_ghost(ghost, whim, home)
        self._meet_ghosts()
        if self.larder and not self.food[False] and not self.pause:
            self._start_level("next_level_wait")

    def _arrive(self) -> None:
        pacman, food = self.pacman, self.food[self.is_away]
        if pacman.cell in food:
            food.remove(pacman.cell)
            is_pill = pacman.cell in self.pills
            self._earn(POWERPILL_POINTS if is_pill else FOOD_POINTS)
            spot = locate(pacman.cell[0] * ITEM_WIDTH, pacman.cell[1])
            self.announce(messages.Eat, **spot, is_foreign=self.is_away, is_powerpill=is_pill)
            if is_pill and not self.is_away:
                self._frighten()
        if pacman.cell in self.tunnels and self.trip <= 0:
            pacman.cell = max(self.tunnels, key=lambda tunnel: distance(tunnel, pacman.cell))
            self.is_away, self.trip = not self.is_away, self.random.randint(*TRIP_TICKS)
            self.announce(messages.ForeignPacmanArrived if self.is_away else messages.ForeignPacmanLeft)
        pacman.turn(self._choose_direction())

    def _choose_direction(self) -> int | None:
        cell, ghosts, exits = self.pacman.cell, self._nearby_ghosts().values(), self.paths.exits
        hunters = [place for place, mode in ghosts if mode == CHASE]
        danger = {*hunters, *(near for place in hunters for near in exits.get(place, {}).values())}
        prey = {place for place, mode in ghosts if mode == FRIGHTEN and distance(place, cell) < 9}
        if len(exits[cell]) > 2 and self.random.random() < 0.1:
            return self.random.choice(list(exits[cell]))
        for goals in (prey, self.tunnels if self.trip <= 0 else (), self.food[self.is_away], self.tunnels):
            if (direction := self.paths.way_to(cell, goals, danger)) is not None:
                return direction

        def safety(direction: int) -> int:
            return min((distance(exits[cell][direction], place) for place in hunters), default=0)

        return max(exits[cell], key=safety, default=None)

    def _steer_ghost(self, ghost: Ghost, whim: float, home: Cell) -> None:
        if ghost.cell == home if ghost.mode == EYES else not self.fright:
            ghost.mode = CHASE
        exits = self.paths.exits[ghost.cell]
        onward = [direction for direction in exits if direction != ghost.direction ^ 1] or list(exits)
        quarry = self.visitor if self.is_away else self.pacman.cell
        wish = None
        if ghost.mode == EYES:
            wish, onward = self.paths.way_to(ghost.cell, [home]), list(exits)
        elif ghost.mode == CHASE and quarry and len(onward) > 1 and self.random.random() > whim:
            wish = self.paths.way_to(ghost.cell, [quarry])
        ghost.turn(wish if wish in onward or not onward else self.random.choice(onward))

    def _nearby_ghosts(self) -> dict[int, tuple[Cell, int]]:
        """The ghosts of the maze that the pacman is in."""
        if self.is_away:
            return self.their_ghosts
        return {number: (ghost.cell, ghost.mode) for number, ghost in enumerate(self.ghosts)}

    def _meet_ghosts(self) -> None:
        for number, (cell, mode) in self._nearby_ghosts().items():
            if cell != self.pacman.cell:
                continue
            if mode == CHASE:
                self._die()
                return
            if mode == FRIGHTEN:
                self._earn(GHOST_POINTS)
                if self.is_away:
                    self.their_ghosts[number] = (cell, EYES)
                    self.announce(messages.ForeignPacmanAteGhost, ghost=number)
                else:
                    self.ghosts[number].mode = EYES

    def _die(self) -> None:
        if self.is_away:
            self.announce(messages.ForeignPacmanDied)
        self.lives -= 1
        self.announce(messages.LivesUpdate, lives=self.lives)
        if not self.lives:
            self._set_status("game_over")
        self._go_home()
        self.ghosts, self.pause = [Ghost(cell) for cell in self.den], PAUSE_TICKS

    def _start_level(self, status: str) -> None:
        if self.is_away:
            self.announce(messages.ForeignPacmanLeft)
        if self.has_visitor:
            self.announce(messages.PacmanGoHome)
        self._set_status(status)
        self.food[False], self.fright = set(self.larder), 0
        self._go_home()
        self.ghosts, self.pause = [Ghost(cell) for cell in self.den], PAUSE_TICKS

    def _go_home(self) -> None:
        self.pacman, self.is_away = Walker(self.paths.nearest(START)), False
        self.trip = self.random.randint(*TRIP_TICKS)

    def _frighten(self) -> None:
        self.fright = FRIGHT_TICKS
        for ghost in self.ghosts:
            ghost.mode = min(ghost.mode, FRIGHTEN)

    def _earn(self, points: int) -> None:
        self.score = min(self.score + points, TOP_SCORE)

    def _set_status(self, status: str) -> None:
        if status != self.status:
            self.status = status
            self.announce(messages.StatusUpdate, status=status)
