"""Decoding a connection whose messages travel in WebSocket frames."""

from __future__ import annotations

from typing import TYPE_CHECKING

from analyzer.sessions.decoder import Decoder, read_whole
from analyzer.sessions.events import Channel, Event
from analyzer.transport.stream import Closing
from analyzer.transport.websocket import Unit, WebSocketLayer
from dissectors.toolkit import FRAME_TYPE, Data, Fault, Message

if TYPE_CHECKING:
    from analyzer.sessions.engine import Engine


class WebSocketDecoder(Decoder):
    def __init__(self, engine: Engine, channel: Channel, upgraded: bool) -> None:
        super().__init__(engine, channel)
        self.layer = WebSocketLayer(channel.client_end, handshake=upgraded)
        self._wants_binary = bool(channel.protocol and channel.protocol.websocket_type() == "binary")

    def feed(self, end: int, data: bytes, time: float, frame: int) -> None:
        direction = self.directions[end]
        if self.engine.on_write:
            self.engine.on_write(self.channel, direction.peer, data, time)
        for unit in self.layer.feed(end, data):
            if unit.type == "binary" and not unit.faults and direction.reader:
                for piece in read_whole(direction.reader, unit.payload):
                    self.emit_piece(direction, piece, time, frame).unit = unit
            else:
                self._take(end, unit, time, frame)

    def gap(self, end: int, length: int, time: float, frame: int) -> None:
        for unit in self.layer.gap(end, length):
            self._take(end, unit, time, frame)
        super().gap(end, length, time, frame)

    def close(self, end: int, how: Closing, time: float, frame: int) -> None:
        faults: list[Fault] = []
        for unit in self.layer.finish(end, closed=True):
            if unit.wire:
                self._take(end, unit, time, frame)
            else:
                faults += unit.faults
        self.emit_close(end, how, time, frame, faults)

    def finish(self, time: float, frame: int) -> None:
        for end in (0, 1):
            for unit in self.layer.finish(end):
                self._take(end, unit, time, frame)
        super().finish(time, frame)

    def _take(self, end: int, unit: Unit, time: float, frame: int) -> None:
        direction = self.directions[end]
        peer, session = direction.peer, self.session
        events: list[Event]
        if unit.kind == "control":
            if session:
                session.control(peer, unit.type, unit.fields, time)
            details = {"type": unit.type, "fields": unit.fields}
            events = [self.emit("control", peer, time, frame, unit.payload, details=details)]
        elif direction.reader is None or session is None:
            events = [self.emit("data", peer, time, frame, unit.payload)]
        elif unit.kind == "data":
            events = [self.emit_piece(direction, Data(unit.payload), time, frame)]
        else:
            pieces = read_whole(direction.reader, unit.payload)
            # Text that is no message has its own fault.
            if unit.type == "text" and self._wants_binary and any(isinstance(p, Message) for p in pieces):
                session.report(FRAME_TYPE, peer, "a text frame; expected a binary one", once=True)
            events = [self.emit_piece(direction, piece, time, frame) for piece in pieces]
        for event in events:
            event.unit = unit
        if unit.faults and events:
            self.attach(events[0], unit.faults)
