"""Godot 4's packets, as modules/multiplayer and the WebSocket peer write them."""

from __future__ import annotations

import re

from dissectors.formats.variant import GODOT4
from dissectors.godot import replication
from dissectors.godot.codec import SERVER, GodotCodec, read_bytes
from dissectors.godot.memory import Sender
from dissectors.godot.packet import (
    Ask,
    Call,
    Form,
    Layout,
    Packet,
    Values,
    read_node,
    with_path,
    write_arguments,
    write_fixed,
    written,
)
from dissectors.toolkit import EncodeError, Fault, Malformed, Message, Rule, suggestion

CHECKSUM = Rule(
    "rpc-checksum",
    "warning",
    "Both peers' scripts for a node have the same `@rpc` methods.",
    about=("CONFIRM_PATH",),
)
CALL, SIMPLIFY_PATH, CONFIRM_PATH, RAW, SPAWN, DESPAWN, SYNC, SYSTEM = range(8)
AUTH, ADD_PEER, DEL_PEER, RELAY = range(4)
NODE_FORMS: tuple[Form, ...] = ("byte", "short", "id")
WIDE_METHOD, NO_COUNT = 0x40, 0x80
OF_NODE = 1 << 15
"""Set in the id of a method that `rpc_config` has made callable."""
NO_METHODS = "d41d8cd98f00b204e9800998ecf8427e"
FIXED: dict[bytes, tuple[str, Layout]] = {
    bytes([SIMPLIFY_PATH]): ("SIMPLIFY_PATH", [("checksum", "text"), ("id", "id"), ("node", "text")]),
    bytes([SYSTEM, AUTH]): ("AUTH", [("data", "bytes")]),
    bytes([SYSTEM, ADD_PEER]): ("ADD_PEER", [("peer", "peer")]),
    bytes([SYSTEM, DEL_PEER]): ("DEL_PEER", [("peer", "peer")]),
}
_UNNAMED = re.compile(r"rpc_([0-9]{1,5})")


class Godot4Codec(GodotCodec):
    protocol = "godot4"
    kinds = GODOT4
    raw_command = RAW

    def parse(self, packet: Packet, ask: Ask) -> None:
        data, peer = packet.data, None
        if len(data) == 4 and self.side == "server" and ask(0, ("awaits id",)):
            packet.fixed("PEER_ID", [("peer", "peer")])
            return
        if data[0] & 7 == SYSTEM and data[1:2] == bytes([RELAY]):
            packet.read("relay", "short")
            peer = packet.read(self._address, "peer")
            packet.body, packet.origin = packet.position, peer if self.side == "server" else 0
        first = packet.read("command", "byte")
        command = first & 7
        if command == CALL:
            self._read_call(packet, first, ask)
        elif command == SYNC:
            replication.read_state(packet, first, ask)
        elif command == RAW:
            read_bytes(packet)
        elif command == CONFIRM_PATH:
            self._read_confirmation(packet, (peer or 0) if self.side == "client" else 0, ask)
        elif command == SPAWN:
            replication.read_spawn(packet, ask)
        elif command == DESPAWN:
            replication.read_despawn(packet, ask)
        elif command == SIMPLIFY_PATH:
            packet.fixed(*FIXED[bytes([command])])
            ask(packet.origin, ("knows", packet.fields["checksum"]))
        elif fixed := FIXED.get(bytes([command, code := packet.read("system command", "byte")])):
            packet.fixed(*fixed)
        else:
            raise Malformed(f"there is no system command {code}")
        if peer is not None:
            packet.fields[self._address] = peer

    @property
    def _address(self) -> str:
        """A client names the peer that it means, and the server the one that it speaks for."""
        return "to_peer" if self.side == "client" else "from_peer"

    def _read_call(self, packet: Packet, first: int, ask: Ask) -> None:
        if first >> 4 & 3 == 3:
            raise Malformed("a call's first byte gives its node's id a size that doesn't exist")
        target = read_node(packet, NODE_FORMS[first >> 4 & 3])
        method = packet.read("method id", "short" if first & WIDE_METHOD else "byte")
        node = target if isinstance(target, str) else ask(packet.origin, ("path", target)) or target
        names = (ask(packet.origin, ("methods", node)) or ((), ()))[method >= OF_NODE]
        packet.type = names[method % OF_NODE] if method % OF_NODE < len(names) else f"rpc_{method}"
        packet.fields["node"] = node
        if first & NO_COUNT:
            is_raw = packet.position < packet.end
            packet.fields["args"] = [packet.read("args[0]", "bytes")] if is_raw else []
            packet.call = Call(target, method, (), first, is_raw)
        else:
            packet.call = Call(target, method, packet.arguments(packet.read("argument count", "byte")), first)

    def _read_confirmation(self, packet: Packet, owner: int, ask: Ask) -> None:
        """Godot 4.3 and later send the id back, and earlier ones the path."""
        packet.fixed("CONFIRM_PATH", [("valid", "flag")])
        rest = packet.data[packet.position :]
        if len(rest) != 4 or (rest.find(0) == 3 and min(rest[:3]) >= 0x20):
            packet.field("node", "text")
        elif node := ask(packet.origin, ("confirmed", owner, packet.field("id", "id"))):
            packet.fields["node"] = node
        if not packet.fields["valid"]:
            node = packet.fields.get("node", "this node")
            text = (
                f"the peers' scripts for {node} have different @rpc methods, so calls may reach the wrong one"
            )
            packet.faults.append(Fault(CHECKSUM, text))

    def advice(self, message: Message) -> str | None:
        checksum = message.fields["checksum"]
        is_known = self.answers.get(("knows", checksum))
        if is_known or checksum == NO_METHODS:
            return None
        return (
            "--load project.godot names its methods" if is_known is None else "no script of the project fits"
        )

    def learn(self, packet: Packet) -> None:
        super().learn(packet)
        memory, sender = self.memory, (self.side, packet.origin)
        assert memory is not None
        memory.awaits_id &= self.side == "client"
        if packet.type == "SIMPLIFY_PATH" and not packet.call:
            memory.put("checksum", sender, packet.fields["node"], value=packet.fields["checksum"])
            memory.put("checksum", packet.fields["node"], value=packet.fields["checksum"])
        elif not packet.call:
            replication.learn(memory, sender, packet)

    def wrap(self, command: bytes, fields: Values, old: Packet | None) -> bytes:
        other = "from_peer" if self.side == "client" else "to_peer"
        if other in fields:
            raise EncodeError(
                f"a packet from the {self.side} has no {other}, but it may have {self._address}"
            )
        peer = fields.get(self._address, SERVER)
        if peer == SERVER and not (old and old.fields.get(self._address) == SERVER):
            return command
        head = old.data[:2] if old and old.body else bytes([SYSTEM, RELAY])
        return head + written(self._address, "peer", peer) + command

    def write_engine_message(self, type: str, fields: Values) -> bytes | None:
        for head, (name, layout) in FIXED.items():
            if type == name:
                return self.wrap(head + write_fixed(type, layout, fields), fields, None)
        if type in ("SYNC", "DELTA"):
            command = replication.write_state(self.memory, self.sender_of(fields), type, fields)
        elif type == "DESPAWN":
            command = bytes([DESPAWN]) + replication.write_despawn(
                self.memory, self.sender_of(fields), fields
            )
        elif type in ("SPAWN", "CONFIRM_PATH", "PEER_ID"):
            raise EncodeError(f"netcord edits a {type}, but can't make a new one; give its bytes in hex")
        else:
            return None
        return self.wrap(command, fields, None)

    def new_call(self, sender: Sender, type: str, fields: Values) -> tuple[Call, Values]:
        node, memory = fields["node"], self.memory
        script = memory and memory.script(sender, node)
        for flag, names in zip((0, OF_NODE), script.methods if script else (), strict=False):
            if script and type in names:
                is_typed = isinstance(fields["args"], list) and not self.example(type, node)
                arguments = script.typed(type, fields["args"]) if is_typed else fields["args"]
                return Call(node, flag | names.index(type)), {**fields, "args": arguments}
        if unnamed := _UNNAMED.fullmatch(type):
            return Call(node, int(unnamed[1])), fields
        if script:
            hint = suggestion(type, [name for names in script.methods for name in names])
            raise EncodeError(f"the script of {node} has no @rpc method {type}.{hint}")
        cause = (
            f"the script of {node} isn't known" if memory and memory.project else "add --load project.godot"
        )
        raise EncodeError(f"Godot 4 sends a method's id, not its name: {cause}; or write the id, as in rpc_0")

    def write_call(self, call: Call, fields: Values) -> bytes:
        values, node = fields["args"], call.node
        assert isinstance(call.method, int)
        first = call.first & ~(NO_COUNT | 0x30) | WIDE_METHOD * (call.method > 0xFF)
        rest = written("the method's id", "short" if first & WIDE_METHOD else "byte", call.method)
        # Empty bytes need their type, or the receiver would take them for no argument at all.
        is_raw = isinstance(values, list) and len(values) == 1 and isinstance(values[0], bytes) and values[0]
        if is_raw or values == []:
            first, rest = first | NO_COUNT, rest + b"".join(values)
        else:
            arguments = write_arguments(GODOT4, values, call.likes)
            rest += bytes([len(arguments)]) + b"".join(arguments)
        if isinstance(node, str):
            return with_path(first | 0x20, node, rest)
        size = max(call.first >> 4 & 3, (node > 0xFF) + (node > 0xFFFF))
        return bytes([first | size << 4]) + written("node", NODE_FORMS[size], node) + rest
