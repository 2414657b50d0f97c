import pytest

from analyzer.sessions.registry import Registry
from dissectors.toolkit import (
    AnyValue,
    Bool,
    Bot,
    Bytes,
    CborMessage,
    Checksum,
    DeclarationError,
    Dialect,
    EncodeError,
    Field,
    Float,
    Group,
    Int,
    JsonMessage,
    Length,
    Link,
    List,
    Message,
    NetcordError,
    Padding,
    Reserved,
    Rule,
    Session,
    Tag,
    Text,
    TextTag,
    UInt,
    View,
)
from tests.support.declared import message_class, protocol_of


@pytest.mark.parametrize(
    ("field", "hint"),
    [
        (lambda: UInt, "with brackets"),
        (UInt, "needs a width"),
        (lambda: (UInt(8),), "remove the comma"),
        (lambda: int, "not Python's int"),
        (lambda: message_class(n=UInt(8)), "subclass of Group"),
        (lambda: UInt(8, names="abc"), "names is a list"),
        (lambda: UInt(8, when=lambda: True), "when is a function"),
        (lambda: UInt(8, rule="bad"), "rule is a Rule"),
        (lambda: UInt(8, order={"spec": 1}), "order is"),
        (lambda: Float("32"), "16, 32 or 64"),
        (lambda: Float(32, range=("a", "b")), "range is a pair"),
        (lambda: Float(32, range=(5, 1)), "range is empty"),
        (lambda: Bool(bits=1), "one byte"),
        (lambda: Tag(None), "number or bytes"),
        (lambda: Tag(range(2), when=bool), "always present"),
        (lambda: Reserved(8, when=bool), "carries a value"),
        (lambda: Text(size=2, encoding="hex"), "no encoding"),
        (lambda: Text(length=UInt(8), lenght=1), "no option lenght"),
        (lambda: Text(length=Float(32)), "its length is a field"),
        (lambda: List(UInt(8), count=-1), "positive"),
        (lambda: List(Text(), count=2), "give the item an extent"),
        (lambda: Checksum(UInt(8), "crc"), "its function"),
        (lambda: Checksum(UInt(8), sum, covers="all"), "covers is"),
        (Field, "needs a method read"),
        (type("Own", (Field,), {"read": lambda self, cursor: 0}), "takes .self, cursor, earlier"),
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
        (lambda: Text(length=4), "write size=4"),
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
        ("transports", {"tcp": "80"}),
        ("port", 7000),
        ("byte_order", "little"),
        ("dialects", Dialect("spec")),
        ("rules", ["turn"]),
        ("unjudged", "the score"),
        ("max_message_size", "1k"),
        ("session", None),
        ("session", type("Own", (Session,), {"message": lambda self, message: None})),
        ("session", type("Own", (Session,), {"__init__": lambda self, *arguments: None})),
        ("view", Session),
        ("view", type("Own", (View,), {"picture": lambda self: None})),
        ("bot", type("Own", (Bot,), {"tick": lambda self: None})),
        ("order", "<"),
        ("messages", []),
        ("messages", [UInt]),
        ("messages", [message_class(n=UInt(8)), message_class(n=UInt(8))]),
    ],
)
def test_a_mistake_in_a_protocol_names_its_attribute(attribute, value):
    with pytest.raises(DeclarationError, match=rf"^Toy\.{attribute}: "):
        protocol_of(message_class(n=UInt(8)), **{attribute: value})


def test_an_unknown_transport_is_refused_once_all_the_users_carriers_are_known():
    with pytest.raises(NetcordError, match=r"^Toy\.transports: there is no transport quic"):
        Registry([protocol_of(message_class(n=UInt(8)), transports={"quic": 1})])


@pytest.mark.parametrize("body", [{"__annotations__": {"x": int}}, {"sender": "server"}, {"type": 1}])
def test_what_would_be_passed_over_in_silence_is_refused(body):
    with pytest.raises(DeclarationError, match=r"^Sample\.(x|sender|type): "):
        message_class(**body)


def test_the_fields_of_a_second_parent_are_not_lost_in_silence():
    with pytest.raises(DeclarationError, match="only one message"):
        type("Both", (message_class(a=UInt(8)), message_class(b=UInt(8))), {})


def test_a_byte_order_that_the_dialects_would_override_is_refused():
    with pytest.raises(DeclarationError, match="give each Dialect"):
        protocol_of(message_class(n=UInt(8)), order="little", dialects=[Dialect("a"), Dialect("b")])


def test_a_copied_tag_is_refused_unless_the_sender_or_the_datagram_tells_the_two_apart():
    def pair(**options):
        first = message_class(Message, {"type": "A", **options}, kind=Tag(1), n=UInt(8))
        return first, message_class(kind=Tag(1), n=UInt(16))

    with pytest.raises(DeclarationError, match=r"^Sample: its bytes would be read as"):
        protocol_of(*pair())
    assert protocol_of(*pair(sender="client"))().decode([b"\1\0\7"], "server")[0].n == 7
    assert protocol_of(*pair(), transport="udp")().decode([b"\1\0\7"], "client")[0].n == 7


def test_a_rule_needs_a_known_level():
    with pytest.raises(DeclarationError, match="level of turn"):
        Rule("turn", "fatal", "")


def test_a_report_is_checked_where_it_is_made():
    session = Session(protocol_of(message_class(n=UInt(8)))(), 0)
    with pytest.raises(TypeError, match="report takes a Rule"):
        session.report(Rule("turn", "error", ""), Link.nowhere("tcp").client, 5)


def test_a_field_cannot_be_assigned_to():
    with pytest.raises(AttributeError, match=r"replace\(n="):
        message_class(n=UInt(8))(n=1).n = 2


@pytest.mark.parametrize(
    ("methods", "error", "hint"),
    [
        ({}, EncodeError, "Own has no method write"),
        ({"write": lambda self, value, dialect: bytes([value])}, EncodeError, "n can't be 300"),
        ({"write": lambda self, value, dialect: value}, DeclarationError, "gives bytes, not 300"),
    ],
)
def test_a_field_of_ones_own_that_cannot_write_a_value_says_so(methods, error, hint):
    own = type("Own", (Field,), {"read": lambda self, cursor, earlier: cursor.take(1)[0], **methods})
    with pytest.raises(error, match=hint):
        message_class(n=own())(n=300)
