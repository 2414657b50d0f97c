"""A capture as the writes that its programs made, each tied to the messages that it carries."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from analyzer.sessions.engine import Engine
from analyzer.sessions.events import Channel, Event
from dissectors.toolkit import SKIPPED, Peer

UNDECODED_WRITES = 20_000
HANDSHAKE = ("UPGRADE", "ACCEPT", "REFUSE")


@dataclass(slots=True, eq=False)
class Chunk:
    """A message, a stretch of undecoded bytes, or a WebSocket unit with all the messages in it."""

    events: list[Event]
    wire: bytes
    is_unreadable: bool = False
    """Whether it is unreadable only because the capture lacks what came with it."""
    stand_in: bytes | None = None
    """What is sent in its place, once that is decided."""


class Part(NamedTuple):
    """What one write holds of a chunk."""

    chunk: Chunk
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
    parts: list[Part] = field(default_factory=list)
    covered: int = 0

    @property
    def is_empty(self) -> bool:
        """As only a datagram can be."""
        return not self.rest and not any(part.chunk.wire for part in self.parts)

    def rebuilt(self, edit: Callable[[Chunk], bytes], *, whole: bool = False) -> bytes:
        """Its bytes, with each chunk edited. A chunk that took several writes is cut where it was, or
        if `whole`, left to the last of them."""
        data = []
        for part in self.parts:
            chunk = part.chunk
            if chunk.stand_in is None:
                chunk.stand_in = edit(chunk)
            if part.is_last or not whole:
                data.append(chunk.stand_in[0 if whole else part.start : None if part.is_last else part.stop])
        return b"".join(data) + self.rest[self.covered :]


def writes_of(engine: Engine, batches: Iterable[list[Event]]) -> Iterator[Write | Event]:
    """The writes in their order, with the `open`, `gap` and `close` events among them."""
    queue: deque[Write | Event] = deque()
    open_writes: dict[Peer, deque[Write]] = {}
    holed: set[int] = set()
    last: Chunk | None = None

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
            elif last and event.unit and event.unit is last.events[0].unit:
                last.events.append(event)
            elif (waiting := open_writes.get(event.peer)) and (
                event.raw or event.unit or not waiting[0].rest
            ):
                last = Chunk([event], event.unit.wire if event.unit else event.raw)
                last.is_unreadable = event.channel.link.number in holed and _is_unreadable(event)
                _spread(last, waiting)
                if not waiting:
                    del open_writes[event.peer]

    def on_write(channel: Channel, peer: Peer, data: bytes, time: float) -> None:
        take(engine.drain())
        write = Write(channel, peer, time, data)
        queue.append(write)
        open_writes.setdefault(peer, deque()).append(write)

    engine.on_write = on_write
    for events in batches:
        take(events)
        while queue and (_is_settled(queue[0]) or len(queue) > UNDECODED_WRITES):
            yield queue.popleft()
    yield from queue


def _spread(chunk: Chunk, waiting: deque[Write]) -> None:
    start = 0
    while waiting:
        write = waiting[0]
        stop = min(len(chunk.wire), start + len(write.rest) - write.covered)
        write.parts.append(Part(chunk, start, stop))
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
