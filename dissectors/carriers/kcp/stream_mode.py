"""KCP's stream mode, in which a segment may end anywhere in the game's messages.

The wire doesn't show the mode. So segments are always read as messages first, and this layer is tried above
them. It stays only where a protocol makes better sense of the stream than of its pieces.
"""

from __future__ import annotations

from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader, CarrierWriter, Unit
from dissectors.toolkit.carrying.reliable.writer import slices
from dissectors.toolkit.peers import Link

PIECE = 12288
"""This fits a window of 32 segments, even with a small MTU."""


class StreamMode(Carrier):
    name = "kcp"
    gives = "stream"
    standalone = False

    def reader(self, link: Link) -> CarrierReader:
        return _Reader()

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        return _Writer(self.name)


class _Reader(CarrierReader):
    def feed(self, end: int, data: bytes, now: float) -> list[Unit]:
        return [Unit("stream", "", data, data, channel=0, reliable=True)]


class _Writer(CarrierWriter):
    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        return slices(payload, PIECE)
