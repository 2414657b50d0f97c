import pytest
from engineio import packet as library
from engineio.payload import Payload as LibraryPayload
from hypothesis import given
from hypothesis import strategies as st

from dissectors.carriers.engineio import EngineIo
from dissectors.carriers.engineio.rules import MAX_PACKETS
from dissectors.carriers.http import Http
from dissectors.carriers.websocket import WebSocket
from dissectors.toolkit.carrying.stack import Stack, rebuilt_payloads
from tests.support.polling import broken, get, opening, post, read, response, upgrade
from tests.support.websocket_frames import KEY, REPLY, frame

SKIN = b'51-["skin",{"_placeholder":true,"num":0}]'


def polling():
    return Stack([Http(), EngineIo()])


def shown(units):
    return [(unit.type, unit.payload) for _, unit in units if unit.kind != "absorbed"]


def test_a_body_is_cut_into_packets_and_the_answer_to_a_post_is_none():
    dialogue = [(0, post("s", b"4hello", b"3", b"bAQID")), (1, response(b"ok"))]
    assert shown(read(polling(), dialogue)) == [("text", b"hello"), ("PONG", b""), ("binary", b"\1\2\3")]


def test_the_first_response_gives_the_sid_and_later_requests_repeat_it():
    units = read(Stack([Http()]), [(0, get()), (1, response(opening("abc"))), (0, get("abc")), (0, get())])
    assert [EngineIo().key(unit) for _, unit in units] == [None, ("abc", True), ("abc", False), None]


def test_a_message_and_its_attachments_are_one_unit_even_from_two_requests():
    dialogue = [(0, post("s", b"4" + SKIN)), (0, post("s", b"3", b"bAQID"))]
    assert shown(read(polling(), dialogue)) == [("PONG", b""), ("text", SKIN + b"\x1ebAQID")]


def test_attachments_in_binary_frames_give_the_same_payload():
    frames = frame(0x81, b"4" + SKIN, KEY) + frame(0x82, b"\1\2\3", KEY)
    units = read(Stack([WebSocket(True), EngineIo()]), [(0, upgrade()), (1, REPLY), (0, frames)])
    assert shown(units)[2:] == [("text", SKIN + b"\x1ebAQID")]


@pytest.mark.parametrize(
    ("packets", "rule"),
    [
        ([b"9"], "packet"),
        ([b""], "packet"),
        ([b"b!!"], "packet"),
        ([b"0{}"], "open"),
        ([b"0" + b"[" * 4000], "open"),
        ([b"4" + SKIN], "attachments"),
        ([b'4599999-["a"]'], "limit"),
    ],
    ids=range(7),
)
def test_a_bad_packet_is_reported_and_the_next_is_read(packets, rule):
    units = read(polling(), [(0, get("s")), (1, response(*packets, b"4next"))])
    assert (broken(units), shown(units)[-1]) == ([f"engineio.{rule}"], ("text", b"next"))


def test_a_body_of_countless_packets_is_one_note():
    assert broken(read(polling(), [(0, post("s", *[b"6"] * (MAX_PACKETS + 1)))])) == ["engineio.limit"]


def test_an_http_error_is_a_refusal_and_not_a_packet():
    units = read(polling(), [(0, get("s")), (1, response(b"Session ID unknown", status="400 Bad Request"))])
    assert units[-1][1].fields == {"status": 400, "reason": "Session ID unknown"}
    assert not broken(units)


@given(
    st.lists(
        st.text(st.characters(exclude_characters="\x1e", codec="utf-8")) | st.binary(), min_size=1, max_size=8
    )
)
def test_bodies_agree_with_python_engineio_in_both_directions(messages):
    messages = [f"m{one}" if isinstance(one, str) else one for one in messages]
    body = LibraryPayload([library.Packet(library.MESSAGE, one) for one in messages]).encode().encode()
    units = [unit for _, unit in read(polling(), [(0, post("s", body))])]
    assert [unit.payload.decode() if unit.type == "text" else unit.payload for unit in units] == messages

    [rebuilt] = rebuilt_payloads(0, units[0].bottom, [(unit, [b"x" + unit.payload]) for unit in units], 0)
    expected = [f"x{one}" if isinstance(one, str) else b"x" + one for one in messages]
    assert [packet.data for packet in LibraryPayload(encoded_payload=rebuilt.decode()).packets] == expected


@given(st.lists(st.sampled_from([b"4" + SKIN, b"bAQID", b"2", b"4x"]) | st.binary(max_size=4), max_size=8))
def test_any_packets_are_relayed_as_they_came(packets):
    body = b"\x1e".join([*packets, b"4last"])
    units = [unit for _, unit in read(polling(), [(0, post("s", body))])]
    [rebuilt] = rebuilt_payloads(0, units[0].bottom, [(unit, [unit.payload]) for unit in units], 0)
    # A heartbeat may overtake a message that is waiting for its attachments.
    assert sorted(rebuilt.split(b"\x1e")) == sorted(body.split(b"\x1e"))
