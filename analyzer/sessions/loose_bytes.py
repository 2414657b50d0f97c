"""Decoding bytes that come with no connection."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

from analyzer.sessions.events import Channel, Event
from dissectors.toolkit import SIDES, Link, Message, NetcordError, Piece, Protocol, Side
from dissectors.toolkit.loose import flaws, from_wire


def loose_pieces(protocol: Protocol, chunks: list[bytes], side: Side | None) -> tuple[Side, list[Piece]]:
    """The sender and its pieces. With no `side`, it is the one for which the bytes make more sense."""
    sides = [side] if side else SIDES if protocol.has_sides else SIDES[:1]
    readings = {one: _reading(protocol, chunks, one) for one in sides}
    flawed = {one: flaws(pieces) for one, pieces in readings.items()}
    best = min(sides, key=flawed.__getitem__)
    if len(sides) == 2 and not any(map(any, flawed.values())) and readings["client"] != readings["server"]:
        client, server = (getattr(readings[one][0], "type", "") for one in SIDES)
        raise NetcordError(
            f"this is {client} from the client, or {server} from the server: say which with --from"
        )
    return best, readings[best]


def _reading(protocol: Protocol, chunks: list[bytes], side: Side) -> list[Piece]:
    """Bytes from the wire are still in a protocol's own carriers, but the `raw` of a record isn't."""
    pieces = from_wire(protocol, chunks, side)
    if protocol.carriers and any(flaws(pieces)) and not any(flaws(bare := protocol.decode(chunks, side))):
        return bare
    return pieces


def loose_writes(
    protocol: Protocol, writes: Sequence[tuple[bytes, str]], side: Side | None
) -> list[tuple[Side, Piece]]:
    """The pieces of several writes, in their order. Each write has a label for its sender.

    `side` is the sender of all of them, or chooses among those whose labels are sides.
    """
    labels = list(dict.fromkeys(label for _, label in writes))
    if side and len(labels) > 1:
        if side not in labels:
            raise NetcordError("this holds packets of several senders, so leave --from out")
        labels = [side]
    ordered: list[tuple[int, Side, Piece]] = []
    for turn, label in enumerate(labels):
        places = [place for place, write in enumerate(writes) if write[1] == label]
        chunks = [writes[place][0] for place in places]
        known = side or next((one for one in SIDES if one == label), None)
        if known is None and not protocol.has_sides:
            known = SIDES[turn % 2]
        sender, pieces = loose_pieces(protocol, chunks, known)
        ends, position = list(accumulate(map(len, chunks))), 0
        for piece in pieces:
            position += len(piece.raw)
            ordered.append((places[min(bisect_left(ends, position), len(places) - 1)], sender, piece))
    return [(sender, piece) for _, sender, piece in sorted(ordered, key=lambda entry: entry[0])]


def loose_events(protocol: Protocol, pieces: Sequence[tuple[Side, Piece]]) -> list[Event]:
    link = Link.nowhere(next(iter(protocol.transports)))
    channel = Channel(link, "udp" if link.transport == "udp" else "tcp", None, protocol)
    events = []
    for number, (sender, piece) in enumerate(pieces, 1):
        message = piece if isinstance(piece, Message) else None
        event = Event(
            "data" if message is None else "message", 0.0, 0, channel, link.peer(sender), piece.raw, message
        )
        event.no = number
        event.findings = [protocol.finding(fault, sender) for fault in piece.faults]
        events.append(event)
    return events
