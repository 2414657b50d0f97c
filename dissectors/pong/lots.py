"""The exchange of INITs that settles who is player 1."""

from __future__ import annotations

from dissectors.pong import rules
from dissectors.pong.court import ROLES
from dissectors.pong.messages import Init
from dissectors.toolkit import Link, Peer, Session, Turn

PATIENCE = 1.0
"""Seconds for which updates with no INIT from either side pass as an excerpt that somebody plays back."""
OPENING = 5.0
"""Seconds in which a peer is expected to send its INIT, and player 1 the first ball."""


def _swapped(number: int) -> int:
    return int.from_bytes(number.to_bytes(4, "big"), "little")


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
    def __init__(self, session: Session, link: Link, time: float) -> None:
        self._session = session
        self._draws = {peer: Draws(link.from_start) for peer in (link.client, link.server)}
        self._tied: int | None = None
        """The last round, if both peers drew the same number in it."""
        self._deciding: dict[Peer, int] = {}
        self.drawn_at = time
        """When the last INIT came, or else the connection opened."""
        self.moved_at = time
        """When a bat last moved. Its player may be about to serve."""
        self._heard: set[Peer] = set()
        self.watched = {link.client, link.server} if link.from_start else set()
        """The peers whose next update may come too early."""

    def drew(self, peer: Peer, init: Init, time: float) -> None:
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
        draws.next_round, self.drawn_at = number + 1, time
        draws.numbers[number] = init.random
        draws.numbers.pop(number - 4, None)
        theirs = self._draws[peer.other].numbers.get(number)
        if theirs == init.random:
            self._tied = number
            self.watched.update(self._draws)
            session.exercised.add(rules.TIE)
        elif theirs is not None:
            self._tied, self._deciding = None, {peer: init.random, peer.other: theirs}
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

    def turn(self) -> Turn | None:
        """What the game waits for, if no ball has been played yet."""
        if not all(draws.whole for draws in self._draws.values()):
            return None
        if self._deciding:
            first = min(self._deciding, key=self._deciding.__getitem__)
            expected = f"the first BALL_UPDATE, as no ball was ever played and {self.explain(first)}"
            since = max(self.drawn_at, self.moved_at)
            return Turn(first, expected, OPENING, since, rules.DRAWS, due_since=self.drawn_at)
        behind, ahead = sorted(self._draws, key=lambda peer: self._draws[peer].next_round)
        if self._draws[behind].next_round == self._draws[ahead].next_round or self._draws[behind].early:
            return None
        return Turn(behind, "INIT", OPENING, self.drawn_at, rules.DRAWS)

    def explain(self, peer: Peer) -> str:
        """A peer's role, and the usual mistakes that would have given it the other one with these numbers."""
        own, theirs = self._deciding[peer], self._deciding[peer.other]
        is_first = own < theirs
        readings = ((_swapped(own), _swapped(theirs)), (_swapped(own), theirs), (own, _swapped(theirs)))
        mistakes = ["INIT is byte-swapped (little-endian)"] * any((a < b) != is_first for a, b in readings)
        mistakes += ["it reads the numbers as signed"] * (own >> 31 != theirs >> 31)
        return f"the INITs make it {peer.role}; it would think otherwise if " + ", or if ".join(
            [*mistakes, "it lets the higher number win"]
        )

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
