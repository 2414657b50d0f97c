"""One bot, with the wires and the clock that it plays by."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random

from analyzer.net.endpoints import Endpoints
from analyzer.net.network import Network
from analyzer.net.profiles import Profile
from analyzer.net.wires import Wire, now
from analyzer.play.observer import Observer
from analyzer.transport.stream import Closing
from dissectors.carriers import built_in_carriers
from dissectors.toolkit import Bot, Message, NetcordError, Pause, Piece, Protocol, Side, Transport, opposite
from dissectors.toolkit.carrying.carrier import Carrier, Unit
from dissectors.toolkit.extras.bot import parse_settings


class WireLine:
    def __init__(
        self,
        protocol: Protocol,
        wire: Wire,
        on_piece: Callable[[WireLine, Piece], None],
        on_sent: Callable[[Message], None],
    ) -> None:
        self.transport = wire.transport
        self._protocol = protocol
        self._wire = wire
        self._on_piece = on_piece
        self._on_sent = on_sent
        self._peer = wire.profile.link().peer(wire.side)
        self._reader = protocol.reader(self._peer.other)
        self._idle: asyncio.TimerHandle | None = None

    def send(self, *messages: Message) -> None:
        protocol, wire = self._protocol, self._wire
        payloads = [message.encode(protocol.fixed_dialect) for message in messages]
        if payloads and (wire.profile.is_stream or not wire.end.stack.layers):
            payloads = [b"".join(payloads)]
        for payload in payloads:
            wire.send(payload, type=protocol.message_type())
        for message in messages:
            if protocol.state_table:
                protocol.state_table.sent(self._peer, message)
            self._on_sent(message)

    def close(self) -> None:
        self._wire.close()

    def feed(self, unit: Unit) -> None:
        if self._idle:
            self._idle.cancel()
        self._reader.unit = unit if unit.is_carried else None
        self._deliver(self._reader.feed(unit.payload))
        if self._reader.pending:
            self._idle = asyncio.get_running_loop().call_later(self._reader.idle_time, self.flush, "idle")

    def flush(self, why: Pause) -> None:
        if self._reader.pending:
            self._deliver(self._reader.flush(why))

    def _deliver(self, pieces: list[Piece]) -> None:
        for piece in pieces:
            self._on_piece(self, piece)


CHECK_SECONDS = 0.25
"""How often a seat looks for a stall."""


@dataclass(frozen=True)
class BotFactory:
    """What makes the bots of one run."""

    protocol: Protocol
    seed: int
    duration: float
    settings: Sequence[str] = ()
    """The bot's settings as the user typed them, such as `balls=3`."""
    carriers: Sequence[Carrier] = field(default_factory=lambda: [one() for one in built_in_carriers()])
    """The carriers that the protocol's transports may name."""

    def __post_init__(self) -> None:
        if self.protocol.bot is None:
            raise NetcordError(
                f"{self.protocol.name} has no bot. Give its Protocol class one, or use `netcord replay`."
            )
        parse_settings(self.protocol.bot, self.settings)

    @property
    def name(self) -> str:
        return self.protocol.name

    @property
    def transports(self) -> Mapping[Transport, int | None]:
        return self.protocol.transports

    def profile(self, transport: Transport) -> Profile:
        return Profile.named(transport, self.protocol, self.carriers)

    def bot(self, side: Side, label: str) -> Bot:
        """Each side and label has a random stream of its own."""
        assert self.protocol.bot is not None
        bot = self.protocol.bot(side, Random(f"{self.seed} {side} {label}"), self.duration)
        vars(bot).update(parse_settings(self.protocol.bot, self.settings))
        return bot


def next_tick(due: float, now: float, period: float) -> float:
    """Ticks keep to a fixed grid. Those that a stall has swallowed are left out, not made up for."""
    return due + period * max(1, math.ceil((now - due) / period + 0.25))


class Seat:
    """The `WireHandler` of a bot's wires."""

    def __init__(
        self, lineup: BotFactory, side: Side, label: str, notice: Callable[[str], None] = lambda text: None
    ) -> None:
        self.lineup = lineup
        self.protocol = lineup.protocol
        self.bot = lineup.bot(side, label)
        self.wires: dict[Wire, WireLine] = {}
        self.heard = False
        """Whether the other side has sent anything."""
        self.over: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.since = time.monotonic()
        self._timer: asyncio.TimerHandle | None = None
        self._observer = Observer(self.protocol, side, notice, partial(self._call, self.bot.peer_stalled))
        self._next_check = 0.0

    @property
    def outcome(self) -> str:
        """The bot's own, and how the other side abandoned or stalled the game if it did."""
        ending = self._observer.ending
        return f"{self.bot.outcome}; unfinished: {ending}" if ending else self.bot.outcome

    def opened(self, wire: Wire) -> None:
        wire.handler = self
        line = self.wires[wire] = WireLine(
            self.protocol, wire, partial(self._hear, wire), partial(self._note_sent, wire)
        )
        self._observer.opened(wire, now())
        self.bot.lines.append(line)
        if self.over.done():
            wire.close()
            return
        if self._timer is None:
            self._schedule(time.monotonic() + self.bot.period)
        self._call(self.bot.connected, line)

    def received(self, wire: Wire, units: list[Unit]) -> None:
        self.heard |= not all(unit.handshake for unit in units)
        for unit in units:
            if unit.kind in ("message", "stream") and not self.over.done():
                self.wires[wire].feed(unit)

    def closed(self, wire: Wire, how: Closing) -> None:
        line = self.wires[wire]
        line.flush("close" if how == "fin" else "cut")
        if not self.over.done():
            self._observer.closed(wire, how, now())
        self._call(self.bot.closed, line)
        wire.close()

    def leave(self) -> None:
        if self._timer:
            self._timer.cancel()
        if not self.over.done():
            self.over.set_result(None)
            for wire in self.wires:
                wire.close()

    def _note_sent(self, wire: Wire, message: Message) -> None:
        self._observer.said(wire, wire.side, message, now())

    def _hear(self, wire: Wire, line: WireLine, piece: Piece) -> None:
        if not self.over.done():
            self._observer.said(wire, opposite(wire.side), piece, now())
        self._call(self.bot.received if isinstance(piece, Message) else self.bot.garbled, line, piece)

    def _call(self, hook: Callable[..., None], *arguments: object) -> None:
        if not self.over.done():
            hook(*arguments, now())
            if self.bot.finished:
                self.leave()

    def _schedule(self, due: float) -> None:
        self._timer = asyncio.get_running_loop().call_later(due - time.monotonic(), self._tick, due)

    def _tick(self, due: float) -> None:
        self._schedule(next_tick(due, time.monotonic(), self.bot.period))
        if due >= self._next_check:
            self._next_check = due + CHECK_SECONDS
            self._observer.check(now())
        self._call(self.bot.tick)


async def join(network: Network, seat: Seat, targets: Endpoints) -> None:
    """Connect a client's seat, with one wire for each transport."""
    for transport in seat.protocol.transports:
        await network.connect(targets[transport], seat, transport, seat.lineup.profile(transport))


async def play_client(network: Network, lineup: BotFactory, targets: Endpoints, label: str = "") -> str:
    """Play one match as a client, and return its outcome."""
    seat = Seat(lineup, "client", label, network.notice)
    try:
        await join(network, seat, targets)
        await asyncio.shield(seat.over)
    finally:
        seat.leave()
    return seat.outcome
