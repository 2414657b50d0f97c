"""What a client says to a proxy, or a load balancer to a server, before the game begins."""

from __future__ import annotations

import re

from dissectors.toolkit import Link, Sample
from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader
from dissectors.toolkit.reading.evidence import CERTAIN, RULED_OUT


class _Opening(Carrier):
    opening = True

    def recognise(self, sample: Sample) -> float:
        chunks = sample.chunks
        if not sample.link.from_start or (chunks and chunks[0].side == "server"):
            return RULED_OUT
        if not (first := sample.head("client")):
            return RULED_OUT if chunks else 0.0
        if not self.first_bytes.match(first):
            return RULED_OUT
        from dissectors.carriers.openings.reader import OpeningReader

        reader = self.reader(sample.link)
        assert isinstance(reader, OpeningReader)
        controls = 0
        for side, data, time in chunks:
            if isinstance(data, int):
                return RULED_OUT
            controls += len(reader.feed(side == "server", data, time))
            if reader.is_certain or reader.has_failed:
                return CERTAIN if reader.is_certain else RULED_OUT
        # A whole request is some evidence, and its sender is waiting for the answer.
        return float(controls > 0)


class Socks(_Opening):
    """SOCKS 4, 4a and 5 (RFC 1928), with a user name and password or without (RFC 1929)."""

    name = "socks"
    runs_on = ("tcp",)
    first_bytes = re.compile(rb"\x04(?:[\x01\x02]|\Z)|\x05(?:[\x01-\x10]|\Z)")

    def reader(self, link: Link) -> CarrierReader:
        from dissectors.carriers.openings.socks import SocksReader

        return SocksReader()


class ProxyHeader(_Opening):
    """Versions 1 and 2 of HAProxy's PROXY protocol, which tells a server the client's own address."""

    name = "haproxy"
    runs_on = ("tcp",)
    first_bytes = re.compile(rb"PROX|\r\n\r\n|(?:P|PR|PRO|\r|\r\n|\r\n\r)\Z")

    def reader(self, link: Link) -> CarrierReader:
        from dissectors.carriers.openings.proxy_header import ProxyHeaderReader

        return ProxyHeaderReader()
