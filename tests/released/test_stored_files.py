"""Recordings, rule files, plugins and protocol files of the first release give what they gave then."""

import gzip
import json
from pathlib import Path

import pytest

from tests.support.cli import run

HERE = Path(__file__).parent


def released_records(name):
    return [
        json.loads(line) for line in gzip.decompress((HERE / f"{name}.jsonl.gz").read_bytes()).splitlines()
    ]


def assert_same(records, released, ignored=()):
    """A record may gain keys, but each key that it had keeps its value."""
    for record, old in zip(records, released, strict=True):
        keys = [key for key in old if key not in ignored]
        assert {key: record.get(key) for key in keys} == {key: old[key] for key in keys}
        assert ("proxy" in record) == ("proxy" in old)


@pytest.mark.parametrize("name", ["tcp", "udp", "websocket", "tcp-and-udp", "own-tcp", "rewritten"])
def test_a_recording_gives_the_same_records(name):
    result = run("read", f"{name}.pcapng", "--load", "tally.py", "--format", "jsonl", cwd=HERE)
    assert result.code == 0
    assert_same(result.records, released_records(name))


def test_a_rule_file_and_a_plugin_deliver_the_same_bytes(tmp_path):
    output = tmp_path / "out.pcapng"
    interference = ["--rules", "pong.rules", "--plugin", "shadow.py", "-o", "shadow.stamina=6", "--seed", 1]
    result = run("rewrite", "tcp.pcapng", *interference, "-w", output, cwd=HERE)
    assert result.code == 0
    assert "shadow: tired now" in result.err
    assert_same(run("read", output, "--format", "jsonl").records, released_records("rewritten"), ["frame"])


def test_a_protocol_files_bot_and_session_still_play():
    result = run("demo", "tally", "--load", "tally.py", "--rule", 'set words = "a" every 2', cwd=HERE)
    assert result.code == 0
    assert "counted to 12" in result.err


def test_a_copy_of_the_example_plugin_still_decodes():
    result = run("decode", "minecraft", "08002f026d6363dd01 0100", "--load", "./minecraft.py", cwd=HERE)
    assert result.out.splitlines() == [
        'HANDSHAKE protocol_version=47 address="mc" port=25565 intent=status',
        "STATUS_REQUEST",
    ]
