"""Whether a peer carries on the ball that it was handed, or a mirror image of it.

The mistake is always the taker's: a lawful peer carries on whatever it is told, however wrong that is.
"""

from __future__ import annotations

from dissectors.pong import rules
from dissectors.pong.court import LAST, MIDFIELD, SLACK_FRAMES
from dissectors.pong.motion import MotionJudge, Sighting

REACH = 2 * SLACK_FRAMES
"""Frames for which the taker may run the ball before it first reports it."""
TOLERANCE = 8
REVERSALS = 2
"""How often in a row a velocity must turn round at the handover. Once may be a bounce or a serve."""


def _is_clear_of_walls(y: int, vy: int) -> bool:
    return REACH * abs(vy) < y < LAST - REACH * abs(vy)


class Takeovers:
    """Compares one peer's first updates with the handovers that it was sent."""

    def __init__(self, referee: MotionJudge) -> None:
        self._referee = referee
        self._reversals = {"vx": 0, "vy": 0}
        self._displacements = 0

    def judge(self, handed: Sighting, first: Sighting, second: Sighting) -> None:
        """`first` and `second` are the taker's next updates. One odd update alone proves nothing."""
        (_, old_x, old_y, old_vx, old_vy), (_, x, y, vx, vy) = handed, first
        if not old_vx or abs(abs(vx) - abs(old_vx)) > 1 or abs(abs(vy) - abs(old_vy)) > 1:
            return
        if abs(second[2] - y) > REACH * abs(vy) or (second[4] != vy and _is_clear_of_walls(y, vy)):
            return
        role, reach = self._referee.peer.role, REACH * max(abs(old_vx), abs(old_vy))
        change = f"it was handed the ball at x={old_x} y={old_y}, and goes on from x={x} y={y}"
        if max(abs(x - old_y), abs(y - old_x)) <= reach / 2 and abs(old_x - old_y) > reach:
            self._referee.report(rules.CROSSING, f"{role} exchanges x and y: {change}", "x")
            return
        goes_back = (second[1] - x) * old_vx < 0
        is_x_mirrored = goes_back and 0 <= (LAST - x - old_x) / old_vx <= REACH
        frames = ((LAST - x if is_x_mirrored else x) - old_x) / old_vx
        if abs(frames) > REACH:
            return
        # The ball's path is folded at the walls.
        expected = LAST - abs((old_y + old_vy * abs(frames)) % (2 * LAST) - LAST)
        tolerance = TOLERANCE + 2 * abs(old_vy)
        is_y_mirrored = abs(LAST - y - expected) <= tolerance < abs(y - expected) / 2
        mirrored = ["x"] * is_x_mirrored + ["y"] * is_y_mirrored
        if mirrored:
            text = f"{role} mirrors {' and '.join(mirrored)}: {change}; expected player 1's coordinates"
            self._referee.report(rules.MIRRORED, text, mirrored[0])
            return
        self._displacements = self._displacements + 1 if abs(y - expected) > tolerance + MIDFIELD else 0
        if self._displacements == REVERSALS:
            text = f"{role} moves the ball as it takes over: {change}; is its y scaled to 0 to {LAST}?"
            self._referee.report(rules.DISPLACEMENT, text, "y")
        for name, old, new in (("vx", old_vx, vx), ("vy", old_vy * _is_clear_of_walls(old_y, old_vy), vy)):
            if old * new:
                self._reversals[name] = self._reversals[name] + 1 if old * new < 0 else 0
            if self._reversals[name] == REVERSALS:
                text = f"{name} has the wrong sign: {role} was handed {name}={old}, and makes it {new}"
                self._referee.report(rules.REVERSAL, f"{text}, as it did the time before", name)
