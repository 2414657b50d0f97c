"""RakNet 4, as in Minecraft's Bedrock edition and SLikeNet."""

from dissectors.carriers.raknet import wire
from dissectors.carriers.raknet.rules import RULES
from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader, CarrierWriter
from dissectors.toolkit.carrying.reliable.ordering import distance
from dissectors.toolkit.fields.base import Malformed
from dissectors.toolkit.peers import Link
from dissectors.toolkit.reading.evidence import CERTAIN, RULED_OUT
from dissectors.toolkit.sample import Sample

TOLERATED = 2
"""So many more datagrams may be something else than are RakNet's."""
NEAR = 64
USUAL_PORTS = range(60000, 60100)
"""RakNet's samples listen here, where a port would otherwise be taken for a client's."""


class RakNet(Carrier):
    name = "raknet"
    title = "RakNet"
    runs_on = ("udp",)
    reliable = True
    is_game = True
    schemes = {"raknet": "udp"}
    fields = {
        "channel": "The ordering channel, or 0 for a message that has none",
        "reliable": "Whether RakNet resends the message until it arrives",
    }
    rules = tuple(RULES)

    def recognise(self, sample: Sample) -> float:
        """Mid-game, a datagram counts only if its number is near that of the last of its sort."""
        evidence, lead = 0.0, 0
        hint = 0.1 * (sample.link.server.address.port in USUAL_PORTS)
        numbers: dict[tuple[str, int], int] = {}
        for side, data, _ in sample.chunks:
            if isinstance(data, int):
                continue
            if name := wire.offline_name(data):
                return 2 * CERTAIN + _side_hint(side, name)
            number, worth = _weigh(data)
            lead += 1 if worth else -1
            if lead < -TOLERATED:
                return RULED_OUT
            if worth:
                if not data[0] & (wire.IS_ACK | wire.IS_NAK):
                    hint += _side_hint(side, wire.internal_name(wire.cut_frames(data)[0][0].body))
                before = numbers.get((side, data[0] >> 5))
                numbers[side, data[0] >> 5] = number
                evidence += worth if before is None or 0 < abs(distance(number, before, 24)) < NEAR else 0
        return max(min(evidence, 2 * CERTAIN) + hint, 0.0) if evidence else 0.0

    def reader(self, link: Link) -> CarrierReader:
        from dissectors.carriers.raknet.reader import RakNetReader

        return RakNetReader(link)

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        from dissectors.carriers.raknet.reader import RakNetReader
        from dissectors.carriers.raknet.writer import RakNetWriter

        assert isinstance(reader, RakNetReader)
        return RakNetWriter(self.name, reader, end)


def _side_hint(side: str, name: str | None) -> float:
    """A little evidence, which tells the client from the server."""
    sender = wire.SENDERS.get(name or "")
    return 0.0 if sender is None else 1.0 if sender == side else -1.0


def _weigh(data: bytes) -> tuple[int, float]:
    """A connected datagram's number, and the evidence that its shape gives."""
    if len(data) < 7 or not data[0] & wire.CONNECTED or data[0] & 3:
        return 0, 0.0
    try:
        if data[0] & (wire.IS_ACK | wire.IS_NAK):
            ranges = wire.cut_ranges(data)
            return (
                (ranges[0].start, 16.0) if ranges and all(0 < len(one) < 4096 for one in ranges) else (0, 0.0)
            )
        frames = wire.cut_frames(data)
    except Malformed:
        return 0, 0.0
    if any(raw[0] & 0x0F for _, raw in frames):
        return 0, 0.0
    worth = sum(
        28.0 if wire.internal_name(frame.body) and len(frame.body) > 8 else 14.0 for frame, _ in frames
    )
    return int.from_bytes(data[1:4], "little"), worth
