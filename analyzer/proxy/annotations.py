"""How a recording says what the proxy did: in packet comments, which Wireshark shows too."""

from __future__ import annotations

import json

from analyzer.capture.packets import ETHERNET, Packet
from analyzer.output.describe import describe_message
from analyzer.sessions.events import Event

INTERFACE = "netcord proxy"
"""The name of a recording's interface."""
PREFIX = "netcord proxy: "
# The EtherType is the one that IEEE 802 sets aside for local experiments.
_CARRIER_HEADER = bytes.fromhex("020000000000 020000000000 88b5")
_COMMENT_CHARACTERS = 60_000


def carrier_packet(event: Event) -> Packet:
    """A packet outside every connection, for what no peer sent. It holds the delivered bytes."""
    assert event.proxy is not None
    frame = _CARRIER_HEADER + (event.proxy.raw or b"")
    return (event.time, ETHERNET, frame, len(frame), None)


def comment_on(event: Event) -> str:
    proxy = event.proxy
    assert proxy is not None
    facts: dict[str, object] = {"actions": proxy.actions}
    if proxy.message is not None:
        title, words = describe_message(proxy.message)
        facts["message"] = " ".join([title, *words])[:1000]
    facts |= {"conn": event.channel.link.number, "from": event.peer.side, "rules": proxy.rules}
    if proxy.notes:
        facts["notes"] = proxy.notes
    whole = {"sent": event.raw.hex(), "delivered": None if proxy.raw is None else proxy.raw.hex()}
    text = json.dumps(facts | whole)
    return PREFIX + (text if len(text) <= _COMMENT_CHARACTERS else json.dumps(facts))
