"""The referee of one game: it follows the messages and says who broke which rule."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.findings import Fault, Finding, Rule
from dissectors.toolkit.formats.message import Data, Message
from dissectors.toolkit.peers import Link, Peer

if TYPE_CHECKING:
    from dissectors.toolkit.protocol import Protocol, Sample


class Session:
    """What a protocol makes of one or more connections. Override the hooks that your rules need.

    What is reported from a hook lands on the event that caused the call. A session sees what each peer
    sent, never the proxy's version of it, and must not judge what it can't know.
    """

    def __init__(self, protocol: Protocol, number: int) -> None:
        self.protocol = protocol
        self.number = number
        self.findings: list[Finding] = []
        """Reported, and not yet attached to an event."""
        self.exercised: set[Rule] = set()
        """Rules with `about=()` that the traffic has put to the test."""
        self._said_once: set[tuple[Rule, str]] = set()

    def accepts(self, sample: Sample) -> float:
        """Whether a new connection with the same `Protocol.session_key` belongs to this game.

        Where several games would take it, the one that answers with the highest number gets it.
        """
        return False

    def joined(self, sample: Sample) -> None:
        """A connection that begins like this belongs to this game. Its messages are still to come."""

    def opened(self, link: Link, time: float) -> None:
        """A connection has joined. Check `link.from_start` before expecting its first messages."""

    def message(self, peer: Peer, message: Message, time: float) -> None:
        """`peer` sent a message. Its fields' own faults are already reported."""

    def dialect_found(self, peer: Peer, dialect: Dialect) -> None:
        """`peer` speaks this dialect for the first time."""
        if dialect.rule:
            self.report(dialect.rule, peer, f"the {peer.side} sends {dialect.summary}")

    def data(self, peer: Peer, data: Data, time: float) -> None:
        """`peer` sent bytes that are no message, or that can't be read for want of context."""

    def lost(self, peer: Peer, time: float) -> None:
        """The capture lacks some of what `peer` sent."""

    def control(self, peer: Peer, type: str, fields: dict[str, Any], time: float) -> None:
        """`peer` sent a WebSocket UPGRADE, ACCEPT, REFUSE, PING, PONG or CLOSE."""

    def closed(self, peer: Peer, how: Literal["fin", "reset"], time: float) -> None:
        """`peer` closed its direction of the connection, or reset it."""

    def ended(self, link: Link, time: float) -> None:
        """Nothing more will come of this connection: the last chance to report what had to wait."""

    def players(self) -> list[str]:
        """Who played, for `stats` and the report."""
        return []

    def result(self) -> str | None:
        """How the game stands or ended, in a few words."""
        return None

    def report(
        self, rule: Rule, peer: Peer, text: str, field: str | None = None, *, once: bool = False
    ) -> None:
        """Say that `peer`, an end of the current connection, broke a rule: what was seen, and what was
        expected. With `once`, a habit is reported only the first time."""
        if not (isinstance(rule, Rule) and isinstance(peer, Peer) and isinstance(text, str)):
            raise TypeError("report takes a Rule, the peer that a hook was given, and text")
        if rule.reactive and peer.misled:
            return
        if once:
            if (rule, peer.name) in self._said_once:
                return
            self._said_once.add((rule, peer.name))
        self.exercised.add(rule)
        self.findings.append(self.protocol.finding(Fault(rule, text, field), peer.side))
