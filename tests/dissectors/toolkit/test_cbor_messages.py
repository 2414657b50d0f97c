import math

import cbor2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dissectors.toolkit import (
    AnyValue,
    Bool,
    Bytes,
    CborMessage,
    Data,
    EncodeError,
    Float,
    Group,
    Incomplete,
    Int,
    List,
    Tag,
    Text,
    TextTag,
    UInt,
)
from dissectors.toolkit.fields.base import Malformed, PastLimit
from dissectors.toolkit.formats.structured.cbor_notation import Cbor
from dissectors.toolkit.formats.structured.items import MAX_DEPTH, MAX_ITEMS, MAX_SIZE
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.declared import broken, bytes_by_name, message_class, pieces_of, protocol_of, read_one

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)


class Move(CborMessage, shape="array", alone=True):
    kind = Tag(1)
    n = Int(8)
    x = Float(range=(0, 100))


class Chat(CborMessage, alone=True):
    t = TextTag("c")
    who = Text()
    loud = Bool(optional=True)


class Spot(Group):
    x = Int()
    y = Int(optional=True)


class World(CborMessage, shape="array"):
    kind = Tag(2)
    spots = List(Spot())
    note = Text(optional=True)
    blob = Bytes(optional=True)


Anything = message_class(CborMessage, {"shape": "array"}, value=AnyValue())
HALF = "f9 3800"
CHAT = "61 74 61 63"
WHO = "63 77 68 6f"


def test_an_array_is_its_fields_in_order():
    assert_round_trip(protocol_of(Move, transport="udp"), Move(n=-2, x=0.5), "83 01 21 fb 3fe0000000000000")


def test_a_map_is_keyed_by_field_names_and_leaves_out_what_is_absent():
    toy = protocol_of(Chat, transport="udp")
    assert_round_trip(toy, Chat(who="a"), f"a2 {CHAT} {WHO} 6161")
    assert_round_trip(toy, Chat(who="a", loud=True), f"a3 {CHAT} {WHO} 6161 64 6c6f7564 f5")


def test_keys_may_be_numbers():
    small = message_class(CborMessage, {"keys": {"x": 1, "y": -1}}, x=UInt(), y=UInt())
    assert_round_trip(protocol_of(small), small(x=5, y=6), "a2 01 05 20 06")


def test_lists_and_groups_nest_and_an_absent_middle_is_null():
    world = World(spots=[{"x": 1, "y": 2}, {"x": -1}], blob=b"\xaa")
    assert_round_trip(protocol_of(World), world, "84 02 82 820102 8120 f6 41aa")


def test_a_stream_of_items_splits_anywhere():
    messages = [World(spots=[]), World(spots=[{"x": 1000}], note="hi")]
    assert_splits_anywhere(protocol_of(World), "82 02 80  9f 02 81 81 1903e8 7f 6168 6169 ff ff", messages)


def test_a_length_prefix_frames_items_and_skips_unknown_ones():
    framed = message_class(CborMessage, {"shape": "array", "length": UInt(16)}, kind=Tag(1), n=UInt())
    assert_splits_anywhere(protocol_of(framed), "0003 820105 0004 82011864", [framed(n=5), framed(n=100)])
    unknown, known = pieces_of("0002 8107 0003 820105", framed, transport="tcp")
    assert (unknown.raw.hex(), broken(unknown), known.n) == ("00028107", ["framing"], 5)
    assert known.replace(n=256).raw.hex(" ") == "00 05 82 01 19 01 00"


@pytest.mark.parametrize("x", [HALF, "fa 3f000000", "fb 3fe0000000000000"])
@pytest.mark.parametrize(
    "head", ["83 01 05 {}", "98 03 18 01 19 0005 {}", "9f 01 05 {} ff", "d9d9f7 83 01 05 {}"]
)
def test_every_spelling_reads_alike(head, x):
    move = read_one(Move, head.format(x))
    assert (move.fields, broken(move)) == ({"n": 5, "x": 0.5}, [])


@pytest.mark.parametrize(
    ("wire", "rule", "fields"),
    [
        (f"83 01 05 {HALF} 00", "trailing-bytes", {"n": 5, "x": 0.5}),
        (f"83 01 f5 {HALF}", "type", {"n": True, "x": 0.5}),
        (f"83 01 f93c00 {HALF}", "type", {"n": 1.0, "x": 0.5}),
        (f"83 01 6135 {HALF}", "type", {"n": "5", "x": 0.5}),
        (f"83 01 f6 {HALF}", "type", {"n": None, "x": 0.5}),
        (f"83 01 c1 05 {HALF}", "type", {"n": 5, "x": 0.5}),
        (f"83 01 c2 4105 {HALF}", "type", {"n": b"\5", "x": 0.5}),
        (f"83 01 a1 8100 02 {HALF}", "type", {"n": {"(array)": 2}, "x": 0.5}),
        (f"c1 83 01 05 {HALF}", "type", {"n": 5, "x": 0.5}),
        (f"83 01 1880 {HALF}", "range", {"n": 128, "x": 0.5}),
        ("83 01 05 f9 7c00", "range", {"n": 5, "x": math.inf}),
        ("83 01 05 f9 7e00", "range", {"n": 5, "x": math.nan}),
        ("82 01 05", "missing-field", {"n": 5}),
        (f"84 01 05 {HALF} 09", "extra-field", {"n": 5, "x": 0.5}),
    ],
)
def test_a_bad_value_decodes_as_it_came_with_one_fault(wire, rule, fields):
    move = read_one(Move, wire)
    assert (repr(move.fields), broken(move), move.raw) == (repr(fields), [rule], bytes.fromhex(wire))


@pytest.mark.parametrize(
    ("wire", "rule", "who"),
    [
        (f"a3 {CHAT} {WHO} 6161 {WHO} 6162", "duplicate-key", "b"),
        (f"a3 {CHAT} {WHO} 6161 64 6c6f7564 01", "type", "a"),
        (f"a2 {CHAT} {WHO} 61ff", "type", "\ufffd"),
        (f"a3 {CHAT} {WHO} 6161 f5 00", "extra-field", "a"),
    ],
)
def test_a_bad_map_decodes_with_one_fault(wire, rule, who):
    chat = read_one(Chat, wire)
    assert (broken(chat), chat.who) == ([rule], who)


@pytest.mark.parametrize("tag", ["f5", "f93c00", "02", "6131"])
def test_only_the_integer_itself_is_the_tag(tag):
    (piece,) = pieces_of(f"83 {tag} 05 {HALF}", Move)
    assert isinstance(piece, Data)


def test_untagged_messages_are_told_apart_by_count_and_types():
    pair = message_class(CborMessage, {"shape": "array", "type": "PAIR"}, a=Int(), b=Int())
    named = message_class(CborMessage, {"shape": "array", "type": "NAMED"}, a=Text(), b=Int())
    pieces = pieces_of("82 6161 01  82 01 02  81 01", pair, named)
    assert [getattr(piece, "type", None) for piece in pieces] == ["NAMED", "PAIR", None]


def test_a_fault_deep_inside_names_its_path():
    (fault,) = read_one(World, "82 02 82 8101 81f4").faults
    assert fault.text == "spots[1].x is false; expected an integer"


def test_spans_cover_each_value():
    assert bytes_by_name(read_one(Move, f"83 01 1805 {HALF} ab")) == {
        **{"array": "83", "kind": "01", "n": "1805"},
        **{"x": "f93800", "trailing bytes": "ab"},
    }
    nested = [(span.name, span.depth) for span in read_one(World, "82 02 81 820102").spans()]
    assert nested[2:] == [("spots", 0), ("spots[0]", 1), ("x", 2), ("y", 2)]


@pytest.mark.parametrize(
    ("old", "x", "new"),
    [
        (HALF, 0.25, "f9 3400"),
        (HALF, 1 + 2**-20, "fa 3f800008"),
        (HALF, 0.1, "fb 3fb999999999999a"),
        (HALF, 65536.0, "fa 47800000"),
        (HALF, math.nan, "f9 7e00"),
        ("fa 3f000000", 0.25, "fa 3e800000"),
        ("fb 3fe0000000000000", 0.25, "fb 3fd0000000000000"),
        ("00", 1.0, "01"),
        ("00", 0.25, "fb 3fd0000000000000"),
    ],
)
def test_an_edited_float_widens_only_when_it_must(old, x, new):
    assert read_one(Move, f"83 01 05 {old}").replace(x=x).raw == bytes.fromhex(f"83 01 05 {new}")


def test_an_edit_keeps_every_other_byte():
    edited = read_one(Move, "d9d9f7 9f 1801 190005 f97e01 c109 ff abcd").replace(n=-1)
    assert edited.raw == bytes.fromhex("d9d9f7 9f 1801 390000 f97e01 c109 ff abcd")


def test_an_edit_keeps_the_order_of_keys_and_adds_or_removes_one():
    chat = read_one(Chat, f"b8 03 {WHO} 6161 617a 00 {CHAT}")
    louder = chat.replace(who="bc", loud=False)
    assert louder.raw == bytes.fromhex(f"b8 04 {WHO} 626263 617a 00 {CHAT} 646c6f7564 f4")
    assert louder.replace(who="a", loud=None).raw == chat.raw


def test_an_edit_within_a_list_keeps_the_other_items():
    world = read_one(World, "82 02 82 81 1801 a1 6178 190002")
    edited = world.replace(spots=[{"x": 1}, {"x": 3}, {"x": 4}])
    assert edited.raw == bytes.fromhex("82 02 83 81 1801 a1 6178 190003 8104")


def test_an_edit_mends_a_value_of_the_wrong_type():
    assert read_one(Move, f"83 01 f5 {HALF}").replace(n=1).raw == bytes.fromhex(f"83 01 01 {HALF}")


def test_an_edit_copes_with_a_bad_field_that_others_depend_on():
    sample = message_class(
        CborMessage,
        {"shape": "array"},
        kind=Tag(1),
        n=UInt(),
        ids=List(UInt(), count="n"),
        more=UInt(when=lambda fields: fields["n"] > 1),
    )
    assert read_one(sample, "83 01 f6 80").replace(ids=[7]).raw == bytes.fromhex("83 01 01 8107")
    assert read_one(sample, "83 01 01 05").replace(n=0).raw == bytes.fromhex("83 01 00 05")
    assert read_one(sample, "83 01 f6 80").replace().raw == bytes.fromhex("83 01 f6 80")
    with pytest.raises(EncodeError, match="n needs a value, or x would be read in its place"):
        read_one(Move, "81 01").replace(x=1)


def test_a_value_that_does_not_fit_is_refused():
    with pytest.raises(EncodeError, match="n can't be 128"):
        Move(n=128, x=0)
    with pytest.raises(EncodeError, match=r"value can't be .*64 bits"):
        Anything(value=1 << 64)


@pytest.mark.parametrize("wire", ["1c", "ff", "81ff", "bf01ff", "5f6161ff", "7f7fffff", "1f", "df01", "f810"])
def test_what_the_rfc_calls_ill_formed_is_refused(wire):
    with pytest.raises(Malformed):
        Cbor().parse(bytes.fromhex(wire), 0, len(wire) // 2)


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda n: b"\x81" * n + b"\0", MAX_DEPTH),
        (lambda n: b"\x81" + b"\xc1" * n + b"\0", MAX_DEPTH),
        (lambda n: b"\x9f" + bytes(n - 1) + b"\xff", MAX_ITEMS),
        (lambda n: b"\x81\x5a" + (n - 6).to_bytes(4) + bytes(n - 6), MAX_SIZE),
    ],
)
def test_limits_hold_at_their_stated_values(make, limit):
    within, beyond = make(limit), make(limit + 1)
    assert Cbor().parse(within, 0, len(within)).stop == len(within)
    with pytest.raises(PastLimit):
        Cbor().parse(beyond, 0, len(beyond))


def test_a_parse_goes_on_where_the_bytes_ran_out():
    class Counting(Cbor):
        scans = 0

        def scan(self, *arguments):
            self.scans += 1
            return super().scan(*arguments)

    notation, data = Counting(), b"\x9f" + bytes(500) + b"\xff"
    for end in range(1, len(data)):
        with pytest.raises(Incomplete):
            notation.parse(data, 0, end)
    assert notation.parse(data, 0, len(data)).plain() == [0] * 500
    assert notation.scans < 3 * len(data)


scalars = (
    st.integers(-(2**64), 2**64 - 1) | st.floats(allow_nan=False) | st.text() | st.binary() | st.booleans()
)
trees = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8)


@quick
@given(trees, st.booleans())
def test_it_agrees_with_cbor2_both_ways(value, shortest):
    assert read_one(Anything, cbor2.dumps([value], canonical=shortest)).value == value
    assert cbor2.loads(Anything(value=value).raw) == [value]


@quick
@given(st.integers(-300, 300) | scalars, st.floats() | scalars, st.booleans())
def test_the_short_path_and_the_long_one_agree(n, x, shortest):
    usual = cbor2.dumps([1, n, x], canonical=shortest)
    short, long = read_one(Move, usual), read_one(Move, b"\x9f" + usual[1:] + b"\xff")
    assert (repr(short.fields), list(short.faults)) == (repr(long.fields), list(long.faults))
    assert short.replace(n=-100, x=0.25).raw[1:] == long.replace(n=-100, x=0.25).raw[1:-1]


@quick
@given(st.sampled_from(["83 01", "9f 02 82", f"bf {CHAT}", f"a3 {CHAT} {WHO}", ""]), st.binary(max_size=24))
def test_any_bytes_end_up_in_pieces_that_can_be_shown_and_rewritten(head, tail):
    data = bytes.fromhex(head) + tail
    pieces = pieces_of(data, Move, Chat, World)
    assert b"".join(piece.raw for piece in pieces) == data
    for piece in pieces:
        if not isinstance(piece, Data):
            assert all(span.start + span.bits <= 8 * len(piece.raw) for span in piece.spans())
            assert piece.replace().raw == piece.raw
