"""Building and decoding single messages from a script."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

from analyzer.languages.messages import parse_message, parse_traffic
from analyzer.languages.pasted import PastedWrite
from analyzer.sessions.loose_bytes import loose_writes
from analyzer.sessions.registry import Registry
from dissectors.toolkit import Data, Message, NetcordError, Protocol, Side

if TYPE_CHECKING:
    from analyzer.export.scapy_layers import ScapyLayers


def build(
    protocol: str | type[Protocol], message: str | dict[str, Any] | list[Any], /, **fields: Any
) -> Message:
    """A message from its type and fields, from its text form, or from plain JSON. `raw` holds its bytes."""
    chosen = protocol_named(protocol)
    if not isinstance(message, str):
        return chosen.from_json(message)
    return chosen.build(message, fields) if fields else parse_message(message, chosen)


def decode(
    protocol: str | type[Protocol], data: bytes | str, side: Side | None = None, dialect: str | None = None
) -> list[Message]:
    """The messages in bytes or hex. Bytes that are no message raise NetcordError."""
    chosen = protocol_named(protocol, dialect)
    writes = parse_traffic(data, chosen) if isinstance(data, str) else [PastedWrite(bytes(data))]
    pieces = [piece for _, piece in loose_writes(chosen, writes, side)]
    for piece in pieces:
        if isinstance(piece, Data):
            reason = piece.faults[0].text if piece.faults else "they are no message"
            raise NetcordError(f"can't decode {piece.raw[:16].hex(' ')}: {reason}")
    return [piece for piece in pieces if isinstance(piece, Message)]


def protocol_named(protocol: str | type[Protocol], dialect: str | None = None) -> Protocol:
    declared = _known(protocol) if isinstance(protocol, str) else protocol
    return declared({"dialect": dialect} if dialect else None)


@functools.cache
def _known(name: str) -> type[Protocol]:
    return type(Registry()[name])


def scapy_layers(protocol: str | type[Protocol], dialect: str | None = None) -> ScapyLayers:
    """A protocol's binary messages as Scapy layers, in its first dialect or this one."""
    from analyzer.export.scapy_layers import ScapyLayers

    return ScapyLayers(protocol_named(protocol, dialect))
