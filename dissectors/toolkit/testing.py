"""Checks for a protocol's own tests: the round trip, and splitting anywhere."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from random import Random

from dissectors.toolkit.findings import Side
from dissectors.toolkit.formats.message import Message, Piece
from dissectors.toolkit.loose import from_wire, to_wire
from dissectors.toolkit.peers import Transport
from dissectors.toolkit.protocol import Protocol

RANDOM_SPLITS = 20


def assert_round_trip(
    protocol: type[Protocol], message: Message, wire: bytes | str, *, dialect: str | None = None
) -> None:
    """Check that `message` encodes to `wire` (bytes, or hex), and that `wire` decodes to `message`."""
    data = bytes.fromhex(wire) if isinstance(wire, str) else wire
    encoded = to_wire(protocol(), message.encode(dialect), message.declaration.sender)
    if encoded != data:
        raise AssertionError(f"{message!r} encodes to {encoded.hex(' ')}, not {data.hex(' ')}")
    decoded = _read(protocol, [data], message.declaration.sender or "client", None, dialect)
    if decoded != [message]:
        raise AssertionError(f"{data.hex(' ')} decodes to {decoded}, not {message!r}")


def assert_splits_anywhere(
    protocol: type[Protocol],
    wire: bytes | str,
    messages: Iterable[Message],
    *,
    sender: Side = "client",
    dialect: str | None = None,
) -> None:
    """Check that a TCP stream gives `messages` whole, byte by byte, cut at each offset and cut at random."""
    data = bytes.fromhex(wire) if isinstance(wire, str) else wire
    expected = list(messages)
    inner = range(1, len(data))
    random = Random(0)
    cuttings = [[], list(inner), *([offset] for offset in inner[:256])]
    cuttings += [sorted(random.sample(inner, random.randint(0, len(inner)))) for _ in range(RANDOM_SPLITS)]
    for cuts in cuttings:
        chunks = [data[start:stop] for start, stop in pairwise([0, *cuts, len(data)])]
        decoded = _read(protocol, chunks, sender, "tcp", dialect)
        if decoded != expected:
            raise AssertionError(f"cut at {cuts or 'no offset'}, it decodes to {decoded}, not {expected}")
        if not protocol.carriers and b"".join(piece.raw for piece in decoded) != data:
            raise AssertionError(
                f"cut at {cuts or 'no offset'}, its messages' bytes don't add up to the stream"
            )


def _read(
    protocol: type[Protocol],
    chunks: list[bytes],
    side: Side,
    transport: Transport | None,
    dialect: str | None,
) -> list[Piece]:
    return from_wire(protocol({"dialect": dialect} if dialect else None), chunks, side, transport)
