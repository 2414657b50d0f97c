import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analyzer.languages.formatting import format_message
from dissectors.toolkit import (
    Bool,
    Bytes,
    Data,
    EncodeError,
    Field,
    Float,
    Group,
    Int,
    List,
    Tag,
    Text,
    UInt,
    VarInt,
    VarUInt,
    ZigZag,
)
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.declared import broken, message_class, pieces_of, protocol_of, read_one


class Named(Group):
    name = Text(end=b"\0")
    kind = UInt(8)


class Tenths(Field[float]):
    """A user's own kind."""

    kind = "float"

    def read(self, cursor, earlier):
        return cursor.take(1)[0] / 10

    def write(self, value, dialect):
        return bytes([round(value * 10)])


WIRE_FORMS = [
    (lambda: UInt(8), 255, "ff"),
    (lambda: UInt(24), 0x010203, "010203"),
    (lambda: UInt(16, order="little"), 0x0102, "0201"),
    (lambda: UInt(64), 2**64 - 1, "ff" * 8),
    (lambda: UInt(8, names=("off", "on")), "on", "01"),
    (lambda: Int(8), -128, "80"),
    (lambda: Int(32, order="little"), -2, "feffffff"),
    (VarUInt, 127, "7f"),
    (VarUInt, 300, "ac02"),
    (VarUInt, 2**64 - 1, "ff" * 9 + "01"),
    (lambda: VarInt(32), -1, "ffffffff0f"),
    (lambda: VarInt(32), -(2**31), "8080808008"),
    (ZigZag, -1, "01"),
    (ZigZag, 64, "8001"),
    (lambda: Tag(range(2, 6)), 5, "05"),
    (lambda: Float(16), 1.0, "3c00"),
    (lambda: Float(32, order="little"), -2.5, "000020c0"),
    (Float, math.inf, "7ff0000000000000"),
    (Bool, True, "01"),
    (lambda: Bytes(size=2), b"\xab\xcd", "abcd"),
    (lambda: Bytes(length=UInt(16)), b"\xab", "0001 ab"),
    (lambda: Text(size=4), "é", "c3a9 0000"),
    (lambda: Text(length=VarUInt()), "é", "02 c3a9"),
    (lambda: Text(end=b"\r\n"), "a\r", "610d 0d0a"),
    (lambda: Text(end=b"\0\0", encoding="utf-16-le"), "aĀ", "6100 0001 0000"),
    (lambda: List(UInt(16), count=2), [1, 2], "0001 0002"),
    (lambda: List(Text(end=b"\0"), count=UInt(8)), ["a", ""], "02 6100 00"),
    (lambda: List(List(Int(8), count=VarUInt()), count=UInt(8)), [[-1], []], "02 01ff 00"),
    (Named, {"name": "a", "kind": 7}, "6100 07"),
    (lambda: List(Named(), count=UInt(8)), [{"name": "", "kind": 1}], "01 00 01"),
    (Tenths, 1.5, "0f"),
]


@pytest.mark.parametrize(("kind", "value", "wire"), WIRE_FORMS)
def test_each_kind_has_its_wire_form(kind, value, wire):
    sample = message_class(value=kind())
    assert_round_trip(protocol_of(sample), sample(value=value), wire)
    assert_splits_anywhere(protocol_of(sample), wire + wire, [sample(value=value)] * 2)


@pytest.mark.parametrize("kind", [kind for kind, _, _ in WIRE_FORMS])
def test_each_boundary_value_can_be_sent(kind):
    sample = message_class(value=kind())
    for value in sample.value.boundaries():
        expected = pytest.approx(value, rel=1e-3, nan_ok=True) if isinstance(value, float) else value
        assert read_one(sample, sample(value=value).raw).value == expected


@pytest.mark.parametrize(
    ("kind", "value", "wire"),
    [(Bytes, b"\1\2", "0102"), (Text, "hi", "6869"), (lambda: List(UInt(16)), [1, 2], "0001 0002")],
)
def test_with_no_extent_a_field_takes_the_rest_of_its_datagram(kind, value, wire):
    sample = message_class(value=kind())
    assert_round_trip(protocol_of(sample, transport="udp"), sample(value=value), wire)


@pytest.mark.parametrize(
    ("kind", "value", "reason"),
    [
        (lambda: UInt(8), 256, "holds 0 to 255"),
        (lambda: UInt(8), -1, "holds 0 to 255"),
        (lambda: UInt(8), 1.5, "whole number"),
        (lambda: Int(8), 128, "holds -128 to 127"),
        (lambda: UInt(8, names=("north", "south")), "nort", "Did you mean north"),
        (lambda: VarUInt(14), 1 << 14, "holds 0 to 16383"),
        (lambda: Tag(range(2, 6)), 6, "2 to 5"),
        (lambda: Float(16), 70000, "too large for 16 bits"),
        (Float, "1", "takes a number"),
        (Bool, 2, "true or false"),
        (lambda: Bytes(size=2), b"a", "exactly 2 bytes"),
        (lambda: Text(size=2), "éa", "holds 2 bytes"),
        (lambda: Text(size=2), "\0", "NUL"),
        (lambda: Text(length=UInt(8)), "a" * 256, "holds 255 bytes"),
        (lambda: Text(end=b";"), "a;", "delimiter"),
        (lambda: Text(size=4, encoding="ascii"), "é", "ascii"),
        (lambda: List(UInt(8), count=2), [1], "exactly 2 items"),
        (lambda: List(UInt(8), count=UInt(8)), [0] * 256, "at most 255 items"),
        (lambda: List(UInt(8), count=1), [256], "holds 0 to 255"),
        (Named, 1, "takes a group"),
    ],
)
def test_a_value_that_does_not_fit_is_refused_and_never_masked(kind, value, reason):
    with pytest.raises(EncodeError, match=f"value can't be .*{reason}"):
        message_class(value=kind())(value=value)


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        (lambda: UInt(8, range=(1, 9)), "09", "0a"),
        (lambda: Int(8, range=(-1, 1)), "ff", "fe"),
        (lambda: UInt(8, names={1: "a", 3: "b"}), "03", "02"),
        (lambda: UInt(8, names=("a",), range=(0, 5)), "05", "06"),
        (lambda: VarUInt(range=(0, 128)), "8001", "8101"),
        (lambda: Float(16, range=(0, 1)), "3c00", "3c01"),
        (lambda: Float(16, range=(0, 1)), "0000", "7e00"),
        (Bool, "01", "02"),
        (lambda: Text(length=UInt(8)), "0161", "01ff"),
        (lambda: List(UInt(8, range=(0, 1)), count=2), "0001", "0002"),
    ],
)
def test_a_value_that_is_not_accepted_decodes_with_a_fault(kind, good, bad):
    sample = message_class(value=kind())
    assert (broken(read_one(sample, good)), broken(read_one(sample, bad))) == ([], ["range"])


@pytest.mark.parametrize(
    ("kind", "wire"), [(lambda: VarUInt(14), "808001"), (lambda: List(UInt(8), count=UInt(32)), "ffffffff00")]
)
def test_a_wild_length_is_no_message(kind, wire):
    (piece,) = pieces_of(wire, message_class(value=kind()))
    assert isinstance(piece, Data)


def test_a_narrow_float_is_shown_with_no_more_digits_than_it_holds():
    sample = message_class(a=Float(32), b=Float(16), c=Float(16))
    assert format_message(read_one(sample, "3f8ccccd 2e66 7bff")) == "SAMPLE a=1.1 b=0.1 c=65504.0"


def test_a_default_stands_in_and_a_missing_or_unknown_field_is_named():
    sample = message_class(speed=UInt(8, default=3), angle=UInt(8))
    assert sample(angle=1).raw == b"\3\1"
    with pytest.raises(EncodeError, match="needs a value for angle"):
        sample()
    with pytest.raises(EncodeError, match=r"no field angel\. Did you mean angle"):
        sample(angel=1)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([kind for kind, _, _ in WIRE_FORMS]), st.binary(min_size=1, max_size=12))
def test_any_bytes_are_kept_by_reading_and_by_an_empty_edit(kind, data):
    pieces = pieces_of(data, message_class(value=kind()))
    assert b"".join(piece.raw for piece in pieces) == data
    assert all(isinstance(piece, Data) or piece.replace().raw == piece.raw for piece in pieces)
