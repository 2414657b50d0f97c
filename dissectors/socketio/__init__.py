"""Socket.IO 4: events by name, acknowledgements, namespaces and attachments, in JSON or MessagePack."""

from __future__ import annotations

import re

from dissectors.socketio.codec import TextPacketCodec
from dissectors.socketio.session import ACK, SocketIoReader, SocketIoReplay, SocketIoSession
from dissectors.toolkit import (
    CERTAIN,
    SIDES,
    Message,
    Peer,
    Piece,
    Reader,
    Sample,
    Session,
    Side,
    UndeclaredProtocol,
)

_AS_BROWSERS_SHOW = re.compile(r"4?([0-4](?:/[^,]*,)?\d*[\[{].*)", re.DOTALL)
"""A packet with JSON in it. A browser's tools show it with Engine.IO's 4 in front."""


class SocketIo(UndeclaredProtocol):
    """Any game on Socket.IO 3 or 4."""

    name = "socketio"
    transports = {"engineio": None}
    default_codec = TextPacketCodec()
    textual = True
    rules = (ACK,)
    session = SocketIoSession
    contextual_keys = ("ack_of",)
    replay = SocketIoReplay

    def recognise(self, sample: Sample) -> float:
        # Little else runs on Engine.IO, so one packet is enough, and outweighs being valid MessagePack.
        pieces = [piece for side in SIDES for piece in self._pieces(sample, side)]
        return 2 * CERTAIN if any(isinstance(piece, Message) for piece in pieces) else 0.0

    def _pieces(self, sample: Sample, side: Side) -> list[Piece]:
        reader = self.reader(sample.link.peer(side))
        payloads = [data for sender, data, _ in sample.chunks if sender == side and isinstance(data, bytes)]
        return [piece for payload in payloads[:8] for piece in reader.feed(payload)]

    def from_pasted(self, text: str) -> bytes | None:
        found = _AS_BROWSERS_SHOW.fullmatch(text.strip())
        return found[1].encode(errors="replace") if found else None

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        return SocketIoReader(self, peer, session)
