"""Compressed messages, made here by each method's own library."""

import gzip
import zlib

import lz4.block
import lz4.frame
import pytest
import zstandard

from dissectors.carriers.framing import Compression
from dissectors.toolkit import DeclarationError, Link, Message, Protocol, Sample, Tag, UInt, VarUInt
from dissectors.toolkit.carrying.stack import Stack
from dissectors.toolkit.sample import Chunk

LIBRARIES = {
    "zlib": (zlib.compress, zlib.decompress),
    "gzip": (gzip.compress, gzip.decompress),
    "deflate": (lambda body: zlib.compress(body)[2:-4], lambda data: zlib.decompress(data, -15)),
    "zstd": (zstandard.compress, zstandard.decompress),
    "lz4": (lz4.frame.compress, lz4.frame.decompress),
    "lz4-block": (
        lambda body: lz4.block.compress(body, store_size=False),
        lambda data: lz4.block.decompress(data, uncompressed_size=9999),
    ),
}
BODY = b"a long enough body " * 20


def read(compression, data):
    (unit,) = Stack([compression], Link.nowhere("udp")).feed(0, data, 0)
    return unit.kind, unit.payload, *(fault.rule.name for fault in unit.faults)


def write(compression, payload):
    (data,) = Stack([compression], Link.nowhere("udp")).send(0, payload, None, 0)
    return data


@pytest.mark.parametrize("method", LIBRARIES)
def test_each_method_agrees_with_its_library(method):
    compress, decompress = LIBRARIES[method]
    assert read(Compression(method), compress(BODY)) == ("message", BODY)
    assert decompress(write(Compression(method), BODY)) == BODY


@pytest.mark.parametrize("method", LIBRARIES)
def test_a_broken_body_is_the_senders_fault(method):
    whole = LIBRARIES[method][0](BODY)
    for data in (whole[:-3], whole + b"\xff\xff", b""):
        assert read(Compression(method), data) == ("data", data, "compression.body")


@pytest.mark.parametrize("method", ["zlib", "zstd", "lz4"])
def test_inflation_stops_at_the_limit(method):
    data = LIBRARIES[method][0](bytes(20 << 20))
    assert read(Compression(method), data) == ("data", data, "capture.message-size")


def test_a_flag_marks_compressed_bodies_and_is_cleared():
    flagged = Compression(header=2, flag=0x8000, threshold=100)
    assert read(flagged, b"\x80\7" + zlib.compress(BODY)) == ("message", b"\0\7" + BODY)
    assert read(flagged, b"\0\7hi") == ("message", b"\0\7hi")
    assert write(flagged, b"\0\7hi") == b"\0\7hi"
    assert write(flagged, b"\0\7" + BODY) == b"\x80\7" + zlib.compress(BODY)


def test_a_size_of_zero_marks_a_body_below_the_threshold():
    sized = Compression(size=VarUInt(), threshold=4)
    assert write(sized, b"abc") == b"\0abc"
    assert write(sized, b"abcd") == b"\4" + zlib.compress(b"abcd")
    assert read(sized, b"\0abc") == ("message", b"abc")
    assert read(sized, b"\3" + zlib.compress(b"abc")) == ("message", b"abc", "compression.threshold")
    for size in (b"\4", b"\6"):
        assert read(sized, size + zlib.compress(b"abcde"))[2] == "compression.body"


def test_a_method_is_offered_only_for_its_magic_number():
    def offered(data):
        sample = Sample(Link.nowhere("udp"), [Chunk("client", data, 0)])
        return [one.method for _, one in Compression().candidates(sample)]

    assert offered(gzip.compress(BODY)) == ["gzip"]
    assert offered(BODY) == []


class Hello(Message):
    tag = Tag(1)
    limit = UInt(8)


@pytest.mark.parametrize(
    ("transport", "compression", "hint"),
    [
        ("udp", Compression("zlip"), "Did you mean zlib"),
        ("udp", Compression(flag=0x80), "a bit of the header"),
        ("udp", Compression(threshold=9), "needs a flag or a size"),
        ("udp", Compression(size=UInt(8), threshold=UInt(8)), "field of a listed message"),
        ("tcp", Compression(), "put a Framing first"),
    ],
)
def test_a_mistake_is_named(transport, compression, hint):
    body = {"name": "x", "messages": [Hello], "transports": {transport: None}, "carriers": [compression]}
    with pytest.raises(DeclarationError, match=hint):
        type("Wrong", (Protocol,), body)
