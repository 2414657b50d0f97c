"""The exchange of INITs that settles who is player 1."""

from __future__ import annotations

from dissectors.pong import rules
from dissectors.pong.court import ROLES
from dissectors.pong.messages import Init
from dissectors.toolkit import Link, Peer, Session

PATIENCE = 1.0
"""Seconds for which updates with no INIT from either side pass as an excerpt that somebody plays back."""


class Draws:
    """What one peer has drawn."""

    def __init__(self, from_start: bool) -> None:
        self.whole = from_start
        """Whether the capture has all that it sent so far."""
        self.next_round = 0
        self.miscounted: int | None = None
        """The next round by its own count, if that is wrong."""
        self.numbers: dict[int, int] = {}
        """Its last few, by round."""
        self.early: tuple[str, float] | None = None
        """The type and time of an update that came before any INIT."""


class Lots:
    def __init__(self, session: Session, link: Link) -> None:
        self._session = session
        self._draws = {peer: Draws(link.from_start) for peer in (link.client, link.server)}
        self._tied: int | None = None
        """The last round, if both peers drew the same number in it."""
        self._heard: set[Peer] = set()
        self.watched = {link.client, link.server} if link.from_start else set()
        """The peers whose next update may come too early."""

    def drew(self, peer: Peer, init: Init) -> None:
        session, draws = self._session, self._draws[peer]
        self._heard.add(peer)
        self._blame_early_updates(peer)
        if peer.role is not None and init.faults:
            # Only a guess at the framing gives an INIT a fault, and this one is no INIT at all.
            return
        if peer.role is not None:
            text = f"INIT for round {init.round}, but the sides are settled: the {peer.side} is {peer.role}"
            session.report(rules.EXTRA_INIT, peer, text)
            return
        number = self._judge_round(peer, draws, init.round)
        draws.next_round = number + 1
        draws.numbers[number] = init.random
        draws.numbers.pop(number - 4, None)
        theirs = self._draws[peer.other].numbers.get(number)
        if theirs == init.random:
            self._tied = number
            self.watched.update(self._draws)
            session.exercised.add(rules.TIE)
        elif theirs is not None:
            self._tied = None
            peer.role, peer.other.role = ROLES if init.random < theirs else ROLES[::-1]
            session.exercised.add(rules.EXTRA_INIT)
            if number + 1 in self._draws[peer.other].numbers:
                text = (
                    f"the {peer.other.side} has drawn for round {number + 1}, but round {number} was no tie"
                )
                session.report(rules.EXTRA_INIT, peer.other, text)

    def played(self, peer: Peer, type: str, time: float) -> None:
        """A watched peer sent an update."""
        draws = self._draws[peer]
        self._heard.add(peer)
        if draws.whole and not draws.numbers:
            draws.early = draws.early or (type, time)
            if len(self._heard) < 2 and time - draws.early[1] < PATIENCE:
                return
        elif draws.whole and self._tied == draws.next_round - 1:
            text = f"{type} after a tie in round {self._tied}; expected INIT for round {draws.next_round}"
            self._session.report(rules.TIE, peer, text, once=True)
        self._blame_early_updates(peer)
        self.watched.discard(peer)

    def lost(self, peer: Peer) -> None:
        self._draws[peer].whole = False

    def _judge_round(self, peer: Peer, draws: Draws, stated: int) -> int:
        """The round that an INIT belongs to."""
        if not draws.whole:
            return stated
        self._session.exercised.update((rules.INIT_FIRST, rules.ROUND))
        if stated not in (draws.next_round, draws.miscounted):
            self._session.report(
                rules.ROUND, peer, f"round is {stated}; expected {draws.next_round}", "round"
            )
        draws.miscounted = stated + 1
        return draws.next_round

    def _blame_early_updates(self, speaker: Peer) -> None:
        for peer in (speaker.other, speaker):
            if early := self._draws[peer].early:
                text = f"the {peer.side} began with {early[0]}; expected INIT"
                self._session.report(rules.INIT_FIRST, peer, text, once=True)
