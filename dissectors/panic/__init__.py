"""The Panic Game Protocol, of the game Tank Commander Panic."""

from __future__ import annotations

import re
from collections.abc import Hashable

from dissectors.panic.bot import PanicBot
from dissectors.panic.layouts import LAYOUTS
from dissectors.panic.messages import MESSAGES
from dissectors.panic.plausibility import plausibility, testimony
from dissectors.panic.reader import LayoutReader
from dissectors.panic.replay import PanicReplay
from dissectors.panic.rules import RULES, UNJUDGED
from dissectors.panic.session import PanicSession
from dissectors.panic.view import MapView
from dissectors.toolkit import (
    FAMILIAR_HINT,
    LIKELY,
    RULED_OUT,
    Link,
    Message,
    Peer,
    Protocol,
    Sample,
    Session,
    weigh_with_witness,
)

GLANCE = 1100
"""Bytes in which the longest GAME_STATE leaves room for the next message."""
_PROMISING = re.compile(rb"\0\0|\A..[\x01\x02][\x01-\x04]", re.DOTALL)
"""A small number in 32 bits, or a drive or shot. Most other traffic is turned away by this alone."""


class Panic(Protocol):
    """Players drive and fire tanks on a grid, and a server tells them all what came of it."""

    name = "panic"
    transports = {"tcp": 4410}
    messages = MESSAGES
    dialects = LAYOUTS
    dialect_option = "layout"
    rules = RULES
    unjudged = UNJUDGED
    session = PanicSession
    view = MapView
    bot = PanicBot
    replay = PanicReplay

    def reader(self, peer: Peer, session: Session | None = None) -> LayoutReader:
        return LayoutReader(self, peer, session)

    def weigh(self, message: Message) -> float:
        return plausibility(message)

    def recognise(self, sample: Sample) -> float:
        if sample.familiar and not sample.chunks:
            # A late joiner to whom the real server says nothing is part of the match all the same.
            return LIKELY - FAMILIAR_HINT
        sent = b"".join(data[:GLANCE] for _, data, _ in sample.chunks if isinstance(data, bytes))
        if not _PROMISING.search(sent[:GLANCE]):
            return RULED_OUT if len(sent) >= GLANCE else 0.0
        return weigh_with_witness(self, sample, lambda: plausibility if sample.familiar else testimony)

    def session_key(self, link: Link) -> Hashable:
        return link.server.address
