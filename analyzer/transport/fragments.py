"""Puts IP fragments together."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

from analyzer import limits
from analyzer.capture.packets import Packet
from analyzer.transport.udp import ANONYMOUS_COPY_SECONDS

Numbered = tuple[int, Packet]
"""A packet and its frame number."""

# Roughly what Python spends on a held fragment, besides its bytes.
_OVERHEAD = 800


@dataclass(slots=True)
class _Datagram:
    time: float
    pieces: dict[int, tuple[bytes, int]] = field(default_factory=dict)
    """Each fragment's captured bytes and its length on the wire, by offset."""
    packets: list[Numbered] = field(default_factory=list)
    length: int | None = None
    received: int = 0
    cost: int = 0

    def assemble(self) -> tuple[bytes, int] | None:
        """The bytes up to the first that the capture cut off, and the whole length."""
        if self.length is None or self.received < self.length:
            return None
        data, covered = bytearray(), 0
        for offset, (piece, length) in sorted(self.pieces.items()):
            if offset > covered:
                return None
            covered = max(covered, offset + length)
            if offset <= len(data):
                data += piece[len(data) - offset :]
        return bytes(data[: self.length]), self.length


class Defragmenter:
    def __init__(self, on_dropped: Callable[[list[Numbered], str], None]) -> None:
        self._on_dropped = on_dropped
        self._datagrams: OrderedDict[bytes, _Datagram] = OrderedDict()
        self._cost = 0
        self._completing = (b"", 0, b"")
        """The key, offset and bytes of the fragment that last completed a datagram."""
        self._completed_at = 0.0

    def add(
        self, key: bytes, offset: int, more: bool, piece: bytes, length: int, packets: list[Numbered]
    ) -> tuple[bytes, int] | None:
        """Takes a fragment and the packets that carried it.

        If it completes its datagram, `packets` is extended to all that did, and the result is
        the datagram's captured bytes and its length.
        """
        time = packets[-1][1][0]
        self.expire(time)
        if (key, offset, piece) == self._completing and time - self._completed_at <= ANONYMOUS_COPY_SECONDS:
            # Kept, it would become part of the next datagram with this id.
            self._on_dropped(packets, "IP fragments captured twice")
            return None
        datagram = self._datagrams.get(key)
        if datagram and datagram.pieces.get(offset, (piece,))[0][: len(piece)] != piece:
            # Other bytes for the same place: the id has come round again.
            self._drop(key)
            datagram = None
        if datagram is None:
            datagram = self._datagrams[key] = _Datagram(time)
        if offset not in datagram.pieces:
            datagram.pieces[offset] = (piece, length)
            datagram.received += length
        if not more:
            datagram.length = offset + length
        datagram.packets += packets
        cost = len(piece) + sum(len(packet[2]) + _OVERHEAD for _, packet in packets)
        datagram.cost += cost
        self._cost += cost
        if whole := datagram.assemble():
            packets[:] = self._remove(key)
            self._completing, self._completed_at = (key, offset, piece), time
        elif len(datagram.packets) >= limits.FRAGMENTS_PER_DATAGRAM:
            self._drop(key, "IP fragments past the limit")
        while self._cost > limits.FRAGMENT_BYTES:
            self._drop(next(iter(self._datagrams)), "IP fragments past the limit")
        return whole

    def expire(self, time: float) -> None:
        while self._datagrams:
            key, oldest = next(iter(self._datagrams.items()))
            if abs(time - oldest.time) <= limits.FRAGMENT_SECONDS:
                return
            self._drop(key)

    def _drop(self, key: bytes, reason: str = "incomplete IP fragments") -> None:
        self._on_dropped(self._remove(key), reason)

    def _remove(self, key: bytes) -> list[Numbered]:
        datagram = self._datagrams.pop(key)
        self._cost -= datagram.cost
        return datagram.packets
