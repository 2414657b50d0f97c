"""Putting what the rules have decided back into WebSocket frames."""

from __future__ import annotations

from collections.abc import Sequence

from analyzer.proxy.rules.transit import Decision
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

    def relayed(self, unit: Unit, decision: Decision | None) -> bytes:
        payload = unit.payload if decision is None else decision.raw
        is_changed = payload != unit.payload
        if unit.kind == "data":
            return payload if is_changed else unit.wire
        if unit.kind == "control":
            return self._writer.control(unit.type, payload[:SHORT_LENGTH]) if is_changed else unit.wire
        self._last_type = unit.type
        if unit.compressed and decision:
            self.rewriting |= (
                is_changed or decision.dropped or decision.held or decision.reordered or decision.copies > 1
            )
        if is_changed or (unit.compressed and self.rewriting):
            return self._writer.message(payload, unit.type)
        return unit.wire

    def added(self, payload: bytes, type: str | None) -> bytes:
        """With no `type`, it is framed like the sender's last message, if it can be."""
        return self._writer.message(payload, type or (self._last_type if is_utf8(payload) else "binary"))

    def close_frame(self) -> bytes:
        return self._writer.control("CLOSE", NORMAL_CLOSURE)


def merged(events: Sequence[Event], decisions: Sequence[Decision | None]) -> Decision | None:
    """The decision of one WebSocket message that holds several pieces. It stays one message."""
    decided = [decision for decision in decisions if decision]
    if not decided:
        return None
    whole = Decision(decided[0].event)
    parts = [
        event.raw if decision is None else decision.raw * decision.copies
        for event, decision in zip(events, decisions, strict=True)
        if not (decision and decision.dropped)
    ]
    whole.raw, whole.message, whole.dropped = b"".join(parts), None, not parts
    for decision in decided:
        whole.seconds = max(whole.seconds, decision.seconds)
        whole.piece_size = whole.piece_size or decision.piece_size
        whole.reordered |= decision.reordered
        whole.held |= decision.held
        whole.ending = whole.ending or decision.ending
        whole.ended_by = whole.ended_by or decision.ended_by
        whole.injections += decision.injections
        whole.held_by = whole.held_by or decision.held_by
        whole.is_simple &= decision.is_simple
    return whole
