"""The Simple Ping Pong Ball Transfer Protocol."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from dissectors.sppbtp.detection import weigh_command, weigh_traffic
from dissectors.sppbtp.endings import ENDINGS
from dissectors.sppbtp.messages import MESSAGES
from dissectors.sppbtp.rules import RULES, UNJUDGED
from dissectors.toolkit import Link, Message, Peer, Protocol, Reader, Sample, Session, lazy


class Sppbtp(Protocol):
    """Two terminal pong games pass a ball over the net, in lines of text."""

    name = "sppbtp"
    transports = {"tcp": None}
    messages = MESSAGES
    dialects = ENDINGS
    dialect_option = "ending"
    rules = RULES
    unjudged = UNJUDGED
    session = lazy("dissectors.sppbtp.session:SppbtpSession")
    view = lazy("dissectors.sppbtp.view:CourtView")
    bot = lazy("dissectors.sppbtp.bot:Player")
    replay = lazy("dissectors.sppbtp.replay:SppbtpReplay")
    turn_based = True
    endings = ("QUIT",)

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        # No message declares its sender, as some programs swap the roles. The greetings are still a clue.
        self.has_sides = True

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        from dissectors.sppbtp.reader import CommandReader

        return CommandReader(self, peer, session)

    def weigh(self, message: Message) -> float:
        return weigh_command(message)

    def recognise(self, sample: Sample) -> float:
        return weigh_traffic(self, sample)

    def session_key(self, link: Link) -> Hashable:
        return link.client.address.host, link.server.address
