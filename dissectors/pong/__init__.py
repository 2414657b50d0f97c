"""Pong: two peers on TCP, each of which runs the ball in its own half."""

from __future__ import annotations

from dissectors.pong.detection import PongWeigher, is_worth_reading, weigh_message
from dissectors.pong.dialects import DIALECTS
from dissectors.pong.messages import BallUpdate, BatUpdate, Init
from dissectors.pong.rules import RULES, UNJUDGED
from dissectors.toolkit import Message, Peer, Protocol, Reader, Sample, Session, lazy, weigh_in_order


class Pong(Protocol):
    """Two-player Pong in bit-packed messages, with no server in charge."""

    name = "pong"
    transports = {"tcp": 5432}
    messages = (Init, BatUpdate, BallUpdate)
    dialects = DIALECTS
    rules = RULES
    unjudged = UNJUDGED
    session = lazy("dissectors.pong.session:PongSession")
    view = lazy("dissectors.pong.view:CourtView")
    bot = lazy("dissectors.pong.bot:Player")
    replay = lazy("dissectors.pong.replay:PongReplay")

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        from dissectors.pong.reader import PongReader

        if not peer.link.is_stream:
            return super().reader(peer, session)
        return PongReader(self, peer, session)

    def weigh(self, message: Message) -> float:
        # Otherwise the search would follow a run of zeros to its end from every offset.
        return weigh_message(message) if any(message.raw) else -1.0

    def recognise(self, sample: Sample) -> float:
        return weigh_in_order(self, sample, PongWeigher) if is_worth_reading(sample) else 0.0
