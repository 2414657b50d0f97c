"""The game that the server's bot referees: a seeded map, and what drives and shots do on it."""

from __future__ import annotations

from itertools import count
from random import Random
from typing import NamedTuple

from dissectors.panic import messages
from dissectors.panic.board import Board, Cell, neighbour
from dissectors.panic.messages import AMMO, BRICKS, HEALTH, MOVE, TANKS, CreatePiece, Event, GameState
from dissectors.toolkit import Message

WIDTH, HEIGHT = 22, 13
PLAYERS = (1, 2)
TANK_HEALTH = (60, 40, 80)
"""The health of a commander, an interceptor and an eliminator."""
BRICK_HEALTH = 20
DAMAGE = 20
RANGE = 6
FIRST_AMMO = 30
PICKUP = {HEALTH: 20, AMMO: 10}
PICKUPS = 4
WALLS = 5
"""How many walls each half of the map has."""


class Notice(NamedTuple):
    message: Message
    player: int | None = None
    """Who is told, if not everyone."""


class Arena:
    """Its board changes only by the messages that it hands out, so the clients see what it sees."""

    def __init__(self, random: Random) -> None:
        self.board = Board()
        self.ammo = dict.fromkeys(PLAYERS, FIRST_AMMO)
        self._random = random
        self._ids = count(1)
        self._tanks: dict[int, list[int]] = {}
        for team, player in enumerate(PLAYERS):
            for model, health in enumerate(TANK_HEALTH):
                cell = (1, 2 + 4 * model)
                self._create(TANKS.start + 4 * team + model, health, _mirrored(cell) if team else cell)
            self._tanks[player] = list(self.board)[-len(TANK_HEALTH) :]
        # Markers in two corners tell a client how large the map is.
        for corner in ((0, 0), _mirrored((0, 0))):
            self._create(messages.DECORATION, 0, corner)
        for _ in range(WALLS):
            self._build_wall()
        while self.restock():
            pass

    def tanks(self, player: int) -> list[int]:
        return [tank for tank in self._tanks.get(player, ()) if tank in self.board]

    def strength(self, player: int) -> int:
        return sum(self.board[tank].value for tank in self.tanks(player))

    def greeting(self, player: int) -> list[Message]:
        pieces = (
            CreatePiece(piece_type=piece.kind, value=piece.value, piece_id=piece_id, x=piece.x, y=piece.y)
            for piece_id, piece in self.board.items()
        )
        return [
            GameState(player_id=player, tank_ids=self.tanks(player)),
            self.ammo_of(player).message,
            *pieces,
        ]

    def ammo_of(self, player: int) -> Notice:
        return Notice(Event(event_type=messages.UPDATE_AMMO, value=self.ammo.get(player, 0)), player)

    def drive(self, player: int, tank: int, direction: int) -> list[Notice]:
        x, y = target = neighbour(self.board[tank].cell, direction)
        found = self._occupants().get(target)
        piece = None if found is None else self.board[found]
        free = 0 <= x < WIDTH and 0 <= y < HEIGHT and (piece is None or piece.kind in PICKUP)
        notices = [self._event(MOVE, tank, int(free), direction)]
        if free and piece and found is not None:
            notices.append(self._event(messages.DESTROY, found))
            if piece.kind == AMMO:
                self.ammo[player] += piece.value
                notices.append(self.ammo_of(player))
            else:
                notices.append(
                    self._event(messages.UPDATE_HEALTH, tank, self.board[tank].value + piece.value)
                )
        return notices

    def shoot(self, player: int, tank: int, direction: int) -> list[Notice]:
        if not self.ammo[player]:
            return [self.ammo_of(player)]
        self.ammo[player] -= 1
        notices = [self._event(MOVE, tank, 0, direction)]
        occupants = self._occupants()
        for distance in range(1, RANGE + 1):
            hit = occupants.get(neighbour(self.board[tank].cell, direction, distance))
            if hit is not None and self.board[hit].kind not in PICKUP:
                health = self.board[hit].value - DAMAGE
                kind = messages.UPDATE_HEALTH if health > 0 else messages.DESTROY
                notices.append(self._event(kind, hit, max(health, 0)))
                break
        return [*notices, self.ammo_of(player)]

    def defeat(self, player: int) -> list[Notice]:
        return [self._event(messages.DESTROY, tank) for tank in self.tanks(player)]

    def restock(self) -> list[Notice]:
        """One new pickup, if one has been taken."""
        kinds = [piece.kind for piece in self.board.values() if piece.kind in PICKUP]
        if len(kinds) >= PICKUPS:
            return []
        kind = AMMO if HEALTH in kinds else HEALTH
        taken = {piece.cell for piece in self.board.values()}
        cells = [(x, y) for x in range(3, WIDTH - 3) for y in range(HEIGHT) if (x, y) not in taken]
        return [self._create(kind, PICKUP[kind], self._random.choice(cells))]

    def _build_wall(self) -> None:
        random = self._random
        start = random.randrange(4, WIDTH // 2), random.randrange(1, HEIGHT - 4)
        direction, style = random.choice((messages.EAST, messages.SOUTH)), random.choice(BRICKS)
        for distance in range(random.randint(2, 4)):
            cell = neighbour(start, direction, distance)
            for place in (cell, _mirrored(cell)):
                if place not in self._occupants():
                    self._create(style, BRICK_HEALTH, place)

    def _occupants(self) -> dict[Cell, int]:
        pieces = self.board.items()
        return {piece.cell: piece_id for piece_id, piece in pieces if piece.kind != messages.DECORATION}

    def _create(self, kind: int, value: int, cell: Cell) -> Notice:
        message = CreatePiece(piece_type=kind, value=value, piece_id=next(self._ids), x=cell[0], y=cell[1])
        self.board.apply(message)
        return Notice(message)

    def _event(self, kind: int, piece_id: int, value: int = 0, direction: int = 0) -> Notice:
        event = Event(event_type=kind, direction=direction, value=value, piece_id=piece_id)
        self.board.apply(event)
        return Notice(event)


def _mirrored(cell: Cell) -> Cell:
    return WIDTH - 1 - cell[0], HEIGHT - 1 - cell[1]
