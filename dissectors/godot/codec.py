"""What Godot 3 and 4 have in common: calls with a node and arguments, in an envelope that names peers.

A connection's codec asks its `Memory` what ids stand for. Each message gets a codec of its own sort that
holds just the answers which it needed, so that it can be shown and edited whatever comes later.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar, Self

from dissectors.formats.variant import Kinds
from dissectors.godot.memory import Memory, Sender
from dissectors.godot.packet import ADDRESSES, Ask, Call, Packet, Question, Values, check_names, written
from dissectors.toolkit import (
    EncodeError,
    Message,
    Mismatch,
    Side,
    Span,
    UndeclaredCodec,
    UndeclaredMessage,
    brief,
)

SERVER = 1
SEND_BYTES = "send_bytes"
Answers = tuple[tuple[Question, Any], ...]


class GodotMessage(UndeclaredMessage):
    codec: GodotCodec

    def is_routine(self) -> bool:
        return self.type == "SYNC"

    def remark(self) -> str | None:
        if self.type == "SIMPLIFY_PATH":
            return self.codec.advice(self)
        is_unannounced = "args" in self.fields and type(self.fields.get("node")) is int
        return "the node's path wasn't seen" if is_unannounced else None

    def edit(self, changes: Mapping[Any, Any]) -> Self:
        edited = super().edit(changes)
        node, answers = edited.fields.get("node"), self.codec.answers
        methods = answers.get(("methods", self.fields.get("node")))
        if methods is None or edited.type == self.type:
            return edited
        # A call that is sent to another node is taken to be the same method there.
        codec = self.codec.knowing((*answers.items(), (("methods", node), methods)))
        return codec.reread(edited.raw)  # type: ignore[return-value]


class GodotCodec(UndeclaredCodec):
    """Reads and writes what one side sends."""

    kinds: ClassVar[Kinds]
    raw_command: ClassVar[int]
    message_class = GodotMessage

    def __init__(self, side: Side, transport: str, memory: Memory | None, answers: Answers = ()) -> None:
        self.side = side
        self.transport = transport
        self.memory = memory
        self.answers = dict(answers)

    def __reduce__(self) -> tuple[Any, ...]:
        return _knowing, (type(self), self.side, self.transport, tuple(self.answers.items()))

    def knowing(self, answers: Answers) -> GodotCodec:
        return _knowing(type(self), self.side, self.transport, answers)

    @abstractmethod
    def parse(self, packet: Packet, ask: Ask) -> None:
        """Read the envelope and the command."""

    @abstractmethod
    def wrap(self, command: bytes, fields: Values, old: Packet | None) -> bytes:
        """Put the envelope that these fields ask for around a command."""

    @abstractmethod
    def write_engine_message(self, type: str, fields: Values) -> bytes | None:
        """A whole new packet of the engine's own, or None if the type is a method's name."""

    @abstractmethod
    def new_call(self, sender: Sender, type: str, fields: Values) -> tuple[Call, Values]:
        """How to write a new call, and its fields with any types that a project gives."""

    @abstractmethod
    def write_call(self, call: Call, fields: Values) -> bytes: ...

    def advice(self, message: Message) -> str | None:
        return None

    def take(self, payload: bytes) -> Message:
        """Read a packet that was really sent, and remember what it announces."""
        packet, message = self.unpack(payload)
        self.learn(packet)
        return message

    def learn(self, packet: Packet) -> None:
        assert self.memory is not None
        sender = self.side, packet.origin
        if packet.call:
            self.memory.keep_example(packet, "call", packet.type, packet.fields["node"])
            self.memory.keep_example(packet, "call", packet.type)
        elif packet.type == "SIMPLIFY_PATH":
            self.memory.put("path", sender, packet.fields["id"], value=packet.fields["node"])
        elif packet.type == "PEER_ID":
            self.memory.client_id = packet.fields["peer"]

    def unpack(self, raw: bytes) -> tuple[Packet, Message]:
        if not raw:
            raise Mismatch
        packet, memory, answers = Packet(self.kinds, raw), self.memory, {}

        def ask(origin: int, question: Question) -> Any:
            if memory is None:
                return self.answers.get(question)
            if (answer := memory.ask((self.side, origin), question)) is not None:
                answers[question] = answer
            return answer

        self.parse(packet, ask)
        packet.skip_rest()
        codec = packet.codec = self.knowing(tuple(answers.items())) if memory else self
        return packet, codec.named(packet.type, packet.fields, raw, packet.faults)

    def read(self, raw: bytes) -> Message:
        return self.unpack(raw)[1]

    def spans(self, message: Message) -> list[Span]:
        return self.unpack(message.raw)[0].spans()

    def edit(self, message: Message, values: Values) -> bytes:
        packet = self.unpack(message.raw)[0]
        old, new = _unaddressed(packet.fields), _unaddressed(values)
        if call := packet.call:
            check_names(packet.type, new, list(old))
            is_resized = not isinstance(new["args"], list) or len(new["args"]) != len(old["args"])
            if is_resized or new["node"] != old["node"] or call.is_raw:
                call = call._replace(node=call.node if new["node"] == old["node"] else _node(new))
                return self.wrap(self.write_call(call, new), values, packet)
        return self.wrap(packet.spliced(old, new), values, packet)

    def write(self, type: str, fields: Values) -> bytes:
        if (whole := self.write_engine_message(type, fields)) is not None:
            return whole
        own = _unaddressed(fields)
        if type == SEND_BYTES and "node" not in own:
            check_names(type, own, ["args"])
            arguments = own["args"]
            content = arguments[0] if isinstance(arguments, list) and len(arguments) == 1 else arguments
            return self.wrap(bytes([self.raw_command]) + written("args[0]", "bytes", content), fields, None)
        example = self.example(type, own.get("node"))
        if "node" not in own and example:
            own["node"] = example.fields["node"]
        check_names(type, own, ["node"], ["args", "rset"][: 2 if self.kinds.version < 4 else 1])
        call, own = self.new_call(self.sender_of(fields), type, {"args": [], **own, "node": _node(own)})
        likes = example.call.likes if example and example.call else ()
        return self.wrap(self.write_call(call._replace(likes=likes), own), fields, None)

    def example(self, type: str, node: Any) -> Packet | None:
        """The latest call of a method: on that node, or else on any."""
        memory = self.memory or Memory()
        on_node = memory.example("call", type, node) if isinstance(node, str | int) else None
        return on_node or memory.example("call", type)

    def sender_of(self, fields: Values) -> Sender:
        origin = fields.get("from_peer") if self.side == "server" else None
        return self.side, origin if isinstance(origin, int) and origin != SERVER else 0


@lru_cache(maxsize=1024)
def _knowing(codec: type[GodotCodec], side: Side, transport: str, answers: Answers) -> GodotCodec:
    return codec(side, transport, None, answers)


def read_bytes(packet: Packet) -> None:
    packet.type, packet.fields["args"] = SEND_BYTES, [packet.read("args[0]", "bytes", ("args", 0))]


def _unaddressed(fields: Values) -> Values:
    return {name: value for name, value in fields.items() if name not in ADDRESSES}


def _node(fields: Values) -> str | int:
    node = fields["node"]
    if isinstance(node, str):
        return node.removeprefix("/root/")
    if type(node) is not int or not 0 <= node < 1 << 31:
        raise EncodeError(f'node takes a path such as "Main/Player", or a path\'s id, not {brief(node)}')
    return node
