"""How a game ends when it doesn't end properly: a peer abandons it, or stalls it.

The session knows whose turn it is and what would end the game. `EndingWatch` knows who spoke last and
who closed first, and makes the findings. A connection gets at most one of them for each silence or close.
A finding is made as it happens, and no longer stands if the game goes on after all.
"""

from __future__ import annotations

from collections.abc import Collection
from math import inf
from typing import NamedTuple

from dissectors.toolkit.alterations import Alteration
from dissectors.toolkit.common_rules import ABANDONED, STALLED
from dissectors.toolkit.extras.session import Session, Turn, title
from dissectors.toolkit.findings import Finding, Rule
from dissectors.toolkit.peers import Link, Peer

IN_FLIGHT = 2.0
"""Seconds for which an altered message may still be on its way when a silence or a close begins."""
NO_MESSAGE = "bytes that are no message"
CLOSING_CONTROLS = ("CLOSE", "DISCONNECT")


class Ending(NamedTuple):
    """An abandonment or a stall, and the peer that it is charged to."""

    peer: Peer
    finding: Finding


class Said(NamedTuple):
    time: float
    what: str


def duration(seconds: float) -> str:
    """Such as `9 ms` or `2.5 s`."""
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms" if seconds >= 0.0005 else "less than 1 ms"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:,.0f} s"


def after_last_word(time: float, own: Said | None, other: Said | None, others: str) -> str:
    """Such as `9 ms after the client's BALL`, where `others` is `the client's`."""
    if other and not (own and own.time > other.time):
        return f"{duration(time - other.time)} after {others} {other.what}"
    return f"{duration(time - own.time)} after its own {own.what}" if own else "before anything was said"


class EndingWatch:
    """Follows every connection of one session. What it reports lands among the session's findings."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.endings = session.protocol.ending_types()
        self.said: dict[Peer, tuple[float, str]] = {}
        """When each peer last spoke, and what it said."""
        self._opened: dict[Link, float] = {}
        """The connections whose game may still be abandoned or stalled."""
        self._unsure: set[Peer] = set()
        """The peers whose last words the capture may lack, unless they have spoken since."""
        self._told_to_end: dict[Peer, Alteration] = {}
        self._stalled: dict[Link, float] = {}
        """The start of the silence that has been reported."""
        self._reported: dict[Link, Ending] = {}
        self.unconfirmed: dict[Peer, tuple[Peer, str]] = {}
        """A close, by the other peer, until that shows that the capture has its direction too."""

    @property
    def standing(self) -> list[Ending]:
        """The abandonments and stalls from which the game hasn't recovered, in their order."""
        return [one for one in self._reported.values() if not self._session.has_returned(one.peer)]

    def opened(self, link: Link, time: float, unseen: Collection[Peer] = ()) -> None:
        """The capture may lack the whole direction of the `unseen` peers."""
        self._opened[link] = time
        self._unsure.update(unseen if link.from_start else (link.client, link.server))

    def heard(self, peer: Peer, what: str, time: float) -> None:
        """`what` is a message's type, or `NO_MESSAGE`. Call it before the session hears of the message."""
        if what in self.endings:
            self.check(peer.link, time)
            self._opened.pop(peer.link, None)
        self.said[peer] = time, what
        if self.unconfirmed:
            self._confirm(peer)

    def control(self, peer: Peer, type: str, time: float) -> None:
        """A carrier's farewell counts as a close, whichever peer then drops the connection beneath it."""
        if type in CLOSING_CONTROLS:
            self.closed(peer, "fin", time)

    def lost(self, peer: Peer) -> None:
        self._unsure.add(peer)
        self.said.pop(peer, None)
        self.unconfirmed.pop(peer, None)

    def altered(self, receiver: Peer, alteration: Alteration) -> None:
        delivered = alteration.delivered
        if alteration.action == "close":
            self._opened.pop(receiver.link, None)
        elif delivered is not None and delivered.type in self.endings:
            self._told_to_end[receiver] = alteration

    def check(self, link: Link, now: float) -> float:
        """Report a stall if there is one by now. Returns when to look again if nothing else happens."""
        self._review_stall(link)
        if (turn := self._turn(link)) is None or link in self._stalled:
            return inf
        assert turn.since is not None
        if now < turn.since + turn.patience:
            return turn.since + turn.patience
        self._report_stall(turn, turn.since, now)
        return inf

    def closed(self, peer: Peer, how: str, time: float) -> None:
        """Call it before the session hears of the close."""
        link = peer.link
        self._confirm(peer)
        # A silence that came before the close is the cause, whichever peer then gave up.
        self.check(link, time)
        if link in self._opened and link not in self._stalled:
            turn = self._turn(link)
            if expected := self._session.ending_due(peer):
                waiting = turn if turn and turn.peer.name != peer.name else None
                self._judge_close(peer, how, time, expected, waiting)
            elif turn and turn.due_since is not None and time - turn.due_since >= IN_FLIGHT:
                self._report_stall(turn._replace(since=turn.due_since), turn.due_since, time)
        self._opened.pop(link, None)

    def ended(self, link: Link, time: float) -> None:
        """The capture, or its interest in this connection, has ended at `time`."""
        self.check(link, time)
        self._opened.pop(link, None)
        self._stalled.pop(link, None)
        for peer in (link.client, link.server):
            self.said.pop(peer, None)
            self._told_to_end.pop(peer, None)
            self._unsure.discard(peer)
            self.unconfirmed.pop(peer, None)

    def _confirm(self, peer: Peer) -> None:
        if close := self.unconfirmed.pop(peer, None):
            self._report(ABANDONED, *close)

    def _is_sure(self, link: Link) -> bool:
        return all(peer in self.said or peer not in self._unsure for peer in (link.client, link.server))

    def _last(self, peer: Peer) -> Said | None:
        return Said(*self.said[peer]) if peer in self.said else None

    def _turn(self, link: Link) -> Turn | None:
        if link not in self._opened or not self._is_sure(link):
            return None
        turn = self._session.whose_turn(link) or self._answer_due(link)
        if turn and turn.since is None:
            last = self._last(turn.peer)
            return turn._replace(since=last.time if last else self._opened[link])
        return turn

    def _answer_due(self, link: Link) -> Turn | None:
        patience = self._session.protocol.answer_time
        spoken = [(self.said[peer], peer) for peer in (link.client, link.server) if peer in self.said]
        if patience is None or not spoken:
            return None
        (time, what), peer = max(spoken, key=lambda one: one[0][0])
        return Turn(peer.other, f"an answer to {what}", patience, time)

    def _review_stall(self, link: Link) -> None:
        """Forget a reported stall if the game has gone on since."""
        if link in self._opened and link in self._stalled:
            turn = self._turn(link)
            if turn is None or turn.since != self._stalled[link]:
                del self._stalled[link]
                self._reported.pop(link, None)

    def _excuse(self, turn: Turn, now: float) -> Alteration | None:
        """What the proxy did that may have kept a peer from taking its turn."""
        assert turn.since is not None
        since = turn.since - IN_FLIGHT
        slack = max(now - turn.since, turn.patience) / 2
        told = self._told_to_end.get(turn.peer)
        return told or turn.peer.alterations.explanation(turn.depends_on, slack, since)

    def _report_stall(self, turn: Turn, since: float, now: float) -> None:
        text = f"{title(turn.peer)} has kept the game waiting for {duration(now - since)}"
        text += f"; expected {turn.expected}"
        self._stalled[turn.peer.link] = since
        if excuse := self._excuse(turn, now):
            self._session.report_lapse(STALLED, turn.peer, text, excuse)
        else:
            self._report(STALLED, turn.peer, text)

    def _report(self, rule: Rule, peer: Peer, text: str) -> None:
        self._session.report(rule, peer, text)
        self._reported[peer.link] = Ending(peer, Finding(rule.name, rule.level, peer.side, text))

    def _judge_close(self, peer: Peer, how: str, time: float, expected: str, waiting: Turn | None) -> None:
        link, session = peer.link, self._session
        own, other = self._last(peer), self._last(peer.other)
        if not (own or other) or not self._is_sure(link):
            return
        if session.protocol.partial and own and own.what == NO_MESSAGE:
            # That may have been a farewell which the declaration doesn't list.
            return
        if any(one.peer.name == peer.name and one.peer.link is not link for one in self.standing):
            # A program that dies closes all its connections, which is one event.
            return
        verb = "reset the connection" if how == "reset" else "closed"
        when = after_last_word(time, own, other, f"{title(peer.other)}'s")
        text = f"{title(peer)} {verb} mid-game, {when}, with no {expected}"
        if excuse := self._told_to_end.get(peer):
            session.report_lapse(ABANDONED, peer, text, excuse)
            return
        if waiting and waiting.since is not None and time - waiting.since >= IN_FLIGHT:
            if excuse := self._excuse(waiting, time):
                session.report_lapse(ABANDONED, peer, text, excuse, waiting.peer)
                return
            text += f"; it had waited {duration(time - waiting.since)} for {waiting.expected}"
        # A program that dies of what the proxy sent has still died, so that is told and not excused.
        if (last := peer.alterations.last) and time - last.time <= IN_FLIGHT:
            text += f"; the proxy had just {last.describe()}"
        self.unconfirmed[peer.other] = peer, "; ".join(filter(None, (text, session.ending_hint(peer))))
        if other:
            self._confirm(peer.other)
