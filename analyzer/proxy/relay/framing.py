"""Putting what the rules have decided back into WebSocket frames."""

from __future__ import annotations

from collections.abc import Sequence

from analyzer.proxy.rules.transit import Fate
from analyzer.sessions.events import Event
from analyzer.transport.websocket import FrameWriter, Unit
from analyzer.transport.websocket.frames import SHORT_LENGTH, is_utf8

NORMAL_CLOSURE = (1000).to_bytes(2)


class Framer:
    """One direction's. Whatever it writes is uncompressed, which permessage-deflate always allows."""

    def __init__(self, *, masked: bool) -> None:
        self.rewriting = False
        """Whether the receiver's DEFLATE window has parted from the sender's. From then on, compressed
        messages can't be passed on as they came."""
        self._writer = FrameWriter(masked)
        self._last_type = "binary"

    def relayed(self, unit: Unit, fate: Fate | None) -> bytes:
        payload = unit.payload if fate is None else fate.raw
        is_changed = payload != unit.payload
        if unit.kind == "data":
            return payload if is_changed else unit.wire
        if unit.kind == "control":
            return self._writer.control(unit.type, payload[:SHORT_LENGTH]) if is_changed else unit.wire
        self._last_type = unit.type
        if unit.compressed and fate:
            self.rewriting |= is_changed or fate.dropped or fate.held or fate.reordered or fate.copies > 1
        if is_changed or (unit.compressed and self.rewriting):
            return self._writer.message(payload, unit.type)
        return unit.wire

    def added(self, payload: bytes, type: str | None) -> bytes:
        """With no `type`, it is framed like the sender's last message, if it can be."""
        return self._writer.message(payload, type or (self._last_type if is_utf8(payload) else "binary"))

    def farewell(self) -> bytes:
        return self._writer.control("CLOSE", NORMAL_CLOSURE)


def merged(events: Sequence[Event], fates: Sequence[Fate | None]) -> Fate | None:
    """The fate of one WebSocket message that holds several pieces. It stays one message."""
    decided = [fate for fate in fates if fate]
    if not decided:
        return None
    whole = Fate(decided[0].event)
    parts = [
        event.raw if fate is None else fate.raw * fate.copies
        for event, fate in zip(events, fates, strict=True)
        if not (fate and fate.dropped)
    ]
    whole.raw, whole.message, whole.dropped = b"".join(parts), None, not parts
    for fate in decided:
        whole.seconds = max(whole.seconds, fate.seconds)
        whole.piece_size = whole.piece_size or fate.piece_size
        whole.reordered |= fate.reordered
        whole.held |= fate.held
        whole.ending = whole.ending or fate.ending
        whole.injections += fate.injections
        whole.held_by = whole.held_by or fate.held_by
        whole.is_simple &= fate.is_simple
    return whole
