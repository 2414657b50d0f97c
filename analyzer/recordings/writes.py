"""A capture as the writes that its programs made, each tied to the messages that it carries."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from analyzer.sessions.engine import Engine
from analyzer.sessions.events import Channel, Event
from dissectors.toolkit import SKIPPED, Peer
from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.carrying.end import CarrierEnd
from dissectors.toolkit.carrying.stack import Replacement

UNDECODED_WRITES = 20_000


@dataclass(slots=True, eq=False)
class Pdu:
    """A message, a stretch of undecoded bytes, or a unit of the lowest carrier with all that ended in it."""

    events: list[Event]
    wire: bytes
    is_unreadable: bool = False
    """Whether it is unreadable only because the capture lacks what came with it."""
    stand_in: bytes | None = None
    """What is sent in its place, once that is decided."""

    @property
    def root(self) -> Unit | None:
        """The unit of the lowest carrier, if there is one."""
        unit = self.events[0].unit
        return unit.bottom if unit else None

    def replacements(self, payloads_of: Callable[[Event], list[bytes]]) -> list[Replacement]:
        """Each top unit, with what is to go in its place. The messages of one unit stay together."""
        replaced = []
        for unit, events in groupby(self.events, lambda event: event.unit):
            assert unit is not None
            parts = [part for one in events if one.kind != "absorbed" for part in payloads_of(one)]
            replaced.append((unit, [b"".join(parts)] if parts else []))
        return replaced


class PduPart(NamedTuple):
    """What one write holds of a chunk."""

    chunk: Pdu
    start: int
    stop: int

    @property
    def is_last(self) -> bool:
        return self.stop == len(self.chunk.wire)


@dataclass(slots=True, eq=False)
class Write:
    channel: Channel
    peer: Peer
    time: float
    rest: bytes
    """Its last bytes, where no event accounts for them yet."""
    parts: list[PduPart] = field(default_factory=list)
    covered: int = 0
    datagram: bytes | None = None
    """Its bytes, on a carrier whose units don't add up to them. Its parts are then whole chunks."""

    @property
    def is_empty(self) -> bool:
        """Whether the write has no bytes, as only a datagram can."""
        return not (self.rest or self.datagram) and not any(part.chunk.wire for part in self.parts)

    def rebuilt(self, edit: Callable[[Pdu], bytes], *, whole: bool = False) -> bytes:
        """Its bytes, with each chunk edited. A chunk that took several writes is cut where it was, or
        if `whole`, left to the last of them."""
        data = []
        for part in self.parts:
            chunk = part.chunk
            if chunk.stand_in is None or not part.start:
                chunk.stand_in = edit(chunk)
            if part.is_last or not whole:
                data.append(chunk.stand_in[0 if whole else part.start : None if part.is_last else part.stop])
        return b"".join(data) + self.rest[self.covered :]

    def repeated(
        self, end: CarrierEnd, payloads_of: Callable[[Event], list[bytes]], now: float
    ) -> list[bytes]:
        """What stands for it on a new connection, whose carriers `end` speaks."""

        def writes(chunk: Pdu) -> list[bytes]:
            if chunk.is_unreadable:
                return []
            return (
                end.repeated(chunk.replacements(payloads_of), now)
                if chunk.root
                else payloads_of(chunk.events[0])
            )

        if self.datagram is not None:
            return [write for part in self.parts for write in writes(part.chunk)]
        data = self.rebuilt(lambda chunk: b"".join(writes(chunk)))
        return [data] if data or self.is_empty else []


def writes_of(engine: Engine, batches: Iterable[list[Event]]) -> Iterator[Write | Event]:
    """The writes in their order, with the `open`, `gap` and `close` events among them."""
    queue: deque[Write | Event] = deque()
    open_writes: dict[Peer, deque[Write]] = {}
    holed: set[int] = set()
    last: Pdu | None = None
    latest: Write | None = None

    def take(events: list[Event]) -> None:
        nonlocal last
        for event in events:
            if event.injected:
                continue
            if event.kind in ("open", "gap", "close"):
                queue.append(event)
                if event.kind == "gap":
                    holed.add(event.channel.link.number)
                    if last and last.events[0].peer is event.peer:
                        last.is_unreadable = _is_unreadable(last.events[0])
                elif (
                    event.kind == "open"
                    and event.channel.transport == "tcp"
                    and not event.channel.link.from_start
                ):
                    holed.add(event.channel.link.number)
            elif last and event.unit and event.unit.bottom is last.root:
                last.events.append(event)
            elif event.unit and event.channel.joined:
                last = Pdu([event], b"", event.channel.link.number in holed and _is_unreadable(event))
                queue.append(
                    Write(event.channel, event.peer, event.time, b"", [PduPart(last, 0, 0)], datagram=b"")
                )
            elif latest and event.unit and is_renumbered(event.channel):
                if event.peer is latest.peer:
                    last = Pdu([event], event.unit.bottom.wire)
                    latest.parts.append(PduPart(last, 0, len(last.wire)))
            elif (waiting := open_writes.get(event.peer)) and (
                event.raw or event.unit or not waiting[0].rest
            ):
                last = Pdu([event], event.unit.bottom.wire if event.unit else event.raw)
                last.is_unreadable = event.channel.link.number in holed and _is_unreadable(event)
                _spread(last, waiting)
                if not waiting:
                    del open_writes[event.peer]

    def on_write(channel: Channel, peer: Peer, data: bytes, time: float) -> None:
        nonlocal latest
        take(engine.drain())
        if channel.joined:
            # Such a session is spoken anew on one connection, so only its units matter.
            return
        if is_renumbered(channel):
            latest = Write(channel, peer, time, b"", datagram=data)
        else:
            latest = Write(channel, peer, time, data)
            open_writes.setdefault(peer, deque()).append(latest)
        queue.append(latest)

    engine.on_write, engine.shows_absorbed = on_write, True
    for events in batches:
        take(events)
        while queue and (_is_settled(queue[0]) or len(queue) > UNDECODED_WRITES):
            yield queue.popleft()
    yield from queue


def is_renumbered(channel: Channel) -> bool:
    """Whether its datagrams make sense only on the connection that had them, as acknowledgements do."""
    layers = channel.stack.layers
    return channel.transport == "udp" and bool(layers) and layers[0].carrier.standalone


def _spread(chunk: Pdu, waiting: deque[Write]) -> None:
    start = 0
    while waiting:
        write = waiting[0]
        stop = min(len(chunk.wire), start + len(write.rest) - write.covered)
        write.parts.append(PduPart(chunk, start, stop))
        write.covered += stop - start
        if write.covered == len(write.rest):
            write.rest, write.covered = b"", 0
            waiting.popleft()
        if stop == len(chunk.wire):
            return
        start = stop


def _is_settled(item: Write | Event) -> bool:
    return isinstance(item, Event) or not item.rest


def _is_unreadable(event: Event) -> bool:
    if event.unit:
        return event.unit.kind == "data"
    return event.kind == "data" and any(finding.rule == SKIPPED.name for finding in event.findings)
