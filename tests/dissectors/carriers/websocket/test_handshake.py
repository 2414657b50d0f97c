import pytest

from dissectors.carriers.websocket import limits
from dissectors.carriers.websocket.deflate import Deflate
from dissectors.carriers.websocket.handshake import accept_reply, starts_with_upgrade, upgrade_request
from dissectors.carriers.websocket.reader import WebSocketReader
from tests.support.websocket_frames import (
    CLIENT,
    KEY,
    REPLY,
    REQUEST,
    SERVER,
    SPLITS,
    broken,
    deflated,
    feed,
    frame,
    messages,
    offering,
    opened,
)


def named(units):
    return [unit.type for unit in units if unit.kind != "data"]


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize("newline", [b"\r\n", b"\n"])
def test_heads_are_read_however_they_are_cut(newline, how):
    layer = WebSocketReader(handshake=True)
    (upgrade,) = feed(layer, CLIENT, REQUEST.replace(b"\r\n", newline), how)
    accept, message = feed(layer, SERVER, REPLY.replace(b"\r\n", newline) + frame(0x82, b"\n\n"), how)
    assert (upgrade.type, upgrade.fields) == ("UPGRADE", {"path": "/chat", "host": "game.test"})
    assert (accept.type, accept.fields["status"], message.payload) == ("ACCEPT", 101, b"\n\n")
    assert broken([upgrade, accept, message]) == []


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize(("end", "head", "key"), [(CLIENT, REQUEST, KEY), (SERVER, REPLY, b"")])
def test_one_direction_alone_decodes(end, head, key, how):
    first, second = deflated(b"Hello", b"Hello")
    wire = frame(0x41, first[:2], key) + frame(0x80, first[2:], key) + frame(0xC1, second, key)
    units = feed(WebSocketReader(handshake=True), end, offering(head, "permessage-deflate") + wire, how)
    assert (messages(units), broken(units)) == ([b"Hello"] * 2, [])


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: 5\r\n\r\nNOPE\x82",
        b"Transfer-Encoding: chunked\r\n\r\nA\r\nGET /\r\n\r\n!\r\n0\r\n\r\n",
    ],
)
def test_a_refused_upgrade_can_be_tried_again(rest, how):
    layer = WebSocketReader(handshake=True)
    units = feed(layer, CLIENT, REQUEST, how) + feed(
        layer, SERVER, b"HTTP/1.1 401 Unauthorized\r\n" + rest, how
    )
    units += feed(layer, CLIENT, REQUEST, how) + feed(layer, SERVER, REPLY + frame(0x82, b"a"), how)
    assert (named(units), broken(units)) == (["UPGRADE", "REFUSE", "UPGRADE", "ACCEPT", "binary"], [])


def test_nothing_after_a_refusal_is_a_frame_or_a_fault():
    layer = WebSocketReader(handshake=True)
    layer.feed(CLIENT, REQUEST)
    units = layer.feed(SERVER, b"HTTP/1.0 404 Not Found\r\n\r\n\x82\x01a") + layer.feed(
        CLIENT, frame(0x82, b"a", KEY)
    )
    units += layer.finish(SERVER, closed=True)
    assert (named(units), broken(units), units[0].fields["status"]) == (["REFUSE"], [], 404)


@pytest.mark.parametrize(("method", "body"), [(b"GET", b"OKAY"), (b"HEAD", b"")])
def test_plain_requests_before_the_upgrade_are_data(method, body):
    layer = WebSocketReader(handshake=True)
    units = layer.feed(CLIENT, method + b" / HTTP/1.1\r\nHost: a\r\n\r\n")
    units += layer.feed(SERVER, b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n" + body)
    units += layer.feed(CLIENT, REQUEST) + layer.feed(SERVER, b"HTTP/1.1 100 Continue\r\n\r\n" + REPLY)
    assert (named(units), broken(units)) == (["UPGRADE", "ACCEPT"], [])


def test_a_gap_before_the_reply_does_not_hide_it():
    layer = WebSocketReader(handshake=True)
    layer.feed(CLIENT, REQUEST)
    layer.gap(SERVER, 200)
    assert named(layer.feed(SERVER, REPLY + frame(0x82, b"a"))) == ["ACCEPT", "binary"]


def test_frames_are_found_after_a_reply_that_lost_its_middle():
    layer = WebSocketReader(handshake=True)
    units = layer.feed(SERVER, REPLY[:40]) + layer.gap(SERVER, 10) + layer.feed(SERVER, REPLY[50:])
    assert messages(units + layer.feed(SERVER, frame(0x82, b"a"))) == [b"a"]


def test_an_endless_head_is_not_held():
    layer = WebSocketReader(handshake=True)
    units = layer.feed(CLIENT, b"GET /" + b"a" * limits.MAX_HEAD_BYTES)
    assert broken(units) == ["limit"]
    assert layer.pending(CLIENT) < 10


def test_the_agreed_parameters_are_kept():
    layer = opened("permessage-deflate; client_no_context_takeover; server_max_window_bits=12")
    assert layer.deflate == Deflate(client_no_context_takeover=True, server_max_window_bits=12)
    assert opened().deflate is None


@pytest.mark.parametrize("head", [REQUEST, REPLY])
def test_the_verdict_waits_for_the_whole_head(head):
    assert {starts_with_upgrade(head[:size]) for size in range(len(head))} == {None}
    assert starts_with_upgrade(head + b"\x82") is True


@pytest.mark.parametrize(
    "start",
    [
        b"\0",
        b"HELO",
        b"GET 5\n",
        b"GET / HTTP/1.1\r\n\r\n",
        b"HTTP/1.1 2",
        b"HTTP/1.1 101 x\nUpgrade: h2c\n\n",
    ],
)
def test_other_traffic_is_no_upgrade(start):
    assert starts_with_upgrade(start) is False


def test_our_own_heads_are_those_of_the_rfc():
    key = "dGhlIHNhbXBsZSBub25jZQ=="
    assert (upgrade_request("game.test", "/chat", key), accept_reply(key)) == (REQUEST, REPLY)
