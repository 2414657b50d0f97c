"""Godot 3's packets, as core/io/multiplayer_api.cpp and its ENet and WebSocket peers write them."""

from __future__ import annotations

from dissectors.formats.variant import GODOT3
from dissectors.godot.codec import SERVER, GodotCodec, read_bytes
from dissectors.godot.memory import Sender
from dissectors.godot.packet import (
    Ask,
    Call,
    Layout,
    Packet,
    Values,
    read_node,
    with_path,
    write_arguments,
    write_fixed,
    written,
)
from dissectors.toolkit import EncodeError, Message, Mismatch

CALL, SET, SIMPLIFY_PATH, CONFIRM_PATH, RAW = range(5)
COMMANDS: dict[int, tuple[str, Layout]] = {
    SIMPLIFY_PATH: ("SIMPLIFY_PATH", [("id", "id"), ("node", "text")]),
    CONFIRM_PATH: ("CONFIRM_PATH", [("node", "text")]),
}
PEER: Layout = [("peer", "peer")]
NOTICES = {"enet": {0: "ADD_PEER", 1: "DEL_PEER"}, "websocket": {1: "ADD_PEER", 2: "DEL_PEER", 3: "PEER_ID"}}
"""What the server tells its clients about each other, by its code. On ENet these have channel 0."""
ENET_NOTICE_BYTES = 8
OLD_FLAGS = [number.to_bytes(4, "little") for number in range(3)]
"""Godot 3.0 and 3.1 put ENet's flags after the addresses. No command begins so, since path ids start at 1."""


class Godot3Codec(GodotCodec):
    protocol = "godot3"
    kinds = GODOT3
    raw_command = RAW

    def parse(self, packet: Packet, ask: Ask) -> None:
        on_enet = self.transport == "enet"
        is_notice = len(packet.data) == ENET_NOTICE_BYTES if on_enet else packet.data[0] != 0
        notice = packet.read("notice", "id" if on_enet else "byte") if is_notice or not on_enet else None
        if is_notice and notice not in NOTICES[self.transport]:
            raise Mismatch
        if not (is_notice and on_enet):
            source, target = packet.read("from_peer", "peer"), packet.read("to_peer", "peer")
        if is_notice:
            packet.fixed(NOTICES[self.transport][notice or 0], PEER)
            return
        if on_enet and ask(0, ("has flags",)):
            packet.read("flags", "id")
        packet.body = packet.position
        packet.origin = source if self.side == "server" and source != SERVER else 0
        command = packet.read("command", "byte")
        if command in (CALL, SET):
            self._read_call(packet, command, ask)
        elif command == RAW:
            read_bytes(packet)
        elif command in COMMANDS:
            packet.fixed(*COMMANDS[command])
        else:
            raise Mismatch
        if self.side == "server" and source != SERVER:
            packet.fields["from_peer"] = source
        elif self.side == "client" and target != SERVER:
            packet.fields["to_peer"] = target

    def _read_call(self, packet: Packet, command: int, ask: Ask) -> None:
        node = read_node(packet, "id")
        packet.type = packet.read("property" if command == SET else "method", "text")
        packet.fields["node"] = node if isinstance(node, str) else ask(packet.origin, ("path", node)) or node
        items = packet.arguments(1 if command == SET else packet.read("argument count", "byte"))
        if command == SET:
            packet.fields["rset"] = True
        packet.call = Call(node, packet.type, items)

    def take(self, payload: bytes) -> Message:
        assert self.memory is not None
        if len(payload) > 12 and self.transport == "enet" and self.memory.get("has flags") is None:
            self.memory.put("has flags", value=payload[8:12] in OLD_FLAGS)
        return super().take(payload)

    def learn(self, packet: Packet) -> None:
        super().learn(packet)
        assert self.memory is not None
        if packet.body and self.memory.client_id is None:
            source, target = addresses_of(packet)
            peer = source if self.side == "client" else target
            self.memory.client_id = peer if peer > SERVER else None

    def wrap(self, command: bytes, fields: Values, old: Packet | None) -> bytes:
        if old and not old.body:
            return command
        client = self.memory.client_id if self.memory else None
        source, target = (client, SERVER) if self.side == "client" else (SERVER, client or 0)
        if old and self.side == "client":
            source = addresses_of(old)[0]
        elif old:
            target = addresses_of(old)[1]
        if (source := fields.get("from_peer", source)) is None:
            raise EncodeError("the client's peer id hasn't been seen, so give it as from_peer=N")
        peers = written("from_peer", "peer", source) + written(
            "to_peer", "peer", fields.get("to_peer", target)
        )
        if self.transport != "enet":
            return b"\0" + peers + command
        has_flags = self.memory and self.memory.get("has flags")
        return peers + (old.data[8 : old.body] if old else OLD_FLAGS[1] if has_flags else b"") + command

    def write_engine_message(self, type: str, fields: Values) -> bytes | None:
        for code, name in NOTICES[self.transport].items():
            if type == name:
                head = written("notice", "id", code)
                if self.transport != "enet":
                    head = bytes([code]) + written("from_peer", "peer", SERVER) + bytes(4)
                return head + write_fixed(type, PEER, fields)
        for code, (name, layout) in COMMANDS.items():
            if type == name:
                return self.wrap(bytes([code]) + write_fixed(type, layout, fields), fields, None)
        return None

    def new_call(self, sender: Sender, type: str, fields: Values) -> tuple[Call, Values]:
        example = self.example(type, fields["node"])
        return Call(fields["node"], type), {"rset": bool(example and "rset" in example.fields), **fields}

    def write_call(self, call: Call, fields: Values) -> bytes:
        arguments = write_arguments(GODOT3, fields["args"], call.likes)
        command = SET if fields.get("rset") else CALL
        if command == SET and len(arguments) != 1:
            raise EncodeError(f"an rset has one value in args, not {len(arguments)}")
        count = bytes([len(arguments)]) * (command == CALL)
        rest = written("the method", "text", call.method) + count + b"".join(arguments)
        if isinstance(call.node, str):
            return with_path(command, call.node, rest)
        return bytes([command]) + written("node", "id", call.node) + rest


def addresses_of(packet: Packet) -> tuple[int, int]:
    source, target = (part.value for part in packet.parts if part.stop <= packet.body and part.form == "peer")
    return source, target
