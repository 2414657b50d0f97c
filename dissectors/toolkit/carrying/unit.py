"""What a carrier's reader makes of the traffic."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from dissectors.toolkit.findings import Fault

if TYPE_CHECKING:
    from dissectors.toolkit.carrying.stack import Layer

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
    """For a server: the response to a request that is no handshake, if it has one."""
