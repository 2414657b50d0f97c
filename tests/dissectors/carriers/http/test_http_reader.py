import gzip
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.carriers.http import Http
from dissectors.carriers.http.rules import MAX_BODY_BYTES, MAX_HEAD_BYTES
from dissectors.toolkit.carrying.stack import Stack
from tests.support.polling import PAGE_REQUEST, broken, chunked, get, joined, post, read, response
from tests.support.websocket_frames import REPLY, REQUEST, SPLITS

BODY = b'42["state",{"tick":1}]'
GZIP = "Content-Encoding: gzip\r\n"
DEFLATE = "Content-Encoding: deflate\r\n"
RESPONSES = {
    "length": response(BODY),
    "chunks": chunked(BODY),
    "chunk extension and trailer": chunked(BODY).replace(b"7\r\n", b"7;a=b\r\n")[:-2] + b"X: y\r\n\r\n",
    "gzip in chunks": chunked(gzip.compress(BODY, mtime=0), GZIP),
    "deflate": response(zlib.compress(BODY), headers=DEFLATE),
    "bare deflate": response(zlib.compress(BODY, wbits=-15), headers=DEFLATE),
    "after 100": b"HTTP/1.1 100 Continue\r\n\r\n" + response(BODY),
    "bare line feeds": response(BODY).replace(b"\r\n", b"\n"),
}
ORDINARY = {
    "length": (PAGE_REQUEST, response(REQUEST)),
    "chunks": (PAGE_REQUEST, chunked(REPLY)),
    "HEAD": (b"HEAD / HTTP/1.1\r\n\r\n", b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n"),
    "not modified": (PAGE_REQUEST, b"HTTP/1.1 304 Not Modified\r\nContent-Length: 99\r\n\r\n"),
    "a body that looks like an upgrade": (
        b"POST /log HTTP/1.1\r\nContent-Length: %d\r\n\r\n%b" % (len(REQUEST), REQUEST),
        b"HTTP/1.1 204 No Content\r\n\r\n",
    ),
    "pipelined": (PAGE_REQUEST * 2, response(b"a") + response(b"b")),
    "refused CONNECT": (b"CONNECT game.test:80 HTTP/1.1\r\n\r\n", response(b"no", status="407 Who")),
}


def bodies(units):
    return [unit.payload for _, unit in units if unit.kind == "message" and unit.payload]


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize("name", RESPONSES)
def test_a_polls_body_is_one_message_however_it_is_framed(name, how):
    dialogue = [(0, get("s")), (1, RESPONSES[name])] * 2
    units = read(Stack([Http()]), dialogue, how)
    assert bodies(units) == [BODY, BODY]
    assert not broken(units)
    assert joined(units, 1) == RESPONSES[name] * 2


def test_a_body_with_no_length_ends_with_the_connection():
    stack = Stack([Http()])
    assert not bodies(read(stack, [(0, get("s")), (1, b"HTTP/1.0 200 OK\r\n\r\n" + BODY)]))
    assert [unit.payload for unit in stack.finish(1, 0, closed=True)] == [BODY]


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize("name", ORDINARY)
def test_an_upgrade_after_an_ordinary_exchange_is_handed_on(name, how):
    stack = Stack([Http()])
    request, reply = ORDINARY[name]
    units = read(stack, [(0, request), (1, reply), (0, REQUEST), (1, REPLY + b"\x82\x00")], how)
    assert (joined(units, 0, "other"), joined(units, 1, "other")) == (request, reply)
    assert (joined(units, 0, "stream"), joined(units, 1, "stream")) == (REQUEST, REPLY + b"\x82\x00")
    assert stack.layers[0].reader.is_over


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize("early", [b"", b"\x16\x03\x01"])
def test_a_granted_connect_hands_on_both_directions(early, how):
    connect, granted = (
        b"CONNECT game.test:80 HTTP/1.1\r\n\r\n",
        b"HTTP/1.0 200 Connection established\r\n\r\n",
    )
    units = read(Stack([Http()]), [(0, connect + early), (1, granted + b"HELO"), (0, b"SERV ")], how)
    assert (joined(units, 0, "stream"), joined(units, 1, "stream")) == (early + b"SERV ", b"HELO")


def test_a_page_passes_as_it_arrives_and_is_never_held():
    stack = Stack([Http()])
    read(stack, [(0, PAGE_REQUEST), (1, b"HTTP/1.1 200 OK\r\nContent-Length: 999999999999\r\n\r\n")])
    assert joined(read(stack, [(1, b"abc")]), 1, "other") == b"abc"
    assert stack.layers[0].reader.pending(1) == 0


@pytest.mark.parametrize(
    ("bad", "rule"),
    [
        (chunked(BODY).replace(b"7\r\n", b"zz\r\n", 1), "http.framing"),
        (chunked(BODY).replace(b"7\r\n", b"6\r\n", 1), "http.framing"),
        (response(BODY, headers="Content-Length: 3\r\n"), "http.framing"),
        (response(BODY, headers=GZIP), "http.encoding"),
        (response(gzip.compress(BODY)[:-9], headers=GZIP), "http.encoding"),
        (response(BODY, headers="Content-Encoding: compress\r\n"), "http.limit"),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("how", SPLITS)
def test_a_bad_body_is_reported_and_the_next_is_read(bad, rule, how):
    units = read(Stack([Http()]), [(0, get("s")), (1, bad), (0, get("s")), (1, response(BODY))], how)
    assert (broken(units), bodies(units)) == ([rule], [BODY])


def test_ordinary_http_is_not_judged():
    assert not broken(
        read(Stack([Http()]), [(0, PAGE_REQUEST), (1, chunked(BODY).replace(b"7\r\n", b"z\r\n"))])
    )


def test_a_body_past_the_limit_is_a_note_whether_sent_or_inflated():
    huge = bytes(MAX_BODY_BYTES + 1)
    for reply in (response(huge), response(gzip.compress(huge, 1), headers=GZIP)):
        units = read(Stack([Http()]), [(0, get("s")), (1, reply), (0, post("s", BODY))])
        assert (broken(units), bodies(units)) == (["http.limit"], [BODY])


def test_an_endless_head_is_let_go():
    stack = Stack([Http()])
    read(stack, [(0, b"GET /")] + [(0, b"a" * 4096)] * 40)
    assert stack.layers[0].reader.pending(0) < MAX_HEAD_BYTES
    assert bodies(read(stack, [(0, post("s", BODY))])) == [BODY]


@pytest.mark.parametrize("lost", [5, 0])
def test_a_gap_costs_only_the_body_that_it_cuts(lost):
    stack = Stack([Http()])
    first = post("s", BODY)
    units = read(stack, [(0, first[:-10])])
    units += [(0, unit) for unit in stack.layers[0].reader.gap(0, lost)]
    units += read(stack, [(0, first[-5:] + post("s", b"3"))])
    assert (broken(units), bodies(units)) == (["http.incomplete"], [b"3"])


def test_a_changed_body_goes_with_its_own_length_and_uncompressed():
    stack = Stack([Http()])
    reply = chunked(gzip.compress(BODY), "Vary: Origin\r\n" + GZIP)
    unit = read(stack, [(0, get("s")), (1, reply)])[-1][1]
    writer = stack.layers[0].writer(1)
    assert writer.relay(unit, [BODY], 0) == [reply]
    assert writer.relay(unit, [b"6"], 0) == [b"HTTP/1.1 200 OK\r\nVary: Origin\r\nContent-Length: 1\r\n\r\n6"]


def test_a_dropped_request_is_answered_for_the_origin_that_sent_it():
    stack = Stack([Http()])
    [(_, unit)] = read(stack, [(0, post("s", BODY, headers="Origin: http://page.test\r\n"))])
    writer = stack.layers[0].writer(0)
    assert writer.relay(unit, [], 0) == []
    [answer] = writer.answers
    assert answer.startswith(b"HTTP/1.1 200 OK\r\n") and answer.endswith(b"\r\n\r\nok")
    assert b"\r\nAccess-Control-Allow-Origin: http://page.test\r\n" in answer


PARTS = [get("s"), post("s", BODY), PAGE_REQUEST, REQUEST, REPLY, b"\r\n", b"0\r\n", *RESPONSES.values()]
DAMAGED = st.builds(
    lambda part, at, noise: part[:at] + noise,
    st.sampled_from(PARTS),
    st.integers(0, 120),
    st.binary(max_size=4),
)


@given(st.lists(st.tuples(st.integers(0, 1), st.sampled_from(PARTS) | DAMAGED)))
def test_any_bytes_come_out_once_in_order_and_alike_however_they_are_split(dialogue):
    results = []
    for how in ("whole", 1):
        stack = Stack([Http()])
        units = read(stack, dialogue, how) + [(end, unit) for end in (0, 1) for unit in stack.finish(end, 0)]
        for end in (0, 1):
            assert joined(units, end) == b"".join(data for at, data in dialogue if at == end)
        results.append((bodies(units), broken(units)))
    assert results[0] == results[1]
