"""The middle of the pipeline: connections go in, and events come out in the order of their packets."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from math import inf
from typing import Literal

from analyzer.capture.packets import Packet
from analyzer.sessions.connection import Connection
from analyzer.sessions.decoder import Decoder
from analyzer.sessions.detection import Origin
from analyzer.sessions.events import Channel, Event
from analyzer.sessions.games import Games, OtherTraffic
from analyzer.sessions.joined import JoinedSessions
from analyzer.sessions.recent_packets import RecentPackets
from analyzer.sessions.settings import Settings
from analyzer.sessions.steps import Step
from dissectors.toolkit import Peer
from dissectors.toolkit.peers import Address

HELD_STEPS = 20_000
HELD_BYTES = 16 << 20
PATIENCE = 0.3
"""Seconds for which live traffic waits for detection."""
WATCH_SECONDS = 1.0
"""Live games are checked for stalls at most this often."""


class Engine:
    """Files, sniffing and the proxy all feed one of these, and `drain` it.

    While one connection is undecided, what comes after its first packet is held, so that the order
    survives detection. When too much is held, the undecided connection steps out of line instead.
    A relay passes `relaying`: nothing is held, its bytes are never TLS, and each connection keeps its own
    events.
    """

    def __init__(self, settings: Settings, *, relaying: bool = False) -> None:
        self.settings = settings
        self.relaying = relaying
        self.shows_absorbed = relaying
        """Whether a unit with nothing to show gives an `absorbed` event, which is never for the user."""
        self.games = Games()
        self.joined = JoinedSessions(settings.registry)
        self.other = OtherTraffic()
        self.connections = 0
        self.epoch: float | None = None
        """The time of the first packet, or else of the first connection."""
        self.packets = RecentPackets()
        self.events: list[Event] = []
        self.held: deque[tuple[Connection, Step]] = deque()
        self.waiting: dict[tuple[Decoder, int], float] = {}
        """Directions whose reader holds bytes, and when each has been idle."""
        self.undecided: dict[Connection, float] = {}
        """Connections with bytes that aren't shown yet, and when the first of them came."""
        self.watched: dict[Decoder, None] = {}
        """The open connections of games, any of which may stall."""
        self.on_write: Callable[[Channel, Peer, bytes, float], None] | None = None
        """Told of each write, decrypted, just before it is decoded."""
        self.on_other: Callable[[int, int, bytes], None] | None = None
        """Told of an opening's traffic that is no game's: its connection, its sender and its bytes."""
        self._streams = {"tcp": 0, "udp": 0}
        self._held_bytes = 0
        self._next_idle = 0.0
        self._next_watch = 0.0
        self._numbered = 0

    def open(
        self,
        transport: Literal["tcp", "udp"],
        first: Address,
        second: Address,
        from_start: bool,
        time: float,
        frame: int,
    ) -> Connection:
        origin = Origin(self.connections, transport, (first, second), from_start, self._streams[transport])
        self.connections += 1
        self._streams[transport] += 1
        if self.epoch is None:
            self.epoch = time
        return Connection(self, origin, time, frame)

    def expect(self, batch: list[Packet]) -> None:
        """These packets are about to be fed."""
        if self.epoch is None:
            self.epoch = batch[0][0]
        self.packets.add(batch, self.held[0][1].frame if self.held else None)

    def drain(self) -> list[Event]:
        """The events since the last call, numbered."""
        events = self.events[:]
        self.events.clear()
        number = self._numbered
        for event in events:
            event.no = number = number + 1
        self._numbered = number
        return events

    def tick(self, now: float) -> None:
        """Live traffic has reached this time: show what has waited long enough."""
        for connection, since in list(self.undecided.items()):
            if now - since >= PATIENCE:
                connection.hurry(now)
        self.release(before=now - PATIENCE)
        if not self.held:
            self.expire(now)

    def check_silences(self, now: float, frame: int) -> float:
        """Report the live games that have stalled by now. Returns when to ask again."""
        if now < self._next_watch or self.held:
            return max(self._next_watch, now) if self.watched else inf
        self._next_watch = now + WATCH_SECONDS
        return min((decoder.check_silence(now, frame) for decoder in self.watched), default=inf)

    def hold(self, connection: Connection, step: Step) -> None:
        self.held.append((connection, step))
        self._held_bytes += step.size
        if len(self.held) > HELD_STEPS or self._held_bytes > HELD_BYTES:
            self.release()

    def release(self, before: float = float("-inf")) -> None:
        """Run what is held, up to the first step of an undecided connection that may still wait."""
        held = self.held
        while held:
            connection, step = held[0]
            crowded = len(held) > HELD_STEPS or self._held_bytes > HELD_BYTES
            if connection.detection is None and not (crowded or connection.is_aside) and step.time > before:
                break
            held.popleft()
            self._held_bytes -= step.size
            connection.run(step)

    def wait(self, decoder: Decoder, end: int, until: float) -> None:
        self._next_idle = min(self._next_idle, until) if self.waiting else until
        self.waiting[decoder, end] = until

    def expire(self, now: float, fed: Decoder | None = None) -> None:
        """Tell the readers whose peers have been silent for long enough.

        A relay takes only the events of the connection that it has `fed`, so it asks for each in turn.
        """
        if now < self._next_idle:
            return
        for (decoder, end), until in list(self.waiting.items()):
            if until <= now and not (self.relaying and fed and decoder is not fed):
                decoder.flush(end, "idle")
                if (decoder, end) in self.waiting:
                    self.waiting[decoder, end] = float("inf")
        self._next_idle = min(self.waiting.values(), default=now)
