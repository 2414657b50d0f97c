"""The server's side: it seats up to two clients, and runs the games that they ask for."""

from __future__ import annotations

from dataclasses import dataclass
from random import Random
from typing import Any

from dissectors.toolkit import Dialect, Line, Message
from dissectors.wspong.court import LEFT, RIGHT, SIDE_NAMES, TICK
from dissectors.wspong.messages import (
    ABORTED,
    LOCAL,
    REMOTE,
    STARTING,
    GameAborted,
    GameCompleted,
    GameStartStatus,
    Hello,
    LocalGameStart,
    LocalInput,
    PointScored,
    PositionUpdate,
    RemoteGameStart,
    RemoteInput,
)
from dissectors.wspong.physics import Table

GREETING_SECONDS = 10.0
QUEUE_SECONDS = 300.0
GRACE_SECONDS = 1.0
LAST_RALLY = 1.0
"""About how long the deciding point takes, in seconds."""
OVERTIME = 5.0
"""Seconds past the duration after which the pads stop returning the ball, so that any match ends."""
MOST_TICKS_AT_ONCE = 500


@dataclass(eq=False)
class Client:
    line: Line
    deadline: float
    name: str = ""
    mode: int | None = None
    dialect: Dialect | None = None
    game: Game | None = None

    def send(self, message: type[Message], **values: Any) -> None:
        self.line.send(message.build(values, self.dialect))


class Game:
    """The spec leaves the winning score to the server. Here it is whatever the leader has when time is up."""

    def __init__(self, clients: list[Client], random: Random, now: float, duration: float) -> None:
        self.clients = clients
        """The left one first, or the only one."""
        self.table = Table(random)
        self.points = [0, 0]
        self.start = now + min(GRACE_SECONDS, duration / 4)
        self.started = False
        self._next_tick = self.start
        self._ticks_left = round((now + duration - LAST_RALLY - self.start) / TICK)
        start = round(self.start * 1000)
        for side, client in enumerate(clients):
            client.game = self
            if client.mode == LOCAL:
                client.send(LocalGameStart, starting_time=start)
            else:
                client.send(
                    RemoteGameStart, enemy_username=clients[1 - side].name, side=side, starting_time=start
                )

    def advance(self, now: float) -> int | None:
        """Run the ticks that are due, those that a stall has held up too. Returns the winner, if any."""
        if not self.started:
            if now < self.start:
                return None
            self.started, self._next_tick = True, now
            if len(self.clients) == 2:
                self._tell(GameStartStatus, status=STARTING)
        self._next_tick = max(self._next_tick, now - MOST_TICKS_AT_ONCE * TICK)
        while self._next_tick < now + TICK / 2:
            self._next_tick += TICK
            self._ticks_left -= 1
            scorer = self.table.tick(pads_return=self._ticks_left > -OVERTIME / TICK)
            if scorer is None:
                self._tell(PositionUpdate, **self.table.positions())
                continue
            self.points[scorer] += 1
            if self._ticks_left <= 0 and self.points[scorer] > self.points[1 - scorer]:
                self._tell(GameCompleted, side=scorer)
                return scorer
            trailing = LEFT if self.points[LEFT] < self.points[RIGHT] else RIGHT
            self.table.serve(trailing if self._ticks_left <= 0 else 1 - scorer)
            self._tell(PointScored, side=scorer, **self.table.positions())
        return None

    def _tell(self, message: type[Message], **values: Any) -> None:
        built = {dialect: message.build(values, dialect) for dialect in {one.dialect for one in self.clients}}
        for client in self.clients:
            client.line.send(built[client.dialect])


class Server:
    def __init__(self, random: Random, duration: float) -> None:
        self._random, self._duration = random, duration
        self._clients: list[Client] = []
        self._result = ""
        self.outcome = ""
        """Set once no client is left."""

    def has_room(self) -> bool:
        return len(self._clients) < 2 and not any(client.game for client in self._clients)

    def connected(self, line: Line, now: float) -> None:
        self._clients.append(Client(line, now + GREETING_SECONDS))

    def received(self, line: Line, message: Message, now: float) -> None:
        if (client := self._client_on(line)) is None:
            return
        lawful = {None: Hello, REMOTE: RemoteInput, LOCAL: LocalInput}[client.mode]
        if message.faults or not isinstance(message, lawful):
            self._drop(client, f"broke the protocol with its {message.type}", now)
        elif isinstance(message, Hello):
            client.name, client.mode, client.dialect = message.id, message.game_mode, message.codec.dialect
            client.deadline = now + QUEUE_SECONDS
            queue = [one for one in self._clients if one.mode == REMOTE and not one.game]
            if client.mode == LOCAL:
                Game([client], self._random, now, self._duration)
            elif len(queue) == 2:
                Game(self._random.sample(queue, 2), self._random, now, self._duration)
        elif client.game and isinstance(message, LocalInput):
            client.game.table.movements = [message.left_movement, message.right_movement]
        elif client.game:
            client.game.table.movements[client.game.clients.index(client)] = message.fields["movement"]

    def closed(self, line: Line, now: float) -> None:
        self.expel(line, "left", now)

    def expel(self, line: Line, why: str, now: float) -> None:
        if client := self._client_on(line):
            self._drop(client, why, now)

    def tick(self, now: float) -> None:
        for client in list(self._clients):
            game = client.game
            if game is None and now >= client.deadline:
                self._drop(client, "never said HELLO" if client.mode is None else "found no opponent", now)
            elif game and client is game.clients[0] and (winner := game.advance(now)) is not None:
                name = game.clients[winner].name if client.mode == REMOTE else SIDE_NAMES[winner]
                self._result = f"{name} won {game.points[winner]} to {game.points[1 - winner]}"
                self._dismiss(game.clients, self._result)

    def _client_on(self, line: Line) -> Client | None:
        return next((client for client in self._clients if client.line is line), None)

    def _drop(self, client: Client, why: str, now: float) -> None:
        game, what = client.game, f"{client.name or 'the client'} {why}"
        opponent = next((one for one in game.clients if one is not client), None) if game else None
        if game and opponent and game.started:
            opponent.send(GameAborted)
            self._result = f"{opponent.name} won, as {what}"
            self._dismiss(game.clients, self._result)
            return
        if opponent:
            opponent.send(GameStartStatus, status=ABORTED)
            opponent.game, opponent.deadline = None, now + QUEUE_SECONDS
        self._dismiss([client], what)

    def _dismiss(self, clients: list[Client], why: str) -> None:
        for client in clients:
            self._clients.remove(client)
            client.line.close()
        if not self._clients:
            self.outcome = self._result or why
