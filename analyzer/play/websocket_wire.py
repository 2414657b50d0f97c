"""Our end of one WebSocket connection."""

from __future__ import annotations

import base64
import os
from collections.abc import Mapping

from analyzer.play.wires import LINGER, Handler, StreamWire
from analyzer.transport.websocket import FrameWriter, Unit, WebSocketLayer, accept_reply, upgrade_request
from analyzer.transport.websocket.handshake import parse_head
from dissectors.toolkit import Data, Message, Protocol, Side
from dissectors.toolkit.peers import Transport

HANDSHAKE_SECONDS = 10.0
_NORMAL_CLOSURE = (1000).to_bytes(2)
_REFUSAL = b"HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\nContent-Length: 0\r\n\r\n"
_OURS, _THEIRS = 0, 1


def request_for(host: str, path: str, headers: Mapping[str, str]) -> bytes:
    return _with_headers(upgrade_request(host, path, base64.b64encode(os.urandom(16)).decode()), headers)


def _with_headers(head: bytes, headers: Mapping[str, str]) -> bytes:
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items() if value.isprintable())
    return head[:-2] + lines.encode("latin-1", "replace") + b"\r\n"


class WebSocketWire(StreamWire):
    """A client is given its upgrade request."""

    transport: Transport = "websocket"

    def __init__(
        self, protocol: Protocol, side: Side, handler: Handler, alive: set[StreamWire], request: bytes = b""
    ) -> None:
        super().__init__(protocol, side, handler, alive)
        self.frames = FrameWriter(masked=side == "client")
        self._request = request
        self._layer = WebSocketLayer(_OURS if side == "client" else _THEIRS, handshake=True)
        self._sent_close = False

    def send(self, *messages: Message) -> None:
        dialect, type = self.protocol.fixed_dialect, self.protocol.websocket_type()
        for message in messages:
            self.write(self.frames.message(message.encode(dialect), type))

    def write(self, data: bytes) -> None:
        if not self._sent_close:
            super().write(data)

    def send_close(self, payload: bytes = _NORMAL_CLOSURE) -> None:
        self.write(self.frames.control("CLOSE", payload))
        self._sent_close = True

    def close(self) -> None:
        if self.is_open and self.writable and not self.ended:
            self.send_close()
            self._abort_after(LINGER)
        else:
            super().close()

    def data_received(self, data: bytes) -> None:
        for unit in self._layer.feed(_THEIRS, data):
            if not self.ready.done():
                self._shake_hands(unit)
            elif self.is_open and not self.ended:
                self._take_unit(unit)

    def _begin(self) -> None:
        self._layer.feed(_OURS, self._request)
        self.write(self._request)
        timer = self._loop.call_later(HANDSHAKE_SECONDS, self._fail, "no WebSocket handshake came")
        self.ready.add_done_callback(lambda _: timer.cancel())

    def _shake_hands(self, unit: Unit) -> None:
        errors = [fault.text for fault in unit.faults if fault.rule.level == "error"]
        head = parse_head(unit.wire) if unit.kind == "control" else None
        if head is None:
            self._fail("it doesn't speak WebSocket")
        elif unit.type == "REFUSE":
            self._fail(f"it answered the WebSocket upgrade with {head.status} {head.reason[:80]}")
        elif errors:
            self._fail(f"its WebSocket handshake is faulty: {errors[0]}")
        else:
            if self.side == "server":
                # A browser gives up unless one of the subprotocols that it offers is chosen.
                chosen = {"Sec-WebSocket-Protocol": one for one in head.items("sec-websocket-protocol")[:1]}
                reply = _with_headers(accept_reply(head.headers["sec-websocket-key"]), chosen)
                self._layer.feed(_OURS, reply)
                self.write(reply)
            super()._begin()

    def _fail(self, reason: str) -> None:
        if not self.ready.done():
            self.ready.set_result(reason)
            if self.side == "server":
                self.write(_REFUSAL)
            super().close()

    def _take_unit(self, unit: Unit) -> None:
        if unit.kind == "message":
            self._take(unit.payload)
        elif unit.kind == "data":
            self._deliver([Data(unit.payload, unit.faults)])
        elif unit.type == "PING":
            self.write(self.frames.control("PONG", unit.payload[:125]))
        elif unit.type == "CLOSE":
            self.send_close(_NORMAL_CLOSURE if unit.faults else unit.payload[:2])
            self._end("close")
            super().close()
