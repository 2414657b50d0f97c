"""Writing one direction of a WebSocket, for a proxy or for one of its two ends."""

from __future__ import annotations

import base64
import secrets
from collections.abc import Callable, Mapping, Sequence
from math import inf

from dissectors.carriers.http.head import Head, parse_head
from dissectors.carriers.websocket.frames import SHORT_LENGTH, FrameWriter, is_utf8
from dissectors.carriers.websocket.handshake import (
    DEFLATE,
    accept_reply,
    agreed_deflate,
    extensions_of,
    upgrade_request,
)
from dissectors.carriers.websocket.limits import HANDSHAKE_SECONDS, INTERLEAVED_SECONDS
from dissectors.toolkit.carrying.carrier import CarrierWriter, Payload, Setup, Unit

_NORMAL_CLOSURE = (1000).to_bytes(2)
_REFUSAL = b"HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\nContent-Length: 0\r\n\r\n"
_REPEATED_HEADERS = {"origin": "Origin", "subprotocol": "Sec-WebSocket-Protocol"}


class WebSocketWriter(CarrierWriter):
    """A proxy writes uncompressed, which permessage-deflate always allows. An end compresses a message
    that is like a compressed one, if the handshake has agreed to that."""

    def __init__(self, end: int) -> None:
        self._end = end
        self._frames = self._compressed_frames = FrameWriter(masked=end == 0)
        self._last_type = "binary"
        self._window_differs = False
        """Whether the receiver's DEFLATE window has parted from the sender's. From then on, compressed
        messages can't be passed on as they came."""
        self._interleaved: list[bytes] = []
        """Frames that came between the fragments of a message, and wait for its end."""
        self._must_reframe = False
        """Whether the wire of that message no longer holds the frames that are to go with it."""
        self._compresses = False
        self._answer: Callable[[bytes], bytes | None] | None = None
        self._has_closed = False

    @property
    def rewrites(self) -> bool:  # type: ignore[override]
        return self._window_differs or self._must_reframe or bool(self._interleaved)

    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        if self._has_closed:
            return []
        if like and like.kind == "control":
            self._has_closed = like.closing and not like.is_carried
            return [self._frames.control(like.type, payload[:SHORT_LENGTH])]
        type = like.type if like and like.type else self._last_type if is_utf8(payload) else "binary"
        return [
            (self._compressed_frames if like and like.compressed else self._frames).message(payload, type)
        ]

    def relay(self, unit: Unit, payloads: Sequence[bytes], now: float, *, moved: bool = False) -> list[bytes]:
        is_same = len(payloads) == 1 and payloads[0] == unit.payload and not moved
        if unit.kind == "message":
            self._last_type = unit.type
        self._window_differs |= unit.compressed and not is_same
        if unit.detail:
            self._interleaved += self._written(unit, unit.detail, payloads, now)
            self._must_reframe |= not is_same
            self.due = min(self.due, now + INTERLEAVED_SECONDS)
            return []
        if not (self._interleaved or self._must_reframe):
            return self._written(unit, unit.wire, payloads, now)
        is_same &= not self._must_reframe and not (unit.compressed and self._window_differs)
        earlier = self.tick(now)
        self._must_reframe = False
        if is_same or unit.kind != "message":
            return self._written(unit, unit.wire, payloads, now)
        return earlier + self._written(unit, b"", payloads, now)

    def _written(self, unit: Unit, wire: bytes, payloads: Sequence[bytes], now: float) -> list[bytes]:
        writes = []
        for payload in payloads:
            like, as_sent = (payload.like, payload.like.wire) if type(payload) is Payload else (unit, wire)
            if like.kind == "data" or like.handshake:
                writes.append(as_sent if payload == like.payload else payload)
            elif as_sent and payload == like.payload and not (like.compressed and self._window_differs):
                writes.append(as_sent)
            else:
                writes += self.send(payload, like, now)
        return writes

    def tick(self, now: float) -> list[bytes]:
        self.due = inf
        if not self.is_open:
            return self._fail("no WebSocket handshake came")
        # The sender may be waiting for the answer to its ping before it sends the next fragment.
        earlier, self._interleaved, self._must_reframe = self._interleaved, [], True
        return earlier

    def open(self, setup: Setup, now: float) -> list[bytes]:
        self.is_open, self.due = False, now + HANDSHAKE_SECONDS
        recorded = {unit.type: unit.fields for _, unit in setup.recorded}
        self._compresses = DEFLATE in recorded.get("ACCEPT", {}).get("extensions", "")
        if self._end:
            self._answer = setup.answer
            return []
        asked = recorded.get("UPGRADE", {})
        headers = {name: asked[key] for key, name in _REPEATED_HEADERS.items() if key in asked}
        if self._compresses:
            headers["Sec-WebSocket-Extensions"] = f"{DEFLATE}; client_max_window_bits"
        path = asked.get("path", "")
        path = setup.path or (path if path.startswith("/") and path.isascii() and path.isprintable() else "/")
        key = base64.b64encode(secrets.token_bytes(16)).decode()
        return [_with_headers(upgrade_request(setup.host, path, key), headers)]

    def repeat(self, unit: Unit, now: float) -> list[bytes]:
        if unit.handshake or unit.type == "PONG" or self._has_closed:
            return []
        if unit.compressed:
            return super().repeat(unit, now)
        self._has_closed = unit.closing
        return [unit.wire] if unit.wire else []

    def heard(self, units: Sequence[Unit], now: float) -> list[bytes]:
        writes = []
        for unit in units:
            if not self.is_open:
                writes += self._shake_hands(unit)
            elif unit.type == "PING" and not self._has_closed:
                writes.append(self._frames.control("PONG", unit.payload[:SHORT_LENGTH]))
            elif unit.type == "CLOSE":
                writes += self._close(_NORMAL_CLOSURE if unit.faults else unit.payload[:2])
        return writes

    def close(self, now: float) -> list[bytes]:
        return self._close(_NORMAL_CLOSURE) if self.is_open else []

    def _close(self, payload: bytes) -> list[bytes]:
        had_closed, self._has_closed = self._has_closed, True
        return [] if had_closed else [self._frames.control("CLOSE", payload)]

    def _shake_hands(self, unit: Unit) -> list[bytes]:
        if self.is_excused:
            return []
        if unit.kind == "data" and self._answer and (response := self._answer(unit.wire)):
            self.is_excused = True
            return [response]
        head = parse_head(unit.wire) if unit.kind == "control" else None
        if head is None or self.failure:
            return self._fail("it doesn't speak WebSocket")
        if unit.type == "REFUSE":
            return self._fail(f"it answered the WebSocket upgrade with {head.status} {head.reason[:80]}")
        if errors := [fault.text for fault in unit.faults if fault.rule.level == "error"]:
            return self._fail(f"its WebSocket handshake is faulty: {errors[0]}")
        self.is_open, self.due = True, inf
        reply = _reply_to(head, compresses=self._compresses) if self._end else unit.wire
        self._compressed_frames = FrameWriter(self._end == 0, agreed_deflate(parse_head(reply) or head))
        return [reply] if self._end else []

    def _fail(self, reason: str) -> list[bytes]:
        had_failed, self.failure = self.failure, self.failure or reason
        return [_REFUSAL] if self._end and not (had_failed or self.is_excused) else []


def _with_headers(head: bytes, headers: Mapping[str, str]) -> bytes:
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items() if value.isprintable())
    return head[:-2] + lines.encode("latin-1", "replace") + b"\r\n"


def _reply_to(request: Head, *, compresses: bool) -> bytes:
    headers = {}
    # A browser gives up unless one of the subprotocols that it offers is chosen.
    if offered := request.items("sec-websocket-protocol"):
        headers["Sec-WebSocket-Protocol"] = offered[0]
    if compresses and (offers := [asked for name, asked in extensions_of(request) if name == DEFLATE]):
        # RFC 7692 §7.1: what an offer asks of the server is granted by repeating it.
        granted = [f"{key}={value}" if value else key for key, value in offers[0] if key.startswith("server")]
        headers["Sec-WebSocket-Extensions"] = "; ".join([DEFLATE, *granted])
    return _with_headers(accept_reply(request.headers["sec-websocket-key"]), headers)
