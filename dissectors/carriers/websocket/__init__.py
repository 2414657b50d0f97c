"""WebSocket (RFC 6455) with permessage-deflate (RFC 7692)."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from dissectors.carriers.websocket import rules
from dissectors.toolkit import SIDES, Link, Rule, Sample
from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader, CarrierWriter, Setup, Unit
from dissectors.toolkit.reading.evidence import CERTAIN, LIKELY

_FIN = 0x80
_EARLY_CHUNKS = 12


def _is_no_upgrade(data: bytes | int) -> bool:
    """Whether a write begins like neither `GET` nor `HTTP`."""
    return isinstance(data, bytes) and data[:1] not in b"GH"


class WebSocket(Carrier):
    """Messages in WebSocket frames. `upgraded` says whether the traffic begins with the HTTP upgrade."""

    name = "websocket"
    title = "WebSocket"
    runs_on = ("tcp",)
    first_bytes = re.compile(rb"[GH]")
    types = ("text", "binary")
    schemes = {"ws": "tcp", "wss": "tls"}
    takes_path = True
    rules = rules.RULES

    def __init__(self, upgraded: bool | None = None, *, standalone: bool = True) -> None:
        self._upgraded = upgraded
        self.standalone = standalone

    def candidates(self, sample: Sample) -> Iterable[tuple[float, Carrier]]:
        if sample.link.from_start and all(_is_no_upgrade(data) for _, data, _ in sample.chunks):
            return [(0.0, WebSocket(False))]
        from dissectors.carriers.websocket.handshake import starts_with_upgrade
        from dissectors.carriers.websocket.resync import guess_client_end

        heads = {side: head for side in SIDES if (head := sample.head(side))}
        answers = {side: starts_with_upgrade(head) for side, head in heads.items()}
        chunks = [(SIDES.index(side), data) for side, data, _ in sample.chunks if isinstance(data, bytes)]
        has_gap = len(chunks) < len(sample.chunks)
        for side, verdict in answers.items():
            is_upgrade = verdict
            # A snapshot length leaves only the start of a head. Its status may tell, or what follows it.
            if verdict is None and has_gap:
                is_accepted = heads[side].startswith((b"HTTP/1.1 101", b"HTTP/1.0 101"))
                is_upgrade = is_accepted or guess_client_end(chunks[1:_EARLY_CHUNKS]) is not None
            if is_upgrade:
                is_reversed = heads[side].startswith(b"GET ") != (side == "client")
                return [] if is_reversed and not sample.link.from_start else [(2 * CERTAIN, WebSocket(True))]
        sample.undecided |= bool(answers) and all(verdict is None for verdict in answers.values())
        if has_gap or not sample.link.from_start:
            client_end = guess_client_end(chunks)
            if client_end == 0 or (client_end and sample.link.from_start):
                # Frame headers are so short that other traffic may resemble them.
                return [(LIKELY, WebSocket(False, standalone=False))]
        return [(0.0, WebSocket(False))]

    def as_end(self, below: list[Carrier], setup: Setup) -> tuple[list[Carrier], Setup]:
        return [*below, WebSocket(True)], setup

    def redacted(self, unit: Unit, mask: Callable[[bytes], bytes]) -> bytes:
        from dissectors.carriers.websocket.handshake import redacted_head

        if unit.handshake:
            return redacted_head(unit.payload, mask)
        code = 2 * unit.closing
        return unit.payload[:code] + mask(unit.payload[code:])

    def reader(self, link: Link) -> CarrierReader:
        from dissectors.carriers.websocket.reader import WebSocketReader

        return WebSocketReader(handshake=link.from_start if self._upgraded is None else self._upgraded)

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        from dissectors.carriers.websocket.writer import WebSocketWriter

        return WebSocketWriter(end)

    def exercises(self, unit: Unit) -> Iterable[Rule]:
        if unit.kind == "message" and not unit.compressed and unit.wire[0] >= _FIN:
            return rules.EXERCISED_BY[unit.type]
        features = [unit.type, *(f"{unit.type} {name}" for name, value in unit.fields.items() if value)]
        if unit.kind == "message":
            features += ["compressed"] * unit.compressed + ["fragmented"] * (unit.wire[0] < _FIN)
        return [rule for feature in features for rule in rules.EXERCISED_BY.get(feature, ())]
