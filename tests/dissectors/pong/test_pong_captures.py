"""Awkward captures of Pong, through the real command with no flags."""

import pytest

from tests.support import packets as build
from tests.support.cli import run
from tests.support.packets import ACK, RST, SYN, Dialogue

INIT, BAT = bytes.fromhex("00 00 00 00 00 2a"), bytes.fromhex("41 00 00 05")
BALL = bytes.fromhex("82 00 01 00 00 05 ff fd")
BALL_FIELDS = {"x": 512, "y": 256, "vx": 5, "vy": -3}
ETHERNET_HEADER = 14
LINK_HEADERS = {
    276: bytes.fromhex("0800 0000 00000001 0001 00 06 0200000000010000"),
    113: bytes.fromhex("0000 0001 0006 0200000000010000 0800"),
    0: bytes.fromhex("02000000"),
    147: b"",
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "capture"
        path.write_bytes(content if isinstance(content, bytes) else build.pcap(content))
        return run("read", path, "--format", "jsonl")

    return read


def messages(result):
    return [record for record in result.records if record["kind"] == "message"]


def findings(result):
    return [finding for record in result.records for finding in record["findings"]]


def test_two_interfaces_with_their_own_link_types_and_clocks(read):
    game = Dialogue()
    first, second = game.send(0, 0, INIT)[2], game.send(0, 6, BAT)[2][ETHERNET_HEADER:]
    found = messages(
        read(
            build.section_block()
            + build.interface_block(1)
            + build.interface_block(101, [(9, b"\x09")])
            + build.packet_block(first, build.START * 10**6)
            + build.packet_block(second, build.START * 10**9 + 20_000_000, interface=1)
        )
    )
    assert [record["type"] for record in found] == ["INIT", "BAT_UPDATE"]
    assert found[1]["time"] - found[0]["time"] == pytest.approx(0.02, abs=1e-6)


@pytest.mark.parametrize("link_type", LINK_HEADERS)
def test_link_types_decode_alike_or_are_named(read, link_type):
    game = Dialogue()
    frames = [*game.handshake(), game.send(0, 0, INIT), game.send(0, 6, BAT), game.send(0, 10, BALL)]
    relinked = [build.packet(LINK_HEADERS[link_type] + frame[2][ETHERNET_HEADER:]) for frame in frames]
    result = read(build.pcap(relinked, link_type=link_type))
    if link_type == 147:
        assert "147" in result.err
    else:
        assert [record["raw"] for record in messages(result)] == [INIT.hex(), BAT.hex(), BALL.hex()]


@pytest.mark.parametrize("with_handshake", [True, False])
def test_ethernet_padding_is_no_init(read, with_handshake):
    game = Dialogue()
    frames = [*game.handshake()[: 3 * with_handshake], game.send(0, 0), game.send(0, 0, BAT)]
    result = read([build.packet(frame[2].ljust(60, b"\0")) for frame in frames])
    assert [record["fields"] for record in messages(result)] == [{"position": 256, "velocity": 5}]


def test_an_offloaded_segment_gives_all_its_messages(read):
    game = Dialogue()
    result = read([*game.handshake(), game.send(0, 0, BALL * 250, length=0)])
    assert [record["fields"] for record in messages(result)] == [BALL_FIELDS] * 250
    assert findings(result) == []


@pytest.mark.parametrize("with_inits", [True, False])
def test_resent_and_reordered_bytes_give_each_message_once(read, with_inits):
    start, game = 6 * with_inits, Dialogue(isns=(2**32 - 13, 5))
    frames = game.handshake()
    if with_inits:
        frames += [game.send(0, 0, INIT), game.send(1, 0, INIT[:5] + b"\x63")]
    frames += [game.send(0, start + a, (BALL * 3)[a:b]) for a, b in [(0, 8), (16, 24), (4, 16), (0, 8)]]
    result = read(frames)
    assert [record["fields"] for record in messages(result)[2 * with_inits :]] == [BALL_FIELDS] * 3
    assert findings(result) == []


@pytest.mark.parametrize("segment", [1, 20])
def test_a_capture_that_begins_inside_a_message_and_loses_another(read, segment):
    game = Dialogue()
    frames = [game.send(0, 3, BALL[3:] + BALL * segment)]
    numbers = [*range(1 + segment, 21, segment), *range(22, 42, segment)]
    frames += [game.send(0, 8 * number, BALL * segment, after=0.02) for number in numbers]
    result = read(frames)
    shown = [(record["kind"], record.get("length", record.get("raw"))) for record in result.records[1:]]
    twenty = [("message", BALL.hex())] * 20
    assert shown == [("data", BALL[3:].hex()), *twenty, ("gap", 8), *twenty]
    assert {finding["level"] for finding in findings(result)} == {"note"}


def test_another_game_on_the_same_ports_is_another_connection(read):
    first, second = Dialogue(), Dialogue(isns=(5_000_000, 7_000_000), time=1.0)
    frames = [*first.handshake(), first.send(0, 0, INIT), first.send(0, 6, BAT)]
    frames += [first.send(0, 10, flags=RST | ACK), *second.handshake()]
    frames += [second.send(1, 0, b"HELO 1.0 50 16 ann\r\n"), second.send(0, -1, flags=SYN)]
    frames += [second.send(0, 0, b"NAME 1.0 bob\r\n", acked=20)]
    result = read(frames)
    assert [(record["conn"], record["type"]) for record in messages(result)] == [
        *[(0, "INIT"), (0, "BAT_UPDATE")],
        *[(1, "HELO"), (1, "NAME")],
    ]
    assert sum(record["kind"] == "open" for record in result.records) == 2


def test_a_pacman_datagram_captured_twice_counts_once(read):
    update = bytes.fromhex("0b 05 1e")
    frames = [build.ethernet(build.ip_udp(update, ident=ident)) for ident in (7, 7, 8)]
    result = read([build.packet(frame, time) for frame, time in zip(frames, (0, 1e-5, 0.02), strict=True)])
    assert [record["type"] for record in messages(result)] == ["PACMAN_UPDATE"] * 2
