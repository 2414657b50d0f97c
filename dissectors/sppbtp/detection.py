"""How much a connection's first traffic looks like SPPBTP.

Each keyword is an English word that other protocols use too, so arguments and turns carry the evidence.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

from dissectors.sppbtp.endings import KEYWORD
from dissectors.sppbtp.rules import FRAMING
from dissectors.sppbtp.syntax import version_number
from dissectors.toolkit import (
    CERTAIN,
    FAMILIAR_HINT,
    LIKELY,
    RULED_OUT,
    Data,
    Message,
    Piece,
    Protocol,
    Sample,
    Side,
)

HOPELESS_BYTES = 512
"""How much may pass without a keyword on a connection that is seen from its start."""
SHORTEST_RALLY = 0.25
"""Seconds. One side's BALLs that come faster are a stream of positions."""
VERSIONED_NAME = 26.0
ACKNOWLEDGEMENT = 14.0
"""The evidence in a QUIT that answers the other side's DONE. Any other could be any protocol's."""
FOREIGN_LINE = -12.0
FOREIGN_BYTES = -2.0

_KEYWORD = re.compile(KEYWORD.replace(b"?i:", b"?:"))
_WORD = re.compile(rb"[A-Za-z]{4,8}(?:\r?\n)?(?:\0.*)?", re.DOTALL)
_WEIGHTS = {"SERV": 24.0, "MISS": 14.0, "DONE": 14.0, "QUIT": 4.0, "ERR": 14.0}


def weigh_command(message: Message) -> float:
    fields = message.fields
    sound = all(fault.rule.level == "note" for fault in message.faults)
    versioned = version_number(fields.get("version", "")) is not None
    if message.type == "HELO":
        numbers = ("ticks_per_second" in fields) + ("net_height" in fields)
        return CERTAIN if versioned and numbers == 2 else 10.0 * (numbers + versioned)
    if message.type == "NAME":
        return VERSIONED_NAME if versioned and sound else 8.0 * sound
    if message.type == "BALL":
        return 14.0 if sound and fields["xttm"] > 0 and fields["net_position"] >= 0 else -8.0
    return _WEIGHTS[message.type] * sound


def weigh_traffic(protocol: Protocol, sample: Sample) -> float:
    sent: dict[Side, bytes] = {}
    for side, data, _ in sample.chunks:
        sent[side] = sent.get(side, b"") + (data if isinstance(data, bytes) else b"")
    if not _KEYWORD.search(b" ".join(sent.values()).upper()):
        if sample.familiar and all(not data or _WORD.fullmatch(data) for data in sent.values()):
            return LIKELY - FAMILIAR_HINT
        hopeless = sample.link.from_start and sum(map(len, sent.values())) > HOPELESS_BYTES
        return RULED_OUT if hopeless else 0.0

    evidence = 0.0
    counts: Counter[str] = Counter()
    latest_type, latest_side, latest_time = "", "", 0.0
    for side, piece, time in read_pieces(protocol, sample):
        if isinstance(piece, Data):
            if any(fault.rule is FRAMING for fault in piece.faults):
                evidence += FOREIGN_LINE if piece.raw[:3].isalnum() else FOREIGN_BYTES
            continue
        weight = weigh_command(piece)
        if piece.type == "BALL":
            again = (latest_type, latest_side) == ("BALL", side)
            if again and (len(sent) == 2 or time - latest_time < SHORTEST_RALLY):
                weight = min(weight, 0.0)
        elif piece.type == "QUIT" and latest_type == "DONE" and latest_side != side:
            weight = ACKNOWLEDGEMENT
        elif counts[piece.type] >= 2:
            weight = 0.0
        latest_type, latest_side, latest_time = piece.type, side, time
        if weight > 0:
            counts[piece.type] += 1
            # With no handshake, this tells which end is the server.
            weight += piece.type in ("HELO", "SERV", "NAME") and (side == "client") == (piece.type == "NAME")
        evidence += weight
        if piece.type == "HELO" and weight >= CERTAIN:
            return weight
    return _capped(evidence, set(counts), sample)


def _capped(evidence: float, types: set[str], sample: Sample) -> float:
    if sample.familiar:
        return max(evidence, CERTAIN - FAMILIAR_HINT) if evidence > 0 else LIKELY - FAMILIAR_HINT
    if evidence < -CERTAIN:
        return RULED_OUT
    if types <= {"BALL", "QUIT"}:
        # `BALL x y vx vy` can pass for a while, but such a program never introduced itself.
        return 0.0 if sample.link.from_start else max(0.0, min(evidence, CERTAIN - 1))
    if types == {"NAME"} and evidence >= VERSIONED_NAME:
        # With the client's direction alone, one large buffer can fill the whole sample.
        return LIKELY
    return max(evidence, 0.0) if len(types) > 1 else 0.0


def read_pieces(protocol: Protocol, sample: Sample) -> Iterator[tuple[Side, Piece, float]]:
    """Both directions in order, as though each were over."""
    readers = {peer.side: protocol.reader(peer) for peer in (sample.link.client, sample.link.server)}
    time = 0.0
    for side, data, now in sample.chunks:
        for who, reader in readers.items():
            if reader.pending and (who != side or now - time >= reader.idle_time):
                yield from ((who, piece, time) for piece in reader.flush("reply" if who != side else "idle"))
        time = now
        pieces = readers[side].gap(data) if isinstance(data, int) else readers[side].feed(data)
        yield from ((side, piece, time) for piece in pieces)
    for side, reader in readers.items():
        yield from ((side, piece, time) for piece in reader.flush("close") if isinstance(piece, Message))
