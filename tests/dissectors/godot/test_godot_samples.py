"""The commands, on the recordings of real engines in captures/."""

import pytest

import netcord
from analyzer.languages.composing import parse_content
from analyzer.languages.vocabulary import Vocabulary
from analyzer.sessions.registry import Registry
from tests.support.cli import run
from tests.support.paths import SAMPLES

PROJECT = SAMPLES / "godot4" / "project" / "project.godot"


@pytest.mark.parametrize("sample", ["godot3/enet", "godot3/websocket", "godot4/enet", "godot4/websocket"])
def test_rewrite_edits_and_adds_calls(sample, tmp_path):
    rules = [
        'set args[0] = "a longer line" if type == chat',
        'inject chat node="Arena" args=[1, 2] to client once if type == move',
    ]
    output = tmp_path / "out.pcapng"
    run(
        "rewrite",
        SAMPLES / f"{sample}.pcapng",
        "--load",
        PROJECT,
        "-w",
        output,
        *(f"--rule={one}" for one in rules),
    )
    events = list(netcord.read(output, load=PROJECT))
    chats = [(event.side, event.fields["args"]) for event in events if event.type == "chat"]
    assert chats == [("server", [1, 2]), *[("client", ["a longer line"])] * 4]
    assert not [finding for event in events for finding in event.findings if finding.level == "error"]


@pytest.mark.parametrize(
    ("text", "raw"),
    [
        ("rpc_0 node=1 args=[1, 2]", "0001000202010202"),
        ("const data=[1, 2]", "0102"),
        ("bytes data = [1, 2]", "0102"),
    ],
)
def test_a_call_is_not_taken_for_a_pasted_array_of_bytes(text, raw):
    registry = Registry()
    content = parse_content(text, registry["godot4"], Vocabulary(registry))
    assert getattr(content, "raw", content).hex() == raw
