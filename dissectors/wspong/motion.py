"""The ball's and the pads' movement from one update to the next, against the spec's speeds and angles.

A server may move things by a fixed step each tick, or by the time that has passed, and its tick rate has a
rule of its own. So a speed is wrong only if it is wrong by both reckonings.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from dissectors.toolkit import Rule
from dissectors.wspong import rules
from dissectors.wspong.court import (
    BALL_SPEED,
    BOUNCE_AMPLITUDE,
    PAD_FLOOR,
    PAD_HEIGHT,
    PAD_SPEED,
    SERVE_AMPLITUDE,
    TICK,
    WIDTH,
)

SPEED_TOLERANCE = 0.1
WINDOW = 15
"""Steps over which a speed is judged."""
JUMP_SLACK = 0.05
"""Seconds' worth of movement beyond what the time allows, before a step is a jump."""
PAD_JUMP = PAD_SPEED * (TICK + JUMP_SLACK)
BALL_JUMP = BALL_SPEED * JUMP_SLACK
LONGEST_STALL = 2.0
ANGLE_TOLERANCE = math.radians(2)
LEG = 5
"""Updates over which an angle is measured, so that rounding doesn't count."""
END_ZONE = 0.15
"""How near an end of the court the ball can meet a pad, wherever a server puts them."""
FREE_TOP, FREE_BOTTOM = PAD_HEIGHT / 2 + 0.001, PAD_FLOOR - 0.001
"""Where no wall stops a pad, whether its corner or its middle is given."""
ORDER_SECONDS, DISOBEDIENT_UPDATES = 1.0, 25
PADS = ("left_pad_y", "right_pad_y")
_VERBS = {-1: "move up", 0: "stand still", 1: "move down"}


class Mover:
    """The ball or a pad, with its latest steps and the time that they took."""

    def __init__(self, field: str, speed: float, rule: Rule) -> None:
        self.field, self.speed, self.rule = field, speed, rule
        self.steps: list[float] = []
        self.seconds = 0.0


class Pad(Mover):
    def __init__(self, field: str) -> None:
        super().__init__(field, PAD_SPEED, rules.PAD_SPEED)
        self.order: int | None = None
        """Its player's latest input, if the server must have taken it."""
        self.due = math.inf
        self.disobeyed = 0

    def command(self, order: int | None, time: float) -> None:
        self.order, self.disobeyed = order, 0
        self.due = math.inf if order is None else time + ORDER_SECONDS


class Motion:
    def __init__(self, report: Callable[[Rule, str, str | None], None], exercised: set[Rule]) -> None:
        self._report, self._exercised = report, exercised
        self.pads = (Pad(PADS[0]), Pad(PADS[1]))
        self._ball = Mover("ball_x", BALL_SPEED, rules.BALL_SPEED)
        self.latest: Mapping[str, float] | None = None
        self._time = self._seconds = self._stall = 0.0
        self._updates = 0
        self._heading = 0.0
        self.at_serve = False
        """Whether the ball has yet to move since the last point."""
        self._leg: tuple[Rule, float, list[tuple[float, float]]] | None = None

    def restart(
        self, positions: Mapping[str, float] | None = None, time: float = 0.0, *, serve: bool
    ) -> None:
        """The next update doesn't follow from the last: there was a point, or some are unknown."""
        self.latest, self._time, self.at_serve = positions, time, serve
        self._heading = 0.0
        self._leg = (rules.SERVE_ANGLE, SERVE_AMPLITUDE, []) if serve else None

    def update(self, now: Mapping[str, float], time: float) -> None:
        before, wait = self.latest, time - self._time
        self.latest, self._time = now, time
        if before is None:
            return
        self._updates += 1
        self._seconds += wait
        dx, dy = now["ball_x"] - before["ball_x"], now["ball_y"] - before["ball_y"]
        step = math.hypot(dx, dy)
        if self.at_serve and not step:
            return
        for pad in self.pads:
            y = now[pad.field]
            moved = y - before[pad.field]
            if moved != 0.0:
                size = moved if moved > 0.0 else -moved
                if size > PAD_JUMP and self._is_jump(size, step):
                    text = f"{pad.field} jumps {size:.3g} in one update; expected {PAD_SPEED * TICK:.3g}"
                    self._report(rules.PAD_SPEED, text, pad.field)
                elif FREE_TOP < y < FREE_BOTTOM:
                    pad.steps.append(size)
                    pad.seconds += wait
                    if len(pad.steps) == WINDOW:
                        self._check_speed(pad)
            if time > pad.due:
                self._check_order(pad, y, moved)
        self.at_serve = False
        # An update that was held up leaves less time before the next, which then seems to come too soon.
        stall = self._stall + wait - step / BALL_SPEED
        if step > BALL_JUMP and stall < -JUMP_SLACK:
            text = f"the ball jumps {step:.3g} in one update; expected {BALL_SPEED * TICK:.3g}"
            self._report(rules.BALL_SPEED, text, "ball_x" if abs(dx) > abs(dy) else "ball_y")
            self.restart(now, time, serve=False)
            return
        self._stall = 0.0 if stall < 0.0 else stall if stall < LONGEST_STALL else LONGEST_STALL
        ball = self._ball
        ball.steps.append(step)
        ball.seconds += wait
        if len(ball.steps) == WINDOW:
            self._check_speed(ball)
        if dx * self._heading < 0.0:
            self._turned(before["ball_x"])
        elif self._leg is not None:
            self._extend_leg(*self._leg, dx, dy)
        if dx != 0.0:
            self._heading = dx

    def _is_jump(self, pad_step: float, ball_step: float) -> bool:
        """The ball's step tells how much time the server let pass."""
        return pad_step > PAD_SPEED * (ball_step / BALL_SPEED + JUMP_SLACK) and not self.at_serve

    def _check_speed(self, mover: Mover) -> None:
        # The median passes over a step that a wall cut short, and the mean suits ticks of uneven length.
        steps, seconds = sorted(mover.steps), mover.seconds
        step = (steps[WINDOW // 2] + steps[(WINDOW - 1) // 2]) / 2
        mover.steps, mover.seconds = [], 0.0
        self._exercised.add(mover.rule)
        # One of the reckonings is by the spec's own tick, and most speeds are right by that.
        if abs(step - mover.speed * TICK) < mover.speed * TICK * SPEED_TOLERANCE / 2:
            return
        mean, ticks = sum(steps) / WINDOW, (TICK, seconds / WINDOW, self._seconds / self._updates)
        # Bunched updates take no time at all, which excuses no speed.
        least = mover.speed * min(tick for tick in ticks if tick > TICK / 4) * (1 - SPEED_TOLERANCE)
        most = mover.speed * max(ticks) * (1 + SPEED_TOLERANCE)
        if max(step, mean) < least or min(step, mean) > most:
            what = "the ball" if mover is self._ball else mover.field
            text = f"{what} moves {step:.3g} an update, or {step / TICK:.3g} a second; expected {mover.speed}"
            self._report(mover.rule, text, mover.field)

    def _check_order(self, pad: Pad, y: float, moved: float) -> None:
        self._exercised.add(rules.PAD_INPUT)
        did = (moved > 0) - (moved < 0)
        stopped_by_wall = not did and (y <= FREE_TOP if pad.order == -1 else y >= FREE_BOTTOM)
        pad.disobeyed = 0 if did == pad.order or stopped_by_wall else pad.disobeyed + 1
        if pad.disobeyed == DISOBEDIENT_UPDATES and pad.order is not None:
            text = f"{pad.field} is {y:.3g}, and the pad doesn't {_VERBS[pad.order]} as its player asked"
            self._report(rules.PAD_INPUT, text, pad.field)

    def _turned(self, x: float) -> None:
        self._exercised.add(rules.BALL_PATH)
        at_pad = x < END_ZONE or x > WIDTH - END_ZONE
        self._leg = (rules.BOUNCE_ANGLE, BOUNCE_AMPLITUDE, []) if at_pad else None
        if not at_pad:
            self._report(
                rules.BALL_PATH, f"the ball turns back at x = {x:.3g}, far from either pad", "ball_x"
            )

    def _extend_leg(
        self, rule: Rule, amplitude: float, steps: list[tuple[float, float]], dx: float, dy: float
    ) -> None:
        steps.append((abs(dx), abs(dy)))
        if len(steps) == LEG:
            self._leg = None
            self._exercised.add(rule)
            angle = math.atan2(sum(dy for _, dy in steps), sum(dx for dx, _ in steps))
            if angle > amplitude + ANGLE_TOLERANCE:
                how = "is served" if rule is rules.SERVE_ANGLE else "leaves the pad"
                seen, most = math.degrees(angle), math.degrees(amplitude)
                self._report(
                    rule, f"the ball {how} {seen:.0f}° off level; expected at most {most:.0f}°", "ball_y"
                )
