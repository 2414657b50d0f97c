"""Trailers, checksums and extents as games use them."""

import zlib

import pytest

from dissectors.toolkit import Bytes, Checksum, EncodeError, Length, List, Message, Protocol, Tag, Text, UInt
from dissectors.toolkit.fields.checksums import CHECKSUMS


def read(message, wire, transport="udp"):
    protocol = type(
        "One", (Protocol,), {"name": "one", "transports": {transport: None}, "messages": [message]}
    )
    (piece,) = protocol().decode([bytes.fromhex(wire) if isinstance(wire, str) else wire], "client")
    return piece


def sealed(data):
    return data + zlib.crc32(data).to_bytes(4)


class Packet(Message):
    kind = UInt(8)
    crc = Checksum(UInt(32), "crc32", trailing=True)


class Blob(Packet):
    kind = Tag(1)
    payload = Bytes()


@pytest.mark.parametrize("payload", [b"", b"hello"])
def test_a_payload_ends_where_a_trailing_checksum_begins(payload):
    message = read(Blob, sealed(b"\1" + payload))
    assert (message.payload, list(message.faults)) == (payload, [])
    assert message.replace(payload=b"hi").raw == sealed(b"\1hi")
    assert read(Blob, b"\1" + payload + bytes(4)).faults[0].rule.name == "checksum"
    assert read(Blob, b"\1\0\0").faults[0].rule.name == "truncated"


def test_lists_and_optional_fields_leave_room_for_a_trailer_too():
    class Ids(Message):
        length = Length(UInt(8))
        ids = List(UInt(16))
        end = Tag(0xFF)

    class Maybe(Packet):
        extra = UInt(8, optional=True)

    assert read(Ids, "05 0001 0002 ff", "tcp").ids == [1, 2]
    assert read(Maybe, sealed(b"\5")).fields == {"kind": 5}
    assert Maybe(kind=5).raw == sealed(b"\5")
    assert read(Maybe, sealed(b"\5\6")).extra == 6


def test_each_named_checksum_gives_its_published_check_value():
    assert {name: one.function(b"123456789") % 2**one.bits for name, one in CHECKSUMS.items()} == {
        "sum": 0xDD,
        "xor": 0x31,
        "crc8": 0xF4,
        "crc16-arc": 0xBB3D,
        "crc16-modbus": 0x4B37,
        "crc16-kermit": 0x2189,
        "crc16-x25": 0x906E,
        "crc16-xmodem": 0x31C3,
        "crc16-ccitt-false": 0x29B1,
        "fletcher16": 0x1EDE,
        "internet": 0xF62A,
        "crc32": 0xCBF43926,
        "crc32c": 0xE3069283,
        "adler32": 0x091E01DE,
    }


def test_a_checksum_can_leave_out_the_first_bytes():
    class Skipping(Message):
        magic = Tag(b"GO")
        x = UInt(8)
        check = Checksum(UInt(8), "sum", skip=2)

    assert Skipping(x=7).raw == b"GO\7\7"


@pytest.mark.parametrize(
    ("field", "value", "wire"),
    [
        (Text(size=4, pad=b" "), "ab", "61622020"),
        (Text(length=UInt(8), end=b"\0"), "ab", "03 616200"),
        (Text(length=UInt(8), scale=2, encoding="utf-16-be"), "ab", "02 00610062"),
        (Bytes(length=UInt(16), scale=1 / 8), b"ab", "0010 6162"),
        (List(UInt(16), end=b"\xff"), [1, 2], "0001 0002 ff"),
    ],
)
def test_an_extent_is_read_and_written(field, value, wire):
    message = type("Sample", (Message,), {"value": field})
    assert read(message, wire, "tcp").value == value
    assert message(value=value).raw == bytes.fromhex(wire)


def test_an_earlier_length_in_bits_is_rounded_up_and_recounted():
    class Frame(Message):
        bits = UInt(8)
        body = Bytes(length="bits", scale=1 / 8)

    frame = read(Frame, "0d 6162")
    assert Frame(**frame.fields).raw == frame.raw
    assert frame.replace(body=b"a").raw.hex() == "0861"


def test_an_item_that_would_end_its_list_is_refused():
    class Ids(Message):
        ids = List(UInt(8), end=b"\0")

    with pytest.raises(EncodeError, match="which ends it"):
        Ids(ids=[1, 0, 2])
