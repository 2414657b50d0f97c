"""What happened on a connection: the one thing that filters, outputs and proxy rules look at."""

from __future__ import annotations

import copy
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from dissectors.toolkit import Finding, Link, Message, Peer, Protocol, Session, Side
from dissectors.toolkit.carrying.carrier import Carrier, Layer
from dissectors.toolkit.carrying.stack import Stack
from dissectors.toolkit.extras.endings import EndingWatch
from dissectors.toolkit.findings import Lapse

if TYPE_CHECKING:
    from analyzer.sessions.recent_packets import RecentPackets
    from analyzer.transport.stream import TcpHealth
    from dissectors.toolkit.carrying.carrier import Unit

EventKind = Literal["open", "message", "control", "data", "gap", "close", "skipped", "absorbed"]
KINDS: tuple[EventKind, ...] = ("open", "message", "control", "data", "gap", "close", "skipped")
"""The kinds that a user sees."""


@dataclass(slots=True)
class Meter:
    """What one side has put on the transport."""

    bytes: int = 0
    headers: int = 0
    """The least that the IP and TCP or UDP headers of those bytes can have taken."""


@dataclass(slots=True, eq=False)
class Game:
    """One session, and the running totals that the closing summary tells."""

    protocol: Protocol
    session: Session
    first_link: Link
    connections: int = 0
    tally: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
    """The number of messages of each type. Adding to a Counter takes three times as long."""
    dialects: dict[str, dict[str, None]] = field(default_factory=dict)
    """The dialects of each peer, by its name, in the order of their first use."""
    findings: Counter[str] = field(default_factory=Counter)
    """How many findings there are of each level."""
    lapses: Counter[str] = field(default_factory=Counter)
    """How many findings the proxy's doing has excused, by rule."""
    undecoded_bytes: int = 0
    lost_bytes: int = 0
    meters: dict[Side, Meter] = field(default_factory=lambda: {"client": Meter(), "server": Meter()})
    watch: EndingWatch = field(init=False)

    def __post_init__(self) -> None:
        self.watch = EndingWatch(self.session)

    @property
    def messages(self) -> Counter[str]:
        return Counter(self.tally)


@dataclass(slots=True, eq=False)
class Channel:
    """What all the events of one connection share."""

    link: Link
    transport: Literal["tcp", "udp"]
    over: str | None = None
    """The scheme of what lies directly on TCP, such as `tls` or `wss`."""
    protocol: Protocol | None = None
    game: Game | None = None
    health: TcpHealth | None = None
    client_end: int = 0
    """Which of `health`'s two ends is the client."""
    opened: float = 0.0
    stream: int = 0
    """Its number among the connections of its transport alone."""
    epoch: float = 0.0
    """When the capture began."""
    packets: RecentPackets | None = None
    stack: Stack = field(default_factory=Stack)
    layers: tuple[str, ...] = ()
    """The names of its carriers, from the transport up."""
    is_secure: bool = False
    """Whether its bytes were taken out of TLS."""
    joined: JoinedSession | None = None
    """Its session, if that spans connections. The link is then the session's."""
    number: int = -1
    """The connection's own number, which is the link's unless it is `joined`."""

    def __post_init__(self) -> None:
        if self.number < 0:
            self.number = self.link.number

    def carry(self, layers: list[Layer], *, is_secure: bool) -> None:
        self.stack.layers, self.is_secure = layers, is_secure
        self.layers = tuple(dict.fromkeys(layer.carrier.name for layer in layers))
        schemes = layers[0].carrier.schemes if layers and self.transport == "tcp" else {}
        named = [scheme for scheme, below in schemes.items() if (below == "tls") == is_secure]
        self.over = named[0] if named else "tls" if is_secure else None


@dataclass(slots=True)
class Interference:
    """What the proxy did to a message, or to bytes."""

    actions: list[str]
    rules: list[str]
    raw: bytes | None
    """The bytes that were delivered, or None if nothing was."""
    message: Message | None = None
    """`raw`, decoded, where it is a message."""
    notes: list[str] = field(default_factory=list)
    """Remarks for the user, such as how long a delay was, or why an edit was refused."""

    @property
    def is_injection(self) -> bool:
        return self.actions[:1] == ["inject"]

    @property
    def is_release(self) -> bool:
        """Whether it is a peer's own message that was held, which the proxy now delivers."""
        return self.is_injection and "hold" in self.actions


class Event:
    """`peer` did something. For `open` that is the client."""

    __slots__ = (
        "channel",
        "details",
        "findings",
        "frame",
        "kind",
        "lapses",
        "message",
        "no",
        "peer",
        "proxy",
        "raw",
        "role",
        "time",
        "unit",
    )

    def __init__(
        self,
        kind: EventKind,
        time: float,
        frame: int,
        channel: Channel,
        peer: Peer,
        raw: bytes = b"",
        message: Message | None = None,
        details: dict[str, Any] | None = None,
    ) -> None:
        self.kind = kind
        self.no = 0
        """Counts from 1, before any filter. Set by `Engine.drain`."""
        self.time = time
        self.frame = frame
        self.channel = channel
        self.peer = peer
        self.role = peer.role
        self.raw = raw
        self.message = message
        self.details = details
        """The record's further keys: `type` and `fields` of a control, `length` of a gap, `how` of a
        close, `count` of skipped events."""
        self.findings: Sequence[Finding] = ()
        self.lapses: Sequence[Lapse] = ()
        self.proxy: Interference | None = None
        self.unit: Unit | None = None
        """The carrier's unit that it came in."""

    @property
    def type(self) -> str | None:
        """The type of a message or control."""
        if self.message is not None:
            return self.message.type
        return self.details.get("type") if self.details else None

    @property
    def fields(self) -> dict[str, Any]:
        if self.message is not None:
            return self.message.fields
        return self.details.get("fields", {}) if self.details else {}

    @property
    def dialect(self) -> str | None:
        return (self.message.codec.dialect.name or None) if self.message is not None else None

    @property
    def delivery(self) -> tuple[int | None, bool | None]:
        """Its carrier's channel and whether it was sent reliably, where the carrier has those."""
        unit = self.unit
        while unit:
            if unit.channel is not None or unit.reliable is not None:
                return unit.channel, unit.reliable
            unit = unit.below
        return None, None

    @property
    def is_routine_control(self) -> bool:
        """Whether it is a carrier's upkeep, such as an acknowledgement, and nothing is remarked about it."""
        if self.kind != "control" or not (self.unit and self.unit.routine):
            return False
        return not (self.findings or self.proxy or self.lapses)

    @property
    def is_closing(self) -> bool:
        """Whether its sender ends the connection with it."""
        return self.kind == "close" or (
            self.kind == "control" and self.unit is not None and self.unit.closing
        )

    @property
    def is_invented(self) -> bool:
        """Whether the proxy is its author, and so is shown as its sender."""
        return self.proxy is not None and self.proxy.is_injection and not self.proxy.is_release

    @property
    def injected(self) -> bool:
        """Whether the proxy sent it, and not `peer`."""
        return self.proxy is not None and self.proxy.is_injection


class JoinedSession:
    """A session that spans connections, as that of a game that polls does."""

    def __init__(self, carrier: Carrier, link: Link, protocol: Protocol) -> None:
        self.link = link
        self.protocol = protocol
        self.game: Game | None = None
        """It is made in the turn of the session's first event, so that games are numbered in order."""
        self.is_open = self.is_closed = False
        self.layer = Layer(carrier, link)

    def layer_for(self, client_end: int) -> Layer:
        """The shared layer, for a connection whose client is this end."""
        layer = copy.copy(self.layer) if client_end else self.layer
        layer.client_end = client_end
        return layer
