"""Writing one direction of a layer that numbers, acknowledges and resends."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from math import inf
from typing import Any, Generic, TypeVar

from dissectors.toolkit.carrying.carrier import CarrierWriter, Setup, Unit
from dissectors.toolkit.carrying.reliable.limits import TIMEOUT
from dissectors.toolkit.carrying.reliable.reader import ReliableReader, Sender
from dissectors.toolkit.carrying.reliable.resending import SentPiece

R = TypeVar("R", bound=ReliableReader[Any])
ACK_DELAY = 0.001
"""An acknowledgement waits this long for a message to share a datagram with."""
MOST_ACKS = 32
PARTING = 2.0
"""A goodbye is repeated only for this long, since a peer that has had it may no longer answer."""


def batches(parts: Iterable[bytes], room: int) -> list[list[bytes]]:
    """Group the parts into datagrams with so much room. One that is larger goes alone."""
    groups: list[list[bytes]] = []
    left = -1
    for part in parts:
        left -= len(part)
        if left < 0:
            groups.append([])
            left = room - len(part)
        groups[-1].append(part)
    return groups


def slices(payload: bytes, size: int) -> list[bytes]:
    return [payload[at : at + size] for at in range(0, len(payload), size)] or [payload]


class ReliableWriter(CarrierWriter, ABC, Generic[R]):
    """The counters and the unacknowledged pieces are in the reader, so it can begin at any point."""

    def __init__(self, name: str, reader: R, end: int) -> None:
        super().__init__(name)
        self._reader = reader
        self._end = end
        self._recorded: dict[str, Unit] | None = None
        """The recorded handshake by type, where netcord is itself this end. A proxy has None."""
        self._acks: list[Any] = []
        self._acks_due = inf
        self._repeats: list[Any] = []
        self._farewell: Callable[[float], list[bytes]] | None = None
        self._parted = inf
        """When the goodbye was first sent."""

    @abstractmethod
    def _pack(
        self, acks: list[Any], pieces: list[SentPiece], unreliable: Sequence[bytes], now: float
    ) -> list[bytes]:
        """Make datagrams, and tell the resend queue each piece's stamp."""

    @abstractmethod
    def _forward(self, control: Unit, now: float) -> list[bytes]:
        """Pass on one of the real peer's controls, if it isn't only about the link to the proxy."""

    @abstractmethod
    def _begin(self, recorded: dict[str, Unit], now: float) -> list[bytes]: ...

    @abstractmethod
    def _answer(self, control: Unit, recorded: dict[str, Unit], now: float) -> list[bytes]:
        """Answer the other end's control, where netcord is itself this end."""

    @abstractmethod
    def _goodbye(self, now: float) -> list[bytes]: ...

    @property
    def _sender(self) -> Sender[Any]:
        return self._reader.senders[self._end]

    @property
    def due(self) -> float:  # type: ignore[override]
        return min(self._acks_due, self._reader.senders[self._end].resends.due)

    @property
    def is_congested(self) -> bool:  # type: ignore[override]
        resends = self._sender.resends
        return len(resends) > len(resends.flying)

    def open(self, setup: Setup, now: float) -> list[bytes]:
        self._recorded = {unit.type: unit for end, unit in reversed(setup.recorded) if end == self._end}
        self.is_open = False
        return self._begin(self._recorded, now)

    def heard(self, units: Sequence[Unit], now: float) -> list[bytes]:
        other = self._reader.senders[1 - self._end]
        if other.owed and not self._reader.is_broken:
            self._acks += other.owed
            other.owed = []
            self._acks_due = min(self._acks_due, now + ACK_DELAY if len(self._acks) < MOST_ACKS else now)
        writes = []
        for unit in units:
            if unit.handshake:
                self._parted = inf
            if unit.closing:
                other.has_left, self._acks_due = True, now
            if self._recorded is not None and unit.kind == "control":
                writes += self._answer(unit, self._recorded, now)
        return writes + self._flush(now) if self._farewell or self.due <= now else writes

    def relay(self, unit: Unit, payloads: Sequence[bytes], now: float, *, moved: bool = False) -> list[bytes]:
        # An acknowledgement is about the link to the proxy alone, unless its reader has marked it.
        if unit.passed or not payloads or (unit.type == "ACK" and not unit.detail):
            return []
        if unit.kind == "control":
            if unit.handshake:
                self._parted = inf
            return (
                self._after_all(lambda now: self._forward(unit, now), now)
                if unit.closing
                else self._forward(unit, now)
            )
        if unit.kind in ("message", "stream"):
            return [write for payload in payloads for write in self.send(payload, unit, now)]
        # A damaged piece has numbers that now mean something else to the receiver.
        return (
            list(payloads) if any(fault.rule is self._reader.rules.foreign for fault in unit.faults) else []
        )

    def tick(self, now: float) -> list[bytes]:
        if now - self._parted > PARTING:
            self._sender.resends.clear()
            self._parted = inf
        if self._sender.resends.has_timed_out(now):
            peer = "client" if self._end else "server"
            self.failure = f"the {peer} has acknowledged nothing for {TIMEOUT:g} seconds"
            self._reader.is_broken = True
        return self._flush(now)

    def close(self, now: float) -> list[bytes]:
        return self._after_all(self._goodbye, now) if self.is_open else []

    def _after_all(self, farewell: Callable[[float], list[bytes]], now: float) -> list[bytes]:
        """A receiver throws away what it holds when the connection ends, so the end waits for the rest."""
        self._farewell = farewell
        return self._flush(now)

    def _flush(self, now: float, unreliable: Sequence[bytes] = ()) -> list[bytes]:
        senders = self._reader.senders
        resends = senders[self._end].resends
        if senders[1 - self._end].has_left or self._reader.is_broken:
            resends.clear()
            unreliable, self._farewell = (), None
        acks, self._acks, self._acks_due = self._acks, [], inf
        if self._repeats or (acks and senders[1 - self._end].delivery.resent):
            # On a lossy link each is sent twice, since a sender gives up after a few resends in a row.
            acks, self._repeats = self._repeats + acks, acks
            self._acks_due = now + 2 * ACK_DELAY if self._repeats else inf
        writes = self._pack(acks, resends.take(now) if resends.due <= now else [], unreliable, now)
        if self._farewell and not resends:
            farewell, self._farewell, self._parted = self._farewell, None, now
            writes += farewell(now)
        return writes

    def _next_number(self, counter: int) -> int:
        """The next number of a counter, as it is on the wire."""
        reader = self._reader
        return reader.senders[self._end].next_number(counter, reader.first_number) % (1 << reader.bits)

    def _next_place(self, channel: int, first: int) -> tuple[int, int]:
        """The place of a new sequenced message. Its number begins anew after each ordered one."""
        sender = self._sender
        after = sender.last.get(channel, self._reader.first_number - 1)
        before = sender.sequenced.get(channel)
        place = sender.sequenced[channel] = after, before[1] + 1 if before and before[0] == after else first
        return place
