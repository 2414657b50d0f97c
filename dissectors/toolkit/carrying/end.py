"""Speaking through a stack of carriers, as a bot or a replay does."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from math import inf
from typing import TYPE_CHECKING

from dissectors.toolkit.carrying.carrier import Carrier, Setup, Unit
from dissectors.toolkit.carrying.stack import Replacement, Stack, send_each
from dissectors.toolkit.findings import SIDES
from dissectors.toolkit.peers import Link

if TYPE_CHECKING:
    from dissectors.toolkit.protocol import Protocol


class CarrierEnd:
    """Our end of one connection, without I/O. It shakes hands, acknowledges, resends and answers pings.

    After any call, `take` gives what is to be written, and `due` says when to call `tick`.
    """

    def __init__(
        self,
        carriers: Iterable[Carrier],
        link: Link,
        end: int,
        setup: Setup,
        protocol: Protocol | None = None,
    ) -> None:
        """The `protocol` is needed if its messages change how its carriers write, as by a threshold."""
        self.stack = Stack(carriers, link)
        self.end = end
        self.handshake: list[tuple[int, Unit]] = []
        """The controls with which the two ends opened the connection."""
        self._setup = setup
        self._writers = [layer.writer(end) for layer in self.stack.layers]
        self._places = {layer.carrier.name: index for index, layer in enumerate(self.stack.layers)}
        self._opened = 0
        """How many of the writers have been told to open."""
        self._writes: list[bytes] = []
        self._deferred: list[bytes] = []
        """A carrier's own writes, which wait for the end of a message that is only partly written."""
        is_followed = any(layer.carrier.follows for layer in self.stack.layers)
        self._readers = (
            [protocol.reader(link.peer(side)) for side in SIDES] if protocol and is_followed else []
        )

    @property
    def is_open(self) -> bool:
        return self._opened == len(self._writers) and all(writer.is_open for writer in self._writers)

    @property
    def failure(self) -> str | None:
        return next((writer.failure for writer in self._writers if writer.failure), None)

    @property
    def is_excused(self) -> bool:
        return any(writer.is_excused for writer in self._writers)

    @property
    def due(self) -> float:
        return min((writer.due for writer in self._writers), default=inf)

    @property
    def is_congested(self) -> bool:
        return any(writer.is_congested for writer in self._writers)

    def take(self) -> list[bytes]:
        writes, self._writes = self._writes, []
        return writes

    def open(self, now: float) -> None:
        """Begin the handshake of each layer whose lower ones are open."""
        writers = self._writers
        while self._opened < len(writers) and (not self._opened or writers[self._opened - 1].is_open):
            index, self._opened = self._opened, self._opened + 1
            name = self.stack.layers[index].carrier.name
            own = [one for one in self._setup.recorded if _carrier_of(one[1]) in (name, None)]
            self._pass_down(index, writers[index].open(replace(self._setup, recorded=own), now), now)

    def receive(self, data: bytes, now: float) -> list[Unit]:
        """The top units that one write or datagram of the other end completes."""
        units, is_opening = [], not self.is_open
        for unit in self.stack.feed(1 - self.end, data, now):
            units.append(unit)
            if unit.kind in ("message", "stream"):
                self._follow(1 - self.end, [unit.payload])
            elif is_opening and unit.handshake:
                self.handshake.append((1 - self.end, unit))
        below = dict.fromkeys(one for unit in units for one in unit.chain()) if self._writers else {}
        for index, layer in enumerate(self.stack.layers):
            own = [unit for unit in below if unit.layer is layer and unit.kind != "absorbed"]
            if index < self._opened and (own or not index):
                self._pass_down(index, self._writers[index].heard(own, now), now)
                self.open(now)
        return units

    def send(self, payload: bytes, like: Unit | None, now: float, type: str = "") -> None:
        self.write(self.framed(payload, like, now, type), now)

    def framed(self, payload: bytes, like: Unit | None, now: float, type: str = "") -> list[bytes]:
        """The writes for a new message. `type` is `text` or `binary`, where a carrier tells those apart."""
        writes = self.stack.send(self.end, payload, like, now, type=type)
        self._follow(self.end, [payload])
        return writes

    def repeated(self, recorded: Sequence[Replacement], now: float) -> list[bytes]:
        """The writes for the units of a recording, each with the payloads that go in its place.

        What is unchanged keeps its recorded form as far as its carriers allow.
        """
        writes: list[bytes] = []
        for below, group in groupby(recorded, lambda one: one[0].below):
            parts, index = [], None
            for unit, payloads in group:
                if unit.kind != "absorbed" and (name := _carrier_of(unit)) in self._places:
                    index = self._places[name]
                    parts.append(self._again(index, unit, payloads, now))
            if index is None:
                continue
            own = [write for part in parts for write in part]
            if below and self._places.get(below.layer.carrier.name) == index - 1:
                writes += self.repeated([(below, self._writers[index].join(below, parts, now))], now)
            else:
                writes += self.stack.pass_down(self.end, index, own, now)
        return writes

    def write(self, writes: Iterable[bytes], now: float) -> None:
        """Send bytes that are framed already. The readers follow both directions."""
        for write in writes:
            self._writes.append(write)
            for unit in self.stack.feed(self.end, write, now) if self._writers else ():
                if unit.handshake and len(self.handshake) < 64:
                    self.handshake.append((self.end, unit))
        if self._deferred and not self._is_mid_message():
            deferred, self._deferred = self._deferred, []
            self.write(deferred, now)

    def tick(self, now: float) -> None:
        for index, writer in reversed(list(enumerate(self._writers))):
            if writer.due <= now:
                self._pass_down(index, writer.tick(now), now)

    def close(self, now: float) -> None:
        for index in reversed(range(self._opened)):
            self._pass_down(index, self._writers[index].close(now), now)

    def _again(self, index: int, unit: Unit, payloads: list[bytes], now: float) -> list[bytes]:
        writer = self._writers[index]
        is_same = payloads == [unit.payload]
        writes = writer.repeat(unit, now) if is_same else send_each(writer, payloads, unit, now)
        if index == len(self._writers) - 1 and unit.kind in ("message", "stream"):
            self._follow(self.end, payloads)
        return writes

    def _follow(self, end: int, payloads: Iterable[bytes]) -> None:
        for payload in payloads if self._readers else ():
            self._readers[end].feed(payload)

    def _is_mid_message(self) -> bool:
        bottom = self.stack.layers[0]
        return not bottom.carrier.reliable and bottom.pending(self.end) > 0

    def _pass_down(self, index: int, writes: list[bytes], now: float) -> None:
        if writes := self.stack.pass_down(self.end, index, writes, now):
            if self._is_mid_message():
                self._deferred = writes
            else:
                self.write(writes, now)


def _carrier_of(unit: Unit) -> str | None:
    return unit.layer.carrier.name if unit.is_carried else None
