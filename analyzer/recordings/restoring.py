"""Reading a proxy's recording back: its comments become `proxy` on the events, and injected events."""

from __future__ import annotations

from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from analyzer.capture.packets import Packet
from analyzer.limits import TRACKED_FLOWS
from analyzer.recordings.annotations import (
    Annotation,
    Decoded,
    Intercepted,
    is_carrier,
    is_overflow,
    read_comments,
)
from analyzer.recordings.background_file import WAITING_BYTES
from analyzer.recordings.marks import Marks
from analyzer.sessions.connection import Connection
from analyzer.sessions.delivered import lone_message
from analyzer.sessions.engine import Engine
from analyzer.sessions.events import Event
from analyzer.transport.flows import FlowTable

LATE_MARKS = 64


@dataclass
class _Flow:
    connection: Connection
    marks: tuple[Marks, Marks] = field(default_factory=lambda: (Marks(), Marks()))
    late: deque[Annotation] = field(default_factory=lambda: deque(maxlen=LATE_MARKS))
    """Annotations of messages whose packet was written before silence showed that they were whole."""


class _Added(NamedTuple):
    """Something that the proxy sent, until the events before it have come."""

    frame: int
    rank: int
    time: float
    flow: _Flow
    note: Annotation


class Restorer:
    """Stands in for the flow table's `feed` and the engine's `drain`."""

    def __init__(self, engine: Engine, flows: FlowTable) -> None:
        self._engine = engine
        self._table = flows
        self._flows: OrderedDict[int, _Flow] = OrderedDict()
        self._by_ends: dict[tuple[str, str, str], _Flow] = {}
        self._added: deque[_Added] = deque()
        self._overflow: list[str] = []
        self._overflow_size = 0
        self._notes: dict[int, list[Annotation]] = {}
        """The annotations of each frame, until the flow table has placed the packet."""
        self._frame = self._rank = self._numbered = 0
        """The last event's frame, how many events that frame has had, and the event's number."""
        self._others = flows.on_packet
        flows.on_packet = self._on_packet

    def feed(self, batch: list[Packet]) -> None:
        for packet in batch:
            comments = packet[4].comments if packet[4] else ()
            if is_overflow(packet):
                self._table.packets += 1
                self._overflow_size += sum(map(len, comments))
                self._overflow += comments if self._overflow_size <= 2 * WAITING_BYTES else ()
                continue
            comments, self._overflow, self._overflow_size = (*self._overflow, *comments), [], 0
            notes, frame = read_comments(comments), self._table.packets + 1
            # The referee must not take a rule's FIN for the peer's own.
            if is_carrier(packet) or (notes and notes[0].closing):
                self._table.packets = frame
                self._table.last_time = max(self._table.last_time or 0.0, packet[0])
                self._take_apart(notes, frame, packet[0])
            else:
                if notes:
                    self._notes[frame] = notes
                intercepted = Intercepted.among(comments)
                is_known = intercepted and self._intercept(intercepted, packet[0])
                self._table.feed([packet])
                if intercepted and not is_known:
                    self._intercept(intercepted, packet[0])
            if decoded := Decoded.among(comments):
                self._assume(decoded, packet[0])

    def drain(self) -> list[Event]:
        events: list[Event] = []
        for event in self._engine.drain():
            if event.frame != self._frame:
                self._frame, self._rank = event.frame, 0
            events += self._added_up_to(event.frame, self._rank)
            self._rank += event.kind != "open"
            if flow := self._flows.get(event.channel.number):
                self._restore(event, flow)
            events.append(event)
        if not self._engine.held:
            events += self._added_up_to(self._table.packets + 1, 0)
        for event in events:
            event.no = self._numbered = self._numbered + 1
        return events

    def _on_packet(self, frame: int, packet: Packet, stream: Any) -> None:
        if self._others:
            self._others(frame, packet, stream)
        notes = self._notes.pop(frame, [])
        if not isinstance(stream, Connection):
            return
        flow = self._flows.get(stream.origin.number) or self._add_flow(stream)
        for note in notes:
            self._tell(flow, note, packet[0], frame)
            if note.is_added:
                self._added.append(_Added(frame, note.mark.rank or 0, packet[0], flow, note))
            else:
                flow.marks[note.end].add(frame, note.mark)

    def _add_flow(self, connection: Connection) -> _Flow:
        flow = self._flows[connection.origin.number] = self._by_ends[_ends(connection)] = _Flow(connection)
        if len(self._flows) > TRACKED_FLOWS:
            self._by_ends.pop(_ends(self._flows.popitem(last=False)[1].connection), None)
        return flow

    def _assume(self, decoded: Decoded, time: float) -> None:
        """Decode as the proxy did, unless the user has chosen otherwise."""
        settings, flow = self._engine.settings, self._by_ends.get(decoded[2:])
        protocol = next((one for one in settings.registry if one.name == decoded.protocol), None)
        if not (flow and protocol) or flow.connection.detection or settings.forced:
            return
        settings.forced = protocol
        try:
            named = [one for one in settings.registry.carriers if decoded.over in one.schemes]
            flow.connection.announce(time, named, now=True)
        finally:
            settings.forced = None

    def _intercept(self, note: Intercepted, time: float) -> bool:
        """False if the flow has yet to begin."""
        flow = self._by_ends.get(("udp", note.client, note.server))
        for carrier in self._engine.settings.registry.carriers if flow else ():
            if flow and carrier.name == note.carrier:
                flow.connection.intercepted(carrier, time)
        return bool(flow)

    def _take_apart(self, notes: list[Annotation], frame: int, time: float) -> None:
        for note in notes:
            if flow := self._by_ends.get((note.transport, note.client, note.server)):
                self._tell(flow, note, time, frame)
                if note.is_added:
                    self._added.append(_Added(frame, 0, time, flow, note))
                else:
                    flow.late.append(note)

    def _tell(self, flow: _Flow, note: Annotation, time: float, frame: int) -> None:
        flow.connection.altered(note.end, note.mark.sent, note.mark.interference, time, frame)

    def _restore(self, event: Event, flow: _Flow) -> None:
        end = (event.peer.side == "server") ^ event.channel.client_end
        flow.marks[end].apply(event)
        for note in flow.late if event.proxy is None else ():
            if note.end == end and note.mark.sent and event.raw.endswith(note.mark.sent):
                flow.late.remove(note)
                flow.marks[end].add(event.frame, note.mark._replace(rank=None))
                flow.marks[end].apply(event)
                break
        if event.proxy and event.proxy.raw and event.proxy.message is None:
            event.proxy.message = lone_message(event.proxy.raw, event.channel, event.peer, event.message)

    def _added_up_to(self, frame: int, rank: int) -> list[Event]:
        events = []
        while self._added and self._added[0][:2] <= (frame, rank):
            number, _, time, flow, note = self._added.popleft()
            if decoder := flow.connection.decoder or flow.connection.poll_decoder:
                channel, peer, raw = decoder.channel, decoder.directions[note.end].peer, note.mark.sent
                if note.closing:
                    event = Event("close", time, number, channel, peer, details={"how": note.closing})
                else:
                    message = note.mark.interference.message = lone_message(raw, channel, peer)
                    event = Event("message" if message else "data", time, number, channel, peer, raw, message)
                event.proxy = note.mark.interference
                events.append(event)
        return events


def _ends(connection: Connection) -> tuple[str, str, str]:
    client, server = connection.origin.addresses
    return connection.origin.transport, str(client), str(server)
