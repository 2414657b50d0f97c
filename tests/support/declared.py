"""Declares throwaway messages and protocols, and reads bytes with them."""

from dissectors.toolkit import Message, Protocol


def message_class(base=Message, options=None, /, **fields):
    return type("Sample", (base,), fields, **(options or {}))


def protocol_of(*messages, transport="tcp", **attributes):
    declared = {"name": "toy", "transports": {transport: None}, "messages": messages, **attributes}
    return type("Toy", (Protocol,), declared)


def as_bytes(wire):
    return bytes.fromhex(wire) if isinstance(wire, str) else wire


def pieces_of(wire, *messages, transport="udp", **attributes):
    return protocol_of(*messages, transport=transport, **attributes)().decode([as_bytes(wire)], "client")


def read_one(message, wire, **attributes):
    (piece,) = pieces_of(wire, message, **attributes)
    assert isinstance(piece, message), piece
    return piece


def broken(piece):
    """The names of the rules that a piece breaks."""
    return [fault.rule.name for fault in piece.faults]


def bytes_by_name(message):
    """The hex that each span covers."""
    return {
        span.name: message.raw[span.start // 8 : (span.start + span.bits) // 8].hex()
        for span in message.spans()
    }
