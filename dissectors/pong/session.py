"""The referee of one game of Pong."""

from __future__ import annotations

from typing import Literal

from dissectors.pong.court import CENTRE, ROLES, Score
from dissectors.pong.dialects import SPEC, SWAPPED
from dissectors.pong.lots import Lots
from dissectors.pong.messages import BallUpdate, Init
from dissectors.pong.motion import MotionJudge, Track
from dissectors.pong.possession import GRACE, PAUSE, Possession
from dissectors.toolkit import Data, Dialect, Link, Message, Peer, Session, Turn


class PongSession(Session):
    """`message` runs for every update, so the common case stays in few calls."""

    def opened(self, link: Link, time: float) -> None:
        self._peers = (link.client, link.server)
        self._lots = Lots(self, link, time)
        referees = {peer: MotionJudge(self, peer) for peer in self._peers}
        for peer, referee in referees.items():
            referee.other = referees[peer.other]
        self._possession = Possession(self, self._lots, referees)
        self._bats = {peer: Track(referees[peer], is_ball=False) for peer in self._peers}
        self._balls = {peer: Track(referees[peer], is_ball=True) for peer in self._peers}
        self._score = Score()
        self._is_understood = True
        """Whether each peer can read the other. If not, neither can know where the ball is."""
        self._last_sender: Peer | None = None

    def message(self, peer: Peer, message: Message, time: float) -> None:
        kind, fields = type(message), message.fields
        if kind is Init:
            self._lots.drew(peer, message, time)  # type: ignore[arg-type]
            return
        if peer in self._lots.watched:
            self._lots.played(peer, message.type, time)
        if message.codec.dialect is not SPEC:
            return
        if message.faults:
            # Damaged or guessed, it says nothing sure about the game.
            self.lost(peer, time)
        elif kind is BallUpdate:
            x, track = fields["x"], self._balls[peer]
            update = (time, x, fields["y"], fields["vx"], fields["vy"])
            if peer.role and self._is_understood:
                is_continued = self._possession.ball(peer, update)
            else:
                # Across the line, the other peer has had it, even if the capture doesn't show that.
                is_continued = (x < CENTRE) == (self._score.x < CENTRE)
            if not is_continued or peer is not self._last_sender:
                track.last, self._last_sender = None, peer
            if self._is_understood:
                track.step(update)
            self._score.follow(x)
        else:
            self._bats[peer].step((time, fields["position"], 0, fields["velocity"], 0))
            self._lots.moved_at = time
            hand = self._possession.hands[peer]
            if hand.state == "owner" and time - hand.last[0] > PAUSE and self._is_understood:
                self._possession.went_on(peer, time)

    def dialect_found(self, peer: Peer, dialect: Dialect) -> None:
        if dialect.rule is None:
            return
        self._is_understood = False
        if dialect is SWAPPED:
            text = f"the {peer.side}'s integers look byte-swapped (little-endian), and are read that way"
        else:
            text = f"the {peer.side} sends {dialect.summary}; expected the 4 and 8 bytes of its diagrams"
        self.report(dialect.rule, peer, text, once=True)

    def data(self, peer: Peer, data: Data, time: float) -> None:
        self.lost(peer, time)

    def lost(self, peer: Peer, time: float) -> None:
        self._lots.lost(peer)
        self._possession.lost(peer, time)
        self._bats[peer].last = self._balls[peer].last = None

    def closed(self, peer: Peer, how: Literal["fin", "reset"], time: float) -> None:
        self._conclude(peer, time, is_in_order=how == "fin")

    def ended(self, link: Link, time: float) -> None:
        for peer in self._peers:
            bat, ball = self._bats[peer].last, self._possession.hands[peer].last
            # A later update of its bat shows that the handover isn't stuck in the network.
            self._conclude(peer, time, is_in_order=bat is not None and bat[0] - ball[0] > GRACE)

    def whose_turn(self, link: Link) -> Turn | None:
        if not self._is_understood:
            return None
        return self._possession.turn() if self._last_sender else self._lots.turn()

    def players(self) -> list[str]:
        peers = sorted(self._peers, key=lambda peer: peer.role or "")
        return [f"{peer.side} ({peer.role})" if peer.role else peer.side for peer in peers]

    def result(self) -> str | None:
        if self._last_sender is None:
            return None
        points = ", ".join(f"{role} {count}" for role, count in zip(ROLES, self._score.points, strict=True))
        return f"{points}, going by the serves"

    def _conclude(self, peer: Peer, time: float, *, is_in_order: bool) -> None:
        if self._is_understood:
            self._possession.ended(peer, time, is_in_order=is_in_order)
        self._balls[peer].end()
        self._bats[peer].end()
