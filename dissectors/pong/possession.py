"""Who owns the ball.

A peer is judged by its own updates wherever that is enough, since their order is certain. What rests on
the order between the two peers waits for the other's next message, which a gap would come before.
"""

from __future__ import annotations

from typing import Literal

from dissectors.pong import rules
from dissectors.pong.court import CENTRE, FASTEST, MIDFIELD, SLACK_FRAMES
from dissectors.toolkit import Link, Peer, Session

State = Literal["new", "unknown", "owner", "handed", "away", "trespasser"]
Act = Literal["keep", "take", "hand over", "serve across", "trespass"]

MOVES: dict[tuple[State, bool], tuple[State, Act]] = {
    # The peer's state, and whether the ball that it reports is in its own half.
    ("new", True): ("owner", "take"),
    ("new", False): ("away", "serve across"),
    ("unknown", True): ("owner", "keep"),
    ("unknown", False): ("away", "hand over"),
    ("owner", True): ("owner", "keep"),
    ("owner", False): ("away", "hand over"),
    ("handed", True): ("owner", "keep"),
    ("handed", False): ("away", "hand over"),
    ("away", True): ("owner", "take"),
    ("away", False): ("trespasser", "trespass"),
    ("trespasser", True): ("owner", "keep"),
    ("trespasser", False): ("trespasser", "keep"),
}

GRACE = 1.0
"""Seconds for which a handover may be on its way."""
DOUBT = 10.0
"""Seconds after a gap in which the peers' updates may be out of step, since one side's were held back."""


class Hand:
    """One peer's hold on the ball, and the last that it said of it."""

    __slots__ = ("rival_x", "state", "step", "time", "vx", "x")

    def __init__(self) -> None:
        self.state: State = "new"
        self.x = self.vx = 0
        self.step = 0
        """How far the ball had come since its update before that, if it kept the ball in between."""
        self.time = 0.0
        self.rival_x: int | None = None
        """Where the other peer took up the ball while this one still had it."""

    def is_leaving(self) -> bool:
        return self.state == "owner" and (self.x < CENTRE) != (self.x + SLACK_FRAMES * self.vx < CENTRE)

    def is_rolling(self) -> bool:
        """A ball that waits to be served may have its velocity already, but hasn't moved by it."""
        return self.step * self.vx > 0 and abs(self.step) <= SLACK_FRAMES * abs(self.vx)


class Possession:
    def __init__(self, session: Session, link: Link) -> None:
        self._session = session
        self.hands = {link.client: Hand(), link.server: Hand()}
        self._doubt_until = 0.0

    def ball(self, peer: Peer, x: int, vx: int, time: float) -> bool:
        """Judge an update from a peer whose role is known. False if the ball may have been elsewhere since
        that peer's last one."""
        hand = self.hands[peer]
        at_home = (x < CENTRE) == (peer.role == "player1")
        is_continued = hand.state == "owner"
        if not (is_continued and at_home and hand.rival_x is None):
            if hand.rival_x is not None:
                self._settle_rivalry(peer, x, at_home, time)
            self._move(peer, x, vx, at_home, time)
        hand.step = x - hand.x if is_continued else 0
        hand.x, hand.vx, hand.time = x, vx, time
        return is_continued

    def went_on(self, peer: Peer, time: float) -> None:
        """The ball's owner sent something else, long after its last word of the ball."""
        hand = self.hands[peer]
        if hand.is_leaving() and hand.is_rolling():
            self._blame_for_no_handover(peer, time)

    def ended(self, peer: Peer, time: float) -> None:
        hand = self.hands[peer]
        if hand.rival_x is not None and hand.is_leaving():
            self._blame_for_no_handover(peer, time)

    def lost(self, peer: Peer, time: float) -> None:
        self._doubt_until = time + DOUBT
        self.hands[peer].state = "unknown"
        other = self.hands[peer.other]
        if other.state != "owner":
            other.state = "unknown"
        self.hands[peer].rival_x = other.rival_x = None

    def _move(self, peer: Peer, x: int, vx: int, at_home: bool, time: float) -> None:
        hand, other = self.hands[peer], self.hands[peer.other]
        before = hand.state
        hand.state, act = MOVES[before, at_home]
        if act == "serve across":
            act = "hand over" if abs(x - CENTRE) <= max(MIDFIELD, abs(vx)) else "trespass"
        if act == "take" and other.state == "owner":
            other.rival_x = x
        elif act == "hand over":
            self._session.exercised.update((rules.OWNERSHIP, rules.HANDOVER))
            if other.state != "owner":
                other.state = "handed"
        elif act == "trespass" and x == hand.x == CENTRE and not (vx and hand.is_rolling()):
            # Player 1 has put the ball on the centre spot, to wait for the serve.
            hand.state = "away"
        elif act == "trespass" and abs(vx) >= FASTEST:
            # A peer that swaps the bytes of its velocities has misread the lots too.
            hand.state = "away"
        elif act == "trespass":
            hand.state = "trespasser"
            ending = "which hasn't had it" if before == "new" else "which has handed it over already"
            text = f"x is {x}, in {peer.other.role}'s half, but the ball comes from {peer.role}, {ending}"
            self._session.report(rules.OWNERSHIP, peer, text, "x")

    def _settle_rivalry(self, peer: Peer, x: int, at_home: bool, time: float) -> None:
        hand, rival = self.hands[peer], self.hands[peer.other]
        taken_at = hand.rival_x
        if at_home and hand.is_leaving() and rival.state == "away":
            self._blame_for_no_handover(peer, time)
        elif (
            at_home and rival.state == "owner" and abs(x - CENTRE) > MIDFIELD and self._is_in_step(peer, time)
        ):
            text = (
                f"{peer.other.role} reported the ball at x={taken_at} while {peer.role} had it, at x={hand.x}"
            )
            self._session.report(rules.OWNERSHIP, peer.other, text, "x")
            rival.state = "trespasser"
        hand.rival_x = None

    def _blame_for_no_handover(self, peer: Peer, time: float) -> None:
        hand = self.hands[peer]
        if self._is_in_step(peer, time):
            text = (
                f"{peer.role}'s last BALL_UPDATE had x={hand.x} and vx={hand.vx}; "
                "expected one more, from across the centre line"
            )
            self._session.report(rules.HANDOVER, peer, text, "x")
        hand.state, hand.rival_x = "unknown", None
        if self.hands[peer.other].state != "owner":
            self.hands[peer.other].state = "unknown"

    def _is_in_step(self, peer: Peer, time: float) -> bool:
        return time >= self._doubt_until and not (peer.misled or peer.other.misled)
