"""Our end of one WebSocket connection."""

from __future__ import annotations

import base64
import os
from collections.abc import Mapping

from analyzer.net.wires import LINGER, Handler, StreamWire
from dissectors.carriers.websocket.frame_writer import FrameWriter
from dissectors.carriers.websocket.handshake import Head, accept_reply, parse_head, upgrade_request
from dissectors.carriers.websocket.reader import WebSocketReader
from dissectors.toolkit import Side, Transport
from dissectors.toolkit.carrying.unit import Unit

HANDSHAKE_SECONDS = 10.0
DEFLATE = "permessage-deflate"
_NORMAL_CLOSURE = (1000).to_bytes(2)
_REFUSAL = b"HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\nContent-Length: 0\r\n\r\n"


def request_for(host: str, path: str, headers: Mapping[str, str]) -> bytes:
    return _with_headers(upgrade_request(host, path, base64.b64encode(os.urandom(16)).decode()), headers)


def _with_headers(head: bytes, headers: Mapping[str, str]) -> bytes:
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items() if value.isprintable())
    return head[:-2] + lines.encode("latin-1", "replace") + b"\r\n"


def _reply_to(request: Head, *, compresses: bool) -> bytes:
    headers = {}
    # A browser gives up unless one of the subprotocols that it offers is chosen.
    if offered := request.items("sec-websocket-protocol"):
        headers["Sec-WebSocket-Protocol"] = offered[0]
    if compresses and (offers := [asked for name, asked in request.extensions() if name == DEFLATE]):
        # RFC 7692 §7.1: what an offer asks of the server is granted by repeating it.
        granted = [f"{key}={value}" if value else key for key, value in offers[0] if key.startswith("server")]
        headers["Sec-WebSocket-Extensions"] = "; ".join([DEFLATE, *granted])
    return _with_headers(accept_reply(request.headers["sec-websocket-key"]), headers)


class WebSocketWire(StreamWire):
    """A client is given its upgrade request. A server that `compresses` accepts an offer to."""

    transport: Transport = "websocket"

    def __init__(
        self,
        side: Side,
        handler: Handler,
        alive: set[StreamWire],
        request: bytes = b"",
        *,
        compresses: bool = False,
    ) -> None:
        super().__init__(side, handler, alive)
        self.frames = self.compressed_frames = FrameWriter(masked=side == "client")
        """The second compresses only where the handshake has agreed to that."""
        self.request, self.reply = request, b""
        self._compresses = compresses
        self._layer = WebSocketReader(handshake=True)
        self._ours = int(side == "server")
        self._sent_close = False
        self._pong = b""
        """An answer that waits for the end of our own frame."""

    def write(self, data: bytes) -> None:
        """Frames, or any part of one."""
        if self._sent_close:
            return
        if data:
            super().write(data)
            self._sent_close = any(unit.type == "CLOSE" for unit in self._layer.feed(self._ours, data))
        if self._pong and not self._layer.pending(self._ours):
            pong, self._pong = self._pong, b""
            self.write(pong)

    def close(self) -> None:
        if self.is_open and self.writable and not self.ended:
            self._send_close(_NORMAL_CLOSURE)
            self._abort_after(LINGER)
        else:
            super().close()

    def data_received(self, data: bytes) -> None:
        for unit in self._layer.feed(1 - self._ours, data):
            if not self.ready.done():
                self._shake_hands(unit)
            elif self.is_open and not self.ended:
                self._take_unit(unit)

    def _begin(self) -> None:
        self.write(self.request)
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
                self.request, self.reply = unit.wire, _reply_to(head, compresses=self._compresses)
                self.write(self.reply)
            else:
                self.reply = unit.wire
            self.compressed_frames = FrameWriter(self.side == "client", self._layer.deflate)
            super()._begin()

    def _fail(self, reason: str) -> None:
        if not self.ready.done():
            self.ready.set_result(reason)
            if self.side == "server":
                self.write(_REFUSAL)
            super().close()

    def _take_unit(self, unit: Unit) -> None:
        self.handler.received(self, unit.wire, unit.payload if unit.kind == "message" else None)
        if unit.type == "PING":
            self._pong = self.frames.control("PONG", unit.payload[:125])
            self.write(b"")
        elif unit.type == "CLOSE":
            self._send_close(_NORMAL_CLOSURE if unit.faults else unit.payload[:2])
            self.close_fields = unit.fields
            self._end("fin")
            super().close()

    def _send_close(self, payload: bytes) -> None:
        if not self._layer.pending(self._ours):
            self.write(self.frames.control("CLOSE", payload))
