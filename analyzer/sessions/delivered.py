"""Making sense of the bytes that the proxy delivered."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator

from analyzer.sessions.events import Channel, Interference
from dissectors.toolkit import Alteration, EncodeError, Message, Peer, UndeclaredCodec

_DELAY_NOTE = re.compile(r"\d[\d,]{0,15} ms")
"""A recording has the length of a delay only in this form."""


def lone_message(raw: bytes, channel: Channel, sender: Peer, like: Message | None = None) -> Message | None:
    """The message that these bytes are, if they are exactly one. It may be an edit of `like`."""
    protocol = channel.protocol
    if protocol is None or not raw:
        return None
    codecs = [like.codec] if like else []
    if isinstance(sender.codec, UndeclaredCodec):
        codecs.append(sender.codec)
    for dialect in protocol.dialects:
        if dialect.name == sender.dialect and not channel.layers:
            codecs += protocol.matcher(sender.side, dialect).codecs
    for codec in codecs:
        with contextlib.suppress(EncodeError):
            return codec.reread(raw)
    pieces = protocol.decode([raw], sender.side, channel.link.transport)
    return pieces[0] if len(pieces) == 1 and isinstance(pieces[0], Message) else None


def tell_session(
    channel: Channel, sender: Peer, sent: Message | bytes, interference: Interference, time: float
) -> None:
    """Let the game's referee know what the other peer got instead of what `sender` sent."""
    _move_state(channel, sender, sent, interference)
    if game := channel.game:
        receiver = sender.other
        alterations: Iterable[Alteration]
        if interference.actions == ["set"] and isinstance(sent, Message) and (edited := interference.message):
            alterations = () if interference.raw == sent.raw else (Alteration("edit", time, sent, edited),)
        else:
            alterations = _alterations(channel, sender, sent, interference, time)
        for alteration in alterations:
            receiver.alterations.add(alteration)
            game.watch.altered(receiver, alteration)
            game.session.proxy_altered(receiver, alteration)


def _move_state(channel: Channel, sender: Peer, sent: Message | bytes, interference: Interference) -> None:
    """The receiver's state follows what was delivered. A held message counts as delivered in its turn."""
    states = channel.protocol.state_table if channel.protocol else None
    actions, raw = interference.actions, interference.raw
    if states is None or ("hold" in actions and "drop" not in actions and not raw):
        return
    if interference.is_injection:
        added = lone_message(sent, channel, sender) if isinstance(sent, bytes) else sent
        if added and "hold" not in actions:
            states.delivered(sender, added)
        return
    sent_raw = sent if isinstance(sent, bytes) else sent.raw
    if raw != sent_raw and (original := states.on_its_way(sender, sent_raw)):
        states.replace(sender, original, lone_message(raw, channel, sender, original) if raw else None)


def _alterations(
    channel: Channel, sender: Peer, sent: Message | bytes, interference: Interference, time: float
) -> Iterator[Alteration]:
    actions, raw = interference.actions, interference.raw
    is_changed = raw != (sent if isinstance(sent, bytes) else sent.raw)
    if "close" in actions or "reset" in actions:
        yield Alteration("close", time)
    if "delay" in actions:
        note = next(filter(_DELAY_NOTE.fullmatch, reversed(interference.notes)), "0 ms")
        yield Alteration("delay", time, seconds=int(note[:-3].replace(",", "")) / 1000)
    if not (is_changed or interference.is_injection or "duplicate" in actions or "reorder" in actions):
        return
    message = lone_message(sent, channel, sender) if isinstance(sent, bytes) else sent
    if interference.is_injection:
        yield Alteration("release" if "hold" in actions else "add", time, delivered=message)
    elif raw is None:
        yield Alteration("hold" if "hold" in actions and "drop" not in actions else "drop", time, message)
    else:
        delivered = interference.message or lone_message(raw, channel, sender, message)
        if is_changed:
            yield Alteration("edit", time, message, delivered)
        if "duplicate" in actions:
            yield Alteration("duplicate", time, message, delivered)
        if "reorder" in actions:
            yield Alteration("reorder", time, message, delivered)
