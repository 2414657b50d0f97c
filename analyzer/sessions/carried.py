"""Decoding a connection whose messages travel on a stack of carriers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from analyzer.sessions.context import EngineContext
from analyzer.sessions.decoder import Decoder, Direction, read_whole
from analyzer.sessions.events import Channel, Event
from analyzer.sessions.steps import Step, transport_unit
from analyzer.transport.stream import Closing, CutDatagram
from dissectors.toolkit import FRAME_TYPE, Fault, Message, Pause, Piece
from dissectors.toolkit.carrying.carrier import Layer, Unit


class CarriedDecoder(Decoder):
    """Each event has the unit that it came in. The first `recognised` layers have already read the steps
    that came during detection."""

    def __init__(self, engine: EngineContext, channel: Channel, events: list[Event], recognised: int) -> None:
        super().__init__(engine, channel, events)
        self._stack = channel.stack
        self._recognised = recognised
        protocol = channel.protocol
        self._wants_binary = bool(protocol and protocol.declared and protocol.message_type() == "binary")
        self._has_closed = [False, False]

    def run(self, step: Step) -> None:
        if step.units is None:
            super().run(step)
            return
        end, argument = step.arguments
        self.deliver()
        if step.call == "feed":
            self.tell_write(end, argument, step.time)
        units = self._stack.lift(end, step.units, step.time, self._recognised)
        if step.call == "close":
            self._close(end, argument, units, step.time, step.frame)
        else:
            self.take(end, units, step.time, step.frame)

    def feed(self, end: int, data: bytes, time: float, frame: int, units: list[Unit] | None = None) -> None:
        if self.states is not None or self.engine.on_write is not None:
            self.deliver()
            self.tell_write(end, data, time)
        if type(data) is CutDatagram:
            self.take(end, [transport_unit("feed", data)], time, frame)
        else:
            self.take(end, self._stack.feed(end, data, time) if units is None else units, time, frame)

    def gap(self, end: int, length: int, time: float, frame: int) -> None:
        self.take(end, self._stack.gap(end, length, time), time, frame)

    def close(self, end: int, how: Closing, time: float, frame: int, faults: Sequence[Fault] = ()) -> None:
        self._close(end, how, self._stack.finish(end, time, closed=True), time, frame)

    def finish(self, time: float, frame: int) -> None:
        for end in (0, 1):
            self.take(end, self._stack.finish(end, time), time, frame)
        super().finish(time, frame)

    def flush(self, end: int, why: Pause) -> None:
        start = len(self.events)
        super().flush(end, why)
        self._tie(end, start)

    def _close(self, end: int, how: Closing, units: Iterable[Unit], time: float, frame: int) -> None:
        """A unit with no bytes only says what is wrong with the close."""
        faults: list[Fault] = []
        for unit in units:
            if unit.kind == "data" and not unit.payload:
                faults += unit.faults
            elif unit.kind != "end":
                self.take(end, [unit], time, frame)
        super().close(end, how, time, frame, faults)

    def take(
        self, end: int, units: Iterable[Unit], time: float, frame: int, layer: Layer | None = None
    ) -> None:
        """The `layer` is given for units that come straight from its reader, and not through the stack."""
        direction = self.directions[end]
        reader = direction.reader
        for unit in units:
            if layer is not None:
                unit.layer = layer
            if reader is None or (unit.kind != "message" and unit.kind != "stream"):
                self.take_unit(end, unit, time, frame)
                if unit.closing and self.channel.transport == "udp" and not self._has_closed[end]:
                    self._has_closed[end] = True
                    super().close(end, "fin", time, frame)
                continue
            reader.unit, start = unit, len(self.events)
            if unit.kind == "stream":
                super().feed(end, unit.payload, time, frame)
                start = self._tie(end, start)
            else:
                pieces = read_whole(reader, unit.payload)
                if self._wants_binary and unit.type == "text":
                    self._blame_text(direction, pieces)
                for piece in pieces:
                    self.emit_piece(direction, piece, time, frame).unit = unit
            if len(self.events) == start:
                self.emit_absorbed(end, unit, time, frame)
            elif unit.faults:
                self.attach(self.events[start], unit.faults)

    def _blame_text(self, direction: Direction, pieces: list[Piece]) -> None:
        """Text that is no message has its own fault."""
        assert self.session is not None
        if any(isinstance(piece, Message) for piece in pieces):
            self.session.report(FRAME_TYPE, direction.peer, "a text frame; expected a binary one", once=True)

    def _tie(self, end: int, start: int) -> int:
        """Give a stream's new events the unit in which they ended. Returns the index of the first."""
        direction, events = self.directions[end], self.events
        own = [index for index in range(start, len(events)) if events[index].peer is direction.peer]
        for index in own:
            events[index].unit = direction.reader.unit if direction.reader else None
        return own[0] if own else len(events)


class JoinedDecoder(CarriedDecoder):
    """One connection's part of a session. The session opens and closes once, whatever its connections do."""

    def __init__(self, engine: EngineContext, channel: Channel, events: list[Event], recognised: int) -> None:
        super().__init__(engine, channel, events, recognised)
        assert channel.joined is not None
        self.joined = channel.joined

    def open(self, time: float, frame: int) -> None:
        if not self.joined.is_open:
            self.joined.is_open = True
            super().open(time, frame)
            # Nothing says when the session is over, so it would be watched for ever.
            self.engine.watched.pop(self, None)

    def run(self, step: Step) -> None:
        if step.call != "joined":
            super().run(step)
            return
        end, unit, _ = step.arguments
        self.open(step.time, step.frame)
        units = list(self._stack.lift(end, [unit], step.time, self._recognised))
        self.take(end, units, step.time, step.frame)
        if any(one.closing for one in units) and not self.joined.is_closed:
            self.joined.is_closed = True
            self._close(end, "fin", (), step.time, step.frame)
            super().finish(step.time, step.frame)

    def close(self, end: int, how: Closing, time: float, frame: int, faults: Sequence[Fault] = ()) -> None:
        if not self.joined.layer.reader.is_polled:
            self.joined.is_closed = True
            super().close(end, how, time, frame, faults)

    def finish(self, time: float, frame: int) -> None:
        if not self.joined.layer.reader.is_polled:
            super().finish(time, frame)
