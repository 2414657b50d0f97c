"""The game itself, as the server's bot runs it."""

from __future__ import annotations

import math
from random import Random

from dissectors.wspong.court import (
    BALL,
    BALL_FLOOR,
    BALL_HOME,
    BALL_SPEED,
    BOUNCE_AMPLITUDE,
    LEFT,
    PAD_FACES,
    PAD_FLOOR,
    PAD_HEIGHT,
    PAD_HOME,
    PAD_SPEED,
    RIGHT,
    SERVE_AMPLITUDE,
    TICK,
    WIDTH,
)


class Table:
    """Its angles are lawful by the narrower reading, in which an amplitude spans both sides of level."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self.pads = [PAD_HOME, PAD_HOME]
        self.movements = [0, 0]
        self._dx = self._dy = 0.0
        self.serve(random.choice((LEFT, RIGHT)))

    def serve(self, towards: int) -> None:
        self.x, self.y = BALL_HOME
        self._aim(towards, self._random.uniform(-0.5, 0.5) * SERVE_AMPLITUDE)

    def tick(self, *, pads_return: bool = True) -> int | None:
        """Move everything. Returns the side that scores, if one does."""
        for side, movement in enumerate(self.movements):
            self.pads[side] = min(max(self.pads[side] + movement * PAD_SPEED * TICK, 0.0), PAD_FLOOR)
        self.x += self._dx
        self.y += self._dy
        if not 0 <= self.y <= BALL_FLOOR:
            self.y, self._dy = folded(self.y), -self._dy
        side = LEFT if self._dx < 0 else RIGHT
        if (self.x - PAD_FACES[side]) * self._dx >= 0 and pads_return:
            reach = PAD_HEIGHT + BALL
            offset = (self.y + BALL - self.pads[side]) / reach - 0.5
            if abs(offset) <= 0.5:
                self.x = 2 * PAD_FACES[side] - self.x
                self._aim(1 - side, offset * BOUNCE_AMPLITUDE)
        return None if 0 <= self.x <= WIDTH - BALL else 1 - side

    def positions(self) -> dict[str, float]:
        return {
            "left_pad_y": self.pads[LEFT],
            "right_pad_y": self.pads[RIGHT],
            "ball_x": self.x,
            "ball_y": self.y,
        }

    def _aim(self, towards: int, angle: float) -> None:
        self._dx = BALL_SPEED * TICK * math.cos(angle) * (-1 if towards == LEFT else 1)
        self._dy = BALL_SPEED * TICK * math.sin(angle)


def folded(y: float) -> float:
    """Where a ball is that would be at `y` if there were no walls."""
    return BALL_FLOOR - abs(y % (2 * BALL_FLOOR) - BALL_FLOOR)
