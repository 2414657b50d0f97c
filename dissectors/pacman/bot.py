"""A player on two lines: it agrees on a maze, and then reports its game."""

from __future__ import annotations

from random import Random
from typing import Any

from dissectors.pacman.game import LIVES, Game
from dissectors.pacman.maze import FOOD, UNKNOWN, Maze
from dissectors.pacman.messages import GhostUpdate, Init, LivesUpdate, PacmanUpdate, ScoreUpdate, StatusUpdate
from dissectors.pacman.own_maze import own_maze
from dissectors.pacman.sequence import following
from dissectors.toolkit import Bot, Line, Message, Setting, Side, Transport

MAZE_PATIENCE = 3.0
"""Seconds for which a client waits for the server's maze, before it sends its own."""
LAST_RUNS = 0.5
"""Seconds for which it waits for the rest of a maze that has all four quadrants, and holes."""
TCP_PATIENCE = 30.0
REPEAT_TICKS = 25
"""How often it repeats what hasn't changed, in case a datagram was lost."""


class Player(Bot):
    """The server's maze is used. Its datagrams answer the client's, so the client sends one at once."""

    rate = Setting(50, "how many updates it sends a second", (12, 50))

    def __init__(self, side: Side, random: Random, duration: float) -> None:
        super().__init__(side, random, duration)
        self.their_maze = Maze()
        self.quadrants: set[int] = set()
        self.game: Game | None = None
        self.deadline = self.start_by = float("inf")
        self.seq = self.ticks = self.their_score = 0
        self.news: list[Message] = []
        self.reported: dict[int | str, dict[str, int]] = {}

    def connected(self, line: Line, now: float) -> None:
        if line.transport == "udp":
            self.deadline = min(self.deadline, now + TCP_PATIENCE) if len(self.lines) == 1 else self.deadline
            line.send(ScoreUpdate(seq=0, score=0))
            return
        self.deadline, self.start_by = now + MAZE_PATIENCE + self.duration, now + MAZE_PATIENCE
        if self.side == "server":
            self._start(now, None)

    def received(self, line: Line, message: Message, now: float) -> None:
        if isinstance(message, ScoreUpdate):
            self.their_score = message.score
        elif self.game:
            self.game.hear(message)
        elif isinstance(message, Init) and line.transport == "tcp":
            self.their_maze.add(message)
            self.quadrants.add(message.quadrant)
            if len(self.quadrants) == 4:
                self.start_by = now + LAST_RUNS * (UNKNOWN in self.their_maze.items)

    def tick(self, now: float) -> None:
        if now >= self.deadline:
            self.finish(self._standing("no game began"))
        elif self.game:
            self.game.step()
            self._send_news()
            self._send_positions(self.game)
        elif now >= self.start_by:
            is_playable = len(self.quadrants) == 4 and FOOD in self.their_maze.items
            self._start(now, self.their_maze if is_playable else None)

    def closed(self, line: Line, now: float) -> None:
        if line.transport == "tcp":
            self.finish(self._standing("the other player left before the game"))

    def _start(self, now: float, maze: Maze | None) -> None:
        if maze is None:
            maze = own_maze()
            for run in maze.runs():
                self._announce(Init, **run)
        self._announce(StatusUpdate, status="startup")
        self._announce(LivesUpdate, lives=LIVES)
        self._send_news()
        self.game, self.deadline = Game(maze, self.random, self._announce), now + self.duration

    def _announce(self, message: type[Message], **fields: Any) -> None:
        self.seq = following(self.seq)
        self.news.append(message(seq=self.seq, **fields))

    def _send_news(self) -> None:
        news, self.news = self.news, []
        self._send("tcp", news)

    def _send_positions(self, game: Game) -> None:
        if self.ticks % REPEAT_TICKS == 0:
            self.reported.clear()
        self.ticks += 1
        if self.ticks * self.rate % 50 >= self.rate:
            return
        updates: list[Message] = [PacmanUpdate(seq=self.seq, **game.pacman.fields())]
        for number, ghost in enumerate(game.ghosts):
            if self._is_new(number, fields := {**ghost.fields(), "mode": ghost.mode}):
                updates.append(GhostUpdate(seq=self.seq, ghost=number, **fields))
        if self._is_new("score", {"score": game.score}):
            updates.append(ScoreUpdate(seq=self.seq, score=game.score))
        self._send("udp", updates)

    def _is_new(self, subject: int | str, fields: dict[str, int]) -> bool:
        before, self.reported[subject] = self.reported.get(subject), fields
        return before != fields

    def _send(self, transport: Transport, messages: list[Message]) -> None:
        for line in self.lines:
            if line.transport == transport and messages:
                line.send(*messages)

    def _standing(self, without_game: str) -> str:
        if self.game is None:
            return without_game
        mine, theirs = self.game.score, self.their_score
        return f"{'won' if mine > theirs else 'lost' if mine < theirs else 'drew'} {mine} to {theirs}"
