"""What `read` says about captures that were joined, doubled, converted or given their secrets late."""

import re
import struct

import pytest

from dissectors.toolkit import NetcordError
from tests.support.cli import run
from tests.support.packets import (
    Dialogue,
    block,
    ethernet,
    interface_block,
    ip_udp,
    packet,
    packet_block,
    pcap,
    read_capture,
    section_block,
)
from tests.support.paths import SAMPLES

LINES = SAMPLES / "sppbtp" / "crlf-clean-full-game.pcap"
CLASSIC = sorted(SAMPLES.glob("*/*.pcap"))


def pcapng(packets):
    blocks = [packet_block(data, round(time * 1e6)) for time, _, data, _, _ in packets]
    return section_block() + interface_block() + b"".join(blocks)


@pytest.mark.parametrize("save", [pcap, pcapng])
def test_parts_joined_out_of_order_get_one_warning(save, tmp_path):
    packets, _ = read_capture(LINES)
    parts = [save(packets[:10]), save(packets[10:20]), save(packets[20:])]
    (path := tmp_path / "joined").write_bytes(b"".join(parts))
    assert read_capture(path)[1] == []
    path.write_bytes(parts[2] + parts[1] + parts[0])
    joined, (warning,) = read_capture(path)
    assert len(joined) == len(packets)
    assert f"joined out of order: time steps back after packet {len(packets) - 20}," in warning


def test_the_summary_counts_duplicates_but_not_resends():
    talk, datagram = Dialogue(), packet(ethernet(ip_udp(b"game")), 1)
    packets = [*talk.handshake(), *[talk.send(0, 0, b"abcd")] * 2, talk.send(0, 0, b"abcd", after=0.3)]
    packets += [datagram, datagram]
    assert "dropped 2 duplicate packets" in run("read", "-", "-p", "raw", stdin=pcap(packets)).err


@pytest.mark.parametrize(
    "convert",
    [lambda data: data.replace(b"\n", b"\r\n"), lambda data: re.sub(rb"(?<!\r)\n", b"\r\n", data)],
    ids=["every LF", "each bare LF"],
)
@pytest.mark.parametrize("sample", CLASSIC, ids=lambda path: path.stem)
def test_a_pcap_with_added_carriage_returns_is_named_as_that(sample, convert, tmp_path):
    original = sample.read_bytes()
    (path := tmp_path / "sent.pcap").write_bytes(convert(original))
    if path.read_bytes() == original:
        assert read_capture(path)[1] == []
        return
    with pytest.raises(NetcordError, match=r"line ends were converted.*binary mode"):
        read_capture(path)


def test_a_pcap_with_removed_carriage_returns_is_named_as_that(tmp_path):
    (path := tmp_path / "sent.pcap").write_bytes(LINES.read_bytes().replace(b"\r\n", b"\n"))
    with pytest.raises(NetcordError, match="line ends were converted"):
        read_capture(path)


def test_a_capture_of_text_that_is_cut_short_is_not_taken_for_a_converted_one(tmp_path):
    ends = ("127.0.0.1", 50000), ("127.0.0.1", 5432)
    whole = pcap([packet(ethernet(ip_udp(b"HELO\r\n", *ends)), time) for time in range(4)])
    for size in range(len(whole) - 130, len(whole)):
        (path := tmp_path / "cut.pcap").write_bytes(whole[:size])
        assert read_capture(path)[0]


def test_frames_that_cant_be_read_are_not_called_no_traffic():
    result = run("read", "-", stdin=pcap([packet(ethernet(ip_udp(b"game")))], link_type=147))
    assert "link type 147" in result.err
    assert "No game found: netcord can't see inside these packets." in result.err


@pytest.fixture
def late_secrets(tmp_path):
    keys = (SAMPLES / "wspong" / "wss-tls13.keylog").read_bytes()
    packets, _ = read_capture(SAMPLES / "wspong" / "wss-tls13.pcap")
    path = tmp_path / "late.pcapng"
    path.write_bytes(pcapng(packets) + block(10, struct.pack("<II", 0x544C534B, len(keys)) + keys))
    return path


def test_secrets_at_the_end_of_a_pipe_are_said_to_be_late(late_secrets):
    said = " ".join(run("read", "-", stdin=late_secrets.read_bytes()).err.split())
    assert "not decrypted: its secrets come after the handshake, too late for a pipe" in said
