"""A player that follows the ball, and now and then misjudges it."""

from __future__ import annotations

from dataclasses import dataclass
from random import Random

from dissectors.pong.court import (
    BAT_INSET,
    BAT_LENGTH,
    CENTRE,
    LAST,
    MIDFIELD,
    Score,
    bat_middle,
    bat_position,
)
from dissectors.pong.messages import BallUpdate, BatUpdate, Init
from dissectors.toolkit import Bot, Line, Message, Setting, Side

BAT_SPEED = 18
SERVE_SPEED, TOP_SPEED, STEEPEST = 12, 24, 14
SERVE_FROM = 96
"""How far from the centre line a serve begins."""
MISS_CHANCE = 0.3
PATIENCE = 30.0
"""Seconds for which it waits for an INIT."""
LOST_BALL = 3.0
"""Seconds without word of the ball after which player 1 serves a new one. Player 2 waits twice as long."""
MOST_TIES = 15
"""A peer that ties this often is an echo."""


@dataclass
class Ball:
    x: int
    y: int
    vx: int
    vy: int


class Player(Bot):
    """Its game always runs at 50 frames a second. At a lower `rate` it reports only some of them."""

    rate = Setting(50, "how many updates it sends a second", (12, 50))

    def __init__(self, side: Side, random: Random, duration: float) -> None:
        super().__init__(side, random, duration)
        self.round = self.drawn = 0
        self.end: int | None = None
        """0 as player 1, 1 as player 2."""
        self.deadline = self.serve_at = 0.0
        self.ball: Ball | None = None
        self.has_ball = False
        self.is_rallying = False
        """Whether the ball has changed hands yet."""
        self.bat, self.bat_velocity = CENTRE, 0
        self.aim = 0.0
        """How far from the ball it holds the middle of its bat."""
        self.score = Score()
        self.ticks = 0

    def connected(self, line: Line, now: float) -> None:
        self.deadline = now + PATIENCE
        self._draw()

    def received(self, line: Line, message: Message, now: float) -> None:
        if isinstance(message, Init) and self.end is None:
            self._compare(message.random, now)
        elif isinstance(message, BallUpdate) and "vy" in message.fields and self.end is not None:
            self._watch(message, now)

    def tick(self, now: float) -> None:
        if now >= self.deadline:
            self.finish(self._standing("no INIT came"))
        elif self.end is not None:
            self.ticks += 1
            is_due, had_ball = self.ticks * self.rate % 50 < self.rate, self.has_ball
            bat, ball = self._move_bat(), self._move_ball(now)
            # A bat's stop and the ball's handover can't wait for the next report.
            updates = bat if is_due or not self.bat_velocity else []
            updates += ball if is_due or had_ball != self.has_ball else []
            if updates:
                self.lines[0].send(*updates)

    def closed(self, line: Line, now: float) -> None:
        self.finish(self._standing("the other player left before the game"))

    def _draw(self) -> None:
        self.drawn = self.random.getrandbits(32)
        self.lines[0].send(Init(round=self.round, random=self.drawn))

    def _compare(self, theirs: int, now: float) -> None:
        if theirs != self.drawn:
            self.end = int(self.drawn > theirs)
            self.deadline, self.serve_at = now + self.duration, now + self.end * LOST_BALL
        elif self.round < MOST_TIES:
            self.round += 1
            self._draw()
        else:
            self.finish("the other side ties every draw")

    def _watch(self, update: BallUpdate, now: float) -> None:
        if self.has_ball and not self._may_withdraw_serve():
            return
        vx = _within(update.vx, TOP_SPEED) or SERVE_SPEED
        self.ball = Ball(update.x, update.y, vx, _within(update.vy, STEEPEST))
        self.score.follow(update.x)
        self._expect_ball(now)
        self.has_ball = self._is_at_home(update.x)
        self.is_rallying |= self.has_ball

    def _may_withdraw_serve(self) -> bool:
        """The spec doesn't say who serves first. If both do, ours yields unless it is about to cross."""
        return not self.is_rallying and self.ball is not None and abs(self.ball.x - CENTRE) > MIDFIELD

    def _expect_ball(self, now: float) -> None:
        self.serve_at = now + LOST_BALL * (2 if self.end else 1)

    def _is_at_home(self, x: int) -> bool:
        return (x >= CENTRE) == self.end

    def _move_bat(self) -> list[Message]:
        ball, target = self.ball, CENTRE
        if ball and (ball.vx > 0) == self.end:
            frames = max(((LAST - BAT_INSET if self.end else BAT_INSET) - ball.x) / ball.vx, 0)
            landing = LAST - abs((ball.y + ball.vy * frames) % (2 * LAST) - LAST)
            target = bat_position(landing + self.aim)
        distance = target - self.bat
        velocity = _within(distance, BAT_SPEED) if abs(distance) > 4 else 0
        has_news = velocity or self.bat_velocity
        self.bat, self.bat_velocity = self.bat + velocity, velocity
        return [BatUpdate(position=self.bat, velocity=velocity)] if has_news else []

    def _move_ball(self, now: float) -> list[Message]:
        if self.has_ball and self.ball:
            self._roll(self.ball)
        elif now >= self.serve_at:
            self._serve()
        else:
            return []
        ball = self.ball
        assert ball is not None
        self.has_ball = self._is_at_home(ball.x)
        self.is_rallying |= not self.has_ball
        self.score.follow(ball.x)
        self._expect_ball(now)
        return [BallUpdate(x=ball.x, y=ball.y, vx=ball.vx, vy=ball.vy)]

    def _roll(self, ball: Ball) -> None:
        if not 0 <= ball.y + ball.vy <= LAST:
            ball.vy = -ball.vy
        room = LAST - BAT_INSET - ball.x if self.end else ball.x - BAT_INSET
        offset = ball.y - bat_middle(self.bat)
        if (ball.vx > 0) == self.end and 0 <= room < abs(ball.vx) and abs(offset) <= BAT_LENGTH * 0.6:
            ball.vx = _within(-ball.vx + (-2 if self.end else 2), TOP_SPEED)
            ball.vy = _within(round(ball.vy / 2 + offset / 6), STEEPEST)
            self._take_aim()
        ball.x, ball.y = ball.x + ball.vx, min(max(ball.y + ball.vy, 0), LAST)
        if not 0 <= ball.x <= LAST:
            self._serve()

    def _serve(self) -> None:
        away = -1 if self.end else 1
        y, vy = self.random.randint(256, 768), self.random.choice((-1, 1)) * self.random.randint(3, 10)
        self.ball = Ball(CENTRE - away * SERVE_FROM, y, away * SERVE_SPEED, vy)
        self._take_aim()

    def _take_aim(self) -> None:
        reach = (0.75, 1.1) if self.random.random() < MISS_CHANCE else (0.0, 0.45)
        self.aim = self.random.choice((-1, 1)) * self.random.uniform(*reach) * BAT_LENGTH

    def _standing(self, without_game: str) -> str:
        if self.end is None:
            return without_game
        mine, theirs = self.score.points[self.end], self.score.points[1 - self.end]
        verb = "won" if mine > theirs else "lost" if mine < theirs else "drew"
        return f"{verb} {mine} to {theirs} as player {self.end + 1}"


def _within(value: int, limit: int) -> int:
    return min(max(value, -limit), limit)
