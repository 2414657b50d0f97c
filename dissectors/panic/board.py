"""The pieces on the map, as the messages of one connection tell of them."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.panic.messages import (
    DESTROY,
    EAST,
    MOVE,
    NORTH,
    SOUTH,
    UPDATE_HEALTH,
    WEST,
    CreatePiece,
    Event,
    GameState,
    team_of,
)
from dissectors.toolkit import Message

Cell = tuple[int, int]

STEPS: dict[int, Cell] = {NORTH: (0, -1), EAST: (1, 0), SOUTH: (0, 1), WEST: (-1, 0)}
LAST_CELL = 255
MAX_PIECES = 1 << 17
"""Two for every cell of the largest map. Any more are left out."""


class GamePiece(NamedTuple):
    kind: int
    value: int
    x: int
    y: int
    heading: int = NORTH

    @property
    def team(self) -> int:
        return team_of(self.kind)

    @property
    def cell(self) -> Cell:
        return self.x, self.y

    @property
    def is_on_map(self) -> bool:
        return 0 <= self.x <= LAST_CELL and 0 <= self.y <= LAST_CELL


class Board(dict[int, GamePiece]):
    """The pieces by id."""

    def apply(self, message: Message) -> None:
        if isinstance(message, Event):
            kind, piece_id = message.event_type, message.piece_id
            if (piece := self.get(piece_id)) is None:
                return
            if kind == MOVE and (step := STEPS.get(message.direction)):
                x, y = piece.x + step[0] * message.value, piece.y + step[1] * message.value
                self[piece_id] = GamePiece(piece.kind, piece.value, x, y, message.direction)
            elif kind == UPDATE_HEALTH:
                self[piece_id] = piece._replace(value=message.value)
            elif kind == DESTROY:
                del self[piece_id]
        elif isinstance(message, CreatePiece) and len(self) < MAX_PIECES:
            self[message.piece_id] = GamePiece(message.piece_type, message.value, message.x, message.y)
        elif isinstance(message, GameState):
            self.clear()

    def __deepcopy__(self, memo: object) -> Board:
        return Board(self)


def neighbour(cell: Cell, direction: int, distance: int = 1) -> Cell:
    across, down = STEPS[direction]
    return cell[0] + across * distance, cell[1] + down * distance
