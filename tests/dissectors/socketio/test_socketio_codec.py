import base64
import contextlib

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from socketio import packet as library
from socketio.msgpack_packet import MsgPackPacket

from dissectors.socketio import SocketIo
from dissectors.socketio.codec import MsgpackPacketCodec, TextPacketCodec
from dissectors.toolkit import Data, EncodeError

JSON, MSGPACK = TextPacketCodec(), MsgpackPacketCodec()
PLACEHOLDER = b'{"_placeholder":true,"num":%d}'
SKIN = b'51-/lobby,7["skin",{"name":"a","png":%b}]\x1ebAQID' % (PLACEHOLDER % 0)


@pytest.mark.parametrize(
    ("raw", "type", "fields"),
    [
        (b"0", "CONNECT", {"args": [], "namespace": "/"}),
        (b'0/admin,{"token":"1"}', "CONNECT", {"args": [{"token": "1"}], "namespace": "/admin"}),
        (b"1/admin,", "DISCONNECT", {"args": [], "namespace": "/admin"}),
        (b"1/admin", "DISCONNECT", {"args": [], "namespace": "/admin"}),
        (b'4{"message":"no"}', "CONNECT_ERROR", {"args": [{"message": "no"}], "namespace": "/"}),
        (b'2["foo"]', "foo", {"args": [], "namespace": "/"}),
        (b"2[12,null]", "12", {"args": [None], "namespace": "/"}),
        (b'2/a-1,12["a b",1,2]', "a b", {"args": [1, 2], "namespace": "/a-1", "ack_id": 12}),
        (b'30["bar"]', "ACK", {"args": ["bar"], "namespace": "/", "ack_id": 0}),
        (SKIN, "skin", {"args": [{"name": "a", "png": b"\1\2\3"}], "namespace": "/lobby", "ack_id": 7}),
        (b"61-5[%b]\x1eb" % (PLACEHOLDER % 0), "ACK", {"args": [b""], "namespace": "/", "ack_id": 5}),
    ],
)
def test_the_text_form_is_read_as_the_protocol_describes_it(raw, type, fields):
    message = JSON.read(raw)
    assert (message.type, message.fields) == (type, fields)
    assert (type in JSON.controls) == ("CONNECT" in type)


@pytest.mark.parametrize(
    ("raw", "changes", "edited"),
    [
        (b'2["s", {"hp": 1.0e2, "x": 2}]', {"x": 3}, b'2["s", {"hp": 1.0e2, "x": 3}]'),
        (b'24["s",{"id":1}]', {"id": 2}, b'24["s",{"id":2}]'),
        (b"2[12,1]", {"args[0]": 2}, b"2[12,2]"),
        (b'2["ACK",1]', {"args[0]": 2}, b'2["ACK",2]'),
        (b'2["s"]', {"namespace": "/b", "ack_id": 3}, b'2/b,3["s"]'),
        (SKIN, {"name": "bb"}, SKIN.replace(b'"a"', b'"bb"')),
        (SKIN, {"png": b"\xff"}, SKIN.replace(b"AQID", b"/w==")),
        (SKIN, {"png": None}, b'2/lobby,7["skin",{"name":"a","png":null}]'),
        (b"31[1]", {"args[0]": b"\xff"}, b"61-1[%b]\x1eb/w==" % (PLACEHOLDER % 0)),
    ],
)
def test_an_edit_keeps_every_other_byte(raw, changes, edited):
    assert JSON.read(raw).edit(changes).raw == edited


def test_an_edit_of_a_msgpack_packet_keeps_keys_that_are_not_shown():
    whole = {"type": 2, "data": ["s", {"x": 1}], "options": {"compress": True}, "nsp": "/"}
    edited = MSGPACK.read(msgpack.packb(whole)).edit({"x": 2})
    assert edited.raw == msgpack.packb(whole | {"data": ["s", {"x": 2}]})


@pytest.mark.parametrize("changes", [{"namespace": "lobby"}, {"ack_id": -1}, {"args": 1}, {"ack_of": "x"}])
def test_values_that_socket_io_cannot_carry_are_refused(changes):
    with pytest.raises(EncodeError, match=next(iter(changes))):
        JSON.read(b'2["s",1]').replace(**changes)


def test_bare_fields_of_a_new_message_are_its_one_argument():
    assert SocketIo().build("chat", {"text": "hi", "namespace": "/a"}).raw == b'2/a,["chat",{"text":"hi"}]'


def test_spans_name_the_arguments_as_paths_do():
    message = JSON.read(b'2/a,7["s",1,[2]]')
    assert [(span.name, message.raw[span.start // 8 :][: span.bits // 8]) for span in message.spans()] == [
        ("packet", b"2"),
        ("namespace", b"/a,"),
        ("ack_id", b"7"),
        ("type", b'"s"'),
        ("args[0]", b"1"),
        ("args[1]", b"[2]"),
        ("args[1][0]", b"2"),
    ]


def rules_broken(raw):
    *_, piece = SocketIo().decode([b"0", raw], "client")
    assert isinstance(piece, Data)
    return [fault.rule.name for fault in piece.faults]


@pytest.mark.parametrize(
    "raw",
    [
        b"2",
        b"2[]",
        b"2[{}]",
        b'2{"a":1}',
        b'2["a"',
        b"3[1]",
        b"31{}",
        b"1[]",
        b"0[]",
        b'51-["a"]',
        b"9",
        b"5[",
    ],
)
def test_a_packet_that_the_library_refuses_is_a_syntax_error(raw):
    assert rules_broken(raw) == ["syntax"]


def test_deep_nesting_is_past_a_limit_and_nobodys_fault():
    assert rules_broken(b'2["a",' + b"[" * 9999 + b"]" * 10000) == ["capture.message-size"]


def test_a_game_with_a_parser_of_its_own_is_not_blamed():
    pieces = SocketIo().decode([b'{"t":0}', b"2 players", b"\x83\1\2"], "client")
    assert [(type(piece), piece.faults) for piece in pieces] == [(Data, ())] * 3


SCALARS = st.none() | st.booleans() | st.integers(-(2**53), 2**53) | st.text() | st.binary()
VALUES = st.recursive(
    SCALARS | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)
EVENTS = st.tuples(
    st.text().filter(lambda name: not name.isupper()),
    st.lists(VALUES, max_size=3),
    st.sampled_from(["/", "/lobby", "/é/1-2"]),
    st.none() | st.integers(0, 10**9),
)


@given(EVENTS)
def test_events_agree_with_python_socketio_in_both_directions(event):
    name, args, namespace, ack_id = event
    fields = {"args": args, "namespace": namespace} | ({} if ack_id is None else {"ack_id": ack_id})
    encoded = library.Packet(library.EVENT, [name, *args], namespace, ack_id).encode()
    text, *attachments = encoded if isinstance(encoded, list) else [encoded]
    packed = MsgPackPacket(library.EVENT, [name, *args], namespace, ack_id).encode()
    for message in (
        JSON.read(b"\x1eb".join([text.encode(), *map(base64.b64encode, attachments)])),
        MSGPACK.read(packed),
    ):
        assert (message.type, message.fields) == (name, fields)
        assert message.replace(args=args).raw == message.raw

    text, *attachments = JSON.build(name, fields).raw.split(b"\x1eb")
    theirs = library.Packet(encoded_packet=text.decode())
    for attachment in attachments:
        theirs.add_attachment(base64.b64decode(attachment))
    for packet in (theirs, MsgPackPacket(encoded_packet=MSGPACK.build(name, fields).raw)):
        assert (packet.data, packet.namespace or "/", packet.id) == ([name, *args], namespace, ack_id)


@given(
    st.sampled_from(
        [SKIN, b'3/a,1[1,"x"]', msgpack.packb({"type": 2, "data": ["s", 1], "nsp": "/", "id": 1})]
    ),
    st.integers(0, 70),
    st.binary(max_size=3),
)
def test_a_damaged_packet_is_one_piece_that_can_be_shown_and_edited(raw, at, noise):
    raw = raw[:at] + noise + raw[at + 1 :]
    *_, piece = SocketIo().decode([b"0", raw], "client")
    assert piece.raw == raw
    if not isinstance(piece, Data):
        assert all(span.start + span.bits <= 8 * len(raw) for span in piece.spans())
        with contextlib.suppress(EncodeError):
            assert piece.replace(namespace="/b").fields["namespace"] == "/b"
