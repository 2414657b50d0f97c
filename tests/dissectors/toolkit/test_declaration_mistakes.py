import pytest

from dissectors.toolkit import (
    AnyValue,
    Bytes,
    CborMessage,
    DeclarationError,
    Float,
    Group,
    Int,
    JsonMessage,
    Length,
    List,
    Message,
    Padding,
    Tag,
    Text,
    TextTag,
    UInt,
)
from tests.support.declared import message_class, protocol_of


@pytest.mark.parametrize(
    ("field", "hint"),
    [
        (lambda: UInt, "with brackets"),
        (UInt, "needs a width"),
        (lambda: UInt(0), "positive whole number"),
        (lambda: UInt("8"), "positive whole number"),
        (lambda: UInt(3), "3 bits into a byte"),
        (lambda: UInt(8, rnage=(0, 1)), "no option rnage"),
        (lambda: UInt(8, range=range(5)), "range is a pair"),
        (lambda: UInt(8, range=(0, 256)), "256 doesn't fit"),
        (lambda: Int(8, range=(1, -1)), "range is empty"),
        (lambda: UInt(8, names=("North",)), "lower-case word"),
        (lambda: UInt(8, names={"north": 0}), "names"),
        (lambda: UInt(8, default=300), "default doesn't fit"),
        (lambda: UInt(16, order="network"), '"big" or "little"'),
        (lambda: UInt(8, when="kind"), "when"),
        (lambda: UInt(8, optional=True), "TCP doesn't say where a message ends"),
        (lambda: Tag(256), "doesn't fit in 8 bits"),
        (lambda: Tag("move"), "Tag"),
        (lambda: Float(24), "16, 32 or 64"),
        (lambda: Float(32, range=5), "range is a pair"),
        (Text, "TCP doesn't say where a message ends"),
        (lambda: Text(size=4, end=b"\0"), "one of size, length and end"),
        (lambda: Text(end="\0"), "end is bytes"),
        (lambda: Text(size="4"), "size"),
        (lambda: Text(size=4, encoding="utf-9"), "no encoding"),
        (lambda: Text(length=4), "its length is a field"),
        (lambda: Bytes(length=UInt(4)), "whole bytes"),
        (lambda: List(UInt, count=2), "its item is a field"),
        (lambda: List(UInt(4), count=2), "whole bytes"),
        (lambda: List(UInt(8), count="frist"), "Did you mean first"),
        (lambda: Length(UInt(4)), "whole bytes"),
        (lambda: Length(16), "its form is a field"),
        (lambda: TextTag("move"), "belongs in a CborMessage or JsonMessage"),
        (AnyValue, "belongs in a CborMessage or JsonMessage"),
    ],
)
def test_a_mistake_in_a_binary_message_names_its_field(field, hint):
    with pytest.raises(DeclarationError, match=rf"^Sample\.wrong: .*{hint}"):
        protocol_of(message_class(first=UInt(8), wrong=field()))


class Framed(Group):
    size = Length(UInt(8))


@pytest.mark.parametrize(
    ("field", "keys", "hint"),
    [
        (Bytes, {}, "JSON has no bytes"),
        (lambda: Text(size=4), {}, "knows its own length"),
        (lambda: List(UInt(), count=UInt(8)), {}, "knows its own count"),
        (lambda: Padding(8), {}, "no place among keys and values"),
        (Framed, {}, "in its size, .*option length="),
        (lambda: TextTag(1), {}, "for a number use Tag"),
        (UInt, {"wrong": "first"}, "another field's too"),
        (UInt, {"wrong": 1}, "is no text"),
    ],
)
def test_a_mistake_in_a_json_message_names_its_field(field, keys, hint):
    with pytest.raises(DeclarationError, match=rf"^Sample\.wrong: .*{hint}"):
        protocol_of(message_class(JsonMessage, {"keys": keys}, first=UInt(), wrong=field()))


def test_a_mistake_in_a_group_names_the_group_and_its_field():
    class Point(Group):
        x = UInt()

    with pytest.raises(DeclarationError, match=r"^Point\.x: it needs a width"):
        protocol_of(message_class(points=List(Point(), count=2)))


def test_two_fields_cannot_share_one_object():
    byte = UInt(8)
    with pytest.raises(DeclarationError, match=r"^Sample\.x: each field needs an object of its own"):
        message_class(x=byte, y=byte)


@pytest.mark.parametrize(
    ("base", "options", "hint"),
    [
        (Message, {"sendr": "client"}, "Did you mean sender"),
        (Message, {"sender": "player"}, '"client" or "server"'),
        (JsonMessage, {"shape": "object"}, '"array" or "map"'),
        (JsonMessage, {"line_end": b"\n"}, "line_end is text"),
        (JsonMessage, {"length": 4}, "length is an integer field"),
        (JsonMessage, {"length": UInt(8), "line_end": "\n"}, "one of length, line_end and alone"),
        (JsonMessage, {"keys": ["a"]}, "keys maps names"),
        (CborMessage, {"line_end": "\n"}, "has no line_end"),
    ],
)
def test_a_wrong_class_option_names_its_message(base, options, hint):
    with pytest.raises(DeclarationError, match=f"^Sample: .*{hint}"):
        protocol_of(message_class(base, options, n=UInt(8)))


@pytest.mark.parametrize(
    ("attribute", "value"),
    [
        ("name", "My Game"),
        ("transports", "tcp"),
        ("transports", {"quic": 1}),
        ("order", "<"),
        ("messages", []),
        ("messages", [UInt]),
        ("messages", [message_class(n=UInt(8)), message_class(n=UInt(8))]),
    ],
)
def test_a_mistake_in_a_protocol_names_its_attribute(attribute, value):
    with pytest.raises(DeclarationError, match=rf"^Toy\.{attribute}: "):
        protocol_of(message_class(n=UInt(8)), **{attribute: value})
