"""What each end said in one run, kept on disk so that it can be read back one direction at a time."""

from __future__ import annotations

import os
import pickle
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from analyzer.diff.focus import Focus
from analyzer.languages.formatting import format_type
from analyzer.sessions.events import Event
from dissectors.toolkit import SIDES, Message, NetcordError, Protocol, Side, opposite

COMPARED_CONNECTIONS = 50_000
OPENING = 4
"""How many of a direction's first entries tell it from others."""
_HELD_ENTRIES = 4096
_HELD_BYTES = 4 << 20
# TCP cuts undecoded bytes anywhere. Cutting them anew by content gives the same pieces in both runs.
_PIECE = re.compile(rb".{15,255}?[\n\0]|.{256}", re.DOTALL)


class Entry(NamedTuple):
    """One thing said."""

    key: int
    """Equal where all that counts is equal."""
    title: str
    """A message's type, or else `data`, `close`, `refuse` or `reset`."""
    rank: int
    """Its place in the run. Up to their first difference, two runs agree on this but for interleaving."""
    no: int
    time: float
    fields: dict[str, Any]
    compared: dict[str, Any]
    faults: tuple[str, ...] = ()
    delivery: tuple[int | None, bool | None] = (None, None)
    """Its channel, and whether it was reliable. Order holds only among entries that agree in this."""


@dataclass(slots=True, eq=False)
class TranscriptDirection:
    """One direction of one connection."""

    length: int = 0
    digest: int = 0
    opening: int = 0
    dialects: set[str] = field(default_factory=set)
    deliveries: Counter[tuple[int | None, bool | None]] = field(default_factory=Counter)
    blocks: list[int] = field(default_factory=list)
    """Offsets in the transcript's file."""
    held: list[tuple[Any, ...]] = field(default_factory=list)
    loose: Entry | None = None
    """Undecoded bytes that more may join."""


@dataclass(slots=True, eq=False)
class TranscriptConnection:
    """One connection."""

    conn: int
    transport: str
    protocol: Protocol | None
    session: int | None
    directions: dict[Side, TranscriptDirection] = field(
        default_factory=lambda: {side: TranscriptDirection() for side in SIDES}
    )
    closed: bool = False


class Transcript:
    def __init__(self, name: str, focus: Focus) -> None:
        self.name = name
        self.talks: dict[int, TranscriptConnection] = {}
        self.length = 0
        self.lost_bytes = 0
        self.start: float | None = None
        self._focus = focus
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed by __exit__)
        self._unwritten: set[TranscriptDirection] = set()
        self._held_bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(
        self,
        event: Event,
        place: tuple[TranscriptConnection, Side] | None = None,
        message: Message | None = None,
    ) -> None:
        """`place` and `message` stand in for the event's own."""
        talk, side = place or (self.talk_of(event), event.peer.side)
        if self.start is None:
            self.start = event.time
        was_closed = talk.closed
        if event.is_closing:
            talk.closed = True
        elif event.kind == "gap" and event.details:
            self.lost_bytes += event.details["length"]
        if not self._focus.counts(event):
            return
        direction = talk.directions[side]
        if talk.protocol and talk.protocol.turn_based:
            self._settle(talk.directions[opposite(side)])
        self._held_bytes += len(event.raw)
        if event.kind == "data":
            self._add_bytes(direction, event, whole=talk.transport != "tcp")
            return
        self._settle(direction)
        if message := message or event.message:
            direction.dialects.add(message.codec.dialect.name)
            faults = self._focus.faults(message) if message.faults else ()
            # A game may have a type called data, which must not be taken for undecoded bytes.
            title = '"data"' if message.type == "data" else format_type(message.type)
            self._append(direction, title, event, message.fields, self._focus.fields(message), faults)
        elif was_closed:
            # The answer to a close is a race: with unread bytes it turns into a reset, or never comes.
            return
        elif event.kind == "control":
            self._append(direction, str(event.type).lower(), event, event.fields, event.fields)
        elif event.details == {"how": "reset"}:
            self._append(direction, "reset", event, {}, {})

    def talk_of(self, event: Event) -> TranscriptConnection:
        channel = event.channel
        number = channel.link.number
        if number not in self.talks:
            if len(self.talks) >= COMPARED_CONNECTIONS:
                raise NetcordError(
                    f"{self.name} has over {COMPARED_CONNECTIONS:,} connections. "
                    "Save the sessions that matter with `netcord read -Y FILTER -w FILE` first."
                )
            session = channel.game.session.number if channel.game else None
            self.talks[number] = TranscriptConnection(
                number, channel.link.transport, channel.protocol, session
            )
        return self.talks[number]

    def finish(self) -> None:
        for talk in self.talks.values():
            for direction in talk.directions.values():
                self._settle(direction)
        self._write()

    def read(self, direction: TranscriptDirection) -> Iterator[Entry]:
        for offset in direction.blocks:
            self._file.seek(offset)
            yield from map(Entry._make, pickle.load(self._file))

    def _add_bytes(self, direction: TranscriptDirection, event: Event, *, whole: bool) -> None:
        first = direction.loose or Entry(
            0, "data", self.length, event.no, event.time, {"raw": b""}, {}, (), event.delivery
        )
        data, at = first.fields["raw"] + event.raw, 0
        while not whole and (piece := _PIECE.match(data, at)):
            direction.loose, at = first._replace(fields={"raw": piece[0]}), piece.end()
            self._settle(direction)
            first = first._replace(rank=self.length, no=event.no, time=event.time)
        direction.loose = first._replace(fields={"raw": data[at:]}) if at < len(data) else None
        if whole:
            self._settle(direction)

    def _settle(self, direction: TranscriptDirection) -> None:
        if loose := direction.loose:
            direction.loose = None
            self._append(direction, "data", loose, loose.fields, loose.fields)

    def _append(
        self,
        direction: TranscriptDirection,
        title: str,
        place: Event | Entry,
        fields: dict[str, Any],
        compared: dict[str, Any],
        faults: tuple[str, ...] = (),
    ) -> None:
        # The repr of NaN equals itself, and a map's keys may come in any order.
        key = hash((title, repr(sorted(compared.items())), faults))
        rank = place.rank if isinstance(place, Entry) else self.length
        direction.held.append(
            (key, title, rank, place.no, place.time, fields, compared, faults, place.delivery)
        )
        direction.deliveries[place.delivery] += 1
        direction.digest = hash((direction.digest, key))
        direction.length += 1
        if direction.length <= OPENING:
            direction.opening = direction.digest
        self._unwritten.add(direction)
        self.length += 1
        if not self.length % _HELD_ENTRIES or self._held_bytes > _HELD_BYTES:
            self._write()

    def _write(self) -> None:
        try:
            for direction in self._unwritten:
                direction.blocks.append(self._file.seek(0, os.SEEK_END))
                pickle.dump(direction.held, self._file)
                direction.held = []
            self._file.flush()
        except OSError as error:
            raise NetcordError(
                f"comparing needs room in the temporary folder: {error.strerror}. Set TMPDIR to another."
            ) from None
        self._unwritten.clear()
        self._held_bytes = 0
