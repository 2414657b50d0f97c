import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.carriers.websocket import limits
from dissectors.carriers.websocket.reader import WebSocketReader
from tests.support.websocket_frames import (
    CLIENT,
    KEY,
    REPLY,
    REQUEST,
    SERVER,
    SPLITS,
    blamed,
    broken,
    feed,
    frame,
    messages,
    offering,
    opened,
)

hx = bytes.fromhex


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize(
    ("end", "wire", "type", "payload"),
    [
        (SERVER, hx("810548656c6c6f"), "text", b"Hello"),
        (CLIENT, hx("818537fa213d7f9f4d5158"), "text", b"Hello"),
        (CLIENT, hx("828537fa213d7f9f4d5158"), "binary", b"Hello"),
        (SERVER, hx("010348656c 80026c6f"), "text", b"Hello"),
        (SERVER, hx("890548656c6c6f"), "PING", b"Hello"),
        (CLIENT, hx("8a8537fa213d7f9f4d5158"), "PONG", b"Hello"),
        (SERVER, hx("827e0100") + bytes(256), "binary", bytes(256)),
        (SERVER, hx("827f0000000000010000") + bytes(65536), "binary", bytes(65536)),
    ],
    ids=range(8),
)
def test_the_examples_of_the_rfc(end, wire, type, payload, how):
    (unit,) = feed(opened(), end, wire, how)
    assert (unit.type, unit.payload, unit.wire, list(unit.faults)) == (type, payload, wire, [])


@pytest.mark.parametrize(("end", "key"), [(CLIENT, KEY), (SERVER, b"")])
def test_every_short_length_decodes(end, key):
    layer = opened()
    for size in range(140):
        assert messages(layer.feed(end, frame(0x82, bytes(range(size)), key))) == [bytes(range(size))]


@pytest.mark.parametrize("how", SPLITS)
def test_a_ping_between_fragments_in_the_segment_of_the_reply(how):
    layer = WebSocketReader(handshake=True)
    layer.feed(CLIENT, REQUEST)
    units = feed(layer, SERVER, REPLY + hx("020182 8900 80020200"), how)
    assert [unit.type for unit in units] == ["ACCEPT", "PING", "binary"]
    assert (units[2].payload, units[2].wire, broken(units)) == (hx("820200"), hx("020182 8900 80020200"), [])


def test_bytes_inside_a_frame_that_look_like_a_frame_stay_payload():
    layer = opened()
    assert layer.feed(SERVER, hx("8203")) == []
    assert layer.pending(SERVER) == 2
    assert messages(layer.feed(SERVER, hx("820100"))) == [hx("820100")]


def test_close_shows_its_code_and_reason():
    (unit,) = opened().feed(SERVER, frame(0x88, b"\x03\xe9bye"))
    assert (unit.kind, unit.fields) == ("control", {"code": 1001, "reason": "bye"})


def test_a_message_that_the_end_cuts_is_shown_unmasked():
    layer = opened()
    layer.feed(CLIENT, frame(0x02, b"ab", KEY) + frame(0x80, b"cdef", KEY)[:-1])
    units = layer.finish(CLIENT)
    assert [(unit.kind, unit.payload) for unit in units] == [("data", b"abcde")]
    assert (broken(units), layer.pending(CLIENT)) == (["incomplete"], 0)


def test_a_frame_past_the_limit_is_passed_on_without_being_held():
    layer, size = opened(), limits.MAX_MESSAGE_BYTES + 1
    units = layer.feed(SERVER, hx("827f") + size.to_bytes(8) + bytes(1000))
    assert layer.pending(SERVER) == 0
    units += layer.feed(SERVER, bytes(size - 1000) + frame(0x82, b"next"))
    assert (broken(units), messages(units)) == (["limit"], [b"next"])


def test_endless_fragments_are_given_up_at_the_limit():
    layer, piece = opened(), bytes(limits.MAX_MESSAGE_BYTES // 2)
    units = layer.feed(
        SERVER, frame(0x02, piece) + frame(0, piece) + frame(0x80, b"x") + frame(0x82, b"next")
    )
    assert (broken(units), messages(units)) == (["limit", "incomplete"], [b"next"])
    assert not blamed(units)


FRAMES = st.builds(
    frame,
    st.sampled_from([0, 1, 2, 9, 0x42, 0x80, 0x81, 0x82, 0x83, 0x88, 0x89, 0xC2, 0xF2]),
    st.binary(max_size=140),
    st.sampled_from([b"", KEY]),
)
HTTP = st.sampled_from(
    [
        REQUEST,
        REPLY,
        offering(REPLY, "permessage-deflate; server_no_context_takeover"),
        b"HTTP/1.1 404 No\r\nTransfer-Encoding: chunked\r\n\r\n",
        b"POST / HTTP/1.1\nContent-Length: 9\n\n",
        b"\x82\x7f\xff",
    ]
)
STEPS = st.tuples(st.integers(0, 1), FRAMES | HTTP | st.binary(min_size=1) | st.integers(0, 20))


@given(st.booleans(), st.lists(STEPS, max_size=30), st.sampled_from(SPLITS))
def test_every_byte_of_any_input_ends_up_in_one_unit(handshake, steps, how):
    layer = WebSocketReader(handshake=handshake)
    sent, shown = [b"", b""], [b"", b""]
    for end, step in steps:
        if isinstance(step, int):
            units = layer.gap(end, step)
        else:
            units = feed(layer, end, step, how)
            sent[end] += step
        shown[end] += b"".join(unit.wire for unit in units)
        assert len(shown[end]) + layer.pending(end) == len(sent[end])
    for end in (CLIENT, SERVER):
        shown[end] += b"".join(unit.wire for unit in layer.finish(end, closed=True))
        assert sorted(shown[end]) == sorted(sent[end])
