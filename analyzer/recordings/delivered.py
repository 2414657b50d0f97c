"""Making sense of the bytes that the proxy delivered."""

from __future__ import annotations

import contextlib

from analyzer.sessions.events import Channel, Interference
from dissectors.toolkit import EncodeError, Message, Peer


def lone_message(raw: bytes, channel: Channel, sender: Peer, like: Message | None = None) -> Message | None:
    """The message that these bytes are, if they are exactly one. It may be an edit of `like`."""
    protocol = channel.protocol
    if protocol is None or not raw:
        return None
    codecs = [like.codec] if like else []
    for dialect in protocol.dialects:
        if dialect.name == sender.dialect and "websocket" not in protocol.transports:
            codecs += protocol.matcher(sender.side, dialect).codecs
    for codec in codecs:
        with contextlib.suppress(EncodeError):
            return codec.reread(raw)
    pieces = protocol.decode([raw], sender.side, channel.link.transport)
    return pieces[0] if len(pieces) == 1 and isinstance(pieces[0], Message) else None


def misleads(sent: bytes, interference: Interference) -> bool:
    """Whether the receiver is told something else, or at another time."""
    return interference.raw != sent or bool({*interference.actions} - {"set", "split"})
