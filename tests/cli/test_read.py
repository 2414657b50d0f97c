import csv
import gzip
import io
import json
import shlex
import subprocess

import pytest

import netcord
from tests.support.cli import ENVIRONMENT, NETCORD, run
from tests.support.packets import pcap, read_capture
from tests.support.paths import SAMPLES
from tests.support.recorded import CLEAN_GAME, GREETINGS, conversation, rally, saved

HOSTILE = "\x1b[2J \u009b \u202e [/oops] [good shot]"
OTHER_ENDS = (("10.0.0.3", 50001), ("10.0.0.2", 7000))


def test_a_record_has_the_documented_keys(tmp_path):
    record = run("read", saved(tmp_path, conversation(rally(20))), "--format", "jsonl").records[3]
    assert record == {
        **{"kind": "message", "no": 4, "time": 1766000000.063, "frame": 6, "conn": 0, "session": 0},
        **{"protocol": "pong", "transport": "tcp", "src": "10.0.0.1:50000", "dst": "10.0.0.2:5432"},
        "dialect": "spec",
        **{"from": "client", "role": "player1", "type": "BALL_UPDATE", "raw": "80c80100ffff0000"},
        **{"fields": {"x": 200, "y": 256, "vx": -1, "vy": 0}, "findings": []},
    }


def test_a_line_of_the_timeline_can_be_pasted_back():
    line = run("read", CLEAN_GAME, "-Y", "type == HELO").out.strip()
    result = run("encode", "sppbtp", line[line.index("HELO") :])
    assert bytes.fromhex(result.out) == b"HELO 1.0 20 16 alice\r\n"


def test_the_summary_goes_to_stderr_and_counts_what_the_filter_hid():
    result = run("read", CLEAN_GAME, "-Y", "type == MISS", "-e", "from", "-e", "text")
    assert result.out.splitlines() == ["server\tmissed it", "client\tmissed it", "server\tmissed it"]
    assert "15 messages: 7 BALL" in result.err


def test_count_stops_early():
    assert [record["no"] for record in run("read", CLEAN_GAME, "-c", 2, "--format", "jsonl").records] == [
        1,
        2,
    ]


def test_count_counts_rows_where_fields_are_chosen():
    assert run("read", "-r", CLEAN_GAME, "-e", "net_position", "-c", 2).out == "9\n6\n"


def test_a_protocol_has_a_type_of_its_own():
    assert run("read", CLEAN_GAME, "-Y", "sppbtp.type == SERV || pong.type", "-e", "type").out == "SERV\n"


def test_the_tree_shows_bits_and_hex_shows_bytes(tmp_path):
    out = run("read", saved(tmp_path, conversation(rally(20))), "-Y", "no == 4", "-V", "-x").out
    assert ".... ..00 1100 1000  x: 200" in out
    assert "0000  80 c8 01 00 ff ff 00 00" in out


@pytest.mark.parametrize(
    "flags", [(), ("-V", "-x"), ("--format", "csv"), ("--format", "jsonl"), ("-e", "text")]
)
def test_text_from_the_wire_stays_visible_text(tmp_path, flags):
    capture = saved(tmp_path, conversation([*GREETINGS, (0, f"MISS {HOSTILE}\r\n".encode())]))
    result = run("read", capture, *flags)
    assert not set("\x1b\u009b\u202e") & set(result.out + result.err)
    assert "[/oops] [good shot]" in result.out


def test_a_csv_cell_is_no_formula(tmp_path):
    capture = saved(tmp_path, conversation([*GREETINGS, (0, b"MISS =1+1\r\n"), (1, b"BALL 1 2 3 -1\r\n")]))
    out = run("read", capture, "--format", "csv", "-e", "text", "-e", "ydir").out
    assert list(csv.reader(io.StringIO(out))) == [["text", "ydir"], ["'=1+1", ""], ["", "-1"]]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [(None, "no such file"), (b"", "is empty"), (b"hello, world\n" * 9, "is not a capture")],
)
def test_a_file_that_is_no_capture_is_refused(tmp_path, content, complaint):
    if content is not None:
        (tmp_path / "x.pcap").write_bytes(content)
    result = run("read", tmp_path / "x.pcap")
    assert (result.code, result.out) == (2, "")
    assert complaint in result.err


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (("-Y", "pong.postion > 1"), "pong.position"),
        (("-p", "pnog"), "Did you mean pong?"),
        (("-d", "5432"), "tcp.port==5432,pong"),
        (("-o", "panic.layout=paded"), "Did you mean padded?"),
        (("-e", "postion"), "Did you mean position?"),
        (("--keylog", "absent.log"), "doesn't exist"),
    ],
)
def test_a_bad_flag_gets_advice(flags, advice):
    result = run("read", CLEAN_GAME, *flags)
    assert (result.code, result.out) == (2, "")
    assert advice in result.err


def test_a_file_cut_short_gives_all_before_the_cut():
    result = run("read", "-", "--format", "jsonl", stdin=pcap(conversation(rally(20)))[:-3])
    assert (result.code, sum(record["kind"] == "message" for record in result.records)) == (0, 21)
    assert "cut short" in result.err


def test_with_no_game_the_flows_are_listed_and_can_be_forced(tmp_path):
    capture = saved(tmp_path, conversation([(0, bytes(6))], ends=OTHER_ENDS))
    result = run("read", capture)
    assert (result.code, result.out) == (0, "")
    assert "10.0.0.3:50001 → 10.0.0.2:7000" in result.err
    assert "-d tcp.port==7000,PROTOCOL" in result.err
    assert "INIT round=0 random=0" in run("read", capture, "-d", "tcp.port==7000,pong").out
    assert "hex:000000000000" in run("read", capture, "--all").out


def test_tls_without_keys_says_how_to_get_them():
    result = run("read", SAMPLES / "wspong" / "wss-tls13.pcap")
    assert (result.code, result.out) == (0, "")
    assert "SSLKEYLOGFILE" in result.err


def test_the_environment_can_name_the_key_log():
    capture = SAMPLES / "wspong" / "wss-tls13.pcap"
    assert "POSITION_UPDATE" in run("read", capture, SSLKEYLOGFILE=str(capture.with_suffix(".keylog"))).out


def test_a_game_spans_the_files_of_a_ring_buffer_in_any_order(tmp_path):
    packets = conversation(rally(20))
    (tmp_path / "late").write_bytes(gzip.compress(pcap(packets[9:])))
    parts = run("read", tmp_path / "late", saved(tmp_path, packets[:9], "early"))
    assert parts.out == run("read", saved(tmp_path, packets)).out != ""


def test_a_pipe_shows_each_message_as_it_arrives():
    command = [*NETCORD, "read", "-", "--format", "jsonl"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=ENVIRONMENT) as process:
        process.stdin.write(pcap(conversation(GREETINGS)))
        process.stdin.flush()
        types = [json.loads(process.stdout.readline()).get("type") for _ in range(4)]
        process.stdin.close()
    assert types == [None, "HELO", "NAME", "SERV"]


def test_it_ends_quietly_under_head(tmp_path):
    command = shlex.join([*NETCORD, "read", str(saved(tmp_path, conversation(rally(20000))))])
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f"{command} | head -n 1"],
        capture_output=True,
        env=ENVIRONMENT,
        check=True,
    )
    assert (done.stdout.count(b"\n"), done.stderr) == (1, b"")


def test_written_packets_are_the_matching_sessions_whole_with_comments(tmp_path):
    talk = conversation(GREETINGS, ends=OTHER_ENDS, time=0.01)
    capture = saved(tmp_path, sorted(conversation(rally(20)) + talk))
    assert run("read", capture, "-Y", "type == SERV", "-w", tmp_path / "out.pcapng").code == 0
    written, _ = read_capture(tmp_path / "out.pcapng")
    assert [packet[2] for packet in written] == [packet[2] for packet in talk]
    assert written[-1][4].comments == ("sppbtp: SERV balls=3",)


def test_a_written_capture_of_wss_reads_the_same_with_its_key_log(tmp_path):
    capture = SAMPLES / "wspong" / "wss-tls13.pcap"
    first = run("read", capture, "--keylog", capture.with_suffix(".keylog"), "-w", tmp_path / "out.pcapng")
    again = run("read", tmp_path / "out.pcapng", "--keylog", capture.with_suffix(".keylog"))
    assert again.out == first.out != ""


def test_the_input_is_never_overwritten(tmp_path):
    capture = saved(tmp_path, conversation(GREETINGS))
    result = run("read", capture, "-w", capture)
    assert (result.code, capture.read_bytes()) == (2, pcap(conversation(GREETINGS)))


def test_the_end_of_a_connection_on_udp_is_no_fin():
    lines = run("read", SAMPLES / "enet" / "arena.pcap", "-Y", "kind == close").out.splitlines()
    assert lines
    assert all(line.endswith("close") for line in lines)


def test_a_records_channel_is_a_name_in_filters_and_columns_and_an_attribute_in_scripts():
    sample = SAMPLES / "enet" / "arena.pcap"
    events = [one for one in netcord.read(sample, "kind != control") if one.channel == 1 and not one.reliable]
    assert {tuple(one.layers) for one in events} == {("enet",)}
    result = run(
        "read", sample, "-Y", "kind != control && channel == 1 && reliable == false", "-e", "channel"
    )
    assert result.out.split() == ["1"] * len(events)
    assert "warning" not in result.err
