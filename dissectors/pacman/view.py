"""Each peer's copy of the maze, side by side, with whoever is in it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby

from dissectors.pacman.maze import COLUMNS, EMPTY, FOOD, POWERPILL, ROWS, Maze, cell_of
from dissectors.pacman.messages import ITEM_WIDTH, MODES, place, status_name
from dissectors.toolkit import Caption, Colour, Heading, Message, Picture, Shape, Speaker, View

STRIDE = COLUMNS + 1
HEADINGS: tuple[Heading, ...] = ("up", "down", "left", "right")
PACMAN_COLOURS: tuple[Colour, ...] = ("yellow", "green")
GHOST_COLOURS: tuple[Colour, ...] = ("red", "pink", "cyan", "orange")
MODE_COLOURS: dict[int, Colour] = {MODES.index("eyes"): "grey", MODES.index("frighten"): "white"}
VISITS = {"FOREIGN_PACMAN_ARRIVED": True, "FOREIGN_PACMAN_LEFT": False, "FOREIGN_PACMAN_DIED": False}
REFILLS = ("next_level_wait", "ready_to_restart")


class Board:
    """What one peer has said."""

    def __init__(self) -> None:
        self.maze: Maze | None = None
        self.eaten = bytearray(COLUMNS * ROWS)
        self.pacman: Message | None = None
        self.ghosts: dict[int, Message] = {}
        self.is_away = False
        self.score = 0
        self.lives: int | None = None
        self.status = ""


class MazeView(View):
    def __init__(self) -> None:
        self.boards = (Board(), Board())
        self.names: list[str] = []
        """The peers, in the order in which they spoke."""

    def apply(self, speaker: Speaker, message: Message, time: float) -> None:
        if speaker.name not in self.names and len(self.names) < len(self.boards):
            self.names.append(speaker.name)
        index = speaker.name != self.names[0]
        board, kind, fields = self.boards[index], message.type, message.fields
        if kind == "PACMAN_UPDATE":
            board.pacman = message
        elif kind == "GHOST_UPDATE":
            board.ghosts[fields["ghost"]] = message
        elif kind == "INIT":
            board.maze = board.maze or Maze()
            board.maze.add(message)
        elif kind == "EAT":
            column, row = cell_of(message)
            board.is_away = bool(fields["is_foreign"])
            if column < COLUMNS:
                self.boards[index != board.is_away].eaten[row * COLUMNS + column] = True
        elif kind in VISITS:
            board.is_away, board.pacman = VISITS[kind], None
        elif kind == "STATUS_UPDATE":
            board.status = status_name(message)
            if board.status in REFILLS:
                board.eaten = bytearray(COLUMNS * ROWS)
        else:
            board.score, board.lives = fields.get("score", board.score), fields.get("lives", board.lives)

    def picture(self) -> Picture:
        order = (1, 0) if self.names[:1] == ["server"] or self.names[1:] == ["client"] else (0, 1)
        shapes: list[Shape] = []
        pacmen, captions = [], []
        for slot, index in enumerate(order):
            board, left = self.boards[index], slot * STRIDE
            maze = board.maze or self.boards[1 - index].maze
            shapes += _scenery(maze, board, left) if maze else _outline(left)
            for number, ghost in board.ghosts.items():
                colour = MODE_COLOURS.get(ghost.fields["mode"], GHOST_COLOURS[number])
                shapes.append(_figure(ghost, left, colour))
            if board.pacman:
                pacmen.append(_figure(board.pacman, (slot != board.is_away) * STRIDE, PACMAN_COLOURS[slot]))
            if index < len(self.names):
                captions.append(Caption(_scoreboard(self.names[index], board), PACMAN_COLOURS[slot]))
        return Picture(STRIDE + COLUMNS, ROWS, (*shapes, *pacmen), tuple(captions), grid=True)


def _scenery(maze: Maze, board: Board, left: int) -> Iterator[Shape]:
    walls, food = _furnish(bytes(maze.items), left)
    yield from walls
    yield from (shape for index, shape in food if not board.eaten[index])


@lru_cache(maxsize=8)
def _furnish(items: bytes, left: int) -> tuple[list[Shape], list[tuple[int, Shape]]]:
    """The walls, as one box for each run in a row, and the food by its cell's index."""
    walls = []
    for row in range(ROWS):
        column = left
        for is_wall, run in groupby(item < EMPTY for item in items[row * COLUMNS : (row + 1) * COLUMNS]):
            length = len(list(run))
            if is_wall:
                walls.append(Shape("box", column, row, length, 1, "blue"))
            column += length
    food = [
        (index, Shape("dot" if item == FOOD else "disc", left + index % COLUMNS, index // COLUMNS, 1, 1))
        for index, item in enumerate(items)
        if item in (FOOD, POWERPILL)
    ]
    return walls, food


def _outline(left: int) -> list[Shape]:
    """An outline stands in for a maze that the capture lacks."""
    across = [Shape("box", left, row, COLUMNS, 1, "grey") for row in (0, ROWS - 1)]
    return across + [Shape("box", left + column, 0, 1, ROWS, "grey") for column in (0, COLUMNS - 1)]


def _figure(update: Message, left: int, colour: Colour) -> Shape:
    x, row = place(update)
    column, heading = left + min(x / ITEM_WIDTH, COLUMNS - 1), HEADINGS[update.fields["direction"]]
    return Shape("ghost" if "ghost" in update.fields else "wedge", column, row, 1, 1, colour, heading)


def _scoreboard(name: str, board: Board) -> str:
    lives = "" if board.lives is None else "♥" * board.lives
    status = "" if board.status == "chase" else board.status.replace("_", " ")
    return " ".join(filter(None, (name, str(board.score), lives, status, "visiting" * board.is_away)))
