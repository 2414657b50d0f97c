"""UDP flows: whole datagrams, each counted once however often it was captured."""

from analyzer.limits import REMEMBERED_DATAGRAMS
from analyzer.transport.headers import FlowKey, reverse
from analyzer.transport.stream import CutDatagram, Stream
from dissectors.toolkit import forget_oldest

COPY_SECONDS = 0.005
"""How soon after a packet one with the same IP id and payload is that packet captured again."""
ANONYMOUS_COPY_SECONDS = 0.0001
"""The same where ids tell nothing, as in IPv6. Then only the time tells a copy from a repeat."""

Sightings = dict[int, float]
"""When the latest datagrams of all flows were captured, by their hash. One that has since been repeated
is under its hash plus its slot of COPY_SECONDS.

dumpcap writes each interface's packets in bursts, so a copy can be far from its original in the file.
"""


class UdpSender:
    """One direction of a flow."""

    __slots__ = ("_ident", "_key", "_numbered", "_sightings", "copies", "end", "packets", "stream", "time")

    def __init__(self, stream: Stream, key: FlowKey, end: int, sightings: Sightings, time: float) -> None:
        self.stream = stream
        self.end = end
        self.time = time
        self.packets = self.copies = 0
        self._key = key
        self._sightings = sightings
        self._ident = 0
        self._numbered = True

    def datagram(self, ident: int, payload: bytes, missing: int, time: float, frame: int) -> None:
        sightings = self._sightings
        # Doubled, since Python hashes -1 and -2 alike.
        mark = hash((self._key, 2 * ident, payload))
        if mark in sightings:
            window = COPY_SECONDS if self._numbered and ident > 0 else ANONYMOUS_COPY_SECONDS
            slot = mark + int(time / COPY_SECONDS)
            for near in (mark, slot - 1, slot, slot + 1):
                if near in sightings and abs(time - sightings[near]) <= window:
                    self.copies += 1
                    return
            earlier = sightings.pop(mark)
            sightings[mark + int(earlier / COPY_SECONDS)] = earlier
        if len(sightings) >= 2 * REMEMBERED_DATAGRAMS:
            forget_oldest(sightings, REMEMBERED_DATAGRAMS)
        sightings[mark] = self.time = time
        self._numbered, self._ident = ident != self._ident, ident
        self.packets += 1
        if missing:
            if payload:
                self.stream.feed(self.end, CutDatagram(payload), time, frame)
            self.stream.gap(self.end, missing, time, frame)
        elif payload:
            self.stream.feed(self.end, payload, time, frame)


class UdpFlow:
    __slots__ = ("keys", "senders", "stream")

    def __init__(self, stream: Stream, key: FlowKey, sightings: Sightings, time: float) -> None:
        self.stream = stream
        self.keys = (key, reverse(key))
        self.senders = tuple(UdpSender(stream, self.keys[end], end, sightings, time) for end in (0, 1))
