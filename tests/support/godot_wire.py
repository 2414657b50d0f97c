"""Godot's packets written by hand from the engine's source, and a connection to feed them to."""

import hashlib
import struct

from dissectors.godot import Godot3, Godot4
from dissectors.toolkit import Link


def u32(*numbers):
    return b"".join((number & 0xFFFFFFFF).to_bytes(4, "little") for number in numbers)


def floats(*numbers):
    return struct.pack(f"<{len(numbers)}f", *numbers)


def text(string):
    data = string.encode()
    return u32(len(data)) + data + bytes(-len(data) % 4)


def string(value):
    return u32(4) + text(value)


def vector2(x, y):
    return u32(5) + floats(x, y)


def simplify(number, path, *methods):
    checksum = hashlib.md5("".join(methods).encode()).hexdigest()
    return b"\x01" + checksum.encode() + b"\0" + u32(number) + path.encode() + b"\0"


def spawn(spawner, name, number, synchronizers=(), state=b"", scene=0):
    head = bytes([4, scene]) + u32(spawner, number, len(synchronizers), len(name) + 1, *synchronizers)
    return head + name.encode() + b"\0" + state


def sync(*states):
    return b"\x06\x09\x00" + b"".join(u32(number, len(state)) + state for number, state in states)


def delta(number, mask, state):
    return b"\x16" + u32(number, mask, 0, len(state)) + state


class Connection:
    def __init__(self, version=4, transport="enet", files=None, protocol=None):
        self.protocol = protocol or (Godot4 if version == 4 else Godot3)()
        if files is not None:
            self.protocol.use_schemas({"project.godot": files})
        self.link = Link.nowhere(transport)
        session = self.protocol.session(self.protocol, 0)
        self.readers = {
            side: self.protocol.reader(self.link.peer(side), session) for side in ("client", "server")
        }

    def client(self, payload):
        (piece,) = self.readers["client"].feed(payload)
        return piece

    def server(self, payload):
        (piece,) = self.readers["server"].feed(payload)
        return piece

    def build(self, side, type, /, **fields):
        return self.protocol.build(type, fields, self.link.peer(side))
