"""Reading a proxy's recording back: its comments become `proxy` on the events, and injected events."""

from __future__ import annotations

from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import Any

from analyzer.capture.packets import Packet
from analyzer.limits import TRACKED_FLOWS
from analyzer.recordings.annotations import Annotation, is_carrier, read_comment
from analyzer.recordings.delivered import lone_message, misleads
from analyzer.recordings.marks import Marks
from analyzer.sessions.connection import Connection
from analyzer.sessions.engine import Engine
from analyzer.sessions.events import Event
from analyzer.transport.flows import FlowTable

LATE_MARKS = 64


@dataclass
class _Flow:
    connection: Connection
    marks: tuple[Marks, Marks] = field(default_factory=lambda: (Marks(), Marks()))
    late: deque[Annotation] = field(default_factory=lambda: deque(maxlen=LATE_MARKS))
    """On messages whose packet had been written before silence showed that they were whole."""


class Restorer:
    """Stands in for the flow table's `feed` and the engine's `drain`."""

    def __init__(self, engine: Engine, flows: FlowTable) -> None:
        self._engine = engine
        self._table = flows
        self._flows: OrderedDict[int, _Flow] = OrderedDict()
        self._by_ends: dict[tuple[str, str, str], _Flow] = {}
        self._injected: deque[tuple[int, float, _Flow, Annotation]] = deque()
        self._numbered = 0
        self._others = flows.on_packet
        flows.on_packet = self._on_packet

    def feed(self, batch: list[Packet]) -> None:
        for packet in batch:
            if is_carrier(packet):
                self._table.packets += 1
                self._take_carrier(self._table.packets, packet)
            else:
                self._table.feed([packet])

    def drain(self) -> list[Event]:
        events: list[Event] = []
        for event in self._engine.drain():
            events += self._injected_before(event.frame)
            if flow := self._flows.get(event.channel.link.number):
                self._restore(event, flow)
            events.append(event)
        if not self._engine.held:
            events += self._injected_before(self._table.packets + 1)
        for event in events:
            event.no = self._numbered = self._numbered + 1
        return events

    def _on_packet(self, frame: int, packet: Packet, stream: Any) -> None:
        if self._others:
            self._others(frame, packet, stream)
        if not isinstance(stream, Connection):
            return
        flow = self._flows.get(stream.origin.number) or self._add_flow(stream)
        for note in _annotations(packet):
            flow.marks[note.end].add(frame, note.mark)
            self._mislead(flow, note)

    def _add_flow(self, connection: Connection) -> _Flow:
        flow = self._flows[connection.origin.number] = self._by_ends[_ends(connection)] = _Flow(connection)
        if len(self._flows) > TRACKED_FLOWS:
            self._by_ends.pop(_ends(self._flows.popitem(last=False)[1].connection), None)
        return flow

    def _take_carrier(self, frame: int, packet: Packet) -> None:
        for note in _annotations(packet):
            if flow := self._by_ends.get((note.transport, note.client, note.server)):
                self._mislead(flow, note)
                if note.mark.interference.actions[:1] == ["inject"]:
                    self._injected.append((frame, packet[0], flow, note))
                else:
                    flow.late.append(note)

    def _mislead(self, flow: _Flow, note: Annotation) -> None:
        if misleads(note.mark.sent, note.mark.interference):
            flow.connection.mislead(1 - note.end)

    def _restore(self, event: Event, flow: _Flow) -> None:
        end = int(event.peer.address != flow.connection.origin.addresses[0])
        flow.marks[end].apply(event)
        for note in flow.late if event.proxy is None else ():
            if note.end == end and note.mark.sent and event.raw.endswith(note.mark.sent):
                flow.late.remove(note)
                flow.marks[end].add(event.frame, note.mark._replace(rank=None))
                flow.marks[end].apply(event)
                break
        if event.proxy and event.proxy.raw and event.proxy.message is None:
            event.proxy.message = lone_message(event.proxy.raw, event.channel, event.peer, event.message)

    def _injected_before(self, frame: int) -> list[Event]:
        events = []
        while self._injected and self._injected[0][0] < frame:
            number, time, flow, note = self._injected.popleft()
            if decoder := flow.connection.decoder:
                channel, peer = decoder.channel, decoder.directions[note.end].peer
                message = note.mark.interference.message = lone_message(note.mark.sent, channel, peer)
                events.append(
                    Event(
                        "message" if message else "data", time, number, channel, peer, note.mark.sent, message
                    )
                )
                events[-1].proxy = note.mark.interference
        return events


def _ends(connection: Connection) -> tuple[str, str, str]:
    client, server = connection.origin.addresses
    return connection.origin.transport, str(client), str(server)


def _annotations(packet: Packet) -> list[Annotation]:
    return [note for comment in packet[4].comments if (note := read_comment(comment))] if packet[4] else []
