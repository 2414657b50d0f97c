"""Whether a bat's or ball's positions agree with its velocities, and come often enough.

Contradictions of one kind form a run, which only a step that agrees can end. A long run has a cause that
can be named, and is an error. A short one is a warning, given when it ends, so that no bug gets both.
"""

from __future__ import annotations

from cmath import phase
from dataclasses import dataclass
from typing import Literal

from dissectors.pong import rules
from dissectors.pong.court import CENTRE, MIDFIELD, SLACK_FRAMES, is_at_goal
from dissectors.toolkit import Pace, Peer, Rule, Session

FRAME = 0.02
LONGEST_STEP = 0.25
"""Seconds beyond which anything may have happened between two updates."""
SLOW_BAT = 0.09
JUMP = 96
"""One step this far out of reach is enough for a warning."""
STRIKES, SUSTAINED = 3, 6
"""How many contradictions in a run make a warning, and how many an error."""
GROSS = 4
"""A velocity that is wrong by this factor is no effect of a slow or fast computer."""
BUNCH = 0.5
"""Seconds over which the ball's speed is measured, since the network delivers updates in bunches."""
DRIFT = 1.4
"""The factor by which a measured speed may differ from the stated one."""
ANGLE = 0.2
"""Rounding turns the ball's heading by less than this many radians."""

Contradiction = Literal["backwards", "too slow", "too fast", "erratic"]
Sighting = tuple[float, int, int, int, int]
"""An update's time, x, y, vx and vy."""


def swap(velocity: int) -> int:
    return int.from_bytes(velocity.to_bytes(2, "big", signed=True), "little", signed=True)


def shortfall(step: int, before: int, after: int, frames: float) -> float:
    """How far a step lies beyond the reach of the velocities at its two ends, which may be rounded down."""
    return max(min(before, after, 0) * frames - step, step - max(before, after, 0) * frames) - frames


class MotionJudge:
    """Reports on one peer's coordinates. After an error it is silent, since the rest follows from that."""

    def __init__(self, session: Session, peer: Peer) -> None:
        self.session, self.peer = session, peer
        self.has_erred = False
        self.other = self
        self._warned: set[tuple[Rule, bool]] = set()
        """A warning is given once for the ball, and once for the bat."""

    def report(self, rule: Rule, text: str, field: str | None = None) -> None:
        subject = rule, field == "position"
        if not (self.has_erred or subject in self._warned):
            self.has_erred = rule.level == "error"
            self._warned.add(subject)
            self.session.report(rule, self.peer, text, field)


@dataclass
class Run:
    kind: Contradiction
    text: str
    """The first contradiction, in words."""
    strikes: int = 0
    jumps: int = 0
    distance: int = 0
    stated: float = 0.0
    """How far the velocities say that it went in the same time."""
    seconds: float = 0.0

    @property
    def is_real(self) -> bool:
        """At a high frame rate each step is short, so only the clock shows that a ball is too slow."""
        return self.kind != "too slow" or self.stated > GROSS * self.distance


class Axis:
    """One coordinate and its velocity."""

    __slots__ = ("_place", "_referee", "_speed", "run")

    def __init__(self, referee: MotionJudge, place: str, speed: str) -> None:
        self._referee, self._place, self._speed = referee, place, speed
        self.run: Run | None = None

    def step(self, old: int, new: int, before: int, after: int, seconds: float, *, may_jump: bool) -> None:
        step, frames = new - old, seconds / FRAME + SLACK_FRAMES
        beyond, is_steady = shortfall(step, before, after, frames), before * after > 0
        text = f"{self._place} goes from {old} to {new}, but {self._speed} is {after} per 20 ms"
        kind: Contradiction
        if is_steady and step and min(abs(before), abs(after)) > GROSS * max(abs(step), 4):
            kind = "too slow"
        elif is_steady and step * after < 0 and shortfall(-step, before, after, frames) <= 0:
            kind = "backwards"
        elif beyond > JUMP and may_jump:
            return
        elif beyond > JUMP and not (is_steady and step * after > 0):
            self._referee.report(rules.MOTION, text, self._place)
            return
        elif before * after < 0 and beyond + frames > 1:
            kind = "erratic"
        elif beyond > 0:
            kind = "too fast"
        else:
            if step * after > 0 and is_steady:
                self.end_run()
            return
        if self.run is None or self.run.kind != kind:
            self.end_run()
        run = self.run = self.run or Run(kind, text)
        run.strikes += 1
        run.jumps += beyond > JUMP and kind == "too fast"
        run.distance += abs(step)
        run.stated += abs(after) * seconds / FRAME
        run.seconds += seconds
        if kind == "erratic" and run.strikes == STRIKES:
            # No one mistake makes a velocity turn round at every step, so no error will follow.
            self.run = None
            self._referee.report(rules.MOTION, text, self._place)
        elif (run.strikes >= SUSTAINED or run.jumps >= STRIKES) and run.is_real:
            self._name_cause(run, step, after)

    def end_run(self) -> None:
        run, self.run = self.run, None
        if run and (run.strikes >= STRIKES or run.jumps) and run.is_real:
            self._referee.report(rules.MOTION, run.text, self._place)

    def _name_cause(self, run: Run, step: int, velocity: int) -> None:
        report, side, speed, swapped = (
            self._referee.report,
            self._referee.peer.side,
            self._speed,
            swap(velocity),
        )
        if run.kind == "backwards":
            report(
                rules.VELOCITY_SIGN,
                f"{speed} has the wrong sign: {run.text}, {run.strikes} times running",
                speed,
            )
        elif (
            abs(swapped) < abs(velocity)
            and swapped * step > 0
            and abs(step) <= 2 * SLACK_FRAMES * abs(swapped)
        ):
            text = f"{speed} is {velocity}, but {self._place} moves as if it were {swapped}"
            report(rules.BYTE_ORDER, f"the {side}'s integers look byte-swapped: {text}", speed)
        elif step < 0 and (form := _negative_form(velocity, step)):
            text = f"{speed} is {velocity} while {self._place} falls: it is {form}"
            report(rules.VELOCITY_SIGN, f"{text}; expected 16 bits of two's complement", speed)
        elif run.seconds < BUNCH and run.jumps < STRIKES:
            return
        elif run.kind == "too slow" or (
            GROSS * run.stated < run.distance and (velocity or self._place != "position")
        ):
            # A bat that follows a mouse has no velocity to tell, and gets the warning alone.
            report(rules.VELOCITY_UNIT, f"{speed} is {_unit(run.stated / run.distance)}: {run.text}", speed)


def _negative_form(velocity: int, step: int) -> str | None:
    """How a velocity was written, if it is a wrong encoding of one that fits this step backwards."""
    forms = {"a sign bit and a magnitude": velocity + 0x8000, "cut to 8 bits": 0x100 - velocity}
    limit = min(-2 * SLACK_FRAMES * step, MIDFIELD)
    return next((form for form, magnitude in forms.items() if 0 < magnitude <= limit), None)


def _unit(ratio: float) -> str:
    """What it means that velocities are this many times what the positions show."""
    if 25 < ratio < 100:
        return "in units per second, not per 20 ms"
    return f"about {ratio:.2g} times the true speed" if ratio else "0 in spite of the movement"


class Track:
    """One peer's bat or ball. A bat moves along x."""

    __slots__ = (
        "_across",
        "_crossings",
        "_down",
        "_drifts",
        "_is_nimble",
        "_mark",
        "_pace",
        "_referee",
        "last",
    )

    def __init__(self, referee: MotionJudge, *, is_ball: bool) -> None:
        self._referee = referee
        self._pace = Pace(0, LONGEST_STEP) if is_ball else Pace(shortest=0.008, longest=SLOW_BAT)
        self._across = Axis(referee, "x", "vx") if is_ball else Axis(referee, "position", "velocity")
        self._down = Axis(referee, "y", "vy") if is_ball else None
        self._crossings = 0
        self._is_nimble = False
        """Whether two updates have come at the usual interval."""
        self._mark: Sighting = (0.0, 0, 0, 0, 0)
        """Where the current measurement of the ball's speed began."""
        self._drifts: list[float] = []
        """The latest measurements that were wrong the same way, as stated speed over true speed."""
        self.last: Sighting | None = None

    def step(self, update: Sighting) -> None:
        time, x, y, vx, vy = update
        last, pace, down = self.last, self._pace, self._down
        self.last = update
        if last is None:
            self._mark = update
            pace.rest()
            pace.update(time)
            return
        then, old_x, old_y, old_vx, old_vy = last
        wait, dx, dy = time - then, x - old_x, y - old_y
        if (dx == 0 and dy == 0) or (old_vx == 0 and old_vy == 0):
            pace.rest()
        if down is None:
            if wait > SLOW_BAT:
                if self._has_stood(dx, vx, wait):
                    pace.rest()
            elif not self._is_nimble:
                self._is_nimble = wait > FRAME / 2
        elif vx != old_vx or wait > LONGEST_STEP or dx * vx <= 0:
            self._mark = update
        elif time - self._mark[0] >= BUNCH:
            self._measure_speed(time, x, vx)
        if (complaint := pace.update(time)) is not None:
            self._blame_pace(complaint)
        if dx == vx and dy == vy and self._across.run is None and (down is None or down.run is None):
            return
        if dx or dy:
            self._judge(last, max(wait, 0))

    def end(self) -> None:
        for axis in filter(None, (self._across, self._down)):
            axis.end_run()

    def _has_stood(self, step: int, velocity: int, wait: float) -> bool:
        """A bat may stop without saying so. A slow sender's bat instead covers the whole wait's distance,
        or exactly its velocity in each of its long frames."""
        return abs(step) < 0.75 * abs(velocity) * wait / FRAME and (step != velocity or self._is_nimble)

    def _judge(self, last: Sighting, wait: float) -> None:
        assert self.last is not None
        (_, old_x, old_y, old_vx, old_vy), (_, x, y, vx, vy) = last, self.last
        if wait > LONGEST_STEP or self._referee.has_erred:
            return
        if self._down:
            # A lawful peer's ball may also jump because it obeys a faulty one.
            may_jump = (
                is_at_goal(old_x, old_vx) or abs(x - CENTRE) <= MIDFIELD or self._referee.other.has_erred
            )
            self._judge_field_order(x - old_x, y - old_y, vx, vy)
            self._down.step(old_y, y, old_vy, vy, wait, may_jump=may_jump)
        else:
            # A bat that stood still may have been put back for a serve, or moved with a mouse.
            may_jump = not (old_vx and vx) or abs(x - CENTRE) <= 1
        self._across.step(old_x, x, old_vx, vx, wait, may_jump=may_jump)

    def _judge_field_order(self, dx: int, dy: int, vx: int, vy: int) -> None:
        """Exchanged fields would otherwise pass for a wrong sign, so they are named one step sooner."""
        heading = complex(dx, dy)
        is_crossed = abs(abs(vx) - abs(vy)) > 1 and (
            abs(phase(heading / complex(vy, vx))) < ANGLE < abs(phase(heading / complex(vx, vy))) / 2
        )
        self._crossings = self._crossings + 1 if is_crossed else 0
        if self._crossings == SUSTAINED - 1:
            text = f"x and y move by {dx} and {dy}, but vx and vy are {vx} and {vy}: one pair is exchanged"
            self._referee.report(rules.FIELD_ORDER, text, "vx")

    def _measure_speed(self, time: float, x: int, vx: int) -> None:
        """A velocity per frame is wrong by a small factor, and so is that of a game that can't keep up."""
        assert self.last is not None
        (then, old_x, *_), self._mark = self._mark, self.last
        if (x - old_x) * vx <= 0 or abs(vx) < GROSS or self._across.run:
            return
        ratio = vx * (time - then) / FRAME / (x - old_x)
        alike = [one for one in self._drifts if 1 / DRIFT < one / ratio < DRIFT]
        self._drifts = [] if 1 / DRIFT < ratio < DRIFT else [*alike[1 - STRIKES :], ratio]
        if len(self._drifts) == STRIKES:
            unit = 1000 * FRAME * sum(self._drifts) / STRIKES
            text = f"vx is {vx}, which the ball covers in {unit:.0f} ms and not in 20 ms; is it per frame?"
            self._referee.report(rules.MOTION, text, "vx")

    def _blame_pace(self, complaint: str) -> None:
        if self._down:
            rule, text = rules.BALL_RATE, f"the moving ball is reported {complaint}; expected about 20 ms"
        else:
            rule, text = rules.BAT_RATE, f"the moving bat is reported {complaint}; expected every 20 ms"
        self._referee.session.report(rule, self._referee.peer, text)
