"""The client's side: it asks for a remote game, and returns the ball until a point is due."""

from __future__ import annotations

from random import Random
from typing import Any

from dissectors.toolkit import Line, Message
from dissectors.wspong.court import BALL, LEFT, PAD_FACES, PAD_FLOOR, PAD_HEIGHT, PAD_HOME, PAD_SPEED, TICK
from dissectors.wspong.messages import ABORTED, REMOTE, Hello, RemoteInput, sound_fields
from dissectors.wspong.motion import PADS
from dissectors.wspong.physics import folded

NAMES = ("ada", "bo", "cy", "dot", "eve", "flo", "gus", "hal", "ivy", "jo", "kit", "lou")
QUEUE_SECONDS = 120.0
SILENCE_SECONDS = 10.0
LAST_WORD = 1.0
"""Seconds for which it leaves closing to the server."""
OVERTIME = 60.0
"""Seconds beyond twice the duration after which it leaves a game that the server never ends."""
SHORTEST_MOVE = 0.06
"""Seconds between inputs: more than the spec's 50 ms, to leave the network some room."""
SETTLE, ECHO = 0.1, 1.0
"""Seconds from one move to the next, and for which it waits for the updates to show the last."""
CLOSE_ENOUGH = 0.045
SECONDS_A_POINT, MOST_POINTS = 2.5, 12
MISS_BY = 0.16


class Contender:
    """It times each move rather than watching the pad, so that latency doesn't make it overshoot."""

    def __init__(self, random: Random, duration: float) -> None:
        self._random, self._duration = random, duration
        self._line: Line | None = None
        self._side = LEFT
        self._points = [0, 0]
        self._updates: list[dict[str, Any]] = []
        """The last three."""
        self._ticks = 0
        self._moving = False
        self._moved_from: float | None = None
        self._busy_until = self._deadline = 0.0
        self._final_deadline = float("inf")
        self._spin = 0.0
        self._matched = self._over = False
        self._leaving = "no game began"
        self.has_parameters = True
        self.outcome = ""

    def connected(self, line: Line, now: float) -> None:
        self._line, self._deadline = line, now + QUEUE_SECONDS
        name = f"{self._random.choice(NAMES)}{self._random.randrange(10, 100)}"
        optional = {"parameters": b"\x80"} if self.has_parameters else {}
        line.send(Hello(id=name, game_mode=REMOTE, **optional))

    def received(self, line: Line, message: Message, now: float) -> None:
        kind, fields = message.type, sound_fields(message)
        side = fields.get("side")
        if self._over:
            return
        if kind == "REMOTE_GAME_START" and side is not None:
            self._side, self._matched = side, True
        elif kind == "GAME_START_STATUS":
            self._matched = fields.get("status") != ABORTED
        elif kind in ("POSITION_UPDATE", "POINT_SCORED") and self._matched:
            self._ticks += 1
            self._deadline, self._leaving = now + SILENCE_SECONDS, "the server fell silent"
            self._final_deadline = min(self._final_deadline, now + 2 * self._duration + OVERTIME)
            self._updates = [] if message.faults or side is not None else [*self._updates[-2:], fields]
            if side is not None:
                self._points[side] += 1
        elif kind in ("GAME_COMPLETED", "GAME_ABORTED"):
            self._over, self._deadline, self._leaving = True, now + LAST_WORD, "won, as the opponent left"
            if kind == "GAME_COMPLETED":
                self._leaving = "the game ended" if side is None else self._final_score(side)

    def closed(self, line: Line, now: float) -> None:
        self.outcome = self._leaving if self._over else "the server left"

    def tick(self, now: float) -> None:
        if now >= self._deadline:
            self.outcome = self._leaving
        elif now >= self._final_deadline:
            self.outcome = "left a game that never ended"
        elif self._line and not self._over and now >= self._busy_until:
            if self._moving:
                self._line.send(RemoteInput(movement=0))
                self._moving, self._busy_until = False, now + SETTLE
            elif len(self._updates) == 3:
                self._consider_moving(self._line, now)

    def _final_score(self, winner: int) -> str:
        self._points[winner] += 1
        own, other = self._points[self._side], self._points[1 - self._side]
        return f"{'won' if winner == self._side else 'lost'} {own} to {other}"

    def _consider_moving(self, line: Line, now: float) -> None:
        _, before, latest = self._updates
        pad = latest[PADS[self._side]]
        if pad == self._moved_from and now < self._busy_until + ECHO:
            return
        distance = min(max(self._target(before, latest), 0.0), PAD_FLOOR) - pad
        if abs(distance) > CLOSE_ENOUGH and pad == before[PADS[self._side]]:
            self._moved_from = pad
            line.send(RemoteInput(movement=1 if distance > 0 else -1))
            self._moving, self._busy_until = (
                True,
                now + max(abs(distance) / PAD_SPEED - TICK / 2, SHORTEST_MOVE),
            )

    def _target(self, before: dict[str, Any], latest: dict[str, Any]) -> float:
        dx, dy = latest["ball_x"] - before["ball_x"], latest["ball_y"] - before["ball_y"]
        if abs(dx) < 1e-6 or (dx < 0) != (self._side == LEFT):
            # Meeting the ball off centre sends it back at an angle.
            self._spin = self._random.uniform(-0.01, 0.01)
            return PAD_HOME
        arrival = folded(latest["ball_y"] + dy * (PAD_FACES[self._side] - latest["ball_x"]) / dx)
        target = arrival + (BALL - PAD_HEIGHT) / 2 + self._spin
        if self._should_miss():
            return target + (MISS_BY if target < PAD_HOME else -MISS_BY)
        return target

    def _should_miss(self) -> bool:
        """Points are spread over the duration. Near its end whoever isn't ahead gives up, and later both."""
        elapsed = self._ticks * TICK
        if elapsed > self._duration - SECONDS_A_POINT:
            return self._points[self._side] <= self._points[1 - self._side] or elapsed > 2 * self._duration
        return sum(self._points) + 1 < elapsed / max(SECONDS_A_POINT, self._duration / MOST_POINTS)
