"""Taking what precedes a game, such as a SOCKS handshake, off the start of a TCP stream."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from analyzer.sessions.steps import transport_unit
from dissectors.toolkit import LIKELY, SIDES, Link, Sample
from dissectors.toolkit.carrying.carrier import Carrier, Layer, Unit
from dissectors.toolkit.sample import Chunk

OPENINGS_IN_A_ROW = 4
HELD_CHUNKS = 512
HELD_BYTES = 65536


class Arrival(NamedTuple):
    end: int
    content: bytes | int | Unit
    """The stream's bytes, the length of a gap, or a unit of an opening."""
    time: float
    frame: int


def may_begin_opening(carriers: Sequence[Carrier], first: bytes | int | Unit) -> bool:
    """A quick look at a stream's first write, which spares most streams a splitter."""
    if not (first and isinstance(first, bytes)):
        return True
    for carrier in carriers:  # noqa: SIM110 (a generator takes twice as long)
        if carrier.first_bytes.match(first):
            return True
    return False


class OpeningSplitter:
    """Holds a stream's first bytes until they are known to be an opening, or not to be one.

    What follows an opening goes to another splitter, since a PROXY header may precede a SOCKS handshake.
    """

    __slots__ = (
        "_carriers",
        "_depth",
        "_has_handed_on",
        "_held",
        "_layer",
        "_link",
        "_next",
        "_passes",
        "is_promising",
    )

    def __init__(self, carriers: Sequence[Carrier], link: Link, depth: int = 1) -> None:
        self.is_promising = False
        """Whether the bytes that it holds look like an opening so far."""
        self._carriers = carriers
        self._link = link
        self._depth = depth
        self._held: list[Arrival] = []
        self._has_handed_on = [False, False]
        self._passes = depth > OPENINGS_IN_A_ROW
        self._layer: Layer | None = None
        self._next: OpeningSplitter | None = None

    @property
    def is_over(self) -> bool:
        """Whether every byte would now come out as it went in."""
        if self._layer and self._next:
            return self._layer.reader.is_over and self._next.is_over
        return self._passes

    @property
    def holder(self) -> OpeningSplitter | None:
        """The splitter that holds bytes in doubt, if one does."""
        return self if self._held else self._next and self._next.holder

    @property
    def since(self) -> float:
        """When the first of the bytes in doubt came."""
        return self._held[0].time

    def pending(self, end: int) -> int:
        if self._layer and self._next:
            return self._layer.pending(end) + self._next.pending(end)
        return sum(len(data) for at, data, _, _ in self._held if at == end and isinstance(data, bytes))

    def awaits_rest(self, end: int) -> bool:
        if self._layer and self._next:
            return self._layer.reader.awaits_rest(end ^ self._layer.client_end) or self._next.awaits_rest(end)
        return False

    def skips(self, end: int, size: int) -> bool:
        """Pass over the next bytes unread, if they are known to be other traffic."""
        return self._layer is not None and self._layer.reader.skips(end ^ self._layer.client_end, size)

    def feed(self, arrival: Arrival) -> Iterator[Arrival]:
        if self._passes:
            yield arrival
        elif self._layer:
            call = "feed" if isinstance(arrival.content, bytes) else "gap"
            yield from self._read(transport_unit(call, arrival.content), arrival)  # type: ignore[arg-type]
        else:
            self._held.append(arrival)
            if self._recognise():
                held, self._held = self._held, []
                for one in held:
                    yield from self.feed(one)

    def release(self) -> Iterator[Arrival]:
        """Stop waiting: the bytes in doubt are no opening."""
        if self._next:
            yield from self._next.release()
        elif self._held:
            held, self._held, self._passes = self._held, [], True
            yield from held

    def finish(self, end: int, time: float, frame: int, *, closed: bool) -> Iterator[Arrival]:
        if self._next:
            yield from self._read(Unit("end", closing=closed), Arrival(end, 0, time, frame))
            yield from self._next.finish(end, time, frame, closed=closed)
        else:
            yield from self.release()

    def _read(self, lower: Unit, arrival: Arrival) -> Iterator[Arrival]:
        assert self._layer and self._next
        end, _, time, frame = arrival
        for unit in self._layer.lift(end, [lower], time):
            if unit.kind == "stream":
                self._has_handed_on[end] = True
                yield from self._next.feed(Arrival(end, unit.payload, time, frame))
            elif unit.kind == "gap" and (self._layer.reader.is_over or self._has_handed_on[end]):
                yield from self._next.feed(arrival)
            elif unit.kind != "end":
                yield Arrival(end, unit, time, frame)

    def _recognise(self) -> bool:
        """Returns whether the doubt is over."""
        held, link = self._held, self._link
        offers = []
        for client_end in (0,) if link.from_start else (0, 1):
            chunks = [
                Chunk(SIDES[end ^ client_end], data, time)
                for end, data, time, _ in held
                if not isinstance(data, Unit)
            ]
            sample = Sample(link, chunks)
            offers += [(*offer, client_end) for one in self._carriers for offer in one.candidates(sample)]
        evidence, carrier, client_end = max(offers, key=lambda offer: offer[0], default=(0.0, None, 0))
        self.is_promising = evidence > 0
        if carrier and evidence >= LIKELY:
            self._layer = Layer(carrier, link, client_end)
            self._next = OpeningSplitter(self._carriers, link, self._depth + 1)
            return True
        is_full = len(held) >= HELD_CHUNKS or self.pending(0) + self.pending(1) >= HELD_BYTES
        self._passes = not offers or is_full
        return self._passes
