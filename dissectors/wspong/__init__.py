"""Pong between browsers and a server, in CBOR over WebSocket."""

from __future__ import annotations

from dissectors.toolkit import Peer, Protocol, Reader, Sample, Session, lazy
from dissectors.wspong.detection import weigh_traffic
from dissectors.wspong.messages import ARRAY, MAP, MESSAGES
from dissectors.wspong.rules import ENDS, RULES, UNJUDGED


class Wspong(Protocol):
    """A server runs Pong for one or two browsers, in CBOR over WebSocket."""

    name = "wspong"
    transports = {"websocket": 8081}
    messages = MESSAGES
    dialects = (ARRAY, MAP)
    dialect_option = "shape"
    rules = RULES
    unjudged = UNJUDGED
    session = lazy("dissectors.wspong.session:WspongSession")
    view = lazy("dissectors.wspong.view:CourtView")
    bot = lazy("dissectors.wspong.bot:Player")
    replay = lazy("dissectors.wspong.replay:WspongReplay")
    endings = ENDS

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        from dissectors.wspong.reader import WspongReader

        return WspongReader(self, peer, session)

    def recognise(self, sample: Sample) -> float:
        return weigh_traffic(self, sample)
