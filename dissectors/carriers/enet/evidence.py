"""How much a sample of datagrams looks like ENet."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache

from dissectors.carriers.enet import wire
from dissectors.toolkit.carrying.reliable.ordering import distance
from dissectors.toolkit.fields.base import Malformed
from dissectors.toolkit.reading.evidence import CERTAIN, RULED_OUT
from dissectors.toolkit.sample import Sample

TOLERATED = 2
"""So many more datagrams may be something else than are ENet's, as a server query or a hole punch is."""
NEAR = 64


def weigh(sample: Sample) -> float:
    """Commands must fill each datagram exactly. Another protocol may do that by the accident of a fixed
    header, so a command counts again only if its counters have moved a little."""
    format = wire.Format()
    addresses: dict[str, int] = {}
    places: dict[tuple[str, int, int], tuple[int, int]] = {}
    evidence, lead = 0.0, 0
    hint = 0.0  # This tells the client from the server.
    for side, data, _ in sample.chunks:
        if isinstance(data, int):
            continue
        datagram = None
        if _fits_a_layout(data):
            with suppress(Malformed):
                datagram = format.parse(data)
        if datagram is None:
            lead -= 1
            if lead < -TOLERATED:
                return RULED_OUT
            continue
        is_connecting = datagram.address & wire.NO_PEER == wire.NO_PEER
        if not is_connecting and addresses.setdefault(side, datagram.address) != datagram.address:
            addresses[side] = datagram.address
            continue
        lead += 1
        for values, _, _ in datagram.commands:
            code, channel, number = values[:3]
            place = number, values[3] if code in (wire.UNRELIABLE, wire.UNSEQUENCED) else 0
            before = places.get((side, code, channel))
            places[side, code, channel] = place
            if before is None or 0 < abs(distance(number, before[0], 16) or place[1] - before[1]) < NEAR:
                evidence += _worth(values)
            if code in (wire.CONNECT, wire.VERIFY_CONNECT):
                hint += (code == wire.CONNECT) == (side == "client")
        if evidence >= 2 * CERTAIN:
            break
    # A client has only the one peer, whose number is 0, and a server has many.
    hint += 0.1 * bool(addresses.get("client", 0) & wire.NO_PEER)
    return evidence and evidence + hint


@lru_cache(maxsize=128)
def _fits_a_layout(data: bytes) -> bool:
    """Saying no takes every layout and method, and a sample is weighed again with each new datagram."""
    try:
        wire.Format().parse(data)
    except Malformed:
        return False
    return True


def _worth(values: tuple[int, ...]) -> float:
    code, channel, number = values[:3]
    if code in (wire.CONNECT, wire.VERIFY_CONNECT):
        mtu, _, channels = values[6:9]
        return CERTAIN * (channel == wire.SYSTEM and 256 <= mtu <= 65536 and 1 <= channels <= 255)
    if code == wire.ACK:
        return 16.0 * (number == values[3] != 0)
    if wire.SHAPES[code].length_at:
        return 14.0 * (values[wire.SHAPES[code].length_at] > 0)
    return 12.0 * (channel == wire.SYSTEM)
