"""KCP, in message mode and in stream mode, and as Mirror's kcp2k wraps it."""

from __future__ import annotations

from dissectors.carriers.kcp import wire
from dissectors.carriers.kcp.rules import RULES, UNSURE_START
from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader, CarrierWriter
from dissectors.toolkit.peers import Link
from dissectors.toolkit.reading.evidence import CERTAIN
from dissectors.toolkit.sample import Sample

TOLERATED = 4
"""So many datagrams may be something else before the first of KCP's, as a game's own handshake is."""


class Kcp(Carrier):
    name = "kcp"
    title = "KCP"
    runs_on = ("udp", "kcp")
    reliable = True
    is_game = True
    schemes = {"kcp": "udp"}
    fields = {
        "channel": "0, or with kcp2k 1 for reliable messages and 2 for unreliable ones",
        "reliable": "Whether KCP resends the message until it arrives",
    }
    rules = (*RULES, UNSURE_START)

    def __init__(self, *, prefix: int | None = None, kcp2k: bool = False) -> None:
        self._prefix = prefix
        self._is_kcp2k = kcp2k

    def candidates(self, sample: Sample) -> list[tuple[float, Carrier]]:
        if sample.link.transport == self.name:
            from dissectors.carriers.kcp.stream_mode import StreamMode

            return [] if any(unit.channel for _, unit in sample.units) else [(CERTAIN, StreamMode())]
        datagrams = [data for _, data, _ in sample.chunks if isinstance(data, bytes) and data]
        found = [(prefix, data) for data in datagrams if (prefix := wire.find_prefix(data)) is not None]
        if not found:
            # Mid-game, kcp2k may send nothing reliable for a second.
            others = sum(data[0] != wire.KCP2K_UNRELIABLE for data in datagrams)
            sample.wants_more |= not others and len({data[:6] for data in datagrams}) == 1
            return [(0.0, self)] if others <= TOLERATED and len(datagrams) <= 256 else []
        prefix, first = found[0]
        segments = [one for size, data in found if size == prefix for one in wire.cut_segments(data, prefix)]
        # Zeros are common, so an empty segment says less than a length that fits.
        worth = {
            (one.command, one.number, one.time): 32.0 if one.length else 16.0
            for one in segments
            if one.conv == segments[0].conv and (one.command == wire.PUSH or not one.length)
        }
        evidence = min(sum(worth.values()), 2 * CERTAIN)
        return [(evidence, Kcp(prefix=prefix, kcp2k=wire.is_kcp2k(first, prefix)))]

    def reader(self, link: Link) -> CarrierReader:
        from dissectors.carriers.kcp.reader import KcpReader

        return KcpReader(prefix=self._prefix, is_kcp2k=self._is_kcp2k)

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        from dissectors.carriers.kcp.reader import KcpReader
        from dissectors.carriers.kcp.writer import KcpWriter

        assert isinstance(reader, KcpReader)
        return KcpWriter(self.name, reader, end)
