"""The Panic Game Protocol, of the game Tank Commander Panic."""

from __future__ import annotations

from collections.abc import Hashable

from dissectors.panic.detection import weigh_traffic
from dissectors.panic.layouts import LAYOUTS
from dissectors.panic.messages import MESSAGES
from dissectors.panic.plausibility import plausibility
from dissectors.panic.rules import RULES, UNJUDGED
from dissectors.toolkit import Link, Message, Peer, Protocol, Reader, Sample, Session, lazy


class Panic(Protocol):
    """Players drive and fire tanks on a grid, and a server tells them all what came of it."""

    name = "panic"
    transports = {"tcp": 4410}
    messages = MESSAGES
    dialects = LAYOUTS
    dialect_option = "layout"
    rules = RULES
    unjudged = UNJUDGED
    session = lazy("dissectors.panic.session:PanicSession")
    view = lazy("dissectors.panic.view:MapView")
    bot = lazy("dissectors.panic.bot:PanicBot")
    replay = lazy("dissectors.panic.replay:PanicReplay")

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        from dissectors.panic.reader import LayoutReader

        return LayoutReader(self, peer, session)

    def weigh(self, message: Message) -> float:
        return plausibility(message)

    def recognise(self, sample: Sample) -> float:
        return weigh_traffic(self, sample)

    def session_key(self, link: Link) -> Hashable:
        return link.server.address
