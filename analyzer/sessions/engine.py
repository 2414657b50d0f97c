"""The middle of the pipeline: connections go in, and events come out in the order of their packets."""

from __future__ import annotations

from typing import Literal

from analyzer.capture.packets import Packet
from analyzer.sessions.connection import Connection
from analyzer.sessions.context import EngineContext
from analyzer.sessions.events import Event
from analyzer.sessions.settings import Settings
from analyzer.sessions.steps import Origin
from dissectors.toolkit.peers import Address

PATIENCE = 0.3
"""Seconds for which live traffic waits for detection."""


class Engine(EngineContext):
    """Files, sniffing and the proxy all feed one of these, and `drain` it.

    While one connection is undecided, what comes after its first packet is held, so that the order
    survives detection. When too much is held, the undecided connection steps out of line instead.
    A relay passes `relaying`: nothing is held, its bytes are never TLS, and each connection keeps its own
    events.
    """

    def __init__(self, settings: Settings, *, relaying: bool = False) -> None:
        super().__init__(settings, relaying=relaying)
        self._streams = {"tcp": 0, "udp": 0}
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
        for number, event in enumerate(events, self._numbered + 1):
            event.no = number
        self._numbered += len(events)
        return events

    def tick(self, now: float) -> None:
        """Live traffic has reached this time: show what has waited long enough."""
        for connection, since in list(self.undecided.items()):
            if now - since >= PATIENCE:
                connection.hurry(now)
        self.release(before=now - PATIENCE)
        if not self.held:
            self.expire(now)
