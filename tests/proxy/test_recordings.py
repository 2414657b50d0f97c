"""What a recording gives back when it is read."""

import json
import os
import shutil
import subprocess

import pytest
from scapy.layers.inet import TCP
from scapy.utils import rdpcap

import netcord
from analyzer.output.records import record
from analyzer.recordings import background_file
from analyzer.recordings.annotations import PREFIX, read_comments
from analyzer.recordings.recorder import Recorder
from dissectors.carriers.websocket.frames import FrameWriter
from tests.support.relayed import BALL, BAT, INIT, Bench, bat


@pytest.fixture
def path(tmp_path):
    return tmp_path / "game.pcapng"


def recording(path, *rules, **choices):
    bench = Bench(*rules, **choices)
    bench.core.log.recorder = Recorder(str(path), bench.notices.append)
    return bench


def told(records):
    keys = ("conn", "from", "raw", "proxy")
    return [[one.get(key) for key in keys] for one in records if one["kind"] in ("message", "data")]


def read_back(bench, path, **decoding):
    bench.wait()
    bench.core.finish(bench.time)
    bench.core.log.recorder.close()
    records = [event.record() for event in netcord.read(path, **decoding)]
    assert told(records) == told(map(record, bench.events))
    return [one for one in records if one["kind"] == "message"]


def actions(records):
    return [one["proxy"]["actions"] if "proxy" in one else None for one in records]


def test_equal_messages_of_one_write_each_keep_their_own_fate(path):
    bench = recording(path, "drop every 3", "set position = 1 every 2", protocol="pong")
    bench.connect().client(BAT * 4)
    assert actions(read_back(bench, path, protocol="pong")) == [None, ["set"], ["drop"], None]


def test_what_was_done_before_detection_is_told_on_the_messages(path):
    bench = recording(path, "drop every 2")
    line = bench.connect()
    line.client(INIT)
    line.server(INIT[:-1] + b"\1")
    line.client(*[BAT, BALL] * 8, every=0.01)
    assert actions(read_back(bench, path)) == [None, ["drop"]] * 9


def test_a_message_that_only_silence_ended_keeps_its_edit(path):
    bench = recording(path, "set balls = 9")
    line = bench.connect()
    line.server(b"SERV 3", every=2)
    line.client(b"MISS\r\n")
    assert read_back(bench, path, protocol="sppbtp")[0]["proxy"]["raw"] == b"SERV 9".hex()


def test_websocket_and_udp_read_back_with_their_injections(path):
    bench = recording(path, "inject 8100 to client once")
    bench.connect("ws").client(FrameWriter(True).message(b"\x83\x03\x61a\x00"))
    bench.core.chain.settings.forced = bench.chain.settings.registry["pacman"]
    bench.connect("udp", port=7001).client(b"\x15\x00")
    bench.wait()
    bench.core.finish(bench.time)
    bench.core.log.recorder.close()
    events = netcord.read(path, "proxy", decode_as=["tcp.port==7000,wspong", "udp.port==7001,pacman"])
    assert [(one.transport, one.side, one.raw) for one in events] == [
        ("tcp", "server", b"\x81\x00"),
        ("udp", "server", b"\x81\x00"),
    ]


@pytest.mark.parametrize(
    ("transport", "protocol", "raw"), [("tcp", "pong", BAT), ("udp", "pacman", b"\x15\0")]
)
def test_too_little_to_detect_reads_back_as_the_protocol_that_the_proxy_was_told(
    path, transport, protocol, raw
):
    bench = recording(path, protocol=protocol)
    bench.connect(transport).client(raw)
    assert [one["protocol"] for one in read_back(bench, path)] == [protocol]
    for choice in ({"protocol": "raw"}, {"decode_as": [f"{transport}.port==7000,raw"]}):
        assert [event.raw for event in netcord.read(path, "kind == data", **choice)] == [raw]


def test_a_peer_that_was_misled_is_not_blamed_when_the_recording_is_read(path):
    def blame(*rules):
        bench = recording(path, *rules, protocol="sppbtp")
        line = bench.connect()
        line.server(b"HELO 1.0 50 16 ann\r\n")
        line.client(b"NAME 1.0 bob\r\n")
        line.server(b"SERV 3\r\n")
        line.client(b"BALL 40 2 2 1\r\n")
        return [found["rule"] for one in read_back(bench, path) for found in one["findings"]]

    assert blame() != []
    assert blame("set net_height = 50") == []


@pytest.mark.parametrize("size", [40_000, 600_000])
@pytest.mark.parametrize("action", ["replace", "inject"])
def test_a_very_long_delivery_reads_back(path, action, size):
    bench = recording(path, f"{action} hex:{'ab' * size}", protocol="raw")
    bench.connect().client(BAT)
    bench.core.finish(bench.time)
    bench.core.log.recorder.close()
    [event] = netcord.read(path, "proxy", protocol="raw")
    assert event.record()["proxy"]["raw"] == "ab" * size


def test_a_write_with_more_edits_than_a_packet_has_room_for_reads_back(path):
    bench = recording(path, "set position = 1", protocol="pong")
    bench.connect().client(BAT * 5000)
    assert actions(read_back(bench, path, protocol="pong")) == [["set"]] * 5000


@pytest.mark.parametrize("to", ["client", "server"])
def test_an_injection_reads_back_after_the_message_that_set_it_off(path, to):
    bench = recording(path, f"inject 41000001 to {to} if type == BAT_UPDATE")
    bench.connect().client(BAT + BALL + BAT + BALL)
    assert actions(read_back(bench, path, protocol="pong")) == [None, ["inject"], None] * 2


def test_an_injection_during_detection_is_shown_in_its_place_and_decoded(path):
    bench = recording(path, "inject 41000001 once")
    line = bench.connect()
    line.client(INIT)
    line.server(INIT[:-1] + b"\1")
    line.client(*[BAT, BALL] * 4, every=0.01)
    assert [one["type"] for one in read_back(bench, path)[:3]] == ["INIT", "BAT_UPDATE", "INIT"]
    assert bench.events[0].kind == "open"


@pytest.mark.parametrize(("action", "flag"), [("close", 0x01), ("reset", 0x04)])
def test_closing_by_rule_is_recorded_and_blames_nobody(path, action, flag):
    bench = recording(path, f"{action} if type == BAT_UPDATE")
    bench.connect().client(BAT + BALL[:3])
    read_back(bench, path, protocol="pong")
    read = [event.record() for event in netcord.read(path, protocol="pong")]
    for records in (read, [*map(record, bench.events)]):
        closes = [(one["from"], one["proxy"]["actions"]) for one in records if one["kind"] == "close"]
        assert closes == [("client", [action]), ("server", [action])]
        assert {found["level"] for one in records for found in one["findings"]} <= {"note"}
    assert [int(packet[TCP].flags) & flag for packet in rdpcap(str(path))[-3:]] == [0, flag, flag]


def test_a_stalled_disk_ends_the_recording_and_never_holds_up_the_game(path, monkeypatch):
    monkeypatch.setattr(background_file, "WAITING_BYTES", 200_000)
    monkeypatch.setattr(background_file, "CLOSING_SECONDS", 0.05)
    os.mkfifo(path)
    never_read = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    bench = recording(path, protocol="raw")
    line = bench.connect()
    line.client(*[bytes(10_000)] * 100, every=0.02)
    bench.core.log.recorder.close()
    os.close(never_read)
    assert len(line.stream("server")) == 1_000_000
    assert ["the disk can't keep up" in notice for notice in bench.notices] == [True]


@pytest.mark.parametrize("text", ["", "{", "[]", '{"actions": 3}', "[" * 100_000])
def test_a_damaged_comment_is_passed_over(text):
    assert read_comments([PREFIX + text]) == []


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_wireshark_shows_what_was_sent_and_what_was_delivered(path):
    bench = recording(path, "set position = 1")
    bench.connect().client(BAT)
    bench.core.log.recorder.close()
    fields = [
        "-Y",
        'frame.comment contains "set"',
        "-T",
        "fields",
        "-e",
        "tcp.payload",
        "-e",
        "frame.comment",
    ]
    out = subprocess.run(["tshark", "-r", path, *fields], capture_output=True, text=True, check=True).stdout
    payload, comment = out.strip().split("\t")
    assert (payload, json.loads(comment.removeprefix(PREFIX))["delivered"]) == (BAT.hex(), bat(1).hex())
