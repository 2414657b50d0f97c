"""What all the connections of an engine share: its tables, the order of their events, and their timers."""

from __future__ import annotations

import typing
from collections import deque
from collections.abc import Callable
from math import inf

from analyzer.sessions.events import Channel, Event
from analyzer.sessions.games import Games, OtherTraffic
from analyzer.sessions.joined import JoinedSessions
from analyzer.sessions.recent_packets import RecentPackets
from analyzer.sessions.settings import Settings
from analyzer.sessions.steps import Origin, Step
from dissectors.toolkit import Pause, Peer

HELD_STEPS = 20_000
HELD_BYTES = 16 << 20
WATCH_SECONDS = 1.0
"""Live games are checked for stalls at most this often."""


class QueuedConnection(typing.Protocol):
    """A connection, whose steps may have to wait for their turn."""

    origin: Origin
    is_aside: bool

    @property
    def detection(self) -> object | None: ...

    def run(self, step: Step) -> None: ...

    def hurry(self, now: float) -> None: ...


class TimedDecoder(typing.Protocol):
    """A decoder, which is told when its peers have been silent."""

    channel: Channel

    def flush(self, end: int, why: Pause) -> None: ...

    def check_silence(self, now: float, frame: int) -> float: ...


class EngineContext:
    """The base of `Engine`, and all that its connections and decoders know of it."""

    def __init__(self, settings: Settings, *, relaying: bool = False) -> None:
        self.settings = settings
        self.relaying = relaying
        self.shows_absorbed = relaying
        """Whether a unit with nothing to show gives an `absorbed` event, which is never for the user."""
        self.games = Games()
        self.joined = JoinedSessions(settings.registry)
        self.other = OtherTraffic()
        self.connections = 0
        self.epoch: float | None = None
        """The time of the first packet, or else of the first connection."""
        self.packets = RecentPackets()
        self.events: list[Event] = []
        self.held: deque[tuple[QueuedConnection, Step]] = deque()
        self.waiting: dict[tuple[TimedDecoder, int], float] = {}
        """Directions whose reader holds bytes, and when each has been idle."""
        self.undecided: dict[QueuedConnection, float] = {}
        """Connections with bytes that aren't shown yet, and when the first of them came."""
        self.watched: dict[TimedDecoder, None] = {}
        """The open connections of games, any of which may stall."""
        self.on_write: Callable[[Channel, Peer, bytes, float], None] | None = None
        """Told of each write, decrypted, just before it is decoded."""
        self.on_other: Callable[[int, int, bytes], None] | None = None
        """Told of an opening's traffic that is no game's: its connection, its sender and its bytes."""
        self._held_bytes = 0
        self._next_idle = 0.0
        self._next_watch = 0.0

    def check_silences(self, now: float, frame: int) -> float:
        """Report the live games that have stalled by now. Returns when to ask again."""
        if now < self._next_watch or self.held:
            return max(self._next_watch, now) if self.watched else inf
        self._next_watch = now + WATCH_SECONDS
        return min((decoder.check_silence(now, frame) for decoder in self.watched), default=inf)

    def hold(self, connection: QueuedConnection, step: Step) -> None:
        self.held.append((connection, step))
        self._held_bytes += step.size
        if len(self.held) > HELD_STEPS or self._held_bytes > HELD_BYTES:
            self.release()

    def release(self, before: float = float("-inf")) -> None:
        """Run what is held, up to the first step of an undecided connection that may still wait."""
        held = self.held
        while held:
            connection, step = held[0]
            waits = connection.detection is None and step.time > before and not connection.is_aside
            if waits and len(held) <= HELD_STEPS and self._held_bytes <= HELD_BYTES:
                break
            held.popleft()
            self._held_bytes -= step.size
            connection.run(step)

    def wait(self, decoder: TimedDecoder, end: int, until: float) -> None:
        self._next_idle = min(self._next_idle, until) if self.waiting else until
        self.waiting[decoder, end] = until

    def expire(self, now: float, fed: TimedDecoder | None = None) -> None:
        """Tell the readers whose peers have been silent for long enough.

        A relay takes only the events of the connection that it has `fed`, so it asks for each in turn.
        """
        if now < self._next_idle:
            return
        for (decoder, end), until in list(self.waiting.items()):
            if until <= now and not (self.relaying and fed and decoder is not fed):
                decoder.flush(end, "idle")
                if (decoder, end) in self.waiting:
                    self.waiting[decoder, end] = float("inf")
        self._next_idle = min(self.waiting.values(), default=now)
