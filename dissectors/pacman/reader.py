"""Reads a peer by the spec, unless its first messages make much more sense in another dialect."""

from __future__ import annotations

from functools import cache

from dissectors.pacman.dialect_choice import DialectChoice
from dissectors.pacman.messages import MESSAGES, Fleeting
from dissectors.pacman.session import PacmanSession
from dissectors.toolkit import (
    Dialect,
    Matcher,
    PacketReader,
    Peer,
    Piece,
    Protocol,
    Reader,
    Session,
    StreamReader,
)


def _choice_of(reader: Reader) -> DialectChoice:
    """In a game, all of a program's connections share one choice."""
    if isinstance(reader.session, PacmanSession):
        return reader.session.choice_of(reader.peer)
    return DialectChoice(reader.protocol.fixed_dialect)


@cache
def _transport_matcher(transport: str, dialect: Dialect) -> Matcher:
    """With padding on the left, some bytes fit two types. The one that belongs on the transport wins."""
    return Matcher(
        sorted(MESSAGES, key=lambda one: issubclass(one, Fleeting) == (transport == "tcp")), dialect
    )


class PacmanStreamReader(StreamReader):
    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        self._choice: DialectChoice | None = None
        self._may_be_cut = not peer.link.from_start
        """Whether the next write may begin inside a message, and so says nothing of the dialect."""
        self.settle(self.dialect or protocol.dialects[0])

    def current_matcher(self, dialect: Dialect) -> Matcher:
        return _transport_matcher("tcp", dialect)

    def feed(self, data: bytes) -> list[Piece]:
        choice = self._choice = self._choice or _choice_of(self)
        if not (choice.is_final or self._may_be_cut):
            choice.consider(self, data)
        if choice.dialect is self.dialect:
            self._may_be_cut = False
            return super().feed(data)
        # What the old dialect left over is no start of a message, unless it is the start of a write.
        leftover = [] if self.writes[:1] == [0] else self.flush("cut")
        self.searching, self._may_be_cut = self._may_be_cut, False
        self.settle(choice.dialect)
        return leftover + super().feed(data)

    def gap(self, length: int) -> list[Piece]:
        self._may_be_cut = True
        return super().gap(length)


class PacmanPacketReader(PacketReader):
    _choice: DialectChoice | None = None

    def current_matcher(self, dialect: Dialect) -> Matcher:
        return _transport_matcher("udp", dialect)

    def feed(self, data: bytes) -> list[Piece]:
        choice = self._choice = self._choice or _choice_of(self)
        if not choice.is_final:
            choice.consider(self, data)
        self.dialect = choice.dialect
        return self.split(data, self.dialect)
