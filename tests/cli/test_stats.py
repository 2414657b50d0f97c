import json

import pytest

from analyzer.cli.main import main
from tests.support import rally
from tests.support.cli import run
from tests.support.match import save
from tests.support.paths import OUTSIDE, SAMPLES, needs_outside_captures
from tests.support.rally import FLAGS, capture, hit, name

INDEX = OUTSIDE / "public" / "expected.json"
JSON_FILE = "websocket-plain.pcap"


@pytest.fixture
def stats(capfd):
    def parsed(*arguments):
        assert main(["stats", *map(str, arguments), "--format", "json"]) == 0
        return json.loads(capfd.readouterr().out)

    return parsed


@needs_outside_captures
def test_the_packet_count_agrees_with_tshark(stats):
    for file, expected in json.loads(INDEX.read_text()).items():
        found = stats(INDEX.parent / file)
        games = [session["protocol"] for session in found["sessions"]]
        # One of them is true JSON over WebSocket.
        assert (file, found["packets"], games) == (file, expected["packets"], ["json"] * (file == JSON_FILE))


def test_a_capture_with_no_packets_is_fine(stats, tmp_path):
    path = capture(tmp_path / "empty.pcapng")
    assert stats(path)["packets"] == 0
    result = run("stats", path)
    assert (result.code, result.out) == (0, "0 packets in 0 ms, 0 connections, 0 game sessions\n")


def test_a_filter_picks_the_messages_and_leaves_the_packet_count(stats, tmp_path):
    path = capture(tmp_path / "game.pcapng", [("client", hit(x)) for x in range(10)])
    found = stats(path, *FLAGS, "-Y", "x < 4")
    assert (found["packets"], found["messages"], found["sessions"][0]["types"][0]["count"]) == (13, 4, 4)


def test_the_round_trip_adds_the_waits_for_both_peers(stats, tmp_path):
    made = rally.packets([("client", hit()), ("server", hit())] * 10, every=0.03)
    (connection,) = stats(save(made, tmp_path / "game.pcapng"), *FLAGS)["sessions"][0]["connections"]
    assert connection["round_trip"]["median"] == pytest.approx(0.06, abs=1e-4)
    assert connection["resends"] == {"client": 0, "server": 0}


@pytest.mark.parametrize("first", [0, 3], ids=["with its handshake", "from the server's first packet"])
def test_a_resend_is_charged_to_its_sender(stats, tmp_path, first):
    made = rally.packets([("server", hit(1)), ("client", hit(2)), ("server", hit(3))])
    time, link, data, *rest = made[-1]
    other_ip_id = data[:18] + b"\x77\x77" + data[20:]
    path = save([*made[first:], (time + 0.3, link, other_ip_id, *rest)], tmp_path / "game.pcapng")
    (connection,) = stats(path, *FLAGS)["sessions"][0]["connections"]
    assert (connection["server"], connection["resends"]) == ("10.0.0.2:7000", {"client": 0, "server": 1})


def test_the_table_has_the_spec_beside_what_was_seen_and_wire_text_stays_text(tmp_path):
    writes = [("client", name("\x1b[2J" + "長" * 70))] + [("server", hit())] * 64
    result = run("stats", capture(tmp_path / "game.pcapng", writes), *FLAGS)
    lines = [" ".join(line.split()) for line in result.out.splitlines()]
    assert any(line.startswith("HIT 64 50.0/s 0 ms 20 ms ") and "█" in line for line in lines)
    assert "↳ spec: every 20 ms; seen: every 20 ms (median)" in lines
    assert all(line.isprintable() and len(line) + line.count("長") <= 80 for line in result.out.split("\n"))


@pytest.mark.parametrize("columns", ["", "70", "63", "48"])
def test_every_sample_fits_the_terminal_or_else_80_columns(capfd, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", columns)
    for path in SAMPLES.glob("*/*.pcap*"):
        assert main(["stats", str(path)]) == 0
        assert max(map(len, capfd.readouterr().out.splitlines())) <= int(columns or 80), path
