"""Speaking through a stack of carriers, as a bot or a replay does."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.carrying.stack import Stack
from dissectors.toolkit.carrying.unit import Setup, Unit
from dissectors.toolkit.peers import Link


class CarrierEnd:
    """Our end of one connection, without I/O. It shakes hands, acknowledges, resends and answers pings.

    After any call, `take` gives what is to be written, and `due` says when to call `tick`.
    """

    def __init__(self, carriers: Iterable[Carrier], link: Link, end: int, setup: Setup) -> None:
        self.stack = Stack(carriers, link)
        self.end = end
        self._setup = setup
        self._writers = [layer.writer(end) for layer in self.stack.layers]
        self._opened = 0
        """How many of the writers have been told to open."""
        self._writes: list[bytes] = []

    @property
    def is_open(self) -> bool:
        return self._opened == len(self._writers) and all(writer.is_open for writer in self._writers)

    @property
    def failure(self) -> str | None:
        return next((writer.failure for writer in self._writers if writer.failure), None)

    @property
    def due(self) -> float:
        return min((writer.due for writer in self._writers), default=inf)

    def take(self) -> list[bytes]:
        writes, self._writes = self._writes, []
        return writes

    def open(self, now: float) -> None:
        """Begin the handshake of each layer whose lower ones are open."""
        writers = self._writers
        while self._opened < len(writers) and (not self._opened or writers[self._opened - 1].is_open):
            self._opened += 1
            self._pass_down(self._opened - 1, writers[self._opened - 1].open(self._setup, now), now)

    def receive(self, data: bytes, now: float) -> list[Unit]:
        """The top units that one write or datagram of the other end completes."""
        units = list(self.stack.feed(1 - self.end, data, now))
        below = dict.fromkeys(one for unit in units for one in unit.chain()) if self._writers else {}
        for index, layer in enumerate(self.stack.layers):
            own = [unit for unit in below if unit.layer is layer and unit.kind != "absorbed"]
            if index < self._opened and (own or not index):
                self._pass_down(index, self._writers[index].heard(own, now), now)
                self.open(now)
        return units

    def send(self, payload: bytes, like: Unit | None, now: float) -> None:
        self.write(self.stack.send(self.end, payload, like, now), now)

    def write(self, writes: Iterable[bytes], now: float) -> None:
        """Send bytes that are framed already. The readers follow both directions."""
        for write in writes:
            self._writes.append(write)
            for _ in self.stack.feed(self.end, write, now):
                pass

    def tick(self, now: float) -> None:
        for index, writer in reversed(list(enumerate(self._writers))):
            if writer.due <= now:
                self._pass_down(index, writer.tick(now), now)

    def close(self, now: float) -> None:
        for index in reversed(range(self._opened)):
            self._pass_down(index, self._writers[index].close(now), now)

    def _pass_down(self, index: int, writes: list[bytes], now: float) -> None:
        self.write(self.stack.pass_down(self.end, index, writes, now), now)
