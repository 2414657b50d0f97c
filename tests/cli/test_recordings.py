"""Real programs' games, and other projects' captures, through the command as a user types it."""

import hashlib
import json
from collections import defaultdict

import pytest

import netcord
from tests.support.cli import run
from tests.support.paths import OUTSIDE, SAMPLES, needs_outside_captures

INDEX = OUTSIDE / "public" / "expected.json"
PUBLIC = json.loads(INDEX.read_text()) if INDEX.exists() else {}


def by_direction(messages, keys):
    directions = defaultdict(list)
    for message in messages:
        directions[message["conn"], message["from"]].append({key: message[key] for key in keys})
    return directions


@pytest.mark.parametrize("listing", sorted(SAMPLES.glob("*/*.expected.json")), ids=lambda path: path.name)
def test_a_recording_gives_exactly_the_messages_that_were_sent(listing):
    expected = json.loads(listing.read_text())
    capture = listing.with_name(listing.name.replace(".expected.json", ".pcap"))
    keylog = capture.with_suffix(".keylog")
    result = run("read", capture, "--format", "jsonl", *(["--keylog", keylog] if keylog.exists() else []))
    messages = [record for record in result.records if record["kind"] == "message"]
    keys = [key for key in ("type", "fields", "raw") if all(key in one for one in expected["messages"])]
    assert result.code == 0
    assert by_direction(messages, keys) == by_direction(expected["messages"], keys)
    assert {message["protocol"] for message in messages} == {expected["protocol"]}
    assert [record["no"] for record in result.records] == list(range(1, len(result.records) + 1))


@needs_outside_captures
@pytest.mark.filterwarnings("ignore:The capture cut packets")
@pytest.mark.parametrize("name", PUBLIC)
def test_other_projects_captures_hold_no_game_and_keep_their_bytes(name):
    # One of them is true JSON over WebSocket.
    found = {event.protocol for event in netcord.read(INDEX.parent / name)}
    assert found == ({"json"} if name == "websocket-plain.pcap" else set())
    sent = defaultdict(bytes)
    for event in netcord.read(INDEX.parent / name, "tcp", protocol="raw"):
        sent[event.conn, event.src] += event.raw
    digests = {(source, hashlib.sha256(data).hexdigest()) for (_, source), data in sent.items()}
    nothing = hashlib.sha256().hexdigest()
    for stream in PUBLIC[name].get("tcp_payload", ()):
        for side in ("client", "server"):
            assert (stream[side], digest := stream[f"{side}_sha256"]) in digests or digest == nothing
