"""A server that runs a two-player match, and a client that plays in it or on any other server."""

from __future__ import annotations

import math
from collections.abc import Sequence
from random import Random

from dissectors.panic import messages
from dissectors.panic.arena import PLAYERS, Arena, Notice
from dissectors.panic.board import STEPS, Board
from dissectors.panic.messages import DRIVE, QUIT, SHOOT, TANKS, Action, Event, GameState
from dissectors.panic.tactics import Order, Tactics
from dissectors.toolkit import Bot, Line, Message, Side, Transport

LOBBY_SECONDS = 120.0
"""How long either side waits for the match to start."""
RECONNECT_SECONDS = 3.0
FAREWELL_SECONDS = 1.0
"""How long the server waits for the clients to quit after Game Over."""
ANSWER_SECONDS = 1.0
SILENCE_SECONDS = 10.0
PROBE_SECONDS = 3.0
"""The spec doesn't promise a Game Start. After this much quiet, a drive shows whether play has begun."""
ACTIONS = 200
"""About how many actions a player takes in a match, if that isn't too slow to watch."""
SLOWEST_PACE = 0.2


class PanicBot(Bot):
    """The two sides have nothing in common, so making one gives a Host or a Commander."""

    clients = len(PLAYERS)
    spectators = True

    def __new__(cls, side: Side, random: Random, duration: float) -> PanicBot:
        return super().__new__(Host if side == "server" else Commander)


class Host(PanicBot):
    def __init__(self, side: Side, random: Random, duration: float) -> None:
        super().__init__(side, random, duration)
        self.arena = Arena(random)
        self.seats: dict[Line, int] = {}
        self.started = False
        self.result = ""
        self._absent: dict[int, float] = {}
        """Players whose connection broke, and when each forfeits."""
        self._deadline = math.inf
        self._next_pickup = math.inf

    def wants(self, transport: Transport) -> bool:
        return not self.result and bool(self._free_seats())

    def _free_seats(self) -> list[int]:
        return [player for player in PLAYERS if player not in self.seats.values()]

    def connected(self, line: Line, now: float) -> None:
        spectator = len(PLAYERS) + len(self.lines) % 60_000
        player = self.seats[line] = next(iter(self._free_seats()), spectator)
        self._absent.pop(player, None)
        line.send(*self.arena.greeting(player))
        start = Event(event_type=messages.GAME_START)
        if self.started:
            line.send(start)
        elif self._free_seats():
            self._deadline = now + LOBBY_SECONDS
        else:
            self.started, self._next_pickup = True, now
            self._deadline = now + 1.15 * self.duration + 0.2
            self._tell([Notice(start)])

    def received(self, line: Line, message: Message, now: float) -> None:
        player = self.seats.get(line)
        if not isinstance(message, Action) or player is None or message.player_id != player:
            return
        kind, tank, direction = message.action_type, message.piece_id, message.direction
        if kind == QUIT:
            line.close()
            self._leave(line, now, grace=0.0)
        elif kind in (DRIVE, SHOOT) and tank in self.arena.tanks(player) and direction in STEPS:
            if self.result or not self.started:
                self._tell([self.arena.ammo_of(player)])
                return
            self._tell((self.arena.drive if kind == DRIVE else self.arena.shoot)(player, tank, direction))
            if beaten := [one for one in PLAYERS if not self.arena.tanks(one)]:
                self._end(beaten[0], "", now)

    def closed(self, line: Line, now: float) -> None:
        self._leave(line, now, RECONNECT_SECONDS)

    def tick(self, now: float) -> None:
        if self.result or not self.started:
            if now >= self._deadline:
                self.finish(self.result or "no second player came")
        elif late := [player for player, due in self._absent.items() if now >= due]:
            self._end(late[0], ", as the other left", now)
        elif now >= self._deadline:
            self._end(min(PLAYERS, key=self.arena.strength), " on health, as time ran out", now)
        elif now >= self._next_pickup:
            self._next_pickup = now + self.duration / 12
            self._tell(self.arena.restock())

    def _leave(self, line: Line, now: float, grace: float) -> None:
        player = self.seats.pop(line, None)
        if not self.seats:
            self.finish(self.result or "the players left")
        elif player in PLAYERS and self.started:
            self._absent[player] = now + grace

    def _end(self, loser: int, how: str, now: float) -> None:
        (winner,) = set(PLAYERS) - {loser}
        self.result, self._deadline = f"player{winner} won{how}", now + FAREWELL_SECONDS
        outcomes = ((messages.LOSS, loser), (messages.WIN, winner))
        verdicts = [Notice(Event(event_type=messages.GAME_OVER, value=value), who) for value, who in outcomes]
        self._tell([*self.arena.defeat(loser), *verdicts])

    def _tell(self, notices: Sequence[Notice]) -> None:
        for line, player in list(self.seats.items()):
            if told := [message for message, only in notices if only in (None, player)]:
                line.send(*told)


class Commander(PanicBot):
    """It attacks only while the enemy is stronger than the time that is left, which paces the match."""

    def __init__(self, side: Side, random: Random, duration: float) -> None:
        super().__init__(side, random, duration)
        self.board = Board()
        self.tactics = Tactics(self.board, random)
        self.state: GameState | None = None
        self.ammo = 0
        self._began: float | None = None
        self._opened = self._heard = self._next_action = 0.0
        self._enemy_health = 1
        """The most that the enemy has had."""
        self._order: Order | None = None
        """Sent and not yet answered. The real server reads one ACTION at a time."""
        self._sent = 0.0

    def connected(self, line: Line, now: float) -> None:
        self._opened = now

    def received(self, line: Line, message: Message, now: float) -> None:
        self._heard = now
        self.board.apply(message)
        if isinstance(message, GameState):
            self.state, self._order = message, None
        if not isinstance(message, Event):
            return
        kind, order = message.event_type, self._order
        if kind == messages.UPDATE_AMMO:
            self.ammo = message.value
        elif kind == messages.GAME_OVER:
            self._quit("won" if message.value == messages.WIN else "lost")
        elif kind in (messages.GAME_START, messages.MOVE) and self._began is None:
            self._began = now
        if order and message.piece_id == order.tank and kind in (messages.MOVE, messages.DESTROY):
            self._order = None
            if order.action == DRIVE and not message.value:
                self.tactics.blocked(order)

    def closed(self, line: Line, now: float) -> None:
        self.finish("the server left")

    def tick(self, now: float) -> None:
        if self._began is None or self.state is None:
            if now - self._opened >= LOBBY_SECONDS:
                self._quit("the match never started")
            elif self.state and self.state.tank_ids and now - max(self._heard, self._sent) >= PROBE_SECONDS:
                self._sent, direction = now, self.random.choice(list(STEPS))
                self._send(
                    self.state, action_type=DRIVE, direction=direction, piece_id=self.state.tank_ids[0]
                )
        elif self._sent > self._heard and now - self._heard >= SILENCE_SECONDS:
            self._quit("the server fell silent")
        elif now - self._began >= 2 * self.duration + SILENCE_SECONDS:
            self._quit("quit, as the match went on too long")
        elif now >= self._next_action and (self._order is None or now - self._sent >= ANSWER_SECONDS):
            self._act(self.state, now - self._began, now)

    def _act(self, state: GameState, elapsed: float, now: float) -> None:
        self._next_action = now + min(self.duration / ACTIONS, SLOWEST_PACE) * self.random.uniform(0.6, 1.4)
        if self._order and self._order.action == DRIVE:
            self.tactics.blocked(self._order)
        tanks = [tank for tank in state.tank_ids if tank in self.board]
        if not tanks:
            return
        pieces = self.board.items()
        health = sum(piece.value for key, piece in pieces if piece.kind in TANKS and key not in tanks)
        self._enemy_health = max(self._enemy_health, health)
        attack = health * self.duration >= self._enemy_health * (self.duration - 1.05 * elapsed)
        order = self._order = self.tactics.choose(tanks, self.ammo, attack=attack)
        self._sent = now
        self._send(state, action_type=order.action, direction=order.direction, piece_id=order.tank)

    def _send(self, state: GameState, **values: int) -> None:
        self.lines[0].send(Action.build({"player_id": state.player_id, **values}, state.codec.dialect))

    def _quit(self, outcome: str) -> None:
        if self.state:
            self._send(self.state, action_type=QUIT)
        self.finish(outcome)
