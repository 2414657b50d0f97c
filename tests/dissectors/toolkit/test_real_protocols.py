"""The habits of protocols in the wild: odd lengths, checksums, flags, and JSON behind a prefix."""

import enum
import zlib

import pytest

from dissectors.toolkit import (
    Checksum,
    Data,
    Int,
    JsonMessage,
    Length,
    Message,
    Tag,
    Text,
    TextMessage,
    TextTag,
    UInt,
    VarUInt,
)
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.declared import broken, bytes_by_name, message_class, pieces_of, protocol_of, read_one


@pytest.mark.parametrize(("plus", "wire"), [(-1, "0002 07 6869"), (2, "0005 07 6869")])
def test_a_length_may_leave_out_the_tag_or_count_itself(plus, wire):
    say = message_class(size=Length(UInt(16), plus=plus), kind=Tag(7), text=Text())
    protocol = protocol_of(say)
    assert_round_trip(protocol, say(text="hi"), wire)
    assert_splits_anywhere(protocol, wire * 2, [say(text="hi")] * 2)


def test_a_length_has_a_byte_order_of_its_own():
    assert message_class(size=Length(UInt(16), order="little"), n=UInt(16))(n=1).raw.hex() == "02000001"


def test_a_trailing_crc_is_written_and_verified():
    snapshot = message_class(text=Text(size=9), crc=Checksum(UInt(32), zlib.crc32))
    protocol = protocol_of(snapshot, transport="udp", order="little")
    # CRC-32's published check value.
    assert_round_trip(protocol, snapshot(text="123456789"), b"123456789" + bytes.fromhex("2639f4cb"))
    assert "checksum" in [rule.name for rule in protocol.all_rules()]
    damaged = read_one(snapshot, b"123456789" + bytes(4), order="little")
    assert [fault.text for fault in damaged.faults] == ["crc is hex:00000000; expected hex:2639f4cb"]


@pytest.mark.parametrize(
    ("covers", "short", "long"), [("before", 0x12, 0x92), ("after", 0x61, 0x80), ("whole", 0x73, 0x12)]
)
def test_an_edit_mends_the_checksum_behind_a_length_that_grows(covers, short, long):
    say = message_class(
        kind=Tag(16), size=Length(VarUInt()), sum=Checksum(UInt(8), sum, covers=covers), text=Text()
    )
    message = read_one(say, bytes([16, 2, short]) + b"a")
    assert (message.fields, broken(message)) == ({"text": "a"}, [])
    assert message.replace(text="a" * 128).raw == bytes([16, 0x81, 1, long]) + b"a" * 128


def test_datagrams_with_no_tag_are_told_apart_by_their_size():
    short = message_class(Message, {"type": "input"}, keys=UInt(8))
    long = message_class(Message, {"type": "state"}, x=UInt(8), y=UInt(8))
    found = [pieces_of(wire, short, long) for wire in ("01", "0102")]
    assert [[piece.type for piece in pieces] for pieces in found] == [["INPUT"], ["STATE"]]


def test_a_field_is_absent_with_the_optional_flags_that_decide_on_it():
    port = UInt(16, when=lambda fields: fields["flags"] & 0x80)
    info = message_class(kind=Tag(b"I"), flags=UInt(8, optional=True), port=port)
    assert read_one(info, b"I").fields == {}
    assert read_one(info, b"I\x80\0\7").fields == {"flags": 128, "port": 7}


def test_a_slip_in_a_condition_is_not_hidden():
    info = message_class(flags=UInt(8), port=UInt(8, when=lambda fields: fields["flag"]))
    with pytest.raises(KeyError, match="flag"):
        pieces_of("0101", info)


def test_an_enum_class_gives_the_names():
    move = message_class(way=UInt(8, names=enum.IntEnum("Way", {"NORTH": 1, "SOUTH": 4})))
    assert move(way="south").raw == b"\4"


def test_socket_io_events_are_json_behind_a_prefix():
    options = {"prefix": "42", "shape": "array", "alone": True}
    move = message_class(JsonMessage, options, event=TextTag("move"), x=Int())
    ping = message_class(TextMessage, {"type": "PING", "keyword": "2", "line_end": ""})
    protocol = protocol_of(move, ping, transport="websocket")
    assert_round_trip(protocol, move(x=5), b'42["move",5]')
    assert_round_trip(protocol, ping(), b"2")
    (message,) = protocol().decode([b'42["move", 5]'], "client")
    assert message.replace(x=10).raw == b'42["move", 10]'
    assert bytes_by_name(message)["prefix"] == b"42".hex()
    others = protocol().decode([b'43["move",5]', b"42", b"4", b'42["jump"]'], "client")
    assert [type(piece) for piece in others] == [Data] * 4


def test_json_lines_may_begin_with_a_keyword():
    move = message_class(JsonMessage, {"prefix": "MOVE ", "line_end": "\n"}, x=Int())
    assert_splits_anywhere(protocol_of(move), b'MOVE {"x":1}\nMOVE {"x": 2}\r\n', [move(x=1), move(x=2)])
