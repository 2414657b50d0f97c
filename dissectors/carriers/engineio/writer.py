"""Writing one direction of an Engine.IO session, for a proxy or for one of its two ends."""

from __future__ import annotations

import binascii
import json
import secrets
from collections.abc import Sequence
from math import inf
from typing import Any

from dissectors.carriers.engineio.reader import (
    ATTACHMENT,
    BINARY,
    CONTROLS,
    SEPARATOR,
    TEXT,
    WITH_ATTACHMENTS,
    EngineIoReader,
    has_packets,
)
from dissectors.carriers.engineio.rules import MAX_WAITING
from dissectors.toolkit import EncodeError
from dissectors.toolkit.carrying.carrier import CarrierWriter, Payload, Setup, Unit

_CODES = {name: code for code, name in CONTROLS.items()}
_PACKETS_IN_A_BODY = 16
"""python-engineio ends the session if a body has more."""
_CLOSE_FRAME = Payload.of((1000).to_bytes(2), Unit("control", "CLOSE", closing=True))
_OPEN_SECONDS = 10.0
_SETTINGS: dict[str, Any] = {"pingInterval": 25_000, "pingTimeout": 20_000, "maxPayload": 1_000_000}


class EngineIoWriter(CarrierWriter):
    """While the session polls, a proxy can't send when it likes. What it adds waits for the next body in
    that direction, or for the upgrade. As an end of its own, netcord uses a WebSocket throughout."""

    def __init__(self, reader: EngineIoReader, end: int) -> None:
        self._reader = reader
        self._end = end
        self._waiting: list[bytes] = []
        self._due = self._ping_seconds = inf

    @property
    def rewrites(self) -> bool:  # type: ignore[override]
        return bool(self._waiting)

    @property
    def due(self) -> float:  # type: ignore[override]
        return 0.0 if self._waiting and not self._reader.is_polled else self._due

    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        if len(self._waiting) >= MAX_WAITING:
            raise EncodeError("too much is waiting for that peer's next poll already")
        self._waiting += _packets(payload, like)
        return self.flush()

    def flush(self) -> list[bytes]:
        if self._reader.is_polled:
            return []
        packets, self._waiting = self._waiting, []
        return packets

    def relay(self, unit: Unit, payloads: Sequence[bytes], now: float, *, moved: bool = False) -> list[bytes]:
        packets: list[bytes] = []
        for payload in payloads:
            like = payload.like if isinstance(payload, Payload) else unit
            packets += like.detail if like.detail and payload == like.payload else _packets(payload, like)
        return packets

    def join(self, below: Unit, parts: Sequence[list[bytes]], now: float) -> list[bytes]:
        packets = [packet for part in parts for packet in part]
        if "method" not in below.fields:
            # The server takes nothing from the WebSocket until the client has said UPGRADE.
            return packets + self.flush() if below.payload == b"5" else self.flush() + packets
        if not has_packets(below) or not (below.payload or self._waiting):
            return [below.payload]
        waiting = self._waiting + packets
        room = max(_PACKETS_IN_A_BODY, below.payload.count(SEPARATOR) + 1, len(waiting) - MAX_WAITING)
        packets, self._waiting = waiting[:room], waiting[room:]
        if not packets:
            # A poll must be answered with something. No packet means nothing to every server.
            return [_CODES["NOOP"]] if self._end else []
        return [SEPARATOR.join(map(_as_text, packets))]

    def open(self, setup: Setup, now: float) -> list[bytes]:
        if not self._end:
            self.is_open, self._due = False, now + _OPEN_SECONDS
            return []
        settings: dict[str, Any] = {"sid": secrets.token_urlsafe(15), **_SETTINGS}
        for _, unit in setup.recorded:
            if unit.type == "OPEN":
                settings |= {
                    key: one for key, one in unit.fields.items() if type(one) is type(settings.get(key))
                }
        self._ping_seconds = min(max(settings["pingInterval"], 100), 3_600_000) / 1000
        self._due = now + self._ping_seconds
        settings["upgrades"] = []
        return [Payload.of(_CODES["OPEN"] + json.dumps(settings, separators=(",", ":")).encode(), TEXT)]

    def repeat(self, unit: Unit, now: float) -> list[bytes]:
        if unit.closing:
            # A session that was recorded polling has no Close frame to repeat.
            was_polled = unit.below and "method" in unit.below.fields
            return [Payload.of(_CODES["CLOSE"], TEXT), *([_CLOSE_FRAME] if was_polled else [])]
        if unit.kind == "control":
            return []
        return self.relay(unit, [unit.payload], now)

    def heard(self, units: Sequence[Unit], now: float) -> list[bytes]:
        controls = [unit for unit in units if unit.kind == "control"]
        if not self.is_open and any(unit.type == "OPEN" for unit in controls):
            self.is_open, self._due = True, inf
        return [Payload.of(_CODES["PONG"] + unit.payload, TEXT) for unit in controls if unit.type == "PING"]

    def tick(self, now: float) -> list[bytes]:
        if now < self._due:
            return self.flush()
        if not self.is_open:
            self.failure, self._due = "it opened no Engine.IO session", inf
            return []
        self._due = now + self._ping_seconds
        return [Payload.of(_CODES["PING"], TEXT)]

    def close(self, now: float) -> list[bytes]:
        # A WebSocket's own close ends the session, but the end of a poll's connection doesn't.
        if self._reader.is_polled:
            self._waiting.append(Payload.of(_CODES["CLOSE"], TEXT))
        return self.flush()


def _packets(payload: bytes, like: Unit | None) -> list[bytes]:
    if like and like.kind != "message":
        return [Payload.of(_CODES.get(like.type, b"") + payload, TEXT)]
    text, *attachments = payload.split(ATTACHMENT) if WITH_ATTACHMENTS.match(payload) else [payload]
    try:
        text.decode()
        contents = [binascii.a2b_base64(attachment) for attachment in attachments]
    except ValueError:
        return [Payload.of(payload, BINARY)]
    if like and like.type == "binary" and not payload[:1].isdigit():
        return [Payload.of(payload, BINARY)]
    return [Payload.of(b"4" + text, TEXT), *(Payload.of(content, BINARY) for content in contents)]


def _as_text(packet: bytes) -> bytes:
    is_binary = isinstance(packet, Payload) and packet.like.type == "binary"
    return b"b" + binascii.b2a_base64(packet, newline=False) if is_binary else packet
