"""Datagrams built by hand from each library's layout."""

import struct
import tracemalloc
import zlib
from random import Random

import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from dissectors.carriers.enet import Enet
from dissectors.carriers.enet.compression import CODECS, MAX_BYTES, from_fastlz, from_range_coder
from dissectors.carriers.kcp import Kcp
from dissectors.carriers.raknet import RakNet
from dissectors.toolkit import Malformed
from dissectors.toolkit.carrying.stack import Stack
from netcord import Framing, Length, Message, Protocol, Tag, Text, UInt
from tests.support.damage import packets_of
from tests.support.dialogue import Dialogue
from tests.support.paths import SAMPLES
from tests.support.real_udp import range_coded, real_peer
from tests.support.relayed import Bench

CARRIERS = {"enet": Enet, "kcp": Kcp, "raknet": RakNet}
each_carrier = pytest.mark.parametrize("name", CARRIERS)


def enet(number, payload):
    return struct.pack(">HHBBHH", 0x8000, 0, 0x86, 0, number & 0xFFFF, len(payload)) + payload


def enet_fragment(number, start, count, total):
    return struct.pack(">HHBBHHHIIII", 0x8000, 0, 0x88, 0, number, start, 1000, count, 0, total, 0) + bytes(
        1000
    )


def kcp(number, payload, rest=0):
    return struct.pack("<IBBHIIII", 7, 81, rest, 128, 0, number & 0xFFFFFFFF, 0, len(payload)) + payload


def raknet(number, payload, split=b""):
    counter = (number & 0xFFFFFF).to_bytes(3, "little")
    flags = b"\x70" if split else b"\x60"
    return b"\x84" + counter + flags + (8 * len(payload)).to_bytes(2) + counter * 2 + b"\0" + split + payload


PIECES = {"enet": (enet, 16), "kcp": (kcp, 32), "raknet": (raknet, 24)}


def units_of(name, datagrams):
    stack = Stack([CARRIERS[name]()])
    units = [unit for data in datagrams for unit in stack.feed(0, data, 0.0)]
    return [*units, *stack.finish(0, 0.0)]


def rules(units):
    return {fault.rule.name for unit in units for fault in unit.faults}


@each_carrier
@settings(max_examples=20)
@given(seed=st.integers())
def test_reordered_and_repeated_pieces_give_each_message_once_across_the_wrap(name, seed):
    (piece, bits), random = PIECES[name], Random(seed)
    payloads = [b"\x90%d" % index for index in range(40)]
    first, *rest = [piece(2**bits - 20 + index, payload) for index, payload in enumerate(payloads)]
    rest += random.choices(rest, k=20)
    random.shuffle(rest)
    units = units_of(name, [first, *rest])
    assert [unit.payload for unit in units if unit.kind in ("message", "gap")] == payloads


@each_carrier
def test_a_piece_that_never_comes_is_a_gap_in_its_place(name):
    units = units_of(name, [PIECES[name][0](number, b"\x90%d" % number) for number in (500, 501, 503)])
    assert [unit.payload or unit.kind for unit in units if not unit.routine] == [
        b"\x90500",
        b"\x90501",
        "gap",
        b"\x90503",
    ]


@pytest.mark.parametrize(
    ("name", "datagram"),
    [
        ("enet", enet_fragment(1, 1, 2**32 - 1, 2000)),
        ("enet", enet_fragment(1, 1, 2, 2**32 - 1)),
        ("raknet", raknet(0, b"\x90", struct.pack(">IHI", 2**32 - 1, 0, 0))),
        ("enet", b"\x40\x00" + zlib.compress(bytes(1 << 20))),
        ("enet", b"\x40\x00" + zstandard.compress(bytes(1 << 24))),
        ("enet", b"\x40\x00\x00\x86" + b"\xe0\xff\x00" * 400),
    ],
    ids=["count", "size", "splits", "zlib", "zstd", "fastlz"],
)
def test_a_forged_count_or_a_bomb_meets_a_limit_and_the_next_message_is_read(name, datagram):
    piece = PIECES[name][0]
    before = [piece(0, b"\x90before")] if name == "enet" else []
    tracemalloc.start()
    units = units_of(name, [*before, datagram, piece(1 + (b"\x88" in datagram[4:5]), b"\x90after")])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rules(units) == {f"{name}.limit"}
    assert b"\x90after" in [unit.payload for unit in units]
    assert peak < 1 << 22


def test_messages_that_are_never_finished_dont_pile_up():
    stack = Stack([Enet()])
    for number in range(1, 2000):
        list(stack.feed(0, enet_fragment(number, number, 9, 9000), 0.0))
    assert stack.layers[0].pending(0) <= 256 * 1000


@each_carrier
@settings(max_examples=40)
@given(seed=st.integers(), intercepted=st.booleans())
def test_damaged_datagrams_never_stop_a_reader_or_a_writer(name, seed, intercepted):
    random, stack = Random(seed), Stack([CARRIERS[name]()])
    layer = stack.layers[0]
    for index, (time, _, frame, _, _) in enumerate(packets_of(SAMPLES / name / "arena.pcap")[:50]):
        end, data = int(frame[34:36] == (7777).to_bytes(2)), bytearray(frame[42:])
        for _ in range(random.choice([0, 0, 1, 3])):
            data[min(int(random.expovariate(0.06)), len(data) - 1)] = random.choice(
                [0, 255, random.randrange(256)]
            )
        layer.reader.intercepted |= intercepted and index > 3 and not layer.reader.obstacle()
        units = list(stack.feed(end, bytes(data[: random.choice([None] * 9 + [random.randrange(30)])]), time))
        assert all(len(unit.payload) <= 8192 for unit in units)
        if layer.reader.intercepted:
            layer.writer(1 - end).heard(units, time)
            for unit in units:
                if unit.kind != "message":
                    layer.writer(end).relay(unit, [unit.payload], time)
            layer.writer(end).tick(time)
    assert all(unit.kind != "absorbed" for end in (0, 1) for unit in stack.finish(end, time))


@pytest.mark.parametrize("codec", CODECS)
@settings(max_examples=60)
@given(start=st.sampled_from([b"", b"\x00", b"\x78\x9c", b"\x28\xb5\x2f\xfd"]), data=st.binary(max_size=60))
def test_a_decompressor_gives_a_bounded_result_or_refuses(codec, start, data):
    try:
        plain = CODECS[codec](start + data)
    except Malformed:
        return
    assert len(plain) <= MAX_BYTES


@settings(max_examples=30)
@given(seed=st.integers(), size=st.integers(1, MAX_BYTES), kinds=st.sampled_from([1, 3, 40, 256]))
def test_the_range_coder_reads_what_the_real_one_wrote(seed, size, kinds):
    real_peer("enet")
    plain = bytes(Random(seed).choices(range(kinds), k=size))
    assert from_range_coder(range_coded(plain)) == plain


def test_a_fastlz_match_may_overlap_itself():
    assert from_fastlz(bytes.fromhex("01 6162 e0 01 01 00 21")) == b"ab" * 6 + b"!"


def test_enet_csharps_swapped_flags_are_found_unaided():
    datagrams = [b"\x40\x00\x12\x34" + enet(number, b"hi")[4:] for number in (1, 2)]
    assert [unit.payload for unit in units_of("enet", datagrams)] == [b"hi", b"hi"]


def test_kcp2k_has_a_cookie_opcodes_and_an_unreliable_channel():
    def reliable(number, content):
        return b"\x01cook" + bytes(4) + kcp(number, content)[4:]

    sent = [reliable(0, b"\x01"), reliable(1, b"\x03sure"), b"\x02cook\x04loose", b"\x02cook\x05"]
    assert [(unit.type, unit.channel, unit.payload) for unit in units_of("kcp", sent)] == [
        ("HELLO", None, b"\x01"),
        ("reliable", 1, b"sure"),
        ("unreliable", 2, b"loose"),
        ("DISCONNECT", None, b"\x05"),
    ]


def test_the_proxy_leaves_enet_alone_if_its_checksum_is_the_games_own():
    terms = struct.pack(">HBB9I", 0, 0, 0, 1400, 65536, 2, 0, 0, 5000, 2, 2, 99)
    connect, verify = (
        b"\x8f\xff\0\0sum!\x82\xff\0\1" + terms + bytes(4),
        b"\x80\0\0\0sum!\x83\xff\0\1" + terms,
    )
    message = b"\x80\0\0\0sum!" + enet(1, b"hi")[4:]
    bench = Bench("drop if enet")
    line = bench.connect("udp")
    line.client(connect)
    line.server(verify)
    line.client(message)
    assert (line.got("server"), line.got("client")) == ([connect, message], [verify])
    assert "the game's checksum isn't ENet's own" in bench.notices[0]


def test_when_one_peer_vanishes_the_proxy_stops_answering_the_other():
    bench = Bench("drop if kcp && length == 99")
    line = bench.connect("udp")
    line.client(kcp(0, b"\xc1one"))
    bench.wait()
    assert "the server has acknowledged nothing for 15 seconds" in bench.notices[0]
    line.client(kcp(1, b"\xc1two"))
    bench.wait()
    assert len(line.got("client")) == 1


def test_the_format_is_detected_although_much_waits_behind_the_first_message():
    dialogue, payload = Dialogue(), b'{"type":"say","text":"%b"}' % (b"x" * 1000)
    connection = dialogue.connect("udp")
    for number in (*range(1, 100), 0):
        connection.client(kcp(number, payload), after=0.001)
    assert [message.type for message in dialogue.messages] == ["say"] * 100


def test_once_a_peer_has_had_to_resend_the_proxy_acknowledges_twice():
    bench = Bench("drop if kcp && length == 99")
    line, resent = bench.connect("udp"), bytearray(kcp(0, b"\xc1one"))
    resent[8] = 1
    line.client(kcp(0, b"\xc1one"), bytes(resent), kcp(1, b"\xc1two"), every=0.1)
    assert [data[12] for data in line.got("client")] == [0, 0, 0, 1, 1]


class Say(Message):
    kind = Tag(9)
    text = Text(length=UInt(bits=16))


class Framed(Protocol):
    name = "framed"
    transports = {"kcp": None}
    carriers = [Framing(UInt(bits=16))]
    messages = [Say]


class Counted(Message):
    length = Length(UInt(bits=16))
    kind = Tag(9)
    text = Text(length=UInt(bits=16))


class SelfFramed(Protocol):
    name = "selfframed"
    transports = {"kcp": None}
    messages = [Counted]


TEXTS = [f"message number {number}" for number in range(12)] + ["long " * 700, "after", "last"]


def framed(body):
    return len(body).to_bytes(2) + body


def in_stream_mode(frames):
    """The first frames have a segment each, and the last three share theirs."""
    tail = b"".join(frames[-3:])
    parts = [*frames[:-3], *(tail[at : at + 1376] for at in range(0, len(tail), 1376))]
    return [kcp(number, part) for number, part in enumerate(parts)]


@pytest.mark.parametrize(
    ("declared", "chosen", "encode"),
    [
        ([Framed], None, lambda text: framed(b"\x09" + framed(text))),
        ([Framed], "framed", lambda text: framed(b"\x09" + framed(text))),
        ([SelfFramed], None, lambda text: framed(b"\x09" + framed(text))),
        ([], None, lambda text: framed(b'{"type":"say","text":"%b"}' % text)),
    ],
    ids=["framing", "chosen", "length", "json with lengths"],
)
def test_in_kcps_stream_mode_a_message_may_span_segments(declared, chosen, encode):
    dialogue = Dialogue(chosen, extra=declared)
    connection = dialogue.connect("udp")
    for datagram in in_stream_mode([encode(text.encode()) for text in TEXTS]):
        connection.client(datagram)
    assert [message.fields["text"] for message in dialogue.messages] == TEXTS
    assert dialogue.findings() == []
    assert dialogue.events[0].channel.layers in (("kcp",), ("kcp", "framing"))


def test_lines_of_json_are_a_stream_if_an_early_one_spans_segments():
    texts, dialogue = TEXTS[-4:], Dialogue()
    connection = dialogue.connect("udp")
    for datagram in in_stream_mode([b'{"type":"say","text":"%b"}\n' % text.encode() for text in texts]):
        connection.client(datagram)
    assert [message.fields["text"] for message in dialogue.messages] == texts


def test_the_proxy_edits_a_message_that_spans_kcps_segments():
    bench = Bench('set text = "short" if text contains "long"', 'drop if text == "after"', load=[Framed])
    line = bench.connect("udp")
    line.client(*in_stream_mode([framed(b"\x09" + framed(text.encode())) for text in TEXTS]))
    delivered = b"".join(
        unit.payload for unit in units_of("kcp", line.got("server")) if unit.kind == "message"
    )
    assert delivered == b"".join(
        framed(b"\x09" + framed(text.encode())) for text in [*TEXTS[:12], "short", "last"]
    )
