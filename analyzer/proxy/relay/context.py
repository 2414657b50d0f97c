"""What the parts of one relayed connection share: its sockets, its decoder, and the proxy's services."""

from __future__ import annotations

import typing
from abc import ABC, abstractmethod
from collections.abc import Callable

from analyzer.proxy.relay.event_log import EventLog
from analyzer.proxy.relay.scheduler import Scheduler
from analyzer.proxy.rules.chain import RuleChain
from analyzer.proxy.rules.handlers import Handler, HandlerState
from analyzer.sessions.connection import Connection
from analyzer.sessions.events import Channel
from analyzer.transport.stream import Closing
from dissectors.toolkit import Peer

MOST_COMPLAINTS = 16


class Ends(typing.Protocol):
    """The two sockets, or whatever stands for them. These are called at any time, not only from within
    `Relay.feed`: also by a timer, an injection or another connection. They must not call back."""

    def write(self, end: int, data: bytes) -> None:
        """Send one write or datagram to this end."""

    def close(self, end: int, how: Closing) -> None:
        """After what was written, stop writing to this end (it may still send), or reset it."""

    def pause(self, end: int, paused: bool) -> None:
        """Stop reading from this end, or go on."""

    def done(self) -> None:
        """The last call: let go of both, after what was written."""


class Services(typing.Protocol):
    """What all the connections of one proxy share."""

    chain: RuleChain
    scheduler: Scheduler
    log: EventLog
    notice: Callable[[str], None]
    paces_pieces: bool


class RelayContext(ABC):
    """The base of `Relay`, and all that its forwarders and queues know of it."""

    def __init__(self, services: Services, ends: Ends, connection: Connection) -> None:
        self.chain, self.scheduler, self.log = services.chain, services.scheduler, services.log
        self.paces_pieces = services.paces_pieces
        self.ends = ends
        self.connection = connection
        self.number = connection.origin.number
        self.transport = connection.origin.transport
        self.decoder = connection.current_decoder
        self.states: dict[Handler, HandlerState] = {}
        self.is_undecided = True
        """Whether detection is still going on."""
        self.has_closed = False
        """Whether a rule has closed the connection."""
        self.is_over = False
        self._notice = services.notice
        self._complaints: set[str] = set()

    @property
    def channel(self) -> Channel:
        return self.decoder.channel

    def peer(self, end: int) -> Peer:
        return self.decoder.directions[end].peer

    def complain(self, text: str) -> None:
        if text not in self._complaints and len(self._complaints) < MOST_COMPLAINTS:
            self._complaints.add(text)
            self._notice(f"connection {self.number}: {text}")

    def dialect(self, end: int) -> object:
        """The dialect in which the other end is used to being spoken to."""
        channel, directions = self.channel, self.decoder.directions
        if channel.protocol is None:
            return None
        spoken = [name for names in channel.game.dialects.values() for name in names] if channel.game else []
        return (
            channel.protocol.fixed_dialect
            or directions[end].dialect
            or directions[1 - end].dialect
            or next(iter(spoken), None)
        )

    @abstractmethod
    def deliver_ending(self, end: int, how: Closing, now: float) -> None:
        """A close has reached the head of the queue that leads to this end."""
