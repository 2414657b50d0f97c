import shutil
import subprocess

import pytest

import netcord
from analyzer.languages.rules import parse_rule
from analyzer.languages.scanner import LanguageError
from analyzer.languages.vocabulary import Vocabulary
from analyzer.output.columns import Columns
from analyzer.pipeline import Pipeline
from analyzer.sessions.choices import Decoding
from tests.support.paths import ROOT

GAME = ROOT / "captures/pacman/bots.pcapng"
NAMES = ["frame.len", "tcp.len", "udp.length", "tcp.stream", "udp.stream", "tcp.payload", "udp.payload"]


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark isn't installed")
def test_wiresharks_names_have_wiresharks_values():
    names = ["frame.number", "frame.time_relative", *NAMES]
    command = ["tshark", "-r", GAME, "-Tfields", *(f"-e{name}" for name in names)]
    lines = subprocess.run(command, capture_output=True, check=True, text=True).stdout.splitlines()
    theirs = {line.split("\t")[0]: line.split("\t") for line in lines}
    pipeline = Pipeline(Decoding().settings(), print)
    columns = Columns(names, Vocabulary(pipeline.settings.registry))
    batches = pipeline.run(pipeline.open([str(GAME)]))
    ours = [line.split("\t") for events in batches for line in columns.tabbed(events).splitlines()]
    assert len(ours) > 100
    for frame, time, *values in ours:
        assert float(time) == pytest.approx(float(theirs[frame][1]), abs=2e-6)
        assert values == theirs[frame][2:]


def test_frame_is_the_packets_bytes_where_bytes_are_wanted():
    game = ROOT / "captures/sppbtp/crlf-clean-full-game.pcap"
    found = netcord.read(game, 'frame contains "alice" && frame[12:2] == 08:00 && frame == 4')
    assert [event.type for event in found] == ["HELO"]


def test_a_rule_has_no_packets_and_says_what_to_write():
    with pytest.raises(LanguageError, match="Write length"):
        parse_rule("drop if tcp.len > 8", Vocabulary(()))
