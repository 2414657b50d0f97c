"""Pong between browsers and a server, in CBOR over WebSocket."""

from __future__ import annotations

from dissectors.toolkit import Peer, Protocol, Sample, Session
from dissectors.wspong.bot import Player
from dissectors.wspong.detection import weigh_traffic
from dissectors.wspong.messages import ARRAY, MAP, MESSAGES
from dissectors.wspong.reader import WspongReader
from dissectors.wspong.replay import WspongReplay
from dissectors.wspong.rules import ENDS, RULES, UNJUDGED
from dissectors.wspong.session import WspongSession
from dissectors.wspong.view import CourtView


class Wspong(Protocol):
    """A server runs Pong for one or two browsers, in CBOR over WebSocket."""

    name = "wspong"
    transports = {"websocket": 8081}
    messages = MESSAGES
    dialects = (ARRAY, MAP)
    dialect_option = "shape"
    rules = RULES
    unjudged = UNJUDGED
    session = WspongSession
    view = CourtView
    bot = Player
    replay = WspongReplay
    endings = ENDS

    def reader(self, peer: Peer, session: Session | None = None) -> WspongReader:
        return WspongReader(self, peer, session)

    def recognise(self, sample: Sample) -> float:
        return weigh_traffic(self, sample)
