"""The carriers of one connection, from the transport up.

Reading goes up: the payload of a `message` or `stream` unit is fed to the next layer, and every other
unit comes out as it is. Each unit that comes out links to those below it, and every unit of the bottom
layer is below at least one. So a proxy can edit at the top and rebuild downwards:

    ENet message ← length-prefixed frame ← JSON        edited
    ENet message ← length-prefixed frame ← JSON        untouched, and keeps its bytes
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from dissectors.toolkit.carrying.carrier import Carrier, CarrierWriter, Layer, Payload, Unit
from dissectors.toolkit.peers import Link

Replacement = tuple[Unit, list[bytes]]
"""A unit, and the payloads to deliver in its place."""


class Stack:
    """Unless its layers say otherwise, end 0 is the client."""

    __slots__ = ("layers",)

    def __init__(self, carriers: Iterable[Carrier] = (), link: Link | None = None) -> None:
        self.layers = [Layer(carrier, link or Link.nowhere("tcp")) for carrier in carriers]

    def feed(self, end: int, data: bytes, now: float) -> Iterable[Unit]:
        """The top units that one write or datagram completes. They are cut as they are asked for."""
        if not self.layers:
            return (Unit("stream", "", data, data),)
        bottom = self.layers[0]
        units = bottom.reader.feed(end ^ bottom.client_end, data, now)
        if type(units) is list:
            for unit in units:
                unit.layer = bottom
        else:
            units = bottom.own(units)
        return self.lift(end, units, now, 1) if len(self.layers) > 1 else units

    def lift(self, end: int, units: Iterable[Unit], now: float, start: int = 0) -> Iterable[Unit]:
        """Read units through the layers from `start` up."""
        for layer in self.layers[start:]:
            units = layer.lift(end, units, now)
        return units

    def gap(self, end: int, length: int, now: float) -> Iterable[Unit]:
        return self.lift(end, [Unit("gap", fields={"length": length})], now)

    def finish(self, end: int, now: float, *, closed: bool = False) -> Iterator[Unit]:
        return (unit for unit in self.lift(end, [Unit("end", closing=closed)], now) if unit.kind != "end")

    def send(
        self, end: int, payload: bytes, like: Unit | None, now: float, stop: int = 0, type: str = ""
    ) -> list[bytes]:
        """Write a new message down through the layers, as far as the one at `stop`.

        `type` is `text` or `binary`, for a top carrier that tells those apart.
        """
        likes = {unit.layer.carrier.name: unit for unit in like.chain()} if like else {}
        if self.layers and type in (top := self.layers[-1].carrier).types:
            likes[top.name] = Unit("message", type, compressed=bool(like and like.compressed))
        writes = [payload]
        for layer in reversed(self.layers[stop:]):
            writes = send_each(layer.writer(end), writes, likes.get(layer.carrier.name), now)
        return writes

    def pass_down(self, end: int, index: int, writes: list[bytes], now: float, stop: int = 0) -> list[bytes]:
        """Write what the layer at `index` has to say through those below it, as far as the one at `stop`."""
        for layer in reversed(self.layers[stop:index]):
            writes = send_each(layer.writer(end), writes, None, now)
        return writes


def send_each(writer: CarrierWriter, payloads: Iterable[bytes], like: Unit | None, now: float) -> list[bytes]:
    return [
        write
        for payload in payloads
        for write in writer.send(payload, payload.like if isinstance(payload, Payload) else like, now)
    ]


def rebuilt_payloads(
    end: int, unit: Unit, replacements: Sequence[Replacement], now: float, *, moved: bool = False
) -> list[bytes]:
    """The payloads for a unit, given those for all the top units that ended in it."""
    if replacements[0][0] is unit:
        return replacements[0][1]
    parts = []
    writer: CarrierWriter
    for child, group in groupby(replacements, lambda one: next(u for u in one[0].chain() if u.below is unit)):
        writer = child.layer.writer(end)
        if child.kind != "absorbed":
            payloads = rebuilt_payloads(end, child, list(group), now, moved=moved)
            parts.append(writer.relay(child, payloads, now, moved=moved))
    return writer.join(unit, parts, now)
