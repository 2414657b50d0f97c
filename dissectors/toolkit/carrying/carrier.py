"""A carrier takes a stream or messages from the layer below, and gives a stream or messages to the one above.

Its reader cuts traffic into `Unit`s, and a `Layer` is that reader and its writers on one connection.
None of them does I/O. An `end` is 0 for the client and 1 for the server, and times are seconds since 1970.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar, Literal, NamedTuple

from dissectors.toolkit.carrying.delivery import Delivery
from dissectors.toolkit.carrying.reservations import Reservations
from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.fields.base import Field
from dissectors.toolkit.findings import Fault, Rule
from dissectors.toolkit.peers import Link
from dissectors.toolkit.sample import Sample

NO_FIELDS: dict[str, Any] = {}
"""Every unit that has no fields shares this, so it must never be changed."""
UnitKind = Literal["message", "stream", "control", "data", "gap", "other", "absorbed", "end"]


class Unit:
    """One piece of what one end sent. Its `kind` says where it goes:

    - `message`: a whole payload, for the layer above.
    - `stream`: the next bytes of a stream, for the layer above.
    - `control`: the carrier's own traffic, with a `type` and `fields`.
    - `data`: bytes that the carrier couldn't read. With no bytes, it only bears faults.
    - `gap`: something that was sent and that the capture lacks. `fields` may give its `length`.
    - `other`: traffic that is no part of a game, such as a web page. No rule acts on it.
    - `absorbed`: a lower unit that completed nothing in this layer. Only a stack makes these.
    - `end`: the direction is over. Only a transport makes these, and no reader is fed one.

    On a stream, every byte is in the `wire` of exactly one unit, and the wires come in order.
    """

    __slots__ = (
        "below",
        "channel",
        "closing",
        "compressed",
        "detail",
        "faults",
        "fields",
        "handshake",
        "kind",
        "layer",
        "ordered",
        "passed",
        "payload",
        "reliable",
        "routine",
        "type",
        "wire",
    )

    layer: Layer
    """The stack sets this, and `below`."""

    def __init__(
        self,
        kind: UnitKind,
        type: str = "",
        payload: bytes = b"",
        wire: bytes = b"",
        faults: Sequence[Fault] = (),
        fields: dict[str, Any] = NO_FIELDS,
        compressed: bool = False,
        channel: int | None = None,
        reliable: bool | None = None,
        routine: bool = False,
        handshake: bool = False,
        closing: bool = False,
        detail: Any = None,
    ) -> None:
        self.kind = kind
        self.type = type
        """A control's name, in capitals, or the carrier's word for this sort of message."""
        self.payload = payload
        """Its content, whole and inflated."""
        self.wire = wire
        """Its bytes in the layer below."""
        self.faults = faults
        self.fields = fields
        self.compressed = compressed
        self.channel = channel
        self.reliable = reliable
        self.routine = routine
        """Whether the timeline hides it, as it does an acknowledgement."""
        self.handshake = handshake
        """Whether it helps to open the connection. No rule acts on it."""
        self.closing = closing
        """Whether its sender ends the connection with it."""
        self.detail = detail
        """Whatever the carrier's writer needs to know of it. Nothing else looks at this."""
        self.ordered = True
        """Whether it keeps its place among the messages of its channel."""
        self.passed = False
        """Whether it was on its way to the receiver before a proxy began to intercept. The proxy neither
        acts on it nor sends it."""
        self.below: Unit | None = None
        """The unit of the layer below in which this one ended."""

    def __repr__(self) -> str:
        return f"Unit({self.kind!r}, {self.type!r}, {self.payload!r}, faults={list(self.faults)})"

    def chain(self) -> Iterator[Unit]:
        """This unit, and those below it."""
        unit: Unit | None = self
        while unit:
            yield unit
            unit = unit.below

    @property
    def is_carried(self) -> bool:
        """Whether a carrier made it. If not, it stands for a write, gap or close of the transport."""
        return hasattr(self, "layer")

    @property
    def bottom(self) -> Unit:
        unit = self
        while unit.below:
            unit = unit.below
        return unit


def data_unit(wire: bytes, faults: Sequence[Fault] = (), payload: bytes = b"") -> Unit:
    return Unit("data", "", payload or wire, wire, faults)


class Payload(bytes):
    """Bytes for the layer below, which is to send them in the way that `like` was sent."""

    like: Unit

    @classmethod
    def of(cls, data: bytes, like: Unit) -> Payload:
        payload = cls(data)
        payload.like = like
        return payload


@dataclass(frozen=True)
class Setup:
    """What a writer needs to open a connection, or to accept one."""

    host: str = "localhost"
    """The server's `HOST:PORT`, as the client names it."""
    path: str = ""
    recorded: Sequence[tuple[int, Unit]] = ()
    """The ends and units of a recorded handshake, whose choices are to be made again."""
    answer: Callable[[bytes], bytes | None] | None = None
    """Gives a server's response to a request that is no handshake, if it has one."""


class SessionKey(NamedTuple):
    name: Hashable
    opens: bool = False
    """Whether the unit is the first of its session."""


class Carrier(ABC):
    """Subclass it, and give at least `name`, `runs_on` and `reader`.

    A carrier is registered like a protocol, and made with no arguments. One instance serves every
    connection, so the state of a connection belongs in the reader.
    """

    name: ClassVar[str]
    """Lower case. It is a layer's name in records, and starts the names of its filter fields and rules."""
    title: ClassVar[str] = ""
    """Its name as people write it, if that differs."""
    runs_on: ClassVar[Collection[str]]
    """What it may be found on: `tcp`, `udp`, a carrier's name, or any `stream` or any `messages`.
    If this is empty, it is only used where a protocol lists it among its `carriers`."""
    gives: Literal["stream", "messages"] = "messages"
    opening: ClassVar[bool] = False
    """Whether it only precedes a TCP stream, and then hands on the bytes unchanged, as SOCKS does."""
    first_bytes: ClassVar[re.Pattern[bytes]] = re.compile(b"")
    """What a TCP stream's first write, however short, must begin with to be any evidence for it alone."""
    reliable: ClassVar[bool] = False
    """Whether it acknowledges and resends. A proxy that changes its messages must then do so too."""
    standalone: bool = True
    """Whether its own evidence is enough. If not, it counts only beneath a protocol that is recognised."""
    is_game: ClassVar[bool] = False
    """Whether it makes a session under its own name, where nothing decodes its payloads."""
    types: ClassVar[Collection[str]] = ()
    """`text` and `binary`, if it tells those types of message apart."""
    schemes: ClassVar[Mapping[str, Literal["tcp", "udp", "tls"]]] = {}
    """The schemes that name it in an address, and what each one connects with."""
    takes_path: ClassVar[bool] = False
    """Whether such an address may have a path, as where the carrier begins with an HTTP request."""
    fields: ClassVar[Mapping[str, str]] = {}
    """The descriptions of its filter fields. Each is a key of its units' `fields`, or a unit's attribute."""
    rules: ClassVar[Sequence[Rule]] = ()
    follows: Sequence[Field[Any]] = ()
    """The message fields whose latest values it looks up in a peer's `state`."""

    def recognise(self, sample: Sample) -> float:
        """Bits of evidence that the sample is in this carrier. A negative number rules it out for good.

        Every connection is offered to every carrier, so most should be ruled out by their first bytes.
        """
        return -1.0

    def candidates(self, sample: Sample) -> Iterable[tuple[float, Carrier]]:
        """The variants of this carrier that may explain the sample, with their evidence. None at all
        rules the carrier out for good. Override this instead of `recognise` if there are variants."""
        evidence = self.recognise(sample)
        return [(evidence, self)] if evidence >= 0 else []

    def key(self, unit: Unit) -> SessionKey | None:
        """The session that a unit of the layer below names, if sessions span connections.

        The connections of one session share one reader. It is asked of each message of an opening, and of
        the handshake of any other layer.
        """
        return None

    def reservations(self) -> Reservations | None:
        """What finds the exchanges in a capture with which clients reserve seats, if the opening has any."""
        return None

    def for_protocol(self, protocol: type[Any]) -> Carrier:
        """The carrier as a protocol that lists it in `carriers` needs it, such as in its byte order.

        Raises DeclarationError for a mistake in its arguments.
        """
        return self

    def as_fields(self) -> Sequence[Field[Any]] | None:
        """The fields that it puts before a message that isn't compressed, or None if fields can't say."""
        return None

    def as_end(self, below: list[Carrier], setup: Setup) -> tuple[list[Carrier], Setup]:
        """The stack up to this carrier, and its setup, for a new connection of which netcord is one end."""
        return [*below, self], setup

    def redacted(self, unit: Unit, mask: Callable[[bytes], bytes]) -> bytes:
        """A control's payload with nothing that names a player. `mask` blots out the names that are known."""
        return mask(unit.payload)

    @abstractmethod
    def reader(self, link: Link) -> CarrierReader: ...

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        """Writes as `end`. It may be made at any point of a connection that `reader` has followed."""
        return CarrierWriter(self.name)

    def exercises(self, unit: Unit) -> Iterable[Rule]:
        """The rules that such a unit puts to the test."""
        return self.rules


class CarrierReader(ABC):
    """Reads both directions of one connection. It reports bad input as faults, and goes on.

    A method may yield its units one at a time. Each then takes effect before the next is cut.
    """

    below: Unit | None = None
    """The unit whose payload is being fed, if there is a carrier below."""
    intercepted = False
    """Whether a proxy acknowledges and renumbers, so that one end's acks say nothing of the other's."""
    from_start: bool | None = None
    """Whether the capture has the connection's beginning, where this carrier can tell."""
    is_over = False
    """An opening sets this once both directions are past it."""
    is_polled = False
    """Whether its session travels in polls just now, and so outlives any one connection."""

    @abstractmethod
    def feed(self, end: int, data: bytes, now: float) -> Iterable[Unit]:
        """Take some bytes of a stream, or one datagram or message."""

    def gap(self, end: int, length: int) -> Iterable[Unit]:
        """The capture lacks `length` bytes here, or 0 if that isn't known. The stack adds the gap itself."""
        return ()

    def finish(self, end: int, *, closed: bool = False) -> Iterable[Unit]:
        """Give up what is held. `closed` says that this end closed the connection."""
        return ()

    def pending(self, end: int) -> int:
        """How many bytes are held that are in no unit yet."""
        return 0

    def delivery(self, end: int) -> Delivery | None:
        """The loss, resends and round trips of what this end sent. The record goes on being updated."""
        return None

    def obstacle(self) -> str | None:
        """Why a proxy can't begin to intercept this connection now, if it can't."""
        return None

    def skips(self, end: int, size: int) -> bool:
        """An opening may take the next bytes as read, if it knows that they would all be `other`."""
        return False

    def awaits_rest(self, end: int) -> bool:
        """Whether the bytes held are surely part of a unit, so that a proxy may keep them back for long."""
        return False


class CarrierWriter:
    """Writes one direction. Each method returns the writes, datagrams or messages for the layer below.

    A proxy calls `relay`, `join`, `send` and `close`. Where netcord is itself one end of the connection,
    it calls `open` first, and `heard` for all that the other end sends. A proxy also calls `heard` for a
    reliable carrier, but not `open`: it relays the peers' own handshake.

    This base class passes units on or drops them, and refuses to write new ones.
    """

    due = inf
    """When `tick` should next be called."""
    is_open = True
    """Whether the handshake is over, so that `send` may be called."""
    failure: str | None = None
    """Why the handshake or the connection failed."""
    is_excused = False
    """Whether it has answered some other request, so that the lack of a handshake is no fault."""
    is_congested = False
    """Whether messages are waiting for the receiver to acknowledge earlier ones."""
    rewrites = False
    """Whether it has changed so much that later units must go through it, even if no rule acts on them."""
    answers: Sequence[bytes] = ()
    """What a proxy is to tell the sender in the receiver's name, for units that `relay` has left out."""

    def __init__(self, name: str) -> None:
        self._name = name

    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        """A new message, sent in the way that `like` was, such as on its channel."""
        raise EncodeError(f"netcord reads {self._name}, but can't write it")

    def relay(self, unit: Unit, payloads: Sequence[bytes], now: float, *, moved: bool = False) -> list[bytes]:
        """What to deliver in place of a unit: none of it, its own payload, an edited one or several.

        `moved` says that it won't be delivered in its turn. A reliable carrier gets only its controls
        here, and each message through `send` once it is due.
        """
        writes = []
        for payload in payloads:
            like = payload.like if isinstance(payload, Payload) else unit
            is_same = like.wire and payload == like.payload
            writes += [like.wire] if is_same else self.send(payload, like, now)
        return writes

    def join(self, below: Unit, parts: Sequence[list[bytes]], now: float) -> list[bytes]:
        """The payloads of one lower unit, from what `relay` gave for each unit that ended in it."""
        if len(parts) == 1:
            return parts[0]
        return [b"".join(write for part in parts for write in part)] if any(parts) else []

    def open(self, setup: Setup, now: float) -> list[bytes]:
        """Begin the handshake, or as the server get ready to answer it."""
        return []

    def repeat(self, unit: Unit, now: float) -> list[bytes]:
        """What to send for a unit of a recording. Controls that the writer sends by itself are left out."""
        if unit.kind in ("message", "stream"):
            return self.send(unit.payload, unit, now)
        return self.close(now) if unit.closing else []

    def heard(self, units: Sequence[Unit], now: float) -> list[bytes]:
        """The reader has just read one write of the other end's. Acknowledge it, or answer it."""
        return []

    def tick(self, now: float) -> list[bytes]:
        """Resend, or ping."""
        return []

    def close(self, now: float) -> list[bytes]:
        """Say goodbye, after all that was sent."""
        return []


class Layer:
    """One carrier on one connection. Its callers may number the ends otherwise: `client_end` is theirs."""

    __slots__ = ("carrier", "client_end", "reader", "writers")

    def __init__(self, carrier: Carrier, link: Link, client_end: int = 0) -> None:
        self.carrier = carrier
        self.client_end = client_end
        self.reader: CarrierReader = carrier.reader(link)
        self.writers: list[CarrierWriter | None] = [None, None]
        """Each is made when it is first needed."""

    def writer(self, end: int) -> CarrierWriter:
        writer = self.writers[end]
        if writer is None:
            writer = self.writers[end] = self.carrier.writer(self.reader, end ^ self.client_end)
        return writer

    def pending(self, end: int) -> int:
        return self.reader.pending(end ^ self.client_end)

    def own(self, units: Iterable[Unit]) -> Iterator[Unit]:
        """Mark units as this layer's."""
        for unit in units:
            unit.layer = self
            yield unit

    def lift(self, end: int, units: Iterable[Unit], now: float) -> Iterator[Unit]:
        """Read the units of the layer below, or of the transport."""
        reader, end = self.reader, end ^ self.client_end
        for lower in units:
            if lower.kind != "message" and lower.kind != "stream":
                if lower.kind == "gap":
                    yield from self.own(reader.gap(end, lower.fields.get("length", 0)))
                elif lower.kind == "end":
                    yield from self.own(reader.finish(end, closed=lower.closing))
                yield lower
                continue
            below = reader.below = lower if lower.is_carried else None
            faults, unit = lower.faults, None
            for unit in reader.feed(end, lower.payload, now):
                unit.layer, unit.below = self, below
                if faults:
                    unit.faults, faults = [*faults, *unit.faults], ()
                yield unit
            if unit is None and below:
                unit = Unit("absorbed", faults=faults)
                unit.layer, unit.below = self, below
                yield unit
