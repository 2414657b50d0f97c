import contextlib
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dissectors.formats.variant import GODOT3, GODOT4, VariantReader, VariantWriter, item_spans
from dissectors.toolkit import EncodeError, Incomplete, Malformed
from dissectors.toolkit.fields.base import PastLimit
from tests.support.godot_wire import floats, string, text, u32, vector2

WIDE = 1 << 16
ROWS = floats(1, 4, 7, 2, 5, 8, 3, 6, 9)
COLUMNS = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
NODE = u32(24) + text("Node") + u32(1) + text("script") + string("res://evil.gd")
CASES = [
    (GODOT4, "Nil", u32(0), None),
    (GODOT4, "bool", u32(1, 1), True),
    (GODOT4, "int", u32(2, -7), -7),
    (GODOT4, "int", u32(2 | WIDE, 0, 1), 1 << 32),
    (GODOT4, "float", u32(3) + floats(1.5), 1.5),
    (GODOT4, "float", u32(3 | WIDE) + struct.pack("<d", 0.1), 0.1),
    (GODOT4, "String", string("héllo"), "héllo"),
    (GODOT4, "Vector2i", u32(6, 1, -2), [1, -2]),
    (GODOT4, "Rect2", u32(7) + floats(1, 2, 3, 4), [[1, 2], [3, 4]]),
    (GODOT4, "Basis", u32(17) + ROWS, COLUMNS),
    (GODOT4, "Transform3D", u32(18) + ROWS + floats(0, 1, 2), [COLUMNS, [0, 1, 2]]),
    (GODOT4, "StringName", u32(21) + text("idle"), "idle"),
    (GODOT4, "NodePath", u32(22, 1 << 31 | 2, 1, 1) + text("root") + text("A") + text("x"), "/root/A:x"),
    (GODOT4, "RID", u32(23, 5, 0), 5),
    (GODOT4, "Object", u32(24 | WIDE, 9, 0), {"@object": 9}),
    (GODOT4, "Object", NODE, {"@class": "Node", "script": "res://evil.gd"}),
    (GODOT4, "Callable", u32(25), None),
    (GODOT4, "Signal", u32(26) + text("hit") + u32(9, 0), {"@signal": "hit", "@object": 9}),
    (GODOT4, "Dictionary", u32(27, 1) + string("a") + u32(28, 1, 0), {"a": [None]}),
    (GODOT4, "PackedByteArray", u32(29, 3) + b"abc\0", b"abc"),
    (GODOT4, "PackedInt64Array", u32(31, 1, -1, -1), [-1]),
    (GODOT4, "PackedStringArray", u32(34, 1) + text("four\0"), ["four"]),
    (GODOT4, "PackedVector4Array", u32(38, 1) + floats(1, 2, 3, 4), [[1, 2, 3, 4]]),
    (GODOT3, "Rect2", u32(6) + floats(1, 2, 3, 4), [[1, 2], [3, 4]]),
    (GODOT3, "RID", u32(16), None),
    (GODOT3, "Array", u32(19, 1, 2, 3), [3]),
    (GODOT3, "PoolColorArray", u32(26, 1) + floats(0, 0.5, 1, 1), [[0, 0.5, 1, 1]]),
]


def read(data, kinds=GODOT4):
    reader = VariantReader(kinds, data)
    item = reader.variant(1)
    assert reader.position == len(data)
    return item


def rewritten(data, value):
    return VariantWriter(GODOT4).variant(value, read(data))


@pytest.mark.parametrize(("kinds", "name", "data", "value"), CASES)
def test_each_type_reads_writes_and_is_covered_by_its_spans(kinds, name, data, value):
    item = read(data, kinds)
    assert (item.kind.name, item.value) == (name, value)
    assert VariantWriter(kinds).variant({name: value}) == data
    spans = item_spans(item, "x", 0)
    depths = [span.depth for span in spans[1:]] + [0]
    leaves = [span for span, deeper in zip(spans, depths, strict=True) if deeper <= span.depth]
    assert [span.start for span in leaves] + [8 * len(data)] == [0] + [one.start + one.bits for one in leaves]


def test_an_engine_with_double_precision_is_read_and_stays_so():
    data = u32(5 | WIDE) + struct.pack("<2d", 0.1, 2)
    assert read(data).value == [0.1, 2]
    assert rewritten(data, [0.1, 3]) == u32(5 | WIDE) + struct.pack("<2d", 0.1, 3)


def test_keys_become_text_and_none_is_lost():
    keys = [u32(2, 1), string("1"), u32(6, 3, 4), u32(1, 0)]
    data = u32(27, 4) + b"".join(key + u32(0) for key in keys)
    assert list(read(data).value) == ["1", "1#1", "(3, 4)", "false"]


@pytest.mark.parametrize(
    ("old", "value", "new"),
    [
        (vector2(1, 2), [1, 5], vector2(1, 5)),
        (vector2(1, 2), "x", string("x")),
        (u32(3) + floats(1), 2, u32(3) + floats(2)),
        (u32(3) + floats(1), 0.1, u32(3 | WIDE) + struct.pack("<d", 0.1)),
        (u32(2 | WIDE, 1, 0), 2, u32(2 | WIDE, 2, 0)),
        (u32(21) + text("a"), "b", u32(21) + text("b")),
        (u32(28, 1) + vector2(1, 2), [[1, 2], [3, 4]], u32(28, 2) + vector2(1, 2) + vector2(3, 4)),
        (u32(28 | WIDE, 3, 0), [1], u32(28 | WIDE, 3, 1, 3) + floats(1)),
        (u32(28 | 2 << 16) + text("Node") + u32(0), [None], u32(28 | 2 << 16) + text("Node") + u32(1, 0)),
        (u32(27 | 4 << 16, 2, 0), {"a": 1}, u32(27 | 4 << 16, 2, 1) + string("a") + u32(2, 1)),
        (u32(27, 1, 2, 7, 0), {"7": None, "8": True}, u32(27, 2, 2, 7, 0, 2, 8, 1, 1)),
        (u32(27, 1, 6, 1, 2, 0), {"(3, 4)": None}, u32(27, 1, 6, 3, 4, 0)),
        (u32(27, 1) + string("Color") + u32(2, 1), {"Color": 2}, u32(27, 1) + string("Color") + u32(2, 2)),
        (u32(28, 2, 4, 1) + b"aXYZ" + u32(1, 9), ["a", False], u32(28, 2, 4, 1) + b"aXYZ" + u32(1, 0)),
        (u32(5, 0x7F800001, 0), [float("nan"), 1], u32(5, 0x7F800001) + floats(1)),
    ],
)
def test_a_new_value_takes_the_old_type_and_the_rest_keeps_its_bytes(old, value, new):
    assert rewritten(old, value) == new


@pytest.mark.parametrize(
    ("old", "value", "reason"),
    [
        (vector2(1, 2), [1, 2, 3], r"Vector2 takes a value like \[0, 0\]"),
        (vector2(1, 2), [1e39, 2], "32-bit floats"),
        (u32(6, 1, 2), [1.5, 2], "32-bit integers"),
        (u32(2, 1), 1 << 63, "64 bits"),
        (u32(28 | WIDE, 2, 0), ["a"], "is no int"),
        (u32(0), {"Color": "red"}, "is no Color"),
    ],
)
def test_a_value_that_its_type_cannot_hold_is_refused(old, value, reason):
    with pytest.raises(EncodeError, match=reason):
        rewritten(old, value)


@pytest.mark.parametrize(
    ("data", "error", "reason"),
    [
        (u32(39), Malformed, "no type 39"),
        (u32(28, 0x7FFFFFFF), Malformed, "no room for its 2,147,483,647 items"),
        (u32(36, 0x7FFFFFFF), Malformed, "no room"),
        (u32(28, 1) * 40 + u32(0), PastLimit, "32 levels"),
        (u32(30, 300_000) + bytes(1_200_000), PastLimit, "262,144 values"),
    ],
    ids=range(5),
)
def test_forged_and_huge_values_are_refused(data, error, reason):
    with pytest.raises(error, match=reason):
        read(data)


_SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False)
_TEXT = st.text("abé😀 ", max_size=6)
PLAIN = st.recursive(
    _SCALARS | _TEXT | st.binary(max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_TEXT, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(PLAIN, st.sampled_from(CASES))
def test_any_plain_value_comes_back_or_is_refused_over_any_other(value, case):
    kinds, _, data, _ = case
    assert read(VariantWriter(kinds).variant(value), kinds).value == value
    with contextlib.suppress(EncodeError):
        read(VariantWriter(kinds).variant(value, read(data, kinds)), kinds)


def test_a_cut_value_is_incomplete():
    for kinds, _, data, _ in CASES:
        for length in range(len(data)):
            with pytest.raises((Incomplete, Malformed)):
                read(data[:length], kinds)
