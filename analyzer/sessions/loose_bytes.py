"""Decoding bytes that come with no connection."""

from __future__ import annotations

from analyzer.sessions.events import Channel, Event
from dissectors.toolkit import SIDES, Link, Message, NetcordError, Piece, Protocol, Side


def loose_pieces(protocol: Protocol, data: bytes, side: Side | None) -> tuple[Side, list[Piece]]:
    """The sender and its pieces. With no `side`, it is the one for which the bytes make more sense."""
    sides = [side] if side else SIDES if protocol.has_sides else SIDES[:1]
    readings = {one: protocol.decode([data], one) for one in sides}
    flaws = {one: _flaws(pieces) for one, pieces in readings.items()}
    best = min(sides, key=flaws.__getitem__)
    if len(sides) == 2 and not any(map(any, flaws.values())) and readings["client"] != readings["server"]:
        client, server = (getattr(readings[one][0], "type", "") for one in SIDES)
        raise NetcordError(
            f"this is {client} from the client, or {server} from the server: say which with --from"
        )
    return best, readings[best]


def _flaws(pieces: list[Piece]) -> tuple[int, int]:
    undecoded = sum(len(piece.raw) for piece in pieces if not isinstance(piece, Message))
    return undecoded, sum(fault.rule.level == "error" for piece in pieces for fault in piece.faults)


def loose_events(protocol: Protocol, data: bytes, side: Side | None) -> list[Event]:
    sender, pieces = loose_pieces(protocol, data, side)
    link = Link.nowhere(next(iter(protocol.transports)))
    channel = Channel(link, "udp" if link.transport == "udp" else "tcp", None, protocol)
    events = []
    for number, piece in enumerate(pieces, 1):
        message = piece if isinstance(piece, Message) else None
        event = Event(
            "data" if message is None else "message", 0.0, 0, channel, link.peer(sender), piece.raw, message
        )
        event.no = number
        event.findings = [protocol.finding(fault, sender) for fault in piece.faults]
        events.append(event)
    return events
