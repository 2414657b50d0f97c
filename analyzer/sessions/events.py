"""What happened on a connection: the one thing that filters, outputs and proxy rules look at."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from dissectors.toolkit import Finding, Link, Message, Peer, Protocol, Session
from dissectors.toolkit.extras.endings import EndingWatch
from dissectors.toolkit.findings import Lapse

if TYPE_CHECKING:
    from analyzer.sessions.recent_packets import RecentPackets
    from analyzer.transport.stream import TcpHealth
    from analyzer.transport.websocket import Unit

EventKind = Literal["open", "message", "control", "data", "gap", "close", "skipped"]
KINDS: tuple[EventKind, ...] = ("open", "message", "control", "data", "gap", "close", "skipped")


@dataclass(slots=True, eq=False)
class Game:
    """One session, and the running totals that the closing summary tells."""

    session: Session
    first_link: Link
    connections: int = 0
    messages: Counter[str] = field(default_factory=Counter)
    dialects: dict[str, dict[str, None]] = field(default_factory=dict)
    """The dialects of each peer, by its name, in the order of their first use."""
    findings: Counter[str] = field(default_factory=Counter)
    """By level."""
    lapses: Counter[str] = field(default_factory=Counter)
    """By rule."""
    undecoded_bytes: int = 0
    lost_bytes: int = 0
    watch: EndingWatch = field(init=False)

    def __post_init__(self) -> None:
        self.watch = EndingWatch(self.session)


@dataclass(slots=True, eq=False)
class Channel:
    """What all the events of one connection share."""

    link: Link
    transport: Literal["tcp", "udp"]
    over: Literal["tls", "ws", "wss"] | None = None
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


@dataclass(slots=True)
class Interference:
    """What the proxy did to a message, or to bytes."""

    actions: list[str]
    rules: list[str]
    raw: bytes | None
    """As delivered. None if nothing was."""
    message: Message | None = None
    """`raw`, decoded, where it is a message."""
    notes: list[str] = field(default_factory=list)
    """For the reader: how long a delay was, or why an edit was refused."""

    @property
    def is_injection(self) -> bool:
        return self.actions[:1] == ["inject"]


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
        """The WebSocket unit that it came in."""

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
    def injected(self) -> bool:
        """Whether the proxy sent it, and not `peer`."""
        return self.proxy is not None and self.proxy.is_injection
