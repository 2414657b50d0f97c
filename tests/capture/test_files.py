import bz2
import gzip
import os
import random
import struct
import sys
import zlib
from fractions import Fraction
from random import Random

import lz4.frame
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from analyzer import limits
from analyzer.capture import pcapng, sources
from analyzer.capture.files import Capture
from analyzer.capture.pcap import PcapParser
from dissectors.toolkit import NetcordError
from tests.support.packets import (
    START,
    block,
    interface_block,
    packet,
    packet_block,
    pcap,
    read_capture,
    section_block,
)

PACKETS = [packet(b"first", 0.020051), packet(b"second one", 0.5, snaplen=6), packet(b"third", 1)]
COMPRESSORS = {"gzip": gzip.compress, "zstd": zstandard.compress, "lz4": lz4.frame.compress}
PCAPNG = section_block() + interface_block() + packet_block(b"first", 1) + packet_block(b"second", 2)


@pytest.fixture
def read(tmp_path):
    def read(*contents):
        paths = [tmp_path / f"{number}.dat" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return read_capture(*paths)

    return read


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("magic", [0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34])
def test_every_kind_of_pcap_reads_alike(read, order, magic):
    packets, warnings = read(pcap(PACKETS, order=order, magic=magic, link_type=0x24000001))
    assert (packets, warnings, repr(packets[0][0])) == (PACKETS, [], "1766000000.020051")


@pytest.mark.parametrize("compress", COMPRESSORS.values(), ids=COMPRESSORS)
def test_compressed_files_read_alike_also_in_several_frames(read, compress):
    content = pcap(PACKETS * 5000)
    assert read(compress(content[:50]) + compress(content[50:]) + bytes(8)) == (PACKETS * 5000, [])


@pytest.mark.parametrize(
    "content", [pcap(PACKETS), PCAPNG, gzip.compress(PCAPNG)], ids=["pcap", "pcapng", "gzip"]
)
def test_it_does_not_matter_where_reads_end(read, monkeypatch, content):
    whole = read(content)
    monkeypatch.setattr(sources, "CHUNK_BYTES", 1)
    assert read(content) == whole


def test_each_pcapng_interface_has_its_own_link_type_and_clock(read):
    content = section_block() + interface_block(1) + interface_block(101, [(9, b"\x09"), (2, b"tun0\0")])
    content += packet_block(b"a", START * 10**6) + packet_block(b"b", START * 10**9 + 20_000_000, 1)
    content += section_block(">") + interface_block(0, [(9, b"\x82"), (14, struct.pack(">q", START))], ">")
    content += block(0xBAD, b"custom", order=">") + packet_block(b"c", 5, 0, [(1, b"hi"), (1, b"\xff")], ">")
    assert read(content)[0] == [
        (START, 1, b"a", 1, None),
        (START + 0.02, 101, b"b", 1, ("tun0", ())),
        (START + 1.25, 0, b"c", 1, (None, ("hi", "\ufffd"))),
    ]


def test_simple_and_obsolete_packet_blocks(read):
    simple = block(3, struct.pack("<I", 9) + b"abcde")
    obsolete = block(2, struct.pack("<HHIIII", 0, 7, 0, 2_000_000, 2, 2) + b"ab")
    packets, _ = read(section_block() + interface_block(snaplen=5) + simple + obsolete + simple)
    assert packets == [(0.0, 1, b"abcde", 9, None), (2.0, 1, b"ab", 2, None), (2.0, 1, b"abcde", 9, None)]


def test_secrets_come_in_their_place_among_the_packets(tmp_path):
    secrets = block(10, struct.pack("<II", 0x544C534B, 5) + b"keys\n") + block(10, b"LKGW\1\0\0\0x")
    path, seen = tmp_path / "a", []
    path.write_bytes(PCAPNG + secrets + packet_block(b"third", 3))
    for batch in Capture([str(path)], warn=pytest.fail, on_secrets=seen.append):
        seen += [each[2] for each in batch]
    assert seen == [b"first", b"second", b"keys\n", b"third"]


def test_several_files_read_in_the_order_of_their_times(read):
    assert read(pcap(PACKETS[2:]), pcap([]), gzip.compress(pcap(PACKETS[:2]))) == (PACKETS, [])


def test_progress_rises_to_one(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(pcap(PACKETS * 5000))
    capture = Capture([str(path)] * 2, warn=pytest.fail)
    steps = [capture.progress for _ in capture]
    assert steps == sorted(set(steps))
    assert (steps[0] < 0.5, steps[-1], capture.live) == (True, 1, False)


@pytest.mark.parametrize("missing", [1, 5, 20])
def test_a_cut_file_gives_what_came_before_and_one_warning(read, missing):
    packets, (warning,) = read(pcap(PACKETS)[:-missing])
    assert (packets, "cut short after 2 packets" in warning) == (PACKETS[:2], True)
    packets, (warning,) = read(PCAPNG[:-missing])
    assert (len(packets), "cut short after 1 packet." in warning) == (1, True)


@pytest.mark.parametrize(
    "content",
    [
        pcap(PACKETS[:2]) + bytes(4096),
        pcap(PACKETS[:2]) + struct.pack("<IIII", 1, 1, limits.BLOCK_BYTES + 1, 60),
        PCAPNG + struct.pack("<III", 6, limits.BLOCK_BYTES + 4, 0),
        PCAPNG + bytes(4096),
        PCAPNG + packet_block(b"x", 1, interface=1),
        PCAPNG + packet_block(b"x", 1)[:-4] + b"oops",
        PCAPNG + block(6, struct.pack("<IIIII", 0, 0, 0, 99, 99)),
        PCAPNG + block(1, b""),
    ],
    ids=range(8),
)
def test_a_corrupt_file_gives_what_came_before_and_one_warning(read, content):
    packets, (warning,) = read(content)
    assert (len(packets), "corrupt" in warning) == (2, True)


def test_interfaces_are_limited(read, monkeypatch):
    monkeypatch.setattr(pcapng, "INTERFACES", 2)
    assert "over 2 interfaces" in read(PCAPNG + interface_block() * 2)[1][0]


@pytest.mark.parametrize("compress", COMPRESSORS.values(), ids=COMPRESSORS)
def test_cut_compressed_data_gives_its_beginning(read, compress):
    chance = random.Random(1)
    many = [packet(chance.randbytes(500), number) for number in range(1000)]
    packets, (warning,) = read(compress(pcap(many))[:-1000])
    assert len(packets) > 700
    assert (packets, "cut short" in warning) == (many[: len(packets)], True)


def test_corrupt_gzip_gives_all_that_came_before(read):
    deflater = zlib.compressobj(wbits=31)
    packets, (warning,) = read(
        deflater.compress(pcap(PACKETS)) + deflater.flush(zlib.Z_FULL_FLUSH) + b"\xff" * 9
    )
    assert (packets, "gzip data is damaged" in warning) == (PACKETS, True)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"hello\n", "looks like text"),
        ("hello\r\n".encode("utf-16"), "looks like text"),
        (b"# keys\nCLIENT_RANDOM " + b"ab" * 32, "--keylog"),
        (b"12:00:01.000001 IP 10.0.0.1.50000 > 10.0.0.2.5432: Flags [S]\n", "tcpdump's text"),
        (b"    1   0.000000 10.0.0.1 \xe2\x86\x92 10.0.0.2 TCP 74\n", "Wireshark's text"),
        (b"0000  02 00 00 00 00 02 02 00 00 00\n", "text2pcap"),
        (b"<!DOCTYPE html>", "web page"),
        (b"PK\x03\x04\0\0", "zip"),
        (bz2.compress(PCAPNG), "bzcat"),
        (b"snoop\0\0\0", "editcap"),
        (pcap(PACKETS).decode("cp437").encode("utf-16"), "PowerShell"),
        (b"\x01\x02\x03\x04\x05", "reads pcap and pcapng"),
        (pcap([])[:10], "cut short before its first packet"),
        (b"\x1f\x8bnonsense....", "gzip data is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_capture_is_named_before_any_packet(tmp_path, content, words):
    (tmp_path / "good").write_bytes(PCAPNG)
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(NetcordError, match=f"bad .*{words}" if content else words):
        Capture([str(tmp_path / "good"), str(tmp_path / "bad")], warn=pytest.fail)


@pytest.mark.parametrize(
    ("name", "words"), [("absent", "no such file"), (".", "is a folder"), ("a\0", "can't be read")]
)
def test_a_path_that_is_no_file(tmp_path, name, words):
    with pytest.raises(NetcordError, match=words):
        read_capture(tmp_path / name)


def test_a_pipe_gives_each_packet_as_it_comes_and_empty_batches_between(monkeypatch):
    reader, writer = os.pipe()
    content = pcap(PACKETS[:2])
    with os.fdopen(reader) as stdin, os.fdopen(writer, "wb", buffering=0) as pipe:
        monkeypatch.setattr(sys, "stdin", stdin)
        capture = Capture(["-"], warn=pytest.fail)
        batches = iter(capture)
        assert (capture.live, capture.progress, next(batches)) == (True, None, [])
        pipe.write(content[:-3])
        assert next(filter(None, batches)) == PACKETS[:1]
        assert next(batches) == []
        pipe.write(content[-3:])
        pipe.close()
        assert list(filter(None, batches)) == [PACKETS[1:2]]


@pytest.mark.skipif(sys.platform == "win32", reason="no /dev/fd")
def test_a_pipe_given_by_path_takes_its_place_among_files(tmp_path):
    reader, writer = os.pipe()
    os.write(writer, pcap(PACKETS[:2]))
    os.close(writer)
    (tmp_path / "a").write_bytes(pcap(PACKETS[2:]))
    assert read_capture(tmp_path / "a", f"/dev/fd/{reader}") == (PACKETS, [])
    os.close(reader)


def test_files_that_overlap_in_time_get_one_warning(read):
    files = [pcap([packet(b"x", start), packet(b"y", start + 5)]) for start in (0, 1, 2)]
    assert ["1.dat overlaps" in text and "mergecap" in text for text in read(*files)[1]] == [True]
    assert read(files[0], pcap([packet(b"z", 4.9)]))[1] == []


def test_pcaps_joined_by_cat_read_as_one(read):
    raw = packet(b"raw", 2.5, 101)
    joined = pcap(PACKETS) + pcap([]) + pcap([raw], magic=0xA1B23C4D, link_type=101)
    assert read(joined) == ([*PACKETS, raw], [])


def test_an_empty_packet_is_no_damage(read):
    assert read(pcap([packet(b""), *PACKETS])) == ([packet(b""), *PACKETS], [])


def test_a_zero_byte_ends_a_pcapng_string(read):
    content = section_block() + interface_block(1, [(2, b"lo\0stale")]) + packet_block(b"x", 1)
    assert read(content)[0][0][4].interface == "lo"


RICH = PCAPNG + interface_block(101, [(9, b"\x09"), (14, bytes(8))]) + packet_block(b"x", 1, 1, [(1, b"hi")])
SEEDS = [pcap(PACKETS), RICH + block(3, b"\1\0\0\0x"), *(compress(RICH) for compress in COMPRESSORS.values())]


@pytest.mark.parametrize("seed", SEEDS, ids=["pcap", "pcapng", *COMPRESSORS])
@given(
    edits=st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=5), cut=st.integers(0, 600)
)
def test_a_damaged_file_gives_packets_or_one_clear_error(tmp_path, seed, edits, cut):
    content = bytearray(seed)
    for at, value in edits:
        content[at % len(content)] = value
    path = tmp_path / "damaged"
    path.write_bytes(content[: 600 - cut])
    try:
        _, complaints = read_capture(path)
    except NetcordError as error:
        complaints = [str(error)]
    assert [text.startswith(str(path)) for text in complaints] in ([], [True])


@pytest.mark.parametrize(("magic", "ticks"), [(0xA1B2C3D4, 10**6), (0xA1B23C4D, 10**9)])
def test_a_packets_time_is_the_float_nearest_to_its_stamp(magic, ticks):
    random = Random(1)
    stamps = [
        (random.getrandbits(bits), random.randrange(ticks)) for bits in range(1, 33) for _ in range(100)
    ]
    head = struct.pack("<IHHiIII", magic, 2, 4, 0, 0, 65535, 1)
    data = head + b"".join(struct.pack("<IIII", *stamp, 1, 1) + b"x" for stamp in stamps)
    times = [packet[0] for batch in PcapParser(head[:4]).parse(data) for packet in batch]
    assert times == [float(seconds + Fraction(fraction, ticks)) for seconds, fraction in stamps]
