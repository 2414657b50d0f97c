"""One bot, with the wires and the clock that it plays by."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from analyzer.play.endpoints import Endpoints
from analyzer.play.network import Network
from analyzer.play.wires import Wire
from dissectors.toolkit import Bot, Message, NetcordError, Protocol, Side
from dissectors.toolkit.message import Piece


@dataclass(frozen=True)
class Lineup:
    """What makes the bots of one run."""

    protocol: Protocol
    seed: int
    duration: float

    def __post_init__(self) -> None:
        if self.protocol.bot is None:
            raise NetcordError(
                f"{self.protocol.name} has no bot. Give its Protocol class one, or use `netcord replay`."
            )

    def bot(self, side: Side, label: str = "") -> Bot:
        """Each side and label has a random stream of its own."""
        assert self.protocol.bot is not None
        return self.protocol.bot(side, Random(f"{self.seed} {side} {label}"), self.duration)


def next_tick(due: float, now: float, period: float) -> float:
    """Ticks keep to a fixed grid. Those that a stall has swallowed are left out, not made up for."""
    return due + period * max(1, math.ceil((now - due) / period + 0.25))


class Seat:
    """The `Handler` of a bot's wires."""

    def __init__(self, bot: Bot) -> None:
        self.bot = bot
        self.wires: list[Wire] = []
        self.heard = False
        """Whether the other side has sent anything."""
        self.over: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.since = time.monotonic()
        # A step of the system's clock must not reach the game.
        self._epoch = time.time() - self.since
        self._timer: asyncio.TimerHandle | None = None

    def opened(self, wire: Wire) -> None:
        wire.handler = self
        self.wires.append(wire)
        self.bot.lines.append(wire)
        if self.over.done():
            wire.close()
            return
        if self._timer is None:
            self._schedule(time.monotonic() + self.bot.period)
        self._call(self.bot.connected, wire)

    def received(self, wire: Wire, piece: Piece) -> None:
        self.heard = True
        if isinstance(piece, Message):
            self._call(self.bot.received, wire, piece)

    def closed(self, wire: Wire) -> None:
        self._call(self.bot.closed, wire)
        wire.close()

    def leave(self) -> None:
        if self._timer:
            self._timer.cancel()
        if not self.over.done():
            self.over.set_result(None)
            for wire in self.wires:
                wire.close()

    def _call(self, hook: Callable[..., None], *arguments: object) -> None:
        if not self.over.done():
            hook(*arguments, self._epoch + time.monotonic())
            if self.bot.finished:
                self.leave()

    def _schedule(self, due: float) -> None:
        self._timer = asyncio.get_running_loop().call_later(due - time.monotonic(), self._tick, due)

    def _tick(self, due: float) -> None:
        self._schedule(next_tick(due, time.monotonic(), self.bot.period))
        self._call(self.bot.tick)


async def join(network: Network, seat: Seat, targets: Endpoints) -> None:
    """Connect a client's seat, with one wire for each transport."""
    for transport in network.protocol.transports:
        await network.connect(targets[transport], seat)


async def play_client(network: Network, bot: Bot, targets: Endpoints) -> str:
    """Play one match as a client, and return its outcome."""
    seat = Seat(bot)
    try:
        await join(network, seat, targets)
        await asyncio.shield(seat.over)
    finally:
        seat.leave()
    return bot.outcome
