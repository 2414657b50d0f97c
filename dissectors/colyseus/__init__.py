"""Colyseus 0.16 and 0.18: a room's messages, and its state, decoded by the schema in the join message."""

from __future__ import annotations

import re
from collections import OrderedDict
from collections.abc import Mapping

from dissectors.colyseus.codec import CODE, ERROR, JOIN_ROOM, RESPONSE, RoomCodec
from dissectors.colyseus.session import (
    PATCH,
    UNKNOWN_STATE,
    ColyseusReader,
    ColyseusReplay,
    ColyseusSession,
    Join,
)
from dissectors.toolkit import CERTAIN, RULED_OUT, Peer, Reader, Sample, Session, UndeclaredProtocol

_JOIN = re.compile(rb"\x0a[\x01-\x40][\w-]{1,64}(?:\x06schema|\x04none)")
_NAMED = re.compile(rb"\x0d[\xa1-\xbf][!-~]")
_NAMED_BITS = 14.0
_WEIGHED_PAYLOADS = 64


class Colyseus(UndeclaredProtocol):
    """Any game on Colyseus 0.16 to 0.18."""

    name = "colyseus"
    transports = {"websocket": None}
    default_codec = RoomCodec()
    rules = (PATCH, UNKNOWN_STATE)
    session = ColyseusSession
    replay = ColyseusReplay

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._joins: OrderedDict[str, Join] = OrderedDict()

    def omits_fields(self, type: str) -> bool:
        return type in ("ROOM_STATE", "ROOM_STATE_PATCH")

    def recognise(self, sample: Sample) -> float:
        payloads = [data for _, data, _ in sample.chunks if isinstance(data, bytes)]
        if any(_JOIN.match(payload) for payload in payloads[:4]):
            return 2 * CERTAIN
        payloads = payloads[:_WEIGHED_PAYLOADS]
        if not all(one and JOIN_ROOM <= one[0] & CODE <= RESPONSE for one in payloads):
            return RULED_OUT
        has_seat = any("?sessionId=" in unit.fields.get("path", "") for _, unit in sample.units[:4])
        read = {one for one in payloads if self.default_codec.decode(one, 0, len(one))}
        if has_seat and any(one[0] == ERROR for one in read):
            return CERTAIN
        return _NAMED_BITS * sum(_NAMED.match(one) is not None for one in read)

    def codec(self, sender: Peer | None) -> RoomCodec:
        return RoomCodec()

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        return ColyseusReader(self, peer, session, self._joins)
