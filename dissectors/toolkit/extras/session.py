"""The referee of one game: it follows the messages and says who broke which rule."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from dissectors.toolkit.alterations import Alteration
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.findings import SIDES, Fault, Finding, Lapse, Rule
from dissectors.toolkit.formats.message import Data, Message
from dissectors.toolkit.peers import Link, Peer
from dissectors.toolkit.sample import Sample
from dissectors.toolkit.spec import ProtocolSpec


class Turn(NamedTuple):
    """The game can't go on until `peer` sends something."""

    peer: Peer
    expected: str
    """Such as `BALL or MISS`."""
    patience: float
    """Seconds of silence that are far beyond the game's pace."""
    since: float | None = None
    """When the wait began. By default that is when `peer` last spoke, or the connection opened."""
    depends_on: Collection[str] | None = None
    """What the peer must have been told to take its turn, as in `Rule.depends_on`."""
    due_since: float | None = None
    """When the turn fell due, if there is no game without it. A close then cuts the patience short."""


def title(peer: Peer) -> str:
    """Such as `the server` or `client2`."""
    return f"the {peer.name}" if peer.name in SIDES else peer.name


class Session:
    """What a protocol makes of one or more connections. Override the hooks that your rules need.

    What is reported from a hook lands on the event that caused the call. A session sees what each peer
    sent, is told in `proxy_altered` what was delivered instead, and must not judge what it can't know.
    """

    def __init__(self, protocol: ProtocolSpec, number: int) -> None:
        self.protocol = protocol
        self.number = number
        self.findings: list[Finding] = []
        """The findings that were reported, and aren't yet attached to an event."""
        self.exercised: set[Rule] = set()
        """Rules with `about=()` that the traffic has put to the test."""
        self.new_lapses: list[Lapse] = []
        """The findings that the proxy's doing excuses, and that aren't yet attached to an event."""
        self.latest_time = 0.0
        """The time of the event that the hooks are being told of."""
        self._said_once: set[tuple[Rule, str]] = set()
        self._lapsed_once: set[tuple[Rule, str]] = set()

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

    def proxy_altered(self, receiver: Peer, alteration: Alteration) -> None:
        """The proxy has altered what `receiver` is sent. `message` has already had what was sent."""

    def whose_turn(self, link: Link) -> Turn | None:
        """Who the game is waiting for on this connection, if that is known. It may be asked at any time."""
        return None

    def ending_due(self, peer: Peer) -> str | None:
        """`peer` is the first to close. What should have ended the game before? None if it may close."""
        endings = self.protocol.ending_types()
        own = {message.type for message in self.protocol.sent_by(peer.side)}
        return " or ".join([one for one in endings if one in own] or endings) or None

    def ending_hint(self, peer: Peer) -> str | None:
        """A likely reason why `peer` has abandoned the game."""
        return None

    def has_returned(self, peer: Peer) -> bool:
        """Whether the program that was `peer` has taken the game up again on a later connection."""
        return False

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
        if once and (rule, peer.name) in self._said_once:
            return
        if self.is_excused(rule, peer, text):
            if once and (rule, peer.name) in self._lapsed_once:
                self.new_lapses.pop()
            self._lapsed_once.add((rule, peer.name))
            return
        if once:
            self._said_once.add((rule, peer.name))
        self.exercised.add(rule)
        self.findings.append(self.protocol.finding(Fault(rule, text, field), peer.side))

    def is_excused(self, rule: Rule, peer: Peer, text: str, misled: Peer | None = None) -> bool:
        """Whether the proxy's doing can explain the breach that `text` describes. If so the lapse is listed.

        `report` asks this itself. Give `misled` where what another peer was told can explain it too.
        """
        misled = misled or peer
        if not (rule.reactive and misled.misled):
            return False
        alterations = misled.alterations
        cause = alterations.explanation(rule.depends_on, rule.slack, self.latest_time - rule.memory)
        if cause or alterations.is_assumed:
            self.report_lapse(rule, peer, text, cause, misled)
            return True
        return False

    def report_lapse(
        self, rule: Rule, peer: Peer, text: str, cause: Alteration | None, misled: Peer | None = None
    ) -> None:
        """List a finding that isn't held against `peer`, because of what was done to `misled` or to it."""
        receiver = title(misled or peer)
        reason = f"{receiver} was marked as misled"
        if cause:
            reason = f"the proxy {cause.describe()} on the way to {receiver}"
        self.new_lapses.append(Lapse(self.protocol.rule_name(rule), peer.side, text, reason))
