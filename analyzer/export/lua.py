"""A Wireshark dissector: a protocol's tables, then the Lua that is the same for every protocol."""

from __future__ import annotations

from importlib.resources import files
from typing import NamedTuple

from analyzer.export.lua_syntax import comment, literal
from analyzer.export.lua_tables import Inexpressible, Tables
from dissectors.toolkit import NetcordError, Protocol

_PORT_TABLES = {"tcp": "tcp.port", "udp": "udp.port", "websocket": "ws.port"}


class Dissector(NamedTuple):
    source: str
    omissions: list[str]
    """The messages that it can't decode, each with the reason."""


def lua_dissector(protocol: Protocol) -> Dissector:
    reasons = _inexpressible(protocol)
    if len(reasons) == len(protocol.messages):
        cause = next((f"{type}: {reason}" for type, reason in reasons.items()), "it declares none")
        raise NetcordError(
            f"no message of {protocol.name} can be put in a Lua dissector ({cause}). To see them "
            "in Wireshark as packet comments, use `netcord read FILE -w OUT.pcapng`."
        )
    messages = [message for message in protocol.messages if message.type not in reasons]
    tables = Tables(protocol.carriers)
    dialects = [
        {"name": dialect.name, "messages": [tables.message(message, dialect) for message in messages]}
        for dialect in protocol.dialects
    ]
    name = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in protocol.name)
    fixed = protocol.fixed_dialect
    declaration = {
        "name": name,
        "ports": [
            {"table": _PORT_TABLES[transport], "port": port}
            for transport, port in protocol.transports.items()
        ],
        "option": protocol.dialect_option,
        "preferred": protocol.dialects.index(fixed) + 1 if fixed else 0,
        "has_sides": protocol.has_sides,
        "largest": protocol.max_message_size,
        "fields": tables.fields(),
        "dialects": dialects,
    }
    omissions = [f"{type} is left out and shows as data: {reason}" for type, reason in reasons.items()]
    if protocol.transitions:
        omissions.append("Phases aren't followed: where several messages fit, the first listed is shown")
    if any(carrier.as_fields() == () for carrier in protocol.carriers):
        omissions.append("Nothing is inflated, so messages may show as data once compression is on")
    header = [
        f"A Wireshark dissector for {name}, made by `netcord export lua {name}`.",
        f"Load it with `wireshark -X lua_script:{name}.lua`, or put it in the Lua plugins folder.",
        "",
        "It decodes messages and checks each field's range. What the protocol does in Python",
        "is not here: detection, session rules, its own readers and codecs. On other ports, use Decode As.",
        *omissions,
    ]
    parts = [
        "\n".join(map(comment, header)) + "\n",
        f"local declaration = {literal(declaration)}\n",
        *((files(__package__) / part).read_text("ascii") for part in ("reader.lua", "dissector.lua")),
    ]
    return Dissector("\n".join(parts), omissions)


def _inexpressible(protocol: Protocol) -> dict[str, str]:
    reasons = {}
    for message in protocol.messages:
        try:
            for dialect in protocol.dialects:
                Tables(protocol.carriers).message(message, dialect)
        except Inexpressible as reason:
            reasons[message.type] = str(reason)
    return reasons
