"""Who broke which rule, as plain data. `referee.py` makes it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from analyzer.sessions.events import Event, Game
from dissectors.toolkit import Finding, Rule, Side
from dissectors.toolkit.common_rules import SESSION_RULES
from dissectors.toolkit.findings import Lapse, Level

Standing = Literal["fail", "warn", "pass", "silent"]
"""A peer is `silent` if the capture has neither a message nor a fault of it."""
Outcome = Literal["PASS", "FAIL", "UNFINISHED", "NO GAME"]

ENDING_RULES = frozenset(rule.name for rule in SESSION_RULES)


@dataclass
class Excerpt:
    """A finding, on its event, among the messages that the same two peers exchanged."""

    finding: Finding
    event: Event = field(repr=False)
    before: list[Event] = field(repr=False)
    after: list[Event] = field(default_factory=list, repr=False)


@dataclass
class BrokenRule:
    """All the findings of one rule against one peer."""

    rule: str
    level: Level
    summary: str
    section: str
    allowed: bool
    fails: bool
    """Whether it fails the check: an error, or a warning when strict, that isn't allowed."""
    first: Finding
    first_no: int
    """The number of the event that has the first finding."""
    is_dialect: bool
    """Whether the finding is that the peer reads the spec another way, in which it was then decoded."""
    count: int = 0
    excerpt: Excerpt | None = None
    """The first that the filter matches, if any."""


@dataclass
class LapsedRule:
    """All the findings of one rule that aren't held against one peer, because of what the proxy did."""

    first: Lapse
    frame: int
    count: int = 0


@dataclass
class PeerVerdict:
    name: str
    side: Side
    role: str | None
    address: str
    """The peer's address on its first connection."""
    messages: int
    breaches: list[BrokenRule]
    """The gravest first."""
    lapses: list[LapsedRule]

    @property
    def levels(self) -> Counter[str]:
        """How many findings of each level it has, less the allowed ones."""
        levels: Counter[str] = Counter()
        for breach in self.breaches:
            if not breach.allowed:
                levels[breach.level] += breach.count
        return levels

    @property
    def standing(self) -> Standing:
        if any(breach.fails for breach in self.breaches):
            return "fail"
        return "warn" if self.levels["warning"] else "pass" if self.messages else "silent"


@dataclass
class SessionVerdict:
    number: int
    protocol: str
    messages: int
    interfered: int
    """How many events the proxy changed, held back or added."""
    peers: list[PeerVerdict]
    capture_notes: list[BrokenRule]
    """What is wrong with the capture, which is no peer's fault."""
    exercised: list[Rule] = field(repr=False)
    unexercised: list[Rule] = field(repr=False)
    """The protocol's requirements that nothing put to the test. Both lists have full rule names."""
    game: Game = field(repr=False)

    @property
    def endings(self) -> list[BrokenRule]:
        """The abandonments and stalls that aren't allowed, in their order."""
        found = [one for peer in self.peers for one in peer.breaches if one.rule in ENDING_RULES]
        return sorted((one for one in found if not one.allowed), key=lambda one: one.first_no)

    @property
    def culprits(self) -> list[PeerVerdict]:
        """The peers that fail, in the order of their first faults."""
        failing = [peer for peer in self.peers if peer.standing == "fail"]
        return sorted(failing, key=lambda peer: min(one.first_no for one in peer.breaches if one.fails))

    @property
    def standing(self) -> Standing:
        standings = {peer.standing for peer in self.peers}
        order: tuple[Standing, ...] = ("fail", "warn", "pass")
        return next((standing for standing in order if standing in standings), "silent")


@dataclass
class CaptureVerdict:
    """True if the check passes. The totals cover every session, listed or not."""

    sessions: list[SessionVerdict]
    session_count: int
    messages: int
    levels: Counter[str]
    """Findings by level, less the allowed ones."""
    allowed: int
    failures: Counter[str]
    """The findings that fail the check, by rule."""
    unexercised: dict[str, list[Rule]] = field(repr=False)
    """The requirements that no session put to the test, by protocol."""
    unfinished: int
    """How many of the findings in `levels` are abandonments or stalls."""
    lapsed: int
    """How many findings weren't held against a peer, because of what the proxy did."""
    undeclared: list[str]
    """The protocols that have no declaration, so that only their framing and syntax were judged."""

    @property
    def outcome(self) -> Outcome:
        if self.unfinished and not self.levels["error"]:
            return "UNFINISHED"
        return "NO GAME" if not self.messages else "FAIL" if self.failures else "PASS"

    @property
    def status(self) -> Literal[0, 1, 2]:
        """The exit status: 1 if a peer fails, and 2 if there was no game message to judge."""
        return 2 if not self.messages else 1 if self.failures else 0

    @property
    def unlisted_failures(self) -> Counter[str]:
        rest = self.failures.copy()
        for session in self.sessions:
            for peer in session.peers:
                rest.subtract({breach.rule: breach.count for breach in peer.breaches if breach.fails})
        return +rest

    def __bool__(self) -> bool:
        return self.status == 0
