"""Rules on WebSocket traffic. The `websockets` library reads what the proxy writes."""

import zlib

import pytest
from websockets.extensions.permessage_deflate import PerMessageDeflate
from websockets.frames import Frame, Opcode
from websockets.streams import StreamReader

from analyzer.output.records import json_lines
from analyzer.proxy.injection import inject
from analyzer.proxy.relay.rebuilding import Rebuilder
from tests.support.relayed import Bench

HELLO = bytes.fromhex("83 03 61 61 00")  # [3, "a", 0]
WORDS = [b"the same long words again and again, %d" % n for n in range(4)]


def sent(payload, opcode=Opcode.BINARY, *, mask=True, fin=True):
    return Frame(opcode, payload, fin).serialize(mask=mask)


def read(data, *, masked=True, deflate=False):
    reader = StreamReader()
    reader.feed_data(data)
    reader.feed_eof()
    extensions = [PerMessageDeflate(False, False, 15, 15)] if deflate else []
    frames = []
    while reader.buffer:
        with pytest.raises(StopIteration) as done:
            next(Frame.parse(reader.read_exact, mask=masked, extensions=extensions))
        frames.append((done.value.value.opcode.name, bytes(done.value.value.data)))
    return frames


def compressed(payloads, plain=()):
    """A server's frames, with context takeover."""
    compressor = zlib.compressobj(wbits=-15)
    for index, payload in enumerate(payloads):
        if index in plain:
            yield bytes([0x82, len(payload)]) + payload
        else:
            body = (compressor.compress(payload) + compressor.flush(zlib.Z_SYNC_FLUSH))[:-4]
            yield bytes([0xC2, len(body)]) + body


def test_frames_that_no_rule_touches_keep_their_masks_and_fragments():
    line = Bench("drop if type == GAME_ABORTED").connect("ws")
    frames = sent(HELLO[:2], fin=False) + sent(HELLO[2:], Opcode.CONT) + sent(b"\x03\xe8", Opcode.CLOSE)
    line.client(frames)
    assert line.got("server") == [frames]


@pytest.mark.parametrize("protocol", [None, "wspong"])
def test_a_rule_that_never_matches_leaves_a_ping_between_its_fragments(protocol):
    line = Bench("drop if type == GAME_ABORTED", protocol=protocol).connect("ws")
    frames = [sent(HELLO[:2], fin=False), sent(b"hi", Opcode.PING), sent(HELLO[2:], Opcode.CONT)]
    line.client(*frames, every=0.001)
    assert line.stream("server") == b"".join(frames)


def test_an_edited_message_is_framed_anew_even_with_a_ping_between_its_fragments():
    line = Bench("set game_mode = 1").connect("ws")
    line.client(sent(HELLO[:2], fin=False), sent(b"hi", Opcode.PING), sent(HELLO[2:], Opcode.CONT))
    assert read(line.stream("server")) == [("PING", b"hi"), ("BINARY", HELLO[:-1] + b"\x01")]


@pytest.mark.parametrize(
    ("rule", "order"),
    [("drop once", [1, 2, 3]), ("duplicate once", [0, 0, 1, 2, 3]), ("reorder once", [1, 0, 2, 3])],
)
@pytest.mark.parametrize("protocol", [None, "wspong"])
@pytest.mark.parametrize("plain", [[], [1]])
def test_compressed_messages_still_inflate_after_one_was_meddled_with(rule, order, protocol, plain):
    bench = Bench(rule, protocol=protocol)
    line = bench.connect("ws", extensions="permessage-deflate")
    payloads = [b"\x78" + bytes([len(words)]) + words for words in WORDS]
    frames = list(compressed(payloads, plain))
    line.server(*frames[:2])
    bench.chain.remove(1)
    line.server(*frames[2:])
    assert read(line.stream("client"), masked=False, deflate=True) == [("BINARY", payloads[n]) for n in order]


def test_an_injection_leaves_the_compression_window_alone():
    bench = Bench()
    line = bench.connect("ws", extensions="permessage-deflate")
    first, second = compressed(WORDS[:2])
    line.server(first)
    inject(bench.core, "ff 00", "client", None, bench.time)
    line.server(second)
    payloads = [data for _, data in read(line.stream("client"), masked=False, deflate=True)]
    assert (payloads, line.got("client")[2]) == ([WORDS[0], b"\xff\0", WORDS[1]], second)


def test_an_injection_waits_for_the_last_fragment_of_a_forwarded_message():
    bench = Bench(protocol="wspong")
    line = bench.connect("ws")
    line.client(sent(HELLO[:2], fin=False))
    inject(bench.core, "REMOTE_INPUT movement=1", "server", None, bench.time)
    line.client(sent(b"a long ping", Opcode.PING) + sent(HELLO[2:], Opcode.CONT) + sent(b"\x81\x00"))
    assert read(line.stream("server")) == [
        ("BINARY", HELLO[:2]),
        ("PING", b"a long ping"),
        ("CONT", HELLO[2:]),
        ("BINARY", b"\x81\x01"),
        ("BINARY", b"\x81\x00"),
    ]


def test_a_general_rule_spares_the_upgrade_and_control_frames_unless_it_names_them():
    line = Bench("drop").connect("ws")
    line.client(sent(HELLO), sent(b"", Opcode.PING), sent(b"\x0f\xa0", Opcode.CLOSE))
    assert read(line.stream("server")) == [("PING", b""), ("CLOSE", b"\x0f\xa0")]
    line = Bench("drop if type == PING").connect("ws")
    line.client(sent(HELLO), sent(b"", Opcode.PING))
    assert read(line.stream("server")) == [("BINARY", HELLO)]


def test_close_says_goodbye_to_both_ends():
    line = Bench("close if type == HELLO").connect("ws")
    line.client(sent(HELLO))
    assert read(line.stream("server")) == [("BINARY", HELLO), ("CLOSE", b"\x03\xe8")]
    assert line.got("client") == [b"\x88\x02\x03\xe8", "fin"]


def test_a_dropped_connection_gets_no_close_frame():
    line = Bench("set game_mode = 1").connect("ws")
    line.server(b"\x82\x05\x81")
    line.hang_up("server")
    assert line.got("client") == [b"\x82\x05\x81", "fin"]


def test_a_message_with_trailing_bytes_stays_one_message_when_edited():
    line = Bench("set game_mode = 1").connect("ws")
    line.client(sent(HELLO + b"\xff\xff"))
    assert read(line.stream("server")) == [("BINARY", HELLO[:-1] + b"\x01\xff\xff")]


def test_http_that_never_upgrades_passes_under_rules():
    bench = Bench("set game_mode = 1")
    line = bench.connect()
    request = b"GET /index.html HTTP/1.1\r\nHost: game\r\n\r\n"
    reply = b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello"
    line.client(request)
    line.server(reply[:10], reply[10:])
    assert (line.stream("server"), line.stream("client")) == (request, reply)


def test_text_that_is_no_http_is_not_kept_for_ever():
    bench = Bench("set game_mode = 1")
    line = bench.connect()
    line.client(b"HELO there\r\n")
    bench.wait()
    assert line.got("server") == [b"HELO there\r\n"]


@pytest.mark.parametrize(
    "rule",
    [
        "set movement = -movement",
        "set movement = 0 every 2",
        "delay 20ms every 3",
        "drop every 2",
        "duplicate every 2",
        "reorder every 3",
        "split 2",
    ],
)
def test_a_write_of_one_message_is_relayed_alike_on_both_paths(rule, monkeypatch):
    def relayed():
        bench = Bench(rule, protocol="wspong")
        line = bench.connect("ws")
        line.client(sent(HELLO), *(sent(bytes([0x81, code])) for code in (1, 0, 0x20) * 3), every=0.06)
        bench.wait(1)
        return read(line.stream("server")), line.times("server"), json_lines(bench.traffic)

    is_lone, taken = Rebuilder._is_lone, []
    monkeypatch.setattr(Rebuilder, "_is_lone", lambda *a: taken.append(is_lone(*a)) or taken[-1])
    quick = relayed()
    assert sum(taken) >= 9
    monkeypatch.setattr(Rebuilder, "_is_lone", lambda *_: False)
    assert quick == relayed()
