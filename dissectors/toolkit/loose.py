"""Messages that come with no connection, as they stand on the wire beneath a protocol's own carriers."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

from dissectors.toolkit.carrying.stack import Stack
from dissectors.toolkit.common_rules import RESYNC
from dissectors.toolkit.findings import SIDES, Side
from dissectors.toolkit.formats.message import Data, Message, Piece
from dissectors.toolkit.peers import Link, Transport
from dissectors.toolkit.protocol import Protocol


def to_wire(protocol: Protocol, payload: bytes, side: Side | None = None) -> bytes:
    """A message's bytes, framed as at the start of a connection."""
    link = Link.nowhere(next(iter(protocol.transports)))
    return b"".join(Stack(protocol.carriers, link).send(SIDES.index(side or "client"), payload, None, 0.0))


def from_wire(
    protocol: Protocol, chunks: Sequence[bytes], side: Side, transport: Transport | None = None
) -> list[Piece]:
    """Like `Protocol.decode`, for bytes that are still framed. They may come from any point of a game."""
    if not protocol.carriers:
        return protocol.decode(chunks, side, transport)
    links = [Link.nowhere(transport or next(iter(protocol.transports))) for _ in range(2)]
    links[1].from_start = False
    return min((_read(protocol, chunks, side, link) for link in links), key=flaws)


def _read(protocol: Protocol, chunks: Sequence[bytes], side: Side, link: Link) -> list[Piece]:
    stack, end, peer = Stack(protocol.carriers, link), SIDES.index(side), link.peer(side)
    reader = protocol.reader(peer)
    if protocol.state_table:
        protocol.state_table.state_of(peer).doubt = inf
    pieces: list[Piece] = []
    for units in (*(stack.feed(end, chunk, 0.0) for chunk in chunks), stack.finish(end, 0.0, closed=True)):
        for unit in units:
            if unit.kind in ("message", "stream", "data"):
                found = [Data(unit.payload)] if unit.kind == "data" else reader.feed(unit.payload)
                for piece in found[:1]:
                    piece.faults = [*(one for one in unit.faults if one.rule is not RESYNC), *piece.faults]
                pieces += found
    return pieces + reader.flush("close") if reader.pending else pieces


def flaws(pieces: Sequence[Piece]) -> tuple[int, int]:
    """How many bytes weren't decoded, and how many errors there are. The better reading has fewer."""
    undecoded = sum(len(piece.raw) for piece in pieces if not isinstance(piece, Message))
    return undecoded, sum(fault.rule.level == "error" for piece in pieces for fault in piece.faults)
