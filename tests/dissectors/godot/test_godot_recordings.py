"""Real engines' recordings, against what their scripts say that they sent."""

import json

import pytest

import netcord
from analyzer.languages.json_form import plain
from tests.support.paths import OUTSIDE

STACKS = OUTSIDE / "stacks"
pytestmark = pytest.mark.skipif(not STACKS.is_dir(), reason="the outside recordings are absent")


@pytest.mark.parametrize(
    "name", ["godot3/none", "godot3/fastlz", "godot4/none", "godot4/loss", "godot4/zstd"]
)
def test_every_call_has_its_node_and_arguments(name):
    expected = json.loads((STACKS / f"{name}.expected.json").read_text())
    events = list(netcord.read(STACKS / f"{name}.pcap", load=(STACKS / name).parent / "project"))
    assert {event.protocol for event in events} == {expected["payload"]}
    assert [event for event in events if event.kind == "data" or event.findings] == []
    decoded = {
        (event.conn, event.side, event.raw.hex()): event for event in events if event.kind == "message"
    }
    calls = [
        one for one in expected["messages"] if one["received"] and one["call"].startswith(("rpc", "rset"))
    ]
    assert len(calls) > 30
    for call in calls:
        event = decoded[call["conn"], call["from"], call["hex"]]
        assert (event.fields["node"], plain(event.fields["args"])) == (call["node"], call["value"])
        assert event.type == call["name"]
    for sent in (one for one in expected["messages"] if one["received"] and one["call"] == "synchronizer"):
        for entry in decoded[sent["conn"], sent["from"], sent["hex"]].fields["nodes"]:
            # On a lossy link a state may overtake the spawn that gives its id a meaning.
            if isinstance(entry["node"], str) or not name.endswith("loss"):
                assert entry == {"node": entry["node"], **sent["value"][entry["node"]]}
