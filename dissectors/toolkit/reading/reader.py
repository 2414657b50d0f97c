"""Readers cut what one peer sends into messages. Every byte ends up in exactly one piece, in order."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.common_rules import FRAMING, MISFIT, TRUNCATED
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.extras.session import Session
from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.findings import Fault
from dissectors.toolkit.formats.matcher import Matcher
from dissectors.toolkit.formats.message import Data, Message, Piece
from dissectors.toolkit.peers import Peer
from dissectors.toolkit.reading.phase_matcher import PhaseMatcher
from dissectors.toolkit.reading.trial import Trial
from dissectors.toolkit.spec import ProtocolSpec

Pause = Literal["reply", "idle", "close", "cut"]
"""Why no more bytes are coming for now: the other peer spoke, this one was silent for the reader's
`idle_time`, it closed the connection, or the stream ended through no act of its own."""
NO_SHORT_PATHS: Mapping[int, Callable[[bytes], Any]] = {}
_PAYLOAD_NAMES = {"udp": "datagram", "websocket": "WebSocket message"}


class Reader(ABC):
    """Reads one direction of one connection.

    During detection it reads a sample, and has no session.
    """

    pending = 0
    """How many bytes it holds that are in no piece yet."""
    guesses = 1 << 62
    """It may look for lost framing at this many more offsets inside a write. Detection allows few."""
    unit: Unit | None = None
    """The carrier's unit whose payload is being fed, if there is one."""
    short_paths = NO_SHORT_PATHS
    """A write that the function for its first byte reads whole, and with no fault, may bypass `feed`."""

    def __init__(self, protocol: ProtocolSpec, peer: Peer, session: Session | None = None) -> None:
        self.protocol = protocol
        self.peer = peer
        self.session = session
        self.idle_time = protocol.idle_time
        self.dialect: Dialect | None = protocol.fixed_dialect
        """The peer's dialect, which is None until the bytes have shown it."""
        self._states = protocol.state_table

    @abstractmethod
    def feed(self, data: bytes) -> list[Piece]:
        """Take one write, datagram or WebSocket message, and return the pieces that it completes."""

    def gap(self, length: int) -> list[Piece]:
        """The capture lacks the next `length` bytes. Afterwards nothing is pending."""
        if self._states:
            self._states.lost(self.peer)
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

    def current_matcher(self, dialect: Dialect) -> Matcher | PhaseMatcher:
        """The matcher for what the peer can send, in whichever phase the connection is at the time."""
        protocol, side = self.protocol, self.peer.side
        if not (self._states and protocol.transitions):
            return protocol.matcher(side, dialect)
        state = self._states.state_of(self.peer)
        return PhaseMatcher(
            partial(protocol.phase_matcher, side, dialect), state, side, partial=protocol.partial
        )

    def trial(self, data: bytes, dialect: Dialect, *, limit: int, start: int = 0) -> Trial:
        """Try a dialect on the messages that begin within `limit` bytes of `start`. Nothing is consumed."""
        return Trial(self.current_matcher(dialect).read, data, start, limit)

    def unknown_bytes(self, data: bytes) -> Fault:
        """The fault for bytes that stand where a message should begin."""
        codecs = self.current_matcher(self.likely_dialects()[0]).codecs
        types = [codec.message.type for codec in codecs]
        known = ", ".join(types) if 0 < len(types) <= 4 else f"the {len(types)} known types"
        text = f"no message begins with {data[:4].hex(' ')}; expected one of {known}"
        fault = next(filter(None, (codec.explain(data) for codec in codecs)), Fault(FRAMING, text))
        # Only a user's own declaration can be given the mark.
        if fault.rule is FRAMING and not type(self.protocol).__module__.startswith("dissectors."):
            return fault._replace(text=f"{fault.text} (if the declaration lacks it, set partial = True)")
        return fault

    def unlisted(self, data: bytes) -> list[Fault]:
        """Like `unknown_bytes`, but a partial declaration blames nobody for them."""
        fault = self.unknown_bytes(data)
        return [] if self.protocol.partial and fault.rule is FRAMING else [fault]

    def cut_short(self, data: bytes, ending: str) -> Fault:
        return Fault(TRUNCATED, f"the {ending} ends {count_bytes(len(data))} into a message")


class PacketReader(Reader):
    """Reads datagrams or WebSocket messages, each of which holds whole messages."""

    _is_trying = False

    def feed(self, data: bytes) -> list[Piece]:
        if self.dialect:
            return self.split(data, self.dialect)
        # Trying a dialect must leave the connection's state alone.
        self._is_trying = True
        readings = [(self.split(data, dialect), dialect) for dialect in self.likely_dialects()]
        self._is_trying = False
        scores = [
            sum(self.weigh(piece) if isinstance(piece, Message) else -len(piece.raw) for piece in pieces)
            for pieces, _ in readings
        ]
        best = max(scores)
        pieces, dialect = readings[scores.index(best)]
        if best > 0 and scores.count(best) == 1:
            self.dialect = dialect
        return self.split(data, dialect) if self._states else pieces

    def split(self, data: bytes, dialect: Dialect) -> list[Piece]:
        matcher = self.current_matcher(dialect)
        if type(matcher) is Matcher and data and not self._states:
            read = matcher.short_paths.get(data[0])
            if read and (whole := read(data)) is not None:
                # A subclass may need to see every payload, and anybody may change the dialect.
                if type(self) is PacketReader and len(self.protocol.dialects) == 1:
                    self.short_paths = matcher.short_paths
                return [whole]
        pieces: list[Piece] = []
        position, end = 0, len(data)
        while position < end:
            try:
                piece: Piece | None = matcher.read(data, position, end, True)
                if piece is None or not piece.raw:
                    unknown = data[position : matcher.frame_end(data, position, end)]
                    piece = Data(unknown, self.unlisted(unknown))
                elif self._states and isinstance(piece, Message) and not self._is_trying:
                    self._states.sent(self.peer, piece)
            except Incomplete:
                unit = _PAYLOAD_NAMES.get(self.peer.link.transport, "payload")
                piece = self.misfit(data[position:], self.cut_short(data[position:], unit))
            pieces.append(piece)
            position += len(piece.raw)
        return pieces or [
            Data(b"", [] if self.protocol.partial else [Fault(FRAMING, "the message is empty")])
        ]

    def misfit(self, data: bytes, fault: Fault) -> Data:
        """Bytes that begin as a message does. To a partial declaration they may be one that it lacks."""
        if self.protocol.partial:
            fault = Fault(MISFIT, f"{fault.text}, so it is taken for one that isn't listed")
        return Data(data, [fault])


class SingleReader(PacketReader):
    """Reads the payloads of a declaration's own carriers, each of which is exactly one message."""

    def split(self, data: bytes, dialect: Dialect) -> list[Piece]:
        if not data:
            return super().split(data, dialect)
        try:
            message = self.current_matcher(dialect).read(data, 0, len(data), True)
        except Incomplete:
            return [self.misfit(data, self.cut_short(data, "payload"))]
        if message is None:
            return [Data(data, self.unlisted(data))]
        if extra := len(data) - len(message.raw):
            text = f"it begins as {message.type} does, but has {count_bytes(extra)} more"
            return [self.misfit(data, Fault(FRAMING, text))]
        if self._states and not self._is_trying:
            self._states.sent(self.peer, message)
        return [message]


def count_bytes(count: int) -> str:
    return "1 byte" if count == 1 else f"{count:,} bytes"
