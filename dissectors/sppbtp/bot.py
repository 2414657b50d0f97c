"""A player that keeps a rally going until its ball's share of the match is used up."""

from __future__ import annotations

from random import Random
from typing import Any

from dissectors.sppbtp.messages import Ball, Done, Err, Helo, Miss, Name, Quit, Serv
from dissectors.sppbtp.rules import FRAMING
from dissectors.sppbtp.syntax import syntax_faults
from dissectors.toolkit import Bot, Data, Line, Message, Setting, Side

CELLS_A_SECOND = 10
"""About how fast its balls fly. Real programs send 4 to 17."""
CROSSINGS = 24
"""About how often the ball crosses the net in a match, if that isn't too slow to watch."""
PATIENCE = 300.0
"""Seconds of silence before it leaves a game that hasn't stalled: the least that the memo allows."""
LAST_WORD = 5.0
"""Seconds for which it waits for the answer to DONE."""
EXCUSES = ("good shot!", "too quick for me", "I blinked", "who moved my bat?", "nice angle")


class Player(Bot):
    """As the client, it takes `rate`, `net_height` and `balls` from the server."""

    rate = Setting(50, "the ticks a second that HELO announces", (1, 1_000_000))
    net_height = Setting(16, "the height that HELO announces", (1, 1_000_000))
    balls = Setting(5, "the number of balls that SERV announces", (1, 1_000_000))
    char = Setting(True, "whether BALL has its optional character")
    text = Setting(True, "whether MISS, DONE, QUIT and ?ERR have their optional text")
    patience = Setting(10, "the seconds for which it waits on after a stall, before it quits", (0, 300))

    def __init__(self, side: Side, random: Random, duration: float) -> None:
        super().__init__(side, random, duration)
        self.expected: tuple[str, ...] = ("NAME",) if side == "server" else ("HELO",)
        self.points = self.misses = 0
        self.began = self.deadline = 0.0
        self.swing: float | None = None
        """When it returns or misses the ball, while it has it."""
        self.serving = False
        self.played = 0.0
        """Seconds of play, reckoned from its own crossings. By the clock, lag would change its choices."""

    def connected(self, line: Line, now: float) -> None:
        self.began, self.deadline = now, now + PATIENCE
        if self.side == "server":
            self._send(Helo, ticks_per_second=self.rate, net_height=self.net_height, name="Ada")

    def received(self, line: Line, message: Message, now: float) -> None:
        kind = message.type
        if kind == "QUIT":
            self.finish(self._score() if self.expected == ("QUIT",) else "the other player quit")
        elif kind == "ERR":
            return
        elif kind not in self.expected and kind != "DONE":
            self._send(Err, text=f"{kind} is out of turn")
        else:
            # It objects and plays on, since few programs would send the command again.
            if any(fault.rule.level == "error" for fault in (*message.faults, *syntax_faults(message))):
                self._send(Err, text=f"{kind} is malformed")
            self.deadline = now + PATIENCE
            self._answer(message, now)

    def garbled(self, line: Line, data: Data, now: float) -> None:
        if any(fault.rule is FRAMING for fault in data.faults):
            self._send(Err, text="unknown command")

    def peer_stalled(self, now: float) -> None:
        # The memo lets a player quit at any time, and a stall is what the user came to find.
        self.deadline = min(self.deadline, now + self.patience)

    def tick(self, now: float) -> None:
        if now - self.began >= 2 * (self.duration + PATIENCE):
            self._send(Quit, text="time to go")
            self.finish("quit, as the game went on too long")
        elif self.swing is not None and now >= self.swing:
            self._play(now)
        elif now >= self.deadline:
            self._send(Quit, text="nobody there")
            self.finish(self._score() if self.expected == ("QUIT",) else "the other player fell silent")

    def closed(self, line: Line, now: float) -> None:
        self.finish(self._score() if self.expected == ("QUIT",) else "the other player left")

    def _answer(self, message: Message, now: float) -> None:
        kind, fields = message.type, message.fields
        if kind == "HELO":
            self.rate = _within(fields.get("ticks_per_second"), self.rate)
            self.net_height = _within(fields.get("net_height"), self.net_height)
            self._send(Name, name="Bo")
            self.expected = ("SERV",)
        elif kind == "NAME":
            self._send(Serv, balls=self.balls)
            self.began, self.expected = now, ("BALL", "MISS")
        elif kind == "SERV":
            self.began, self.balls = now, _within(fields.get("balls"), self.balls)
            self._take_ball(now, serving=True)
        elif kind == "DONE":
            if self.points + self.misses < self.balls:
                self._send(Err, text="DONE before the last MISS")
            self._send(Quit, text="thanks for the game")
            self.finish(self._score())
        else:
            self.points += kind == "MISS"
            if self.points + self.misses < self.balls:
                self._take_ball(now, serving=kind == "MISS")
            elif kind == "MISS":
                self._send(Done, text="good game")
                self.expected, self.deadline = ("QUIT",), now + LAST_WORD
            else:
                self._send(Err, text="no ball is left")
                self._send(Quit)
                self.finish(self._score())

    def _crossing_time(self) -> float:
        return min(self.duration / CROSSINGS, 1.5) * self.random.uniform(0.7, 1.3)

    def _take_ball(self, now: float, *, serving: bool) -> None:
        self.expected, self.serving = (), serving
        crossing = self._crossing_time()
        self.swing, self.played = now + crossing, self.played + 2 * crossing

    def _play(self, now: float) -> None:
        self.swing, self.expected = None, ("BALL", "MISS")
        random = self.random
        share = (self.points + self.misses + random.uniform(0.7, 1.1)) / self.balls
        if not self.serving and self.played >= self.duration * share:
            self.misses += 1
            self._send(Miss, text=random.choice(EXCUSES))
            return
        xttm = max(1, round(self.rate / CELLS_A_SECOND * random.uniform(0.7, 1.4)))
        self._send(
            Ball,
            net_position=random.randrange(self.net_height),
            xttm=xttm,
            yttm=max(1, round(xttm * random.uniform(0.8, 3))),
            ydir=random.choice((1, -1)),
            **({"char": "o"} if self.char else {}),
        )

    def _send(self, message: type[Message], **values: Any) -> None:
        if not self.text:
            values.pop("text", None)
        self.lines[-1].send(message(**values))

    def _score(self) -> str:
        verb = "won" if self.points > self.misses else "lost" if self.points < self.misses else "drew"
        return f"{verb} {self.points} to {self.misses}"


def _within(value: int | None, fallback: int) -> int:
    return value if value and 0 < value <= 1_000_000 else fallback
