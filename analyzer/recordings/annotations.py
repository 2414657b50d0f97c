"""How a recording says what the proxy did: in packet comments, which Wireshark shows too."""

from __future__ import annotations

import json
from typing import NamedTuple

from analyzer.capture.packets import ETHERNET, Packet
from analyzer.output.describe import describe_message
from analyzer.recordings.marks import Mark
from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import SIDES

PREFIX = "netcord proxy: "
# The EtherType is one that IEEE 802 sets aside for local experiments.
_CARRIER_HEADER = bytes.fromhex("020000000000 020000000000 88b5")
_COMMENTED_BYTES = 12_000
"""A comment holds 65,535 bytes, and has the message twice in hex."""


class Annotation(NamedTuple):
    transport: str
    client: str
    server: str
    end: int
    """The sender's, or the one that an injected message seems to come from."""
    mark: Mark


def fits_comment(event: Event) -> bool:
    assert event.proxy is not None
    return max(len(event.raw), len(event.proxy.raw or b"")) <= _COMMENTED_BYTES


def carrier_packet(event: Event) -> Packet:
    """A packet outside every connection, for bytes that no peer sent. It holds what was delivered."""
    assert event.proxy is not None
    frame = _CARRIER_HEADER + (event.proxy.raw or b"")
    return (event.time, ETHERNET, frame, len(frame), None)


def is_carrier(packet: Packet) -> bool:
    return packet[2].startswith(_CARRIER_HEADER)


def comment_on(event: Event, rank: int | None) -> str:
    proxy, link = event.proxy, event.channel.link
    assert proxy is not None
    facts: dict[str, object] = {"actions": proxy.actions}
    if proxy.message is not None:
        title, words = describe_message(proxy.message)
        facts["message"] = " ".join([title, *words])[:500]
    if fits_comment(event):
        facts |= {"sent": event.raw.hex(), "delivered": None if proxy.raw is None else proxy.raw.hex()}
    facts |= {"rules": [rule[:500] for rule in proxy.rules], "notes": [note[:500] for note in proxy.notes]}
    facts |= {"from": event.peer.side, "rank": rank, "transport": event.channel.transport}
    facts |= {"client": link.client.endpoint, "server": link.server.endpoint}
    return PREFIX + json.dumps(facts)


def read_comment(comment: str) -> Annotation | None:
    """None for any other comment, and for one that has been damaged."""
    if not comment.startswith(PREFIX):
        return None
    try:
        facts = json.loads(comment.removeprefix(PREFIX))
        actions, rules, notes = ([*map(str, facts[key])] for key in ("actions", "rules", "notes"))
        delivered = None if facts["delivered"] is None else bytes.fromhex(facts["delivered"])
        rank = None if facts["rank"] is None else int(facts["rank"])
        return Annotation(
            str(facts["transport"]),
            str(facts["client"]),
            str(facts["server"]),
            SIDES.index(facts["from"]),
            Mark(bytes.fromhex(facts["sent"]), rank, Interference(actions, rules, delivered, None, notes)),
        )
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
