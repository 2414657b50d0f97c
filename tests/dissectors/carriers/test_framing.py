"""Length prefixes and delimiters, through a stack with nothing above it."""

import random
import struct

import pytest

from dissectors.carriers.framing import Framing
from dissectors.toolkit import EncodeError, Link, Sample, UInt, VarUInt
from dissectors.toolkit.carrying.stack import Stack
from dissectors.toolkit.sample import Chunk

FORMS = [
    (Framing(UInt(16)), "0003 076869"),
    (Framing(UInt(16, order="little"), whole=True), "0500 076869"),
    (Framing(UInt(24), plus=-1), "000002 076869"),
    (Framing(UInt(16), offset=1), "07 0002 6869"),
    (Framing(UInt(32), offset=1, whole=True), "07 00000007 6869"),
    (Framing(VarUInt()), "03 076869"),
    (Framing(end=b"\r\n"), "076869 0d0a"),
]


def read(framing, writes, *, from_start=True, transport="tcp", closed=False):
    link = Link.nowhere(transport)
    link.from_start = from_start
    stack = Stack([framing], link)
    units = []
    for write in writes:
        units += stack.layers[0].reader.gap(0, write) if isinstance(write, int) else stack.feed(0, write, 0)
    units += stack.finish(0, 0, closed=closed)
    assert b"".join(unit.wire for unit in units) == b"".join(w for w in writes if isinstance(w, bytes))
    return units


def story(units):
    return [(unit.kind, unit.payload, *(fault.rule.name for fault in unit.faults)) for unit in units]


@pytest.mark.parametrize(("framing", "wire"), FORMS)
def test_each_form_is_read_however_it_is_split_and_written_back(framing, wire):
    frame = bytes.fromhex(wire)
    stream = frame * 3
    for size in (1, 2, 4, 100):
        writes = [stream[at : at + size] for at in range(0, len(stream), size)]
        assert story(read(framing, writes)) == [("message", b"\7hi")] * 3
    assert Stack([framing]).send(0, b"\7hi", None, 0) == [frame]


def test_a_varint_that_counts_itself_grows_with_the_frame():
    assert Framing(VarUInt(), whole=True).frame(bytes(127))[:2] == b"\x81\x01"


@pytest.mark.parametrize("framing", [Framing(UInt(8)), Framing(end=b"\0")])
def test_a_payload_that_cannot_be_framed_is_refused(framing):
    with pytest.raises(EncodeError):
        framing.frame(bytes(256))


def test_a_preamble_comes_before_the_first_frame():
    units = read(Framing(UInt(8), preamble=4), [b"\0\0", b"\0\x2a\1a"])
    assert story(units) == [("control", b"\0\0\0\x2a"), ("message", b"a")]


def test_an_impossible_length_is_reported_and_the_next_whole_write_is_read():
    units = read(Framing(UInt(16), whole=True), [b"\0\3a\0\1zz", b"\xff\xffjunk", b"\0\3b"])
    assert story(units) == [
        ("message", b"a"),
        ("data", b"\0\1zz", "framing.length"),
        ("data", b"\xff\xffjunk", "capture.skipped"),
        ("message", b"b", "capture.resync"),
    ]


def test_a_gap_inside_a_frame_costs_only_that_frame():
    units = read(Framing(UInt(8)), [b"\5ab", 2, b"e\1f"])
    assert story(units)[1:] == [("data", b"e", "capture.skipped"), ("message", b"f")]


def test_a_capture_that_begins_inside_a_frame_finds_one_that_spans_writes():
    units = read(Framing(UInt(16)), [b"tail", b"\0", b"\4ab", b"cd"], from_start=False)
    assert story(units) == [("data", b"tail", "capture.skipped"), ("message", b"abcd", "capture.resync")]


def test_only_a_peer_that_closes_is_blamed_for_half_a_frame():
    assert story(read(Framing(UInt(8)), [b"\5ab"], closed=True)) == [("data", b"\5ab", "framing.truncated")]
    assert story(read(Framing(UInt(8)), [b"\5ab"])) == [("data", b"\5ab", "capture.skipped")]


def test_a_frame_does_not_span_datagrams():
    units = read(Framing(UInt(8)), [b"\1a\5b", b"\1c"], transport="udp")
    assert story(units) == [("message", b"a"), ("data", b"\5b", "framing.truncated"), ("message", b"c")]


@pytest.mark.parametrize("framing", [Framing(UInt(32)), Framing(VarUInt()), Framing(end=b"\xff\xfe\xfd\xfc")])
def test_noise_is_held_within_a_bound(framing):
    framing.max_size = 1000
    stack, noise = Stack([framing]), random.Random(1)
    for _ in range(300):
        list(stack.feed(0, noise.randbytes(300), 0))
        assert stack.layers[0].reader.pending(0) <= 2300


def offered(*writes):
    sample = Sample(Link.nowhere("tcp"), [Chunk("client", write, 0) for write in writes])
    return list(Framing().candidates(sample))


@pytest.mark.parametrize(
    "frame",
    [
        lambda body: struct.pack(">I", len(body)) + body,
        lambda body: struct.pack("<I", len(body) + 4) + body,
        lambda body: struct.pack("<H", len(body)) + body,
        lambda body: (
            bytes([len(body) & 127 | 128, len(body) >> 7] if len(body) > 127 else [len(body)]) + body
        ),
        lambda body: body + b"\n",
        lambda body: body + b"\0",
    ],
)
def test_the_variant_that_tiles_a_sample_is_offered_first(frame):
    bodies = [b'{"a":1}', b'{"b":"' + b"x" * 300 + b'"}', b"{}"]
    writes = [frame(bodies[0]), frame(bodies[1]) + frame(bodies[2])]
    evidence, best = offered(*writes)[0]
    assert evidence > 0
    assert [unit.payload for unit in read(best, writes)] == bodies


def test_other_traffic_gives_no_evidence():
    assert not any(evidence for evidence, _ in offered(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n"))
    assert offered(bytes(64)) == []
