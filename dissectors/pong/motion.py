"""Whether a bat's or ball's positions agree with its velocities, and come often enough."""

from __future__ import annotations

from dissectors.pong import rules
from dissectors.pong.court import CENTRE, MIDFIELD, SLACK_FRAMES, is_near_goal
from dissectors.toolkit import Pace, Peer, Session

FRAME = 0.02
LONGEST_STEP = 0.25
"""Seconds beyond which anything may have happened between two updates."""
JUMP = 96
"""One step this far out of reach is enough. Smaller contradictions count when they persist."""
STRIKES = 3
CRAWL = 8
"""A step this many times smaller than a high velocity contradicts it too."""


def shortfall(step: int, before: int, after: int, frames: float) -> float:
    """By how much a step along one axis contradicts the velocities at its two ends."""
    low, high = min(before, after), max(before, after)
    if step and low * high > 0 and min(abs(low), abs(high)) > CRAWL * max(abs(step), 4):
        return 2.0
    return max(min(low, 0) * frames - step, step - max(high, 0) * frames, 0.0)


def swap(velocity: int) -> int:
    return int.from_bytes(velocity.to_bytes(2, "big", signed=True), "little", signed=True)


Sighting = tuple[float, int, int, int, int]
"""An update's time, x, y, vx and vy."""


class Track:
    """One peer's bat or ball. A bat moves along x."""

    __slots__ = ("_is_ball", "_pace", "_peer", "_session", "_strikes", "is_swapped", "last")

    def __init__(self, session: Session, peer: Peer, *, is_ball: bool) -> None:
        self._session, self._peer, self._is_ball = session, peer, is_ball
        self._pace = Pace(0, LONGEST_STEP) if is_ball else Pace(shortest=0.008, longest=0.09)
        self._strikes: int | None = 0
        """Contradictions in a row. None once they are reported, since they are a habit."""
        self.last: Sighting | None = None
        self.is_swapped = False

    def step(self, time: float, x: int, y: int, vx: int, vy: int) -> None:
        last, self.last = self.last, (time, x, y, vx, vy)
        pace = self._pace
        if last is None:
            self._strikes = self._strikes and 0
            pace.rest()
            pace.update(time)
            return
        _, old_x, old_y, old_vx, old_vy = last
        has_moved = x != old_x or y != old_y
        if not (has_moved and (old_vx or old_vy)):
            pace.rest()
        if complaint := pace.update(time):
            self._blame_pace(complaint)
        if has_moved and self._strikes is not None:
            if x - old_x == vx and y - old_y == vy:
                self._strikes = 0
            else:
                self._judge(last, time, x, y, vx, vy)

    def _judge(self, last: Sighting, time: float, x: int, y: int, vx: int, vy: int) -> None:
        assert self._strikes is not None
        then, old_x, old_y, old_vx, old_vy = last
        frames = max(time - then, 0) / FRAME + SLACK_FRAMES
        across = shortfall(x - old_x, old_vx, vx, frames)
        down = shortfall(y - old_y, old_vy, vy, frames) if self._is_ball else 0.0
        if max(across, down) <= 1 or time - then > LONGEST_STEP:
            self._strikes = 0
            return
        self._strikes += 1
        may_be_serve = is_near_goal(old_x) or abs(x - CENTRE) <= MIDFIELD
        # A bat that stood still may have been put back for a serve, or moved with a mouse.
        may_jump = may_be_serve if self._is_ball else not (old_vx and vx) or abs(x - CENTRE) <= 1
        if self._strikes >= STRIKES or (max(across, down) > JUMP and not may_jump):
            self._strikes = None
            if not self._is_ball:
                self._blame_motion("position", "velocity", old_x, x, vx)
            elif across >= down:
                self._blame_motion("x", "vx", old_x, x, vx)
            else:
                self._blame_motion("y", "vy", old_y, y, vy)

    def _blame_motion(self, place: str, speed: str, old: int, new: int, velocity: int) -> None:
        peer, swapped = self._peer, swap(velocity)
        if abs(swapped) < abs(velocity) and not shortfall(new - old, swapped, swapped, SLACK_FRAMES):
            self.is_swapped = True
            text = (
                f"the {peer.side}'s integers look byte-swapped: {speed} is {velocity}, "
                f"but {place} moves as if it were {swapped}"
            )
            self._session.report(rules.BYTE_ORDER, peer, text, speed, once=True)
        else:
            text = f"{place} goes from {old} to {new}, but {speed} is {velocity} per 20 ms"
            self._session.report(rules.MOTION, peer, text, place)

    def _blame_pace(self, complaint: str) -> None:
        if self._is_ball:
            rule, text = rules.BALL_RATE, f"the moving ball is reported {complaint}; expected about 20 ms"
        else:
            rule, text = rules.BAT_RATE, f"the moving bat is reported {complaint}; expected every 20 ms"
        self._session.report(rule, self._peer, text)
