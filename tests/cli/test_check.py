import subprocess
from xml.etree import ElementTree

import pytest

from tests.support.cli import ENVIRONMENT, NETCORD, run
from tests.support.paths import SAMPLES
from tests.support.rally import FLAGS, call, capture, hit, name

HOSTILE = "\x1b[2J\x9b\u202e[/oops]]]><b>\uffff"
FAULTY = [("server", hit(1)), ("client", call("foul")), ("server", call("dawdle")), ("client", call("foul"))]


@pytest.fixture
def faulty(tmp_path):
    return capture(tmp_path / "faulty.pcapng", FAULTY)


def test_a_lawful_recording_passes_even_strictly():
    result = run("check", SAMPLES / "sppbtp" / "crlf-clean-full-game.pcap", "--strict")
    assert result.code == 0
    assert "No rule was broken." in result.out
    assert result.out.endswith("PASS: no findings in 15 messages, 1 session\n")


def test_the_verdict_shows_each_rule_once_with_its_section_and_neighbours(faulty):
    result = run("check", faulty, *FLAGS)
    assert result.code == 1
    assert (
        "  ✗ client: rally.foul, 2 errors\n"
        "    §2.1: Nobody fouls.\n"
        "    First seen in frame 5: a foul was called\n"
        "        0.020  0 ← server  HIT x=1 spin=0\n"
        "    ▶   0.040  0 → client  CALL call=1\n"
        "        0.060  0 ← server  CALL call=2\n"
    ) in result.out
    assert "Never exercised: rally.let, rally.rude\n" in result.out
    assert result.out.endswith("session 0: The client is at fault. See rally.foul.\n")


def test_a_dialect_is_told_with_how_much_it_explains():
    result = run("check", SAMPLES / "panic" / "padded-2p-game.pcap", COLUMNS="80")
    assert result.code == 1
    assert result.out.count("Read that way, all 287 messages are valid.") == 1
    assert max(map(len, result.out.splitlines())) <= 80


def test_allow_and_strict(faulty):
    assert run("check", faulty, *FLAGS, "--allow", "rally.foul").code == 0
    assert run("check", faulty, *FLAGS, "--allow", "rally.foul", "--strict").code == 1


def test_a_filter_hides_findings_and_keeps_the_verdict(faulty):
    result = run("check", faulty, *FLAGS, "-Y", "from == server")
    assert result.code == 1
    assert "Nobody fouls" not in result.out
    assert "Not shown, but counted: 2 findings." in result.out


def test_jsonl_has_the_events_with_findings_and_a_count_does_not_end_the_judging(tmp_path):
    path = capture(
        tmp_path / "late.pcapng", [("client", hit() + call("style") * 3), ("server", call("foul"))]
    )
    result = run("check", path, *FLAGS, "--format", "jsonl", "-c", "2")
    assert result.code == 1
    assert [(one["no"], one["findings"][0]["rule"]) for one in result.records] == [
        (3, "rally.style"),
        (4, "rally.style"),
    ]


@pytest.mark.parametrize("format", ["timeline", "jsonl"])
def test_a_reader_that_leaves_does_not_turn_a_failure_into_a_pass(faulty, format):
    command = [*NETCORD, "check", "-", *FLAGS, "--format", format]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as process:
        process.stdout.close()
        process.stdin.write(faulty.read_bytes())
    assert process.returncode == 1


def test_an_empty_capture_does_not_pass_in_any_format(tmp_path):
    result = run("check", capture(tmp_path / "empty.pcapng"), "--junit", tmp_path / "out.xml")
    assert (result.code, result.out) == (2, "")
    assert "nothing to judge" in result.err
    assert ElementTree.parse(tmp_path / "out.xml").getroot().get("errors") == "1"


def test_junit_has_a_case_for_each_rule(faulty):
    result = run("check", faulty, *FLAGS, "--format", "junit")
    root = ElementTree.fromstring(result.out)
    assert {case.get("name"): [child.tag for child in case] for case in root.iter("testcase")} == {
        "rally.dawdle": ["system-out"],
        "rally.foul": ["failure"],
        "rally.framing": [],
        "rally.let": ["skipped"],
        "rally.rude": ["skipped"],
        "rally.truncated": [],
    }
    assert [root.get(total) for total in ("tests", "failures", "errors", "skipped")] == ["6", "1", "0", "2"]
    assert (result.code, root.find(".//failure").get("message")) == (1, "client: a foul was called")


def test_text_from_the_wire_stays_text(tmp_path):
    path = capture(tmp_path / "rude.pcapng", [("client", name(HOSTILE))])
    result = run("check", path, *FLAGS, "--junit", tmp_path / "out.xml")
    failure = ElementTree.parse(tmp_path / "out.xml").find(".//failure")
    for text in (result.out, failure.get("message"), failure.text):
        assert r"the name is \u001b[2J\u009b\u202e[/oops]]]><b>\uffff" in text
        assert text.replace("\n", "").isprintable()


def test_junit_never_replaces_the_capture(faulty):
    before = faulty.read_bytes()
    assert run("check", faulty, "--junit", faulty).code == 2
    assert faulty.read_bytes() == before


@pytest.mark.parametrize(
    ("sample", "tested", "untested"),
    [("deflate", "deflate-data", "continuation"), ("fragmented-maps", "continuation", "deflate-data")],
)
def test_websockets_rules_are_exercised_by_what_it_carried(sample, tested, untested):
    listed = run("check", SAMPLES / "wspong" / f"{sample}.pcap").out.partition("Never exercised")[2]
    rules = ["mask", "key", tested, untested, "subprotocol"]
    assert [f"websocket.{rule}" in listed for rule in rules] == [False, False, False, True, True]


def test_a_game_with_no_declaration_lists_no_rule_as_never_exercised():
    result = run("check", SAMPLES / "json" / "arena.pcap")
    assert "exercised" not in result.out
    assert result.out.endswith("only framing and syntax judged in json\n")


def test_a_carrier_with_unknown_payloads_is_judged_unless_a_declaration_was_meant_for_it(tmp_path):
    sample = SAMPLES / "raknet" / "arena.pcap"
    payloads = run("read", sample, "-Y", "kind == data", "-e", "frame").out.split()
    result = run("check", sample)
    assert result.code == 0
    assert "the payloads are in no known format, and went unjudged" in " ".join(result.out.split())
    assert f"PASS: no findings in {len(payloads)} messages" in result.out
    (declaration := tmp_path / "other.py").write_text(
        "from netcord import *\n"
        "class Hello(Message):\n    kind = Tag(0x12345678, bits=32)\n"
        "class Other(Protocol):\n    name = 'other'\n"
        "    transports = {'raknet': None}\n    messages = (Hello,)\n"
    )
    result = run("check", sample, "--load", declaration)
    assert result.code == 2
    assert "nothing to judge" in result.err
