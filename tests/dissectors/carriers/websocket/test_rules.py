import pytest

from dissectors.carriers.websocket.reader import WebSocketReader
from dissectors.carriers.websocket.rules import RULES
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
    with_header,
)

hx = bytes.fromhex
PMD = "permessage-deflate"
CLOSE = frame(0x88, b"\x03\xe8")
(HELLO,) = deflated(b"Hello")
FAR = bytes(range(256)) + bytes(600)


def compressed(*payloads):
    return b"".join(frame(0xC2, each) for each in deflated(*payloads))


# The rule, the extensions, what a server sends to break it, and what comes close.
FRAME_CASES = [
    ("mask", "", frame(0x82, b"a", KEY) * 3, frame(0x82, KEY + b"a")),
    ("reserved-bits", "", frame(0xC2, HELLO) * 2, frame(0x82, HELLO)),
    ("reserved-bits", "", frame(0xC2, b"\xff\xff") * 2, frame(0x82, b"\xff\xff")),
    ("reserved-bits", PMD, frame(0xA2, HELLO), frame(0xC2, HELLO)),
    ("opcode", "", frame(0x83, b"a"), frame(0x82, b"a")),
    ("opcode", "", frame(0x0B, b"a") + frame(0x80, b"b"), frame(0x8A, b"a")),
    ("length", "", (hx("827e007d") + bytes(125)) * 2, hx("827e007e") + bytes(126)),
    ("length", "", hx("827f000000000000ffff") + bytes(65535), hx("827effff") + bytes(65535)),
    ("length", "", hx("827f8000000000000000"), hx("827f7fffffffffffffff")),
    ("continuation", "", frame(0, b"a") + frame(0x80, b"b"), frame(2) + frame(0) + frame(0x80)),
    ("continuation", "", frame(2, b"a") + frame(0x82, b"b"), frame(2) + frame(0x89) + frame(0x80)),
    ("control-size", "", frame(0x89, bytes(126)), frame(0x89, bytes(125))),
    ("control-fragment", "", frame(9, b"a") + frame(0x80, b"b"), frame(0x89, b"a")),
    ("utf8", "", frame(0x81, b"\xed\xa0\x80"), frame(1, b"\xc3") + frame(0x80, b"\xa9")),
    ("utf8", "", frame(0x88, b"\x03\xe8\xff"), frame(0x88, b"\x03\xe8\xc3\xa9")),
    ("close-payload", "", frame(0x88, b"\x03"), frame(0x88)),
    *(
        ("close-code", "", frame(0x88, bad.to_bytes(2)), frame(0x88, good.to_bytes(2)))
        for bad, good in [(999, 1000), (1004, 1003), (1006, 1007), (1015, 1014), (2999, 3000), (5000, 4999)]
    ),
    ("after-close", "", CLOSE + frame(0x82, b"a") * 2, frame(0x82, b"a") + CLOSE + frame(0x8A)),
    ("deflate-bit", PMD, frame(0x42, HELLO) + frame(0xC0), frame(0x42, HELLO) + frame(0x80)),
    ("deflate-bit", PMD, frame(0xC9), frame(0x89)),
    ("deflate-data", PMD, frame(0xC2, b"\x07"), frame(0xC2, b"\x00")),
    (
        "deflate-window",
        f"{PMD}; server_no_context_takeover",
        compressed(*[b"Hello"] * 3),
        frame(0xC2, HELLO) * 3,
    ),
    (
        "deflate-window",
        f"{PMD}; server_max_window_bits=9",
        compressed(FAR, FAR),
        compressed(*[FAR[:256]] * 2),
    ),
]


def errors(units):
    return [name for name in broken(units) if name not in ("incomplete", "limit")]


@pytest.mark.parametrize(("rule", "extensions", "bad", "close"), FRAME_CASES, ids=[c[0] for c in FRAME_CASES])
@pytest.mark.parametrize("how", ["whole", 1])
def test_a_faulty_frame_gets_one_finding_and_a_near_miss_none(rule, extensions, bad, close, how):
    assert errors(feed(opened(extensions), SERVER, bad, how)) == [rule]
    assert errors(feed(opened(extensions), SERVER, close, how)) == []


@pytest.mark.parametrize(
    ("extensions", "bad"), [case[1:3] for case in FRAME_CASES], ids=range(len(FRAME_CASES))
)
def test_decoding_goes_on_after_a_faulty_frame(extensions, bad):
    layer = opened(extensions)
    layer.feed(SERVER, bad)
    assert messages(layer.feed(SERVER, frame(0x82, b"next"))) == [b"next"]


@pytest.mark.parametrize("how", SPLITS)
def test_a_client_that_never_masks_is_told_once(how):
    units = feed(opened(), CLIENT, frame(0x82, b"a") * 50, how)
    assert (broken(units), messages(units)) == (["mask"], [b"a"] * 50)


def test_an_unknown_extension_may_use_reserved_bits_and_opcodes():
    assert broken(opened("x-game").feed(SERVER, frame(0xA2, b"a") + frame(0x83))) == []


def subprotocol(head, value):
    return with_header(head, f"Sec-WebSocket-Protocol: {value}")


def deal(offer, answer):
    return offering(REQUEST, PMD + offer), offering(REPLY, PMD + answer)


# The rule, a request and reply that break it, and a pair that comes close.
HEAD_CASES = [
    ("request", (REQUEST.replace(b"Host", b"Hast"), REPLY), (REQUEST.replace(b"Host", b"hOST"), REPLY)),
    ("request", (REQUEST.replace(b"1.1", b"1.0"), REPLY), (REQUEST.replace(b"/chat", b"/1.0"), REPLY)),
    (
        "request",
        (REQUEST.replace(b": Upgrade", b": keep-alive"), REPLY),
        (REQUEST.replace(b": Upgrade", b": keep-alive, upgrade"), REPLY),
    ),
    ("key", (REQUEST.replace(b"ZQ==", b"ZQA="), b""), (REQUEST.replace(b"dGhl", b"+/+/"), b"")),
    ("version", (REQUEST.replace(b": 13", b": 8"), REPLY), (REQUEST.replace(b": 13", b":13 "), REPLY)),
    (
        "reply",
        (REQUEST, REPLY.replace(b"websocket", b"ws")),
        (REQUEST, REPLY.replace(b"websocket", b"WebSocket")),
    ),
    ("accept", (REQUEST, REPLY.replace(b"s3p", b"S3p")), (b"", REPLY.replace(b"s3p", b"S3p"))),
    ("extension", (REQUEST, offering(REPLY, PMD)), (offering(REQUEST, PMD), REPLY)),
    (
        "subprotocol",
        (subprotocol(REQUEST, "a, b"), subprotocol(REPLY, "a, b")),
        (subprotocol(REQUEST, "a, b"), subprotocol(REPLY, "b")),
    ),
    ("subprotocol", (REQUEST, subprotocol(REPLY, "")), (subprotocol(REQUEST, "a"), REPLY)),
    *(
        ("deflate-parameters", deal(*bad), deal(*good))
        for bad, good in [
            (("", "; server_max_window_bits=7"), ("", '; server_max_window_bits="8"')),
            (("; server_max_window_bits", ""), ("; client_max_window_bits", "")),
            (("", "; client_max_window_bits=9"), ("; client_max_window_bits", "; client_max_window_bits=9")),
            (("; server_no_context_takeover", ""), (f"; server_no_context_takeover, {PMD}", "")),
            (
                ("; server_max_window_bits=10", ""),
                ("; server_max_window_bits=10", "; server_max_window_bits=9"),
            ),
            (
                ("; server_max_window_bits=10", "; server_max_window_bits=12"),
                ("; server_max_window_bits=10", "; server_max_window_bits=10"),
            ),
            ((f", {PMD}", f", {PMD}"), (f", {PMD}", "")),
            (("", "; fast"), ("", "; client_no_context_takeover")),
        ]
    ),
]


@pytest.mark.parametrize(("rule", "bad", "close"), HEAD_CASES, ids=[case[0] for case in HEAD_CASES])
def test_a_faulty_handshake_gets_one_finding_and_a_near_miss_none(rule, bad, close):
    for (request, reply), expected in ((bad, [rule]), (close, [])):
        layer = WebSocketReader(handshake=True)
        assert broken(layer.feed(CLIENT, request) + layer.feed(SERVER, reply)) == expected


def test_only_the_end_that_drops_the_connection_first_is_warned():
    layer = opened()
    (unit,) = layer.finish(CLIENT, closed=True)
    assert (broken([unit]), unit.wire) == (["no-close"], b"")
    assert layer.finish(SERVER, closed=True) == []


def test_a_close_or_the_end_of_the_capture_earns_no_warning():
    layer = opened()
    layer.feed(SERVER, CLOSE)
    assert layer.finish(SERVER, closed=True) + layer.finish(CLIENT, closed=True) == []
    assert opened().finish(SERVER) == []


@pytest.mark.parametrize("end", [CLIENT, SERVER])
def test_a_close_that_the_capture_may_have_lost_earns_no_warning(end):
    layer = opened()
    layer.gap(end, 8)
    assert layer.finish(end, closed=True) == []


def test_every_error_has_a_case_above():
    tested = {f"websocket.{case[0]}" for case in FRAME_CASES + HEAD_CASES}
    assert tested == {rule.name for rule in RULES if rule.level == "error"}
