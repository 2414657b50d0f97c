"""How a recording says what the proxy did: in packet comments, which Wireshark shows too."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from analyzer.capture.packets import ETHERNET, Packet
from analyzer.output.describe import describe_message
from analyzer.recordings.marks import Mark
from analyzer.sessions.events import Channel, Event, Interference
from analyzer.transport.stream import Closing
from dissectors.toolkit import SIDES

PREFIX = "netcord proxy: "
_PROTOCOL_PREFIX = "netcord proxy decoded this connection as: "
_INTERCEPTED_PREFIX = "netcord proxy acknowledges and renumbers from here on: "
_PART_PREFIX = "netcord proxy, to be continued: "
_PART_CHARACTERS = 60_000
"""A comment holds 65,535 bytes."""
_PACKET_CHARACTERS = 800_000
"""The most text that all the comments on one packet hold. The writer takes a little more."""
_CARRIED_BYTES = 65_000
# The EtherTypes are the two that IEEE 802 sets aside for local experiments.
_CARRIER_HEADER = bytes.fromhex("020000000000 020000000000 88b5")
_OVERFLOW_HEADER = bytes.fromhex("020000000000 020000000000 88b6")


class Annotation(NamedTuple):
    transport: str
    client: str
    server: str
    end: int
    """The sender's, or the one that an injected message seems to come from."""
    mark: Mark
    """An injected message's `rank` is the number of its packet's events that come before it."""
    closing: Closing | None
    """Set if the packet is a FIN or RST that a rule made."""

    @property
    def is_added(self) -> bool:
        """Whether it tells of something that no peer sent."""
        return bool(self.closing) or self.mark.interference.is_injection


class Decoded(NamedTuple):
    """How the proxy read a connection, which a reader may have too little to detect."""

    protocol: str
    over: str
    transport: str
    client: str
    server: str

    @classmethod
    def of(cls, protocol: str, channel: Channel) -> Decoded:
        link = channel.link
        return cls(
            protocol, channel.over or "", channel.transport, link.client.endpoint, link.server.endpoint
        )

    @classmethod
    def among(cls, comments: Iterable[str]) -> Decoded | None:
        for comment in comments:
            if comment.startswith(_PROTOCOL_PREFIX):
                with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
                    facts = json.loads(comment.removeprefix(_PROTOCOL_PREFIX))
                    return cls(*(str(facts[name]) for name in cls._fields))
        return None

    def comment(self) -> str:
        return _PROTOCOL_PREFIX + json.dumps(self._asdict())


class Intercepted(NamedTuple):
    """From here on, a peer's acknowledgements are of the proxy's numbers and not of the other peer's."""

    carrier: str
    client: str
    server: str

    @classmethod
    def among(cls, comments: Iterable[str]) -> Intercepted | None:
        for comment in comments:
            words = comment.removeprefix(_INTERCEPTED_PREFIX).split()
            if comment.startswith(_INTERCEPTED_PREFIX) and len(words) == len(cls._fields):
                return cls(*words)
        return None

    def comment(self) -> str:
        return _INTERCEPTED_PREFIX + " ".join(self)


def carrier_packet(time: float, delivered: bytes | None = None) -> Packet:
    """A packet outside every connection, for a comment that has no other. It holds what was delivered."""
    frame = _CARRIER_HEADER + (delivered or b"")
    return (time, ETHERNET, frame[:_CARRIED_BYTES], len(frame), None)


def is_carrier(packet: Packet) -> bool:
    return packet[2].startswith(_CARRIER_HEADER)


def is_overflow(packet: Packet) -> bool:
    return packet[2].startswith(_OVERFLOW_HEADER)


def with_overflow(packet: Packet, comments: list[str]) -> Iterator[tuple[Packet, list[str]]]:
    """The packet with its comments. Those that it has no room for come first, on empty packets."""
    start = size = 0
    for index, comment in enumerate(comments):
        size += len(comment)
        if size > _PACKET_CHARACTERS:
            yield (packet[0], ETHERNET, _OVERFLOW_HEADER, len(_OVERFLOW_HEADER), None), comments[start:index]
            start, size = index, len(comment)
    yield packet, comments[start:]


def comments_on(event: Event, rank: int | None) -> list[str]:
    """One, unless the message is very long."""
    proxy, link = event.proxy, event.channel.link
    assert proxy is not None
    facts: dict[str, object] = {"actions": proxy.actions}
    if proxy.message is not None:
        title, words = describe_message(proxy.message)
        facts["message"] = " ".join([title, *words])[:500]
    facts |= {"sent": event.raw.hex(), "delivered": None if proxy.raw is None else proxy.raw.hex()}
    facts |= {"rules": [rule[:500] for rule in proxy.rules], "notes": [note[:500] for note in proxy.notes]}
    facts |= {"from": event.peer.side, "rank": rank, "transport": event.channel.transport}
    facts |= {"client": link.client.endpoint, "server": link.server.endpoint}
    if event.kind == "close":
        facts["closing"] = "reset" if "reset" in proxy.actions else "fin"
    text = json.dumps(facts)
    parts = [text[at : at + _PART_CHARACTERS] for at in range(0, len(text), _PART_CHARACTERS)]
    return [*(_PART_PREFIX + part for part in parts[:-1]), PREFIX + parts[-1]]


def read_comments(comments: Iterable[str]) -> list[Annotation]:
    """Other people's comments are passed over, and so are damaged ones."""
    annotations, parts = [], []
    for comment in comments:
        if comment.startswith(_PART_PREFIX):
            parts.append(comment.removeprefix(_PART_PREFIX))
        elif comment.startswith(PREFIX):
            with contextlib.suppress(ValueError, KeyError, TypeError, OverflowError, RecursionError):
                annotations.append(_annotation(json.loads("".join(parts) + comment.removeprefix(PREFIX))))
            parts.clear()
    return annotations


def _annotation(facts: dict[str, Any]) -> Annotation:
    actions, rules, notes = ([*map(str, facts[key])] for key in ("actions", "rules", "notes"))
    delivered = None if facts["delivered"] is None else bytes.fromhex(facts["delivered"])
    rank = None if facts["rank"] is None else int(facts["rank"])
    return Annotation(
        str(facts["transport"]),
        str(facts["client"]),
        str(facts["server"]),
        SIDES.index(facts["from"]),
        Mark(bytes.fromhex(facts["sent"]), rank, Interference(actions, rules, delivered, None, notes)),
        facts["closing"] if facts.get("closing") in ("fin", "reset") else None,
    )
