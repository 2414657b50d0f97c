"""Whether one peer's pieces move as their updates say: in that direction, at that speed, and step by step."""

from __future__ import annotations

from collections import Counter

from dissectors.pacman import rules
from dissectors.pacman.maze import COLUMNS, ROWS
from dissectors.pacman.messages import DIRECTIONS, ITEM_WIDTH
from dissectors.pacman.misreadings import MISREADINGS, Spot, explain, locate_by_spec
from dissectors.toolkit import Fault, Message

LONGEST_STEP = 0.5
"""After this many seconds, anything may have happened between two updates."""
SAME_FRAME = 0.002
"""Two updates within this many seconds may be of two ghosts that share a number."""
TOP_SPEED = 20
"""No piece covers more cells than this in a second."""
SUSTAINED = 6
"""This many contradictions of one kind are no accident of timing."""
WINDOW = 240
"""Directions are counted afresh after this many steps, so that a long lawful start hides nothing."""
JUMP_COST, MOST_JUMPS = 2, 24
"""Each step works off half a jump, so deaths and tunnels never add up to the limit."""
PACMAN = -1


def heading(dx: int, dy: int) -> int | None:
    """The direction of a step along one axis."""
    if bool(dx) == bool(dy):
        return None
    return 2 + (dx > 0) if dx else int(dy > 0)


class Movement:
    def __init__(self) -> None:
        self._last: dict[int, tuple[float, Spot, int, int]] = {}
        """Each piece's latest time, spot, direction and speed, by ghost number or `PACMAN`."""
        self._directions: dict[str, list[int]] = {}
        """For each type of update, this counts the steps by true direction times 4 plus stated direction."""
        self._unannounced: Counter[int] = Counter()
        """This counts each piece's steps in a row that were made at speed 0."""
        self._jumps: Counter[int] = Counter()
        self._crossings = 0
        """This counts the steps that led properly from one quadrant into the next."""
        self._votes: Counter[str] = Counter()

    def update(self, message: Message, time: float) -> Fault | None:
        fields = message.fields
        piece, spot = fields.get("ghost", PACMAN), (fields["quadrant"], fields["x"], fields["y"])
        direction, speed = fields["direction"], fields["speed"]
        last, self._last[piece] = self._last.get(piece), (time, spot, direction, speed)
        if last is None or last[1] == spot or time - last[0] > LONGEST_STEP:
            return None
        then, old_spot, old_direction, old_speed = last
        (old_x, old_y), (x, y) = locate_by_spec(*old_spot), locate_by_spec(*spot)
        if max(abs(x - old_x) / ITEM_WIDTH, abs(y - old_y)) > 3 + TOP_SPEED * (time - then):
            return self._judge_jump(piece, old_spot, spot, direction)
        self._crossings += spot[0] != old_spot[0]
        if self._jumps.get(piece):
            self._jumps[piece] -= 1
            return None
        if speed or old_speed:
            self._unannounced[piece] = 0
        else:
            self._unannounced[piece] += 1
            if self._unannounced[piece] == 2 * SUSTAINED:
                text = f"{_name(piece)} keeps moving while its speed is 0 (stationary); expected 1"
                return Fault(rules.SPEED, text, "speed")
        actual = heading(x - old_x, y - old_y)
        if actual is None or direction != old_direction or time - then < SAME_FRAME:
            return None
        return self._judge_direction(message.type, actual, direction)

    def _judge_direction(self, type: str, actual: int, stated: int) -> Fault | None:
        """A late datagram is a step backwards, and a key may be pressed before the turn. Both are rare."""
        counts = self._directions.get(type)
        if counts is None or sum(counts) >= WINDOW:
            counts = self._directions[type] = [0] * 16
        counts[4 * actual + stated] += 1
        if actual == stated:
            return None
        wrong = {}
        for way in range(4):
            row = counts[4 * way : 4 * way + 4]
            if max(row) >= SUSTAINED and max(row) > 4 * row[way]:
                wrong[way] = row.index(max(row))
        if len(wrong) < 2 and not (actual in wrong and counts[4 * actual + stated] >= 5 * SUSTAINED):
            return None
        seen = " and ".join(f"{code} for {DIRECTIONS[way]}" for way, code in wrong.items())
        text = f"direction in {type} is {seen}; expected 0 for up, 1 for down, 2 for left and 3 for right"
        return Fault(rules.DIRECTION, text, "direction")

    def _judge_jump(self, piece: int, old: Spot, new: Spot, direction: int) -> Fault | None:
        (old_x, old_y), (x, y) = locate_by_spec(*old), locate_by_spec(*new)
        jump = f"{_name(piece)} jumps from column {old_x // ITEM_WIDTH}, row {old_y} "
        jump += f"to column {x // ITEM_WIDTH}, row {y}"
        is_tunnel = abs(x - old_x) >= (COLUMNS - 3) * ITEM_WIDTH or abs(y - old_y) >= ROWS - 3
        for cause, locate in () if is_tunnel or old[0] == new[0] else MISREADINGS.items():
            (old_x, old_y), (x, y) = locate(*old), locate(*new)
            if (
                abs(x - old_x) <= ITEM_WIDTH + 1
                and abs(y - old_y) <= 1
                and heading(x - old_x, y - old_y) == direction
            ):
                self._votes[cause] += 1
        most = max(self._votes.values(), default=0)
        if most >= max(2, self._crossings / 4):
            causes = [cause for cause, votes in self._votes.items() if votes == most]
            return Fault(rules.JUMP, explain(causes, jump), "quadrant")
        self._jumps[piece] += JUMP_COST
        if self._jumps[piece] < MOST_JUMPS:
            return None
        hint = "" if piece == PACMAN else "; do several ghosts share its number?"
        return Fault(rules.JUMP, f"pieces keep jumping across the maze: {jump}{hint}", "x")


def _name(piece: int) -> str:
    return "the pacman" if piece == PACMAN else f"ghost {piece}"
