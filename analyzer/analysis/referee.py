"""Adds the findings of a stream of events up to a verdict, in bounded memory."""

from __future__ import annotations

import copy
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable
from fnmatch import fnmatchcase

from analyzer.analysis.accounts import Accounts
from analyzer.analysis.coverage import Coverage
from analyzer.analysis.verdict import (
    ENDING_RULES,
    BrokenRule,
    CaptureVerdict,
    Excerpt,
    LapsedRule,
    PeerVerdict,
    SessionVerdict,
)
from analyzer.sessions.events import Event, Game
from analyzer.sessions.rulebook import transport_rules
from dissectors.toolkit import Finding, Link, NetcordError, Peer, Protocol, Rule, Session
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.findings import LEVELS
from dissectors.toolkit.unknown_payload import UnknownPayload

LISTED_SESSIONS = 500
"""So many of the first sessions are listed, as many of the last, and as many failing ones in between."""
BEFORE, AFTER = 3, 2
LOOKAROUND = 16
"""How many events of a session are searched for a finding's neighbours, each way."""


class _Conduct:
    """What one peer has done."""

    def __init__(self, peer: Peer) -> None:
        self.peer = peer
        self.messages = 0
        self.breaches: dict[str, BrokenRule] = {}
        self.lapses: dict[str, LapsedRule] = {}

    def copy(self) -> _Conduct:
        twin = copy.copy(self)
        twin.breaches = {rule: copy.copy(breach) for rule, breach in self.breaches.items()}
        twin.lapses = {rule: copy.copy(lapsed) for rule, lapsed in self.lapses.items()}
        return twin

    def merge(self, later: _Conduct) -> None:
        self.messages += later.messages
        for rule, lapsed in later.lapses.items():
            if (earlier := self.lapses.setdefault(rule, lapsed)) is not lapsed:
                earlier.count += lapsed.count
        for rule, breach in later.breaches.items():
            if (known := self.breaches.setdefault(rule, breach)) is not breach:
                first, second = sorted((known, breach), key=lambda one: one.first_no)
                excerpts = filter(None, (first.excerpt, second.excerpt))
                first.excerpt = min(excerpts, key=lambda excerpt: excerpt.event.no, default=None)
                first.count += second.count
                self.breaches[rule] = first

    def verdict(self, name: str) -> PeerVerdict:
        peer = self.peer
        breaches = sorted(
            self.breaches.values(), key=lambda one: (one.allowed, LEVELS.index(one.level), one.first_no)
        )
        lapses = list(self.lapses.values())
        return PeerVerdict(name, peer.side, peer.role, peer.endpoint, self.messages, breaches, lapses)


class _Ledger:
    """What one session has shown."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.conduct = Accounts(_Conduct, lambda peer: peer.name)
        self.capture_notes: dict[str, BrokenRule] = {}
        self.recent: deque[Event] = deque(maxlen=LOOKAROUND)
        self.incomplete: list[tuple[Excerpt, int]] = []
        """Excerpts that lack what came after, and how many more events each waits for."""
        self.endings: dict[Link, Excerpt] = {}
        """The latest abandonment or stall of each connection. It is charged last, if it still stands."""
        self.coverage = Coverage(game.protocol)
        self.fails = False
        self.interfered = 0
        self.payloads = 0
        """How many payloads stand for messages, where only the carrier is known."""
        self.join(game.first_link)

    def join(self, link: Link) -> None:
        """Even a peer that never speaks gets a verdict."""
        self.conduct.of(link.client)
        self.conduct.of(link.server)

    def excerpt(self, finding: Finding, event: Event) -> Excerpt:
        excerpt = Excerpt(finding, event, [one for one in self.recent if _is_beside(one, event)][-BEFORE:])
        self.incomplete.append((excerpt, LOOKAROUND))
        return excerpt

    def follow_up(self, event: Event) -> None:
        for excerpt, _ in self.incomplete:
            if _is_beside(event, excerpt.event):
                excerpt.after.append(event)
        self.incomplete = [
            (excerpt, left - 1) for excerpt, left in self.incomplete if left and len(excerpt.after) < AFTER
        ]

    def verdict(self) -> SessionVerdict:
        game, session = self.game, self.game.session
        named, others = self.conduct.close()
        peers = [conduct.verdict(conduct.peer.name) for conduct in named]
        peers += [conduct.verdict(f"other {conduct.peer.side}s") for conduct in others]
        self.coverage.add_game(game)
        return SessionVerdict(
            session.number,
            session.protocol.name,
            game.messages.total() + self.payloads,
            self.interfered,
            sorted(peers, key=lambda peer: peer.side),
            list(self.capture_notes.values()),
            *self.coverage.split(),
            game,
        )


class Referee:
    """Give `add` every event, unfiltered and in order, and then call `verdict`.

    `allow` holds rules that fail nobody. `shown` picks the events that may serve as excerpts.
    """

    def __init__(
        self,
        protocols: Iterable[Protocol],
        *,
        strict: bool = False,
        allow: Iterable[str] = (),
        shown: Callable[[Event], object] | None = None,
    ) -> None:
        protocols = list(protocols)
        self._expected = {name for one in protocols if one.declared for name in one.transports}
        """What declared protocols ride on. Payloads there that nothing decodes must not pass for a game."""
        self._rules = {rule.name: rule for rule in transport_rules()}
        self._rules |= {one.rule_name(rule): rule for one in protocols for rule in one.all_rules()}
        self._allowed = named_rules(allow, self._rules)
        self._failing = ("error", "warning") if strict else ("error",)
        self._shown = shown
        self._ledgers: dict[Game, _Ledger] = {}
        self._latest: deque[_Ledger] = deque()
        self._session_count = self._kept_for_failing = self._messages = self._lapsed = 0
        self._last_dropped = -1
        self._findings: Counter[tuple[str, str]] = Counter()
        self._coverage: dict[Protocol, Coverage] = {}

    def add(self, events: Iterable[Event]) -> None:
        touched: dict[Game, None] = {}
        game = ledger = None
        counts_payloads = False
        for event in events:
            if event.channel.game is not game:
                game = event.channel.game
                ledger = self._ledger(game) if game else None
                if game:
                    touched[game] = None
                counts_payloads = bool(game and self._is_judged_by_carrier(game.protocol))
            is_message = event.kind == "message" or (counts_payloads and _is_payload(event))
            is_sent = is_message and not (event.proxy and event.injected)
            self._messages += is_sent
            if ledger is not None:
                if event.proxy:
                    ledger.interfered += 1
                if is_message and counts_payloads:
                    ledger.payloads += 1
                if is_sent:
                    ledger.conduct.of(event.peer).messages += 1
                elif event.kind == "open":
                    ledger.join(event.channel.link)
                if event.unit:
                    ledger.coverage.add_unit(event.unit)
                if ledger.incomplete:
                    ledger.follow_up(event)
                for finding in event.findings:
                    if finding.rule in ENDING_RULES:
                        ledger.endings[event.channel.link] = ledger.excerpt(finding, event)
                    else:
                        self._charge(ledger, finding, event)
                for lapse in event.lapses:
                    lapses = ledger.conduct.of(event.channel.link.peer(lapse.peer)).lapses
                    lapses.setdefault(lapse.rule, LapsedRule(lapse, event.frame)).count += 1
                    ledger.coverage.tested.add(lapse.rule)
                ledger.recent.append(event)
            if event.lapses:
                self._lapsed += len(event.lapses)
            if event.findings and game:
                counted = (one for one in event.findings if ledger is None or one.rule not in ENDING_RULES)
                self._findings.update((finding.rule, finding.level) for finding in counted)
        for one in touched:
            protocol = one.protocol
            coverage = self._coverage.setdefault(protocol, Coverage(protocol))
            coverage.add_game(one)
            coverage.tested.update(one.lapses)
            if listed := self._ledgers.get(one):
                coverage.carriers |= listed.coverage.carriers
                coverage.tested |= listed.coverage.tested

    def copy(self) -> Referee:
        """A verdict in mid-game works on a copy, since it must not settle a peer's name or charge a stall
        that may end."""
        twin = copy.copy(self)
        twin._findings = self._findings.copy()
        twin._ledgers = {game: copy.copy(ledger) for game, ledger in self._ledgers.items()}
        for ledger in twin._ledgers.values():
            ledger.conduct, ledger.endings = ledger.conduct.copy(_Conduct.copy), dict(ledger.endings)
        return twin

    def verdict(self) -> CaptureVerdict:
        for ledger in self._ledgers.values():
            self._charge_endings(ledger)
        unfinished = 0
        levels: Counter[str] = Counter()
        failures: Counter[str] = Counter()
        for (rule, level), count in self._findings.items():
            if rule not in self._allowed:
                levels[level] += count
                unfinished += count * (rule in ENDING_RULES)
            if self._fails(rule, level):
                failures[rule] += count
        for coverage in self._coverage.values():
            coverage.tested.update(rule for rule, _ in self._findings)
        unexercised = {protocol.name: coverage.split()[1] for protocol, coverage in self._coverage.items()}
        sessions = [ledger.verdict() for ledger in self._ledgers.values()]
        allowed = self._findings.total() - levels.total()
        return CaptureVerdict(
            sessions,
            self._session_count,
            self._messages,
            levels,
            allowed,
            failures,
            unexercised,
            unfinished,
            self._lapsed,
            [protocol.name for protocol in self._coverage if not protocol.judges_messages],
        )

    def _is_judged_by_carrier(self, protocol: Protocol) -> bool:
        return isinstance(protocol, UnknownPayload) and protocol.name not in self._expected

    def _charge_endings(self, ledger: _Ledger) -> None:
        for peer, _ in ledger.game.watch.standing:
            if excerpt := ledger.endings.pop(peer.link, None):
                self._findings[excerpt.finding.rule, excerpt.finding.level] += 1
                self._charge(ledger, excerpt.finding, excerpt.event, excerpt)

    def _fails(self, rule: str, level: str) -> bool:
        return level in self._failing and rule not in self._allowed

    def _ledger(self, game: Game) -> _Ledger | None:
        if game in self._ledgers or game.session.number <= self._last_dropped:
            return self._ledgers.get(game)
        self._session_count = max(self._session_count, game.session.number + 1)
        ledger = self._ledgers[game] = _Ledger(game)
        if len(self._ledgers) > LISTED_SESSIONS:
            self._latest.append(ledger)
        if len(self._latest) > LISTED_SESSIONS:
            oldest = self._latest.popleft()
            self._charge_endings(oldest)
            if oldest.fails and self._kept_for_failing < LISTED_SESSIONS:
                self._kept_for_failing += 1
            else:
                del self._ledgers[oldest.game]
                self._last_dropped = max(self._last_dropped, oldest.game.session.number)
        return ledger

    def _charge(self, ledger: _Ledger, finding: Finding, event: Event, made: Excerpt | None = None) -> None:
        name = finding.rule
        breaches = ledger.capture_notes
        if not name.startswith("capture."):
            breaches = ledger.conduct.of(event.channel.link.peer(finding.peer)).breaches
        if (breach := breaches.get(name)) is None:
            breach = breaches[name] = self._breach(ledger.game.session, finding, event)
            ledger.coverage.tested.add(name)
            ledger.fails |= breach.fails
        breach.count += 1
        if breach.excerpt is None and (self._shown is None or self._shown(event)):
            breach.excerpt = made or ledger.excerpt(finding, event)

    def _breach(self, session: Session, finding: Finding, event: Event) -> BrokenRule:
        name, level, protocol = finding.rule, finding.level, session.protocol
        # A protocol may report a rule that it doesn't list.
        reported = (one for one in session.exercised if protocol.rule_name(one) == name)
        rule = self._rules.get(name) or next(reported, Rule(name, level, ""))
        return BrokenRule(
            name,
            level,
            rule.summary,
            rule.section,
            allowed=name in self._allowed,
            fails=self._fails(name, level),
            first=finding,
            first_no=event.no,
            is_dialect=any(one.rule and protocol.rule_name(one.rule) == name for one in protocol.dialects),
        )


def _is_payload(event: Event) -> bool:
    return event.kind == "data" and event.unit is not None and event.unit.kind == "message"


def _is_beside(one: Event, other: Event) -> bool:
    if one.kind in ("open", "close"):
        return False
    return {one.peer.name, one.peer.other.name} == {other.peer.name, other.peer.other.name}


def named_rules(given: Iterable[str], known: Collection[str]) -> set[str]:
    """Each is a list, split by commas, of full names, names without their protocol, or patterns with `*`."""
    rules = set()
    for typed in (part.strip() for text in given for part in text.split(",")):
        pattern = typed.lower() if "." in typed else f"*.{typed.lower()}"
        found = {name for name in known if fnmatchcase(name.lower(), pattern)}
        if typed and not found:
            choices = known if "." in typed else {name.partition(".")[2] for name in known}
            raise NetcordError(
                f"there is no rule {typed} to allow.{suggestion(typed, choices)} "
                "`netcord protocols NAME` lists a protocol's rules."
            )
        rules |= found
    return rules
