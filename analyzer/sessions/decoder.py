"""Turning the bytes of a connection whose protocol is known into events, with the referee's findings."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

from analyzer.sessions.context import EngineContext
from analyzer.sessions.delivered import tell_session
from analyzer.sessions.events import Channel, Event, EventKind, Interference
from analyzer.sessions.steps import CUT_MESSAGE, Step
from analyzer.transport.stream import Closing, CutDatagram
from dissectors.toolkit import (
    Data,
    Fault,
    Finding,
    Message,
    Pause,
    Peer,
    Piece,
    Reader,
    StreamReader,
    count_bytes,
)
from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.common_rules import GAP
from dissectors.toolkit.extras.endings import NO_MESSAGE

REMEMBERED_ARRIVALS = 4096


class Direction:
    """What one end sends."""

    __slots__ = ("arrivals", "dialect", "peer", "reader")

    def __init__(self, peer: Peer, reader: Reader | None) -> None:
        self.peer = peer
        self.reader = reader
        self.arrivals: deque[tuple[int, float, int]] = deque()
        """The size, time and frame of the writes that the reader holds. A message keeps the time of its
        own last byte, even if only later traffic shows that it ended there."""
        self.dialect: object = None


class Decoder:
    """Both directions of one connection. With no protocol, every byte comes out as `data`."""

    def __init__(self, engine: EngineContext, channel: Channel, events: list[Event]) -> None:
        self.engine = engine
        self.events = events
        self.channel = channel
        self.game = channel.game
        self.session = channel.game.session if channel.game else None
        link = channel.link
        peers = (link.server, link.client) if channel.client_end else (link.client, link.server)
        self.directions = [
            Direction(peer, channel.protocol.reader(peer, self.session) if channel.protocol else None)
            for peer in peers
        ]
        self.states = channel.protocol.state_table if channel.protocol else None
        link.defers_delivery = self.states is not None

    def deliver(self) -> None:
        """No proxy can change the earlier messages any more, so they move their receivers' states."""
        if self.states:
            for direction in self.directions:
                self.states.deliver(direction.peer)

    def run(self, step: Step) -> None:
        getattr(self, step.call)(*step.arguments, step.time, step.frame)

    def open(self, time: float, frame: int) -> None:
        self.channel.opened = time
        if self.game and self.session:
            self.session.opened(self.channel.link, time)
            health = self.channel.health
            unseen = [self.directions[end].peer for end in (0, 1) if health and not health.start_known[end]]
            self.game.watch.opened(self.channel.link, time, unseen)
            self.engine.watched[self] = None
            if health and health.start_known == [True, False]:
                # What took the SYN-ACK may have taken the server's first words too.
                self.session.lost(self.directions[1].peer, time)
        self.emit("open", self.channel.link.client, time, frame)

    def feed(self, end: int, data: bytes, time: float, frame: int) -> None:
        engine, direction = self.engine, self.directions[end]
        if engine.waiting:
            self.end_pauses(end, time)
        # A subclass reads a carrier's stream with this method, and those bytes are no write.
        if (self.states is not None or engine.on_write is not None) and not self.channel.layers:
            self.deliver()
            self.tell_write(end, data, time)
        reader = direction.reader
        if reader is None:
            self.emit("data", direction.peer, time, frame, data)
            return
        pieces = _read_cut(reader, data) if type(data) is CutDatagram else reader.feed(data)
        if reader.pending or direction.arrivals:
            size = len(data)
            if len(direction.arrivals) >= REMEMBERED_ARRIVALS:
                size += direction.arrivals.pop()[0]
            direction.arrivals.append((size, time, frame))
            self._emit_held(end, pieces)
        else:
            for piece in pieces:
                self.emit_piece(direction, piece, time, frame)

    def end_pauses(self, end: int, time: float) -> None:
        """This end is about to speak, so the readers that wait for a silence or a reply have had it."""
        self.engine.expire(time, self)
        if self.directions[1 - end].arrivals:
            self.flush(1 - end, "reply")

    def tell_write(self, end: int, data: bytes, time: float) -> None:
        if self.engine.on_write:
            self.engine.on_write(self.channel, self.directions[end].peer, data, time)

    def opening(self, end: int, unit: Unit, time: float, frame: int) -> None:
        """Something that precedes the game, such as a SOCKS request."""
        if unit.wire:
            self.tell_write(end, unit.wire, time)
        self.take_unit(end, unit, time, frame)

    def take_unit(self, end: int, unit: Unit, time: float, frame: int) -> None:
        """Show a unit that no protocol reads."""
        direction = self.directions[end]
        if unit.kind == "gap":
            event = self._emit_gap(end, unit.fields.get("length", 0), time, frame, unit.faults)
            event.unit = unit if unit.is_carried else None
            return
        if unit.kind == "absorbed" or (unit.kind == "other" and not self.engine.settings.shows_other):
            self.emit_absorbed(end, unit, time, frame)
            return
        if unit.kind == "control":
            if (game := self.game) and not unit.layer.carrier.opening:
                game.session.latest_time = time
                game.session.control(direction.peer, unit.type, unit.fields, time)
                game.watch.control(direction.peer, unit.type, time)
            details = {"type": unit.type, "fields": unit.fields}
            event = self.emit("control", direction.peer, time, frame, unit.payload, details=details)
        elif self.game and unit.kind == "data" and unit.payload:
            event = self.emit_piece(direction, Data(unit.payload), time, frame)
        else:
            event = self.emit("data", direction.peer, time, frame, unit.payload)
        event.unit = unit if unit.is_carried else None
        if unit.faults:
            self.attach(event, unit.faults)

    def emit_absorbed(self, end: int, unit: Unit, time: float, frame: int) -> None:
        """A unit has nothing to show. Whoever rebuilds the traffic must still learn of it."""
        peer = self.directions[end].peer
        if unit.faults and unit.kind != "other":
            self.emit("data", peer, time, frame, faults=unit.faults).unit = unit
        elif self.engine.shows_absorbed:
            self.events.append(event := Event("absorbed", time, frame, self.channel, peer))
            event.unit = unit

    def gap(self, end: int, length: int, time: float, frame: int) -> None:
        self._emit_gap(end, length, time, frame)

    def _emit_gap(
        self, end: int, length: int, time: float, frame: int, faults: Sequence[Fault] = ()
    ) -> Event:
        self.flush(1 - end, "reply")
        direction = self.directions[end]
        if direction.reader:
            self._emit_held(end, direction.reader.gap(length))
        if self.game:
            self.game.lost_bytes += length
            self.game.session.lost(direction.peer, time)
            self.game.watch.lost(direction.peer)
        what = count_bytes(length) if length else "something"
        faults = faults or [Fault(GAP, f"the capture lacks {what} that the {direction.peer.side} sent")]
        return self.emit("gap", direction.peer, time, frame, faults=faults, details={"length": length})

    def fault(self, end: int, fault: Fault, time: float, frame: int) -> None:
        self.emit("data", self.directions[end].peer, time, frame, faults=[fault])

    def close(self, end: int, how: Closing, time: float, frame: int, faults: Sequence[Fault] = ()) -> None:
        self.flush(1 - end, "reply")
        self.flush(end, "close" if how == "fin" else "cut")
        peer = self.directions[end].peer
        if game := self.game:
            game.session.latest_time = time
            game.watch.closed(peer, how, time)
            game.session.closed(peer, how, time)
        self.emit("close", peer, time, frame, faults=faults, details={"how": how})

    def finish(self, time: float, frame: int) -> None:
        for end in (0, 1):
            self.flush(end, "cut")
        self.engine.watched.pop(self, None)
        if game := self.game:
            game.session.ended(self.channel.link, time)
            game.watch.ended(self.channel.link, time)
            self._emit_findings(time, frame)

    def altered(self, end: int, sent: Message | bytes, how: Interference, time: float, frame: int) -> None:
        tell_session(self.channel, self.directions[end].peer, sent, how, time)

    def check_silence(self, now: float, frame: int) -> float:
        """Show a stall of live traffic as it happens. Returns when to ask again."""
        assert self.game is not None
        due = self.game.watch.check(self.channel.link, now)
        self._emit_findings(now, frame)
        return due

    def _emit_findings(self, time: float, frame: int) -> None:
        """Findings that no traffic caused get an empty event of their own."""
        if self.session and (found := self.session.findings or self.session.new_lapses):
            self.emit("data", self.channel.link.peer(found[0].peer), time, frame)

    def flush(self, end: int, why: Pause) -> None:
        reader = self.directions[end].reader
        if reader and reader.pending:
            if self.states:
                self.states.deliver(reader.peer.other)
            self._emit_held(end, reader.flush(why))

    def _emit_held(self, end: int, pieces: list[Piece]) -> None:
        direction = self.directions[end]
        arrivals = direction.arrivals
        for piece in pieces:
            needed = len(piece.raw)
            size, time, frame = arrivals.popleft()
            while size < needed:
                needed -= size
                size, time, frame = arrivals.popleft()
            if size > needed:
                arrivals.appendleft((size - needed, time, frame))
            self.emit_piece(direction, piece, time, frame)
        if arrivals and direction.reader:
            self.engine.wait(self, end, arrivals[-1][1] + direction.reader.idle_time)
        else:
            self.engine.waiting.pop((self, end), None)

    def emit_piece(self, direction: Direction, piece: Piece, time: float, frame: int) -> Event:
        game, peer = self.game, direction.peer
        assert game is not None
        session = game.session
        session.latest_time = time
        if isinstance(piece, Message):
            codec, type = piece.codec, piece.type
            if codec.dialect is not direction.dialect:
                self._note_dialect(direction, piece)
            kind: EventKind = "control"
            if type not in codec.controls:
                kind = "message"
                game.tally[type] += 1
            game.watch.heard(peer, type, time)
            session.message(peer, piece, time)
            event = Event(kind, time, frame, self.channel, peer, piece.raw, piece)
        else:
            game.undecoded_bytes += len(piece.raw)
            session.data(peer, piece, time)
            game.watch.heard(peer, NO_MESSAGE, time)
            event = Event("data", time, frame, self.channel, peer, piece.raw)
        if piece.faults or session.findings or session.new_lapses:
            self.attach(event, piece.faults)
        self.events.append(event)
        return event

    def _note_dialect(self, direction: Direction, message: Message) -> None:
        assert self.game is not None
        dialect = direction.dialect = message.codec.dialect
        peer = direction.peer
        if dialect.name:
            peer.dialect = dialect.name
            spoken = self.game.dialects.setdefault(peer.name, {})
            if dialect.name not in spoken:
                self.game.session.dialect_found(peer, dialect)
            spoken[dialect.name] = None

    def emit(
        self,
        kind: EventKind,
        peer: Peer,
        time: float,
        frame: int,
        raw: bytes = b"",
        faults: Sequence[Fault] = (),
        details: dict[str, Any] | None = None,
    ) -> Event:
        event = Event(kind, time, frame, self.channel, peer, raw, None, details)
        if faults or ((session := self.session) and (session.findings or session.new_lapses)):
            self.attach(event, faults)
        self.events.append(event)
        return event

    def attach(self, event: Event, faults: Sequence[Fault]) -> None:
        """Give an event these faults, and whatever the referee has just reported."""
        side = event.peer.side
        if self.game is None:
            found = [Finding(rule.name, rule.level, side, text, field) for rule, text, field in faults]
        else:
            session = self.game.session
            found = [session.protocol.finding(fault, side) for fault in faults] + session.findings
            session.findings.clear()
            if session.new_lapses:
                event.lapses, session.new_lapses = [*event.lapses, *session.new_lapses], []
                self.game.lapses.update(lapse.rule for lapse in event.lapses)
            self.game.findings.update(finding.level for finding in found)
        if found:
            event.findings = [*event.findings, *found]


def read_whole(reader: Reader, data: bytes) -> list[Piece]:
    """The pieces of something that no more bytes can continue, even with a reader made for streams."""
    if not data and isinstance(reader, StreamReader):
        return [Data(b"")]
    pieces = reader.feed(data)
    return pieces + reader.flush("close") if reader.pending else pieces


def _read_cut(reader: Reader, beginning: bytes) -> list[Piece]:
    """The whole messages of a cut datagram, and the rest as data for which nobody is to blame."""
    pieces, left = [], len(beginning)
    # One more byte shows which piece would have gone on. That piece is never used.
    for piece in read_whole(reader, beginning + b"\0"):
        if len(piece.raw) > left:
            break
        pieces.append(piece)
        left -= len(piece.raw)
    if left:
        pieces.append(Data(beginning[-left:], [CUT_MESSAGE]))
    return pieces
