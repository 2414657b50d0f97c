"""Readers cut what one peer sends into messages. Every byte ends up in exactly one piece, in order."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Literal

from dissectors.toolkit.common_rules import FRAMING, TRUNCATED
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.findings import Fault
from dissectors.toolkit.formats.message import Data, Message, Piece
from dissectors.toolkit.peers import Peer

if TYPE_CHECKING:
    from dissectors.toolkit.extras.session import Session
    from dissectors.toolkit.protocol import Protocol

Pause = Literal["reply", "idle", "close", "cut"]
"""Why no more bytes are coming for now: the other peer spoke, this one was silent for the reader's
`idle_time`, it closed the connection, or the stream ended through no act of its own."""


class Reader(ABC):
    """Reads one direction of one connection.

    During detection it reads a sample, and has no session.
    """

    pending = 0
    """How many bytes it holds that are in no piece yet."""
    guesses = 1 << 62
    """At how many more offsets inside a write it may look for lost framing. Detection allows few."""

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        self.protocol = protocol
        self.peer = peer
        self.session = session
        self.idle_time = protocol.idle_time
        self.dialect: Dialect | None = protocol.fixed_dialect
        """None until the bytes have shown it."""

    @abstractmethod
    def feed(self, data: bytes) -> list[Piece]:
        """Take one write, datagram or WebSocket message, and return the pieces that it completes."""

    def gap(self, length: int) -> list[Piece]:
        """The capture lacks the next `length` bytes. Afterwards nothing is pending."""
        return []

    def flush(self, why: Pause) -> list[Piece]:
        """Called only while bytes are pending. After "close" or "cut" none may be."""
        return []

    def weigh(self, message: Message) -> float:
        """Bits of evidence that this is a real message, and not other bytes that happen to decode."""
        return self.protocol.weigh(message)

    def likely_dialects(self) -> list[Dialect]:
        """The dialects still in question, the other peer's first."""
        if self.dialect:
            return [self.dialect]
        return sorted(self.protocol.dialects, key=lambda dialect: dialect.name != self.peer.other.dialect)

    def unknown_bytes(self, data: bytes) -> Fault:
        """The fault for bytes that stand where a message should begin."""
        codecs = self.protocol.matcher(self.peer.side, self.likely_dialects()[0]).codecs
        text = f"no message begins with {data[:4].hex(' ')}; expected one of {self._types()}"
        return next(filter(None, (codec.explain(data) for codec in codecs)), Fault(FRAMING, text))

    def cut_short(self, data: bytes, ending: str) -> Fault:
        return Fault(TRUNCATED, f"the {ending} ends {count_bytes(len(data))} into a message")

    def _types(self) -> str:
        types = [message.type for message in self.protocol.sent_by(self.peer.side)]
        return ", ".join(types) if len(types) <= 4 else f"the {len(types)} known types"


class PacketReader(Reader):
    """Reads datagrams or WebSocket messages, each of which holds whole messages."""

    def feed(self, data: bytes) -> list[Piece]:
        if self.dialect:
            return self.split(data, self.dialect)
        readings = [(self.split(data, dialect), dialect) for dialect in self.likely_dialects()]
        scores = [
            sum(self.weigh(piece) if isinstance(piece, Message) else -len(piece.raw) for piece in pieces)
            for pieces, _ in readings
        ]
        best = max(scores)
        pieces, dialect = readings[scores.index(best)]
        if best > 0 and scores.count(best) == 1:
            self.dialect = dialect
        return pieces

    def split(self, data: bytes, dialect: Dialect) -> list[Piece]:
        matcher = self.protocol.matcher(self.peer.side, dialect)
        pieces: list[Piece] = []
        position, end = 0, len(data)
        while position < end:
            try:
                piece: Piece | None = matcher.read(data, position, end, True)
                if piece is None or not piece.raw:
                    unknown = data[position : matcher.frame_end(data, position, end)]
                    piece = Data(unknown, [self.unknown_bytes(unknown)])
            except Incomplete:
                unit = "datagram" if self.peer.link.transport == "udp" else "WebSocket message"
                piece = Data(data[position:], [self.cut_short(data[position:], unit)])
            pieces.append(piece)
            position += len(piece.raw)
        return pieces or [Data(b"", [Fault(FRAMING, "the message is empty")])]


def count_bytes(count: int) -> str:
    return "1 byte" if count == 1 else f"{count:,} bytes"
