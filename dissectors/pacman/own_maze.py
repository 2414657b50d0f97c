"""The maze that our bots bring."""

from dissectors.pacman.maze import CODES, COLUMNS, ROWS, Maze

LEFT_HALF = (
    "##############",
    "#.......##....",
    "#.#####.##.###",
    "#*#####.##.###",
    "#....##.......",
    "####.##.####.#",
    "####.##.####.#",
    "#............#",
    "#.###.##.#####",
    "#.###.##.#####",
    "#.....##      ",
    "#####.## #### ",
    "#####.## #    ",
    "#####.## #    ",
    "A    .   #    ",
    "#####.## #####",
    "#####.##      ",
    "#####.#####.##",
    "#####.#####.##",
    "#...........##",
    "#.###.##.#####",
    "#.###.##.#####",
    "#...#.##......",
    "###.#.#####.##",
    "###.#.#####.##",
    "#*..........##",
    "#.######.#####",
    "#.######.#####",
    "#.######.#####",
    "#.............",
    "##############",
)
PLAN = tuple(half + half[::-1].replace("A", "B") for half in LEFT_HALF)
FLOORS = {" ": "empty", ".": "food", "*": "powerpill", "A": "tunnel_a", "B": "tunnel_b"}
CORNERS = {(1, 1): "top_left", (-1, 1): "top_right", (1, -1): "bottom_left", (-1, -1): "bottom_right"}
"""Each corner's name, by the directions, across and down, in which its two walls leave it."""


def own_maze() -> Maze:
    maze = Maze()
    maze.items[:] = (CODES[_item(column, row)] for row in range(ROWS) for column in range(COLUMNS))
    return maze


def _item(column: int, row: int) -> str:
    def is_open(across: int, down: int) -> bool:
        x, y = column + across, row + down
        return 0 <= x < COLUMNS and 0 <= y < ROWS and PLAN[y][x] != "#"

    if is_open(0, 0):
        return FLOORS[PLAN[row][column]]
    for (across, down), corner in CORNERS.items():
        if is_open(-across, 0) and is_open(0, -down):
            return corner
    if is_open(0, -1) or is_open(0, 1):
        return "horizontal"
    if is_open(-1, 0) or is_open(1, 0):
        return "vertical"
    return next((corner for way, corner in CORNERS.items() if is_open(*way)), "block")
