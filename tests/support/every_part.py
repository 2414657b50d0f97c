"""A protocol that uses every binary part of the toolkit, with messages worked out by hand."""

from dissectors.toolkit import (
    Bytes,
    Float,
    Group,
    Int,
    Length,
    List,
    Message,
    Protocol,
    Reserved,
    Tag,
    Text,
    UInt,
    VarInt,
    VarUInt,
    ZigZag,
)


class Framed(Message):
    magic = Tag(b"EVERYPART")
    size = Length(VarUInt(bits=32))


class Numbers(Framed):
    kind = Tag(1)
    colour = UInt(bits=3, names=["red", "green"], doc='a "doc" with \\, ]], é and\nos.exit(3)')
    odd = Int(bits=11)
    unused = Reserved()
    low = UInt(bits=4, order="little")
    high = UInt(bits=12, order="little")
    huge = UInt(bits=64)
    wide = Int(bits=40)
    count = VarUInt()
    minus = VarInt(bits=32)
    zig = ZigZag()
    half = Float(16)
    single = Float(32, order="little")
    double = Float(64)


class Point(Group):
    x = Int(bits=8)
    label = Text(end=b"\0")


class Shapes(Framed):
    kind = Tag(2)
    flags = UInt(bits=8)
    name = Text(length=UInt(bits=8))
    fixed = Text(size=4)
    wide_text = Text(end=b"\0\0", encoding="utf-16-le")
    total = UInt(bits=8)
    points = List(Point(), count="total")
    odd = UInt(bits=32, when=lambda earlier: earlier["flags"] & 4)
    grid = List(List(UInt(bits=8), count=2), count=UInt(bits=8))
    end = Bytes(optional=True)


class Every(Protocol):
    name = "every"
    transports = {"tcp": 7000, "udp": None, "websocket": 7001}
    messages = (Numbers, Shapes)


def framed(body):
    data = bytes.fromhex(body)
    return b"EVERYPART" + bytes([len(data)]) + data


NUMBERS = framed(
    "01 3ff4 2143 ffffffffffffffff 8000000001 ac02 ffffffff0f "
    "ffffffffffffffffff01 c100 0000c03f 4002000000000000"
)
SHAPES = framed("02 04 03c3a921 61620063 410000010000 02 ff6100 02626300 ffffffff 02 0102 0304 beef")
BARE_SHAPES = framed("02 03 0178 7a7a7a7a 42000000 00 00")
