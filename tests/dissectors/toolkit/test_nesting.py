"""Tagged unions, and messages inside another protocol's bytes."""

import pytest

from dissectors.toolkit import (
    Bytes,
    DeclarationError,
    EncodeError,
    Group,
    Int,
    JsonMessage,
    List,
    Message,
    Nested,
    OneOf,
    Protocol,
    Tag,
    Text,
    TextTag,
    UInt,
)
from netcord.testing import assert_round_trip, assert_splits_anywhere


class Step(Group):
    tag = Tag(1)
    x = Int(8, range=(-9, 9))


class SetName(Group):
    tag = Tag(2)
    x = Text(length=UInt(8))


class Turn(Message):
    orders = List(OneOf(Step, SetName), count=UInt(8))


class Tactics(Protocol):
    name = "tactics"
    messages = [Turn]


TURN = Turn(orders=[{"type": "step", "x": -1}, {"type": "SET_NAME", "x": "bo"}])


def test_each_item_of_a_list_has_the_fields_of_its_own_type():
    assert_round_trip(Tactics, TURN, "02 01ff 0202626f")
    assert_splits_anywhere(Tactics, "02 01ff 0202626f 00", [TURN, Turn(orders=[])])
    assert TURN.orders == [{"type": "STEP", "x": -1}, {"type": "SET_NAME", "x": "bo"}]


def test_an_edit_is_checked_by_the_items_own_field():
    assert TURN.edit({"orders[1].x": "ann"}).raw.hex() == "0201ff0203616e6e"
    assert TURN.edit({"orders[1]": {"type": "STEP", "x": 2}}).raw.hex() == "0201ff0102"
    for changes in ({"orders[0].x": "ann"}, {"orders[0].type": "SET_NAME"}, {"orders[0].type": "JUMP"}):
        with pytest.raises(EncodeError):
            TURN.edit(changes)


def test_a_bad_value_is_a_fault_and_an_unknown_tag_is_no_message():
    assert Tactics().decode([b"\1\1\x50"], "client")[0].faults[0].rule.name == "range"
    assert Tactics().decode([b"\1\7\0"], "client", "udp")[0].faults[0].rule.name == "framing"


def test_a_choice_with_no_tag_comes_last():
    class Other(Group):
        code = UInt(8)

    class Wrong(Message):
        order = OneOf(Other, Step)

    with pytest.raises(DeclarationError, match="OTHER needs a Tag"):
        Wrong.codec_for()


class Score(Message):
    tag = Tag(7)
    points = UInt(16)


class Say(JsonMessage):
    type = TextTag("say")
    text = Text()


class Inner(Protocol):
    name = "inner"
    order = "little"
    messages = [Score, Say]


class Envelope(Message):
    tag = Tag(1)
    room = UInt(16)
    body = Nested(Inner, length=UInt(8))


class Batch(Message):
    tag = Tag(2)
    parts = List(Nested(Inner), count=UInt(8))


class Outer(Protocol):
    name = "outer"
    messages = [Envelope, Batch]


def test_a_nested_message_keeps_its_own_byte_order():
    score = {"type": "SCORE", "points": 1}
    assert_round_trip(Outer, Envelope(room=1, body=score), "01 0001 03 070100")
    assert_splits_anywhere(Outer, "02 02 070100 070100", [Batch(parts=[score, score])])
    spans = {span.name: span.start // 8 for span in Envelope(room=1, body=score).spans()}
    assert spans["points"] == 5


def test_an_edit_of_a_nested_message_mends_the_length_and_keeps_its_other_bytes():
    (message,) = Outer().decode([b'\1\0\1\x1b{"text": "a", "type":"say"}'], "client")
    assert message.edit({"body.text": "abc"}).raw == b'\1\0\1\x1d{"text": "abc", "type":"say"}'


def test_nested_bytes_that_are_no_message_are_kept_and_reported():
    (message,) = Outer().decode([b"\1\0\1\2\x09\x09"], "client")
    assert message.body == {"type": "data", "data": b"\x09\x09"}
    assert "partial = True" in message.faults[0].text
    assert message.replace(room=2).raw == b"\1\0\2\2\x09\x09"


def test_an_earlier_field_can_count_a_nested_message():
    class Late(Message):
        size = UInt(8)
        pad = Bytes(size=1)
        body = Nested(Inner, length="size")

    assert Late(pad=b"\0", body={"type": "SCORE", "points": 2}).raw.hex() == "0300070200"
