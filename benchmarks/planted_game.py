"""The game of planted_server.py: its declarations, and a recording of it in each format."""

import json
from pathlib import Path
from typing import Any

from analyzer.capture.writer import PcapngWriter
from analyzer.transport.synthesis import TcpConversation
from dissectors.toolkit.peers import Address
from netcord import Framing, Int, Message, Protocol, Tag, Text, TextMessage, UInt


class Login(Message, sender="client"):
    kind = Tag(0)
    name = Text()


class Move(Message, sender="client"):
    kind = Tag(1)
    x = Int(16, range=(0, 999))
    y = Int(16)


class Say(Message, sender="client"):
    kind = Tag(2)
    text = Text()


class Bag(Message, sender="client"):
    kind = Tag(3)
    size = Int(16)


class Put(Message, sender="client"):
    kind = Tag(4)
    slot = Int(16)


class Status(Message, sender="server"):
    kind = Tag(9)
    code = UInt(8, names=["done", "long_name", "no_login", "outside", "no_bag"])


class Binary(Protocol):
    name = "planted_binary"
    carriers = [Framing(UInt(16))]
    messages = [Login, Move, Say, Bag, Put, Status]


def _as_text(message: type[Message]) -> type[Message]:
    fields = {
        name: Text()
        if field.kind == "text"
        else Int(16, range=getattr(field, "range", None), names=field.names)
        for name, field in message.declaration.visible.items()
    }
    return type(message.__name__, (TextMessage,), fields, sender=message.declaration.sender)


class Lines(Protocol):
    name = "planted_text"
    messages = [_as_text(message) for message in Binary.messages]


GAME: list[tuple[str, dict[str, Any]]] = [
    ("LOGIN", {"name": "ann"}),
    ("MOVE", {"x": 3, "y": 4}),
    ("SAY", {"text": "hello"}),
]
GAME += [("BAG", {"size": 8}), ("PUT", {"slot": 2})]


def record(format: str, path: Path, messages: int = len(GAME)) -> list[str]:
    """Returns the arguments with which netcord reads it."""

    def written(type: str, fields: dict[str, Any]) -> bytes:
        if format == "json":
            return json.dumps({"type": type, **fields}, separators=(",", ":")).encode() + b"\n"
        raw = (Binary if format == "binary" else Lines)().build(type, fields).raw
        return len(raw).to_bytes(2) + raw if format == "binary" else raw

    talk = TcpConversation(Address("10.0.0.1", 50000), Address("10.0.0.2", 5000))
    packets = talk.handshake(1000.0)
    for number, message in enumerate(GAME[:messages], 1):
        packets += talk.data(0, written(*message), 1000 + number / 50)
        packets += talk.data(1, written("STATUS", {"code": 0}), 1000.001 + number / 50)
    with path.open("wb") as file:
        writer = PcapngWriter(file)
        for packet in packets:
            writer.packet(packet)
    return [
        str(path),
        *(["--load", __file__, "-p", f"planted_{format}"] if format != "json" else ["-p", "json"]),
    ]
