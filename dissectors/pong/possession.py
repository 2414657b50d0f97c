"""Who owns the ball.

A peer is judged by its own updates wherever that is enough, since their order is certain. What rests on
the order between the two peers waits for the other's next message, which a gap would come before.

After one peer's error the two no longer agree on the game, and a lawful peer does odd things by obeying
the other. From then on only a ball far inside the wrong half is held against anybody.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from dissectors.pong import rules
from dissectors.pong.court import CENTRE, FASTEST, MIDFIELD, SLACK_FRAMES, is_at_goal
from dissectors.pong.lots import Lots
from dissectors.pong.motion import MotionJudge, Sighting
from dissectors.pong.takeover import Takeovers
from dissectors.toolkit import Peer, Session, Turn

State = Literal["new", "unknown", "owner", "handed", "away"]

GRACE = 1.0
"""Seconds for which a handover may be on its way."""
PAUSE = 5.0
"""Seconds for which a player may have paused the game, or the network may have held its updates."""
DOUBT = 10.0
"""Seconds after a gap in which the peers' updates may be out of step, since one side's were held back."""
STRAYS = 3
"""How many updates from the wrong half show that a peer takes it for its own."""
SECOND_BALL = replace(rules.OWNERSHIP, slack=GRACE)
"""A peer that waits long for the ball may serve another, so here a delay is an excuse."""


class Hand:
    """One peer's hold on the ball, and the last that it said of it."""

    def __init__(self, referee: MotionJudge) -> None:
        self.referee = referee
        self.takeovers = Takeovers(referee)
        self.state: State = "new"
        self.last: Sighting = (0.0, 0, 0, 0, 0)
        self.step = self.stride = 0
        """How far the ball came with the last update, and with the longest since the peer has had it."""
        self.knows_its_half = False
        """Whether it has ever run the ball in its own half."""
        self.handed: list[Sighting] = []
        """The other's handover, and this peer's first update after it, until they have been compared."""
        self.strays: list[int] = []
        """The x of each update in a row that came from the other's half, not counting a handover."""
        self.rival_x: int | None = None
        """Where the other peer took up the ball while this one still had it."""

    def is_leaving(self) -> bool:
        """Whether its next update would have been the handover. A ball that waits to be served may have its
        velocity already, but hasn't moved by it."""
        _, x, _, vx, _ = self.last
        if self.state != "owner" or self.step * vx <= 0 or abs(self.step) > 2 * SLACK_FRAMES * abs(vx):
            return False
        return (x < CENTRE) == (vx > 0) and abs(x - CENTRE) <= 1.5 * min(
            self.stride, 2 * SLACK_FRAMES * abs(vx)
        )


class Possession:
    def __init__(self, session: Session, lots: Lots, referees: dict[Peer, MotionJudge]) -> None:
        self._session, self._lots = session, lots
        self.hands = {peer: Hand(referee) for peer, referee in referees.items()}
        self._doubt_until = 0.0
        self._latest: Sighting | None = None

    def ball(self, peer: Peer, update: Sighting) -> bool:
        """Judge an update from a peer whose role is known. False if the ball may have been elsewhere since
        that peer's last one."""
        hand, (time, x, _, _, _) = self.hands[peer], update
        at_home = x < CENTRE if peer.role == "player1" else x > CENTRE
        is_continued, step = hand.state == "owner", x - hand.last[1]
        if hand.handed:
            self._compare_with_handover(hand, update)
        if time - hand.last[0] > GRACE and hand.is_leaving() and not 0 <= step / hand.step <= SLACK_FRAMES:
            self._blame_for_no_handover(peer, time)
        if hand.rival_x is not None:
            self._settle_rivalry(peer, x, at_home, time)
        if is_continued and at_home:
            hand.state, hand.knows_its_half = "owner", True
        else:
            self._move(peer, update, at_home)
        if not is_continued or step * hand.step < 0:
            hand.stride = 0
        hand.step = step if is_continued else 0
        if abs(step) > hand.stride and is_continued:
            hand.stride = abs(step)
        hand.last = self._latest = update
        return is_continued

    def went_on(self, peer: Peer, time: float) -> None:
        """The ball's owner sent something else, long after its last word of the ball."""
        if self.hands[peer].is_leaving():
            self._blame_for_no_handover(peer, time, is_own_doing=True)

    def ended(self, peer: Peer, time: float, *, is_in_order: bool) -> None:
        """No more will come from `peer`. If its last act `is_in_order`, no handover is on its way."""
        hand = self.hands[peer]
        self._judge_strays(peer)
        is_overdue = time - hand.last[0] > (GRACE if is_in_order else PAUSE)
        if hand.is_leaving() and (is_overdue or hand.rival_x is not None):
            self._blame_for_no_handover(peer, time, is_own_doing=is_overdue and is_in_order)

    def lost(self, peer: Peer, time: float) -> None:
        self._doubt_until = time + DOUBT
        self.hands[peer].state = "unknown"
        other = self.hands[peer.other]
        if other.state != "owner":
            other.state = "unknown"
        for hand in self.hands.values():
            hand.rival_x, hand.handed = None, []

    def turn(self) -> Turn | None:
        """Who owes the next BALL_UPDATE. The spec doesn't say who serves after a point."""
        if self._latest is None or self._is_confused():
            return None
        time, x, _, vx, _ = self._latest
        holders = [peer for peer, hand in self.hands.items() if hand.state in ("owner", "handed")]
        if len(holders) != 1 or is_at_goal(x, vx):
            return None
        if self.hands[holders[0]].state == "handed":
            return Turn(
                holders[0], f"BALL_UPDATE, as it was handed the ball at x={x}", PAUSE, time, rules.PLAY
            )
        return Turn(holders[0], f"BALL_UPDATE, as it has the ball at x={x}", 2 * PAUSE, time, rules.PLAY)

    def _move(self, peer: Peer, update: Sighting, at_home: bool) -> None:
        hand, other = self.hands[peer], self.hands[peer.other]
        _, x, _, vx, _ = update
        before = hand.state
        if at_home:
            self._judge_strays(peer)
            hand.state = "owner"
            if before in ("new", "away") and other.state == "owner":
                other.rival_x = x
            return
        is_near_line = abs(x - CENTRE) <= MIDFIELD + SLACK_FRAMES * abs(vx)
        is_serve = before == "new" or bool(self._latest and is_at_goal(self._latest[1], self._latest[3]))
        hand.state = "away"
        if x == CENTRE or (is_serve and is_near_line and not hand.strays):
            # Either peer may claim the centre line, and a serve may begin beyond it. A handover may follow.
            hand.state = "away" if hand.strays else "unknown"
        elif before not in ("new", "away"):
            self._session.exercised.update((rules.OWNERSHIP, rules.HANDOVER, rules.MIRRORED, rules.SIDES))
        elif x != hand.last[1] and abs(vx) < FASTEST and not (is_near_line and self._is_confused(but=hand)):
            hand.strays.append(x)
            if hand.knows_its_half or len(hand.strays) == STRAYS:
                self._judge_strays(peer)
        if before == "owner":
            # The ball has left after one update, so the next will be about another crossing.
            hand.handed = []
        if other.state != "owner":
            other.state, other.handed = "handed", [update] if hand.step or before == "owner" else []

    def _compare_with_handover(self, hand: Hand, update: Sighting) -> None:
        hand.handed.append(update)
        if len(hand.handed) == 3:
            updates, hand.handed = hand.handed, []
            if not self._is_confused():
                hand.takeovers.judge(*updates)

    def _judge_strays(self, peer: Peer) -> None:
        hand = self.hands[peer]
        strays, hand.strays = hand.strays, []
        if len(strays) >= STRAYS:
            text = f"the {peer.side} runs the ball at x={strays[-1]}, as {peer.other.role} would"
            hand.referee.report(
                rules.SIDES, f"{text}, but {self._lots.explain(peer)}, or if it mirrors x", "x"
            )
        elif strays:
            ending = "has handed it over already" if hand.knows_its_half else "hasn't had it"
            text = f"x is {strays[0]}, in {peer.other.role}'s half, but the ball comes from {peer.role}"
            hand.referee.report(rules.OWNERSHIP, f"{text}, which {ending}", "x")

    def _settle_rivalry(self, peer: Peer, x: int, at_home: bool, time: float) -> None:
        hand, rival = self.hands[peer], self.hands[peer.other]
        if at_home and hand.is_leaving() and rival.state == "away":
            self._blame_for_no_handover(peer, time)
        elif at_home and rival.state == "owner" and abs(x - CENTRE) > MIDFIELD and self._is_in_step(time):
            _, own_x, _, own_vx, _ = hand.last
            text = f"{peer.other.role} reported the ball at x={hand.rival_x} "
            text += f"while {peer.role} had it, at x={own_x}"
            # After a point, and before the first, the spec leaves it open who serves.
            is_point = is_at_goal(own_x, own_vx) and (own_x - CENTRE) * own_vx >= 0
            is_serve = is_point or abs(own_x - CENTRE) <= MIDFIELD
            excuses = (self._session.is_excused(SECOND_BALL, peer.other, text, one) for one in self.hands)
            if not (is_serve or any(excuses)):
                rival.referee.report(rules.OWNERSHIP, text, "x")
        hand.rival_x = None

    def _blame_for_no_handover(self, peer: Peer, time: float, *, is_own_doing: bool = False) -> None:
        """`is_own_doing` says that the peer's own stream shows it, so that an earlier gap casts no doubt."""
        hand = self.hands[peer]
        if self._is_in_step(time) or (is_own_doing and not self._is_confused()):
            text = (
                f"{peer.role}'s last BALL_UPDATE had x={hand.last[1]} and vx={hand.last[3]}; "
                "expected one more, from across the centre line"
            )
            hand.referee.report(rules.HANDOVER, text, "x")
        hand.state, hand.rival_x = "unknown", None
        if self.hands[peer.other].state != "owner":
            self.hands[peer.other].state = "unknown"

    def _is_confused(self, but: Hand | None = None) -> bool:
        return any(hand.referee.has_erred or hand.strays for hand in self.hands.values() if hand is not but)

    def _is_in_step(self, time: float) -> bool:
        return time >= self._doubt_until and not self._is_confused()
