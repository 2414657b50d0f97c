import ctypes

import pytest

from dissectors.toolkit import (
    Bytes,
    Dialect,
    EncodeError,
    Float,
    Group,
    Int,
    Length,
    List,
    Message,
    NetcordError,
    Padding,
    Reserved,
    Rule,
    Tag,
    Text,
    UInt,
    VarUInt,
)
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.declared import broken, bytes_by_name, message_class, pieces_of, protocol_of, read_one
from tests.support.dialogue import Dialogue


def bit_fields():
    return message_class(kind=Tag(2, 2), unused=Reserved(4), x=UInt(10), dy=Int(3), spare=Padding())


def test_bit_fields_fill_bytes_from_the_top():
    sample = bit_fields()
    assert_round_trip(protocol_of(sample), sample(x=513, dy=-2), "82 01 c0")
    spans = [(span.name, span.start, span.bits) for span in sample(x=0, dy=0).spans()]
    assert spans == [("kind", 0, 2), ("unused", 2, 4), ("x", 6, 10), ("dy", 16, 3), ("spare", 19, 5)]


def test_little_endian_swaps_the_bytes_that_bit_fields_share():
    sample = bit_fields()
    assert_round_trip(protocol_of(sample, order="little"), sample(x=513, dy=-2), "01 82 c0")
    assert [(span.start, span.bits) for span in sample(x=0, dy=0).spans() if span.name == "x"] == [
        (0, 8),
        (14, 2),
    ]


def test_reserved_bits_are_judged_and_padding_is_not():
    assert broken(read_one(bit_fields(), "82 01 df")) == []
    assert broken(read_one(bit_fields(), "86 01 c0")) == ["reserved-bits"]


def test_an_edit_changes_only_its_own_bits():
    assert read_one(bit_fields(), "be 01 df").replace(x=0).raw.hex(" ") == "bc 00 df"


def test_an_edit_keeps_stale_bytes_long_varints_and_a_nan():
    sample = message_class(name=Text(size=4), n=VarUInt(), f=Float(32), last=UInt(8))
    assert read_one(sample, "6100ffee 8100 7fc00123 01").replace(last=2).raw.hex() == "6100ffee81007fc0012302"


def test_magic_bytes_keep_their_order_in_a_little_endian_protocol():
    sample = message_class(magic=Tag(b"NC"), n=UInt(16))
    assert_round_trip(protocol_of(sample, order="little"), sample(n=1), b"NC\1\0")


@pytest.mark.parametrize(
    ("length", "text", "prefix"),
    [
        (lambda: Length(UInt(16)), "ab", "0003"),
        (lambda: Length(UInt(8), whole=True), "ab", "04"),
        (lambda: Length(VarUInt()), "a" * 127, "8001"),
        (lambda: Length(VarUInt(), whole=True), "a" * 126, "8101"),
    ],
)
def test_a_length_is_counted_and_follows_an_edit(length, text, prefix):
    sample = message_class(size=length(), kind=Tag(7), text=Text())
    wire = bytes.fromhex(prefix + "07") + text.encode()
    assert_splits_anywhere(protocol_of(sample), wire * 2, [sample(text=text)] * 2)
    assert sample(text="").replace(text=text).raw == wire


def test_a_message_too_long_for_its_length_is_refused():
    with pytest.raises(EncodeError, match="size can't be 256"):
        message_class(size=Length(UInt(8)), rest=Bytes())(rest=bytes(256))


def test_a_length_lets_an_unknown_type_be_skipped():
    sample = message_class(size=Length(UInt(8)), kind=Tag(7), n=UInt(8))
    pieces = pieces_of("03 09aabb  02 0705", sample, transport="tcp")
    assert [(piece.raw.hex(), broken(piece)) for piece in pieces] == [
        ("0309aabb", ["framing"]),
        ("020705", []),
    ]


@pytest.mark.parametrize("wire", ["01 07", "03 070506"])
def test_a_known_tag_with_the_wrong_length_is_said_to_be_that(wire):
    (piece,) = pieces_of(wire, message_class(size=Length(UInt(8)), kind=Tag(7), n=UInt(8)))
    assert "begins as SAMPLE does, but the length" in piece.faults[0].text


def test_a_count_in_an_earlier_field_is_filled_in_and_checked():
    sample = message_class(n=UInt(4), flags=UInt(4), ids=List(UInt(8), count="n"))
    assert_round_trip(protocol_of(sample), sample(flags=1, ids=[8, 9]), "21 0809")
    assert sample(flags=1, ids=[8, 9]).replace(ids=[8]).raw == b"\x11\x08"
    with pytest.raises(EncodeError, match="n is 3, but ids has 1"):
        sample(n=3, flags=0, ids=[1])


def test_an_optional_field_is_absent_where_the_message_ends():
    sample = message_class(size=Length(UInt(8)), a=UInt(8), b=UInt(8, optional=True))
    assert_splits_anywhere(protocol_of(sample), "01 05  02 0506", [sample(a=5), sample(a=5, b=6)])
    assert sample(a=5, b=6).replace(b=None).raw == b"\1\5"


def test_an_optional_field_cannot_take_an_absent_ones_place():
    sample = message_class(kind=Tag(1), a=UInt(8, optional=True), b=UInt(8, optional=True))
    with pytest.raises(EncodeError):
        sample(b=6)


def test_a_field_may_depend_on_earlier_ones():
    sample = message_class(moving=UInt(8), speed=UInt(8, when=lambda fields: fields["moving"]), end=UInt(8))
    messages = [sample(moving=0, end=9), sample(moving=1, speed=4, end=9)]
    assert_splits_anywhere(protocol_of(sample), "00 09  01 04 09", messages)
    assert messages[1].replace(moving=0).raw == b"\0\x09"
    with pytest.raises(EncodeError, match="speed isn't sent"):
        sample(moving=0, speed=1, end=9)


def test_a_subclass_follows_its_parents_fields_and_may_redeclare_one():
    class Header(Message):
        kind = Tag(0)
        seq = UInt(8)

    class BallMoved(Header):
        kind = Tag(3)
        type = UInt(8)

    moved = BallMoved(seq=1, type=2)
    assert (moved.type, moved.fields, moved.raw) == ("BALL_MOVED", {"seq": 1, "type": 2}, b"\3\1\2")


def test_spans_nest_as_lists_and_groups_do():
    class Point(Group):
        x = UInt(8)

    sample = message_class(points=List(Point(), count=UInt(8)))
    spans = bytes_by_name(read_one(sample, "01 07"))
    assert spans == {"points": "0107", "count": "01", "points[0]": "07", "x": "07"}


SWAPPED = Rule("swapped", "note", "Structs are little-endian and padded.")
PACKED = Dialect("packed")
STRUCT = Dialect("struct", "padded structs", order="little", aligned=True, rule=SWAPPED)


class Piece(Message):
    kind = Tag(9)
    id = UInt(32, range=(1, 999))
    x = UInt(16, range=(1, 99), order={"struct": "big"})
    y = UInt(8)


Dialects = protocol_of(Piece, dialects=(PACKED, STRUCT), dialect_option="layout")
AS_PACKED, AS_STRUCT = "09 00000005 0006 07", "09 000000 05000000 0006 07 00"


def test_each_dialect_has_its_own_bytes():
    assert_round_trip(Dialects, Piece(id=5, x=6, y=7), AS_PACKED, dialect="packed")
    assert_round_trip(Dialects, Piece(id=5, x=6, y=7), AS_STRUCT, dialect="struct")


def test_an_aligned_dialect_pads_as_a_c_compiler_does():
    widths = [8, 64, 16, 8, 32, 8]
    members = [(f"f{index}", getattr(ctypes, f"c_uint{bits}")) for index, bits in enumerate(widths)]
    struct = type("Struct", (ctypes.LittleEndianStructure,), {"_fields_": members})
    sample = message_class(**{f"f{index}": UInt(bits) for index, bits in enumerate(widths)})
    values = {f"f{index}": index + 1 for index in range(len(widths))}
    assert sample.build(values, STRUCT).raw == bytes(struct(**values))


@pytest.mark.parametrize("wire", [AS_PACKED, AS_STRUCT])
def test_the_dialect_is_told_from_the_bytes_however_they_are_cut(wire):
    assert_splits_anywhere(Dialects, wire * 4, [Piece(id=5, x=6, y=7)] * 4)


def test_an_edit_stays_in_its_dialect_and_keeps_the_padding():
    (piece,) = Dialects().decode([bytes.fromhex("09 aabbcc 05000000 0006 07 dd")], "client")
    assert piece.replace(id=6).raw == bytes.fromhex("09 aabbcc 06000000 0006 07 dd")


def test_a_dialect_is_reported_once_for_each_peer():
    dialogue = Dialogue("toy", extra=[Dialects])
    dialogue.connect().client(AS_STRUCT).client(AS_STRUCT).server(AS_PACKED)
    assert [(finding.rule, finding.peer) for finding in dialogue.findings()] == [("toy.swapped", "client")]


def test_a_forced_dialect_is_the_only_one_tried():
    first, *_ = Dialects({"layout": "packed"}).decode([bytes.fromhex(AS_STRUCT)], "client")
    assert first.codec.dialect is PACKED
    with pytest.raises(NetcordError, match="Did you mean struct"):
        Dialects({"layout": "strukt"})
