"""`netcord sniff`, on loopback and of the test's own port alone."""

import contextlib
import json
import signal
import subprocess
import sys

import pytest

from tests.support.cli import ENVIRONMENT, NETCORD, run
from tests.support.live import listening
from tests.support.paths import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="written for Linux's loopback")


@contextlib.contextmanager
def sniffing(port, *arguments):
    command = [*NETCORD, "sniff", "-i", "lo", "-f", f"tcp port {port}", *map(str, arguments)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, bufsize=0, stdout=pipe, stderr=pipe, cwd=ROOT, env=ENVIRONMENT) as process:
        try:
            said = process.stderr.readline().decode()
            if "needs privileges" in said or "needs libpcap" in said:
                pytest.skip(said)
            assert said == "listening on lo\n"
            yield process
        finally:
            process.kill()


def messages(records):
    return [(each["from"], each["type"], each["raw"]) for each in records if each["kind"] == "message"]


def test_a_game_of_bots_is_shown_live_and_saved(tmp_path):
    saved, unwritten_keys = tmp_path / "game.pcapng", tmp_path / "keys.log"
    with (
        listening("play", "pong", "--duration", 0.5) as server,
        sniffing(server.port, "--format", "jsonl", "-w", saved, "--keylog", unwritten_keys) as sniffer,
    ):
        assert run("play", "pong", *server.to, "--duration", 0.5).code == 0
        records = []
        while not records or records[-1]["kind"] != "close":
            records.append(json.loads(sniffer.stdout.readline()))
        sniffer.send_signal(signal.SIGINT)
        out, err = sniffer.communicate(timeout=60)
    records += map(json.loads, out.splitlines())
    assert (sniffer.returncode, b"1 game session" in err) == (0, True)
    assert {(side, kind) for side, kind, _ in messages(records)[:2]} == {
        ("client", "INIT"),
        ("server", "INIT"),
    }
    assert "BALL_UPDATE" in {kind for _, kind, _ in messages(records)}
    assert "gap" not in {record["kind"] for record in records}
    assert messages(run("read", saved, "--format", "jsonl").records) == messages(records)


def test_the_interfaces_are_a_table():
    rows = [line.replace(",", "").split() for line in run("sniff", "-D").out.splitlines()]
    assert ["lo", "up", "127.0.0.1"] in [row[:3] for row in rows]
