"""What befalls real captures: a late start, an early end, one direction only, loss and other cuts."""

from itertools import pairwise
from random import Random

from analyzer.capture.files import Capture
from analyzer.transport.headers import SYN
from tests.support.dialogue import Dialogue
from tests.support.match import decode

TCP_START = 14 + 20
"""In the recordings and the bots' matches: Ethernet, and IPv4 with no options."""


def packets_of(path):
    return [packet for batch in Capture([str(path)], warn=print) for packet in batch]


def payload_of(packet):
    frame = packet[2]
    return frame[TCP_START + 4 * (frame[TCP_START + 12] >> 4) : 14 + int.from_bytes(frame[16:18])]


def sent_by(side, packets):
    first = next(packet[2] for packet in packets if packet[2][TCP_START + 13] == SYN)
    server_port = first[TCP_START + 2 : TCP_START + 4]
    return [
        one for one in packets if (one[2][TCP_START : TCP_START + 2] == server_port) == (side == "server")
    ]


def with_loss(packets, seed, share):
    random = Random(seed)
    return [packet for packet in packets if random.random() >= share]


def said(events):
    """Each message as its ends, type, fields and bytes, in an order that holds within one direction."""
    messages = [event for event in events if event.kind == "message"]
    messages.sort(key=lambda event: (event.peer.endpoint, event.peer.other.endpoint))
    return [(e.peer.endpoint, e.peer.other.endpoint, e.type, repr(e.fields), e.raw) for e in messages]


def blame(events):
    """The errors and warnings, as rule and peer."""
    return {(f.rule, f.peer) for event in events for f in event.findings if f.level != "note"}


def recut(packets, seed, most):
    """The events of a capture whose every write TCP has cut at random, into pieces of up to `most` bytes."""
    random, dialogue, connections = Random(seed), Dialogue(), {}
    for event in decode(packets, "raw"):
        link, side = event.channel.link, event.peer.side
        dialogue.time = event.time
        if event.kind == "open":
            connections[link.number] = dialogue.connect(
                client=link.client.address, server=link.server.address
            )
        elif event.kind == "close":
            connections[link.number].close(side, event.details["how"], after=0)
        elif event.kind == "data":
            cuts = [0]
            while cuts[-1] < len(event.raw):
                cuts.append(cuts[-1] + random.randint(1, most))
            for start, stop in pairwise(cuts):
                connections[link.number].wire(side, event.raw[start:stop], after=0)
    return dialogue.events
