"""Other projects' captures, against what tshark found in them."""

import hashlib
import json

import pytest

from tests.support.packets import read_capture, reassemble
from tests.support.paths import OUTSIDE, needs_outside_captures

INDEX = OUTSIDE / "public" / "expected.json"
EXPECTED = json.loads(INDEX.read_text()) if INDEX.exists() else {}


@needs_outside_captures
@pytest.mark.parametrize("name", EXPECTED)
def test_agrees_with_tshark(name):
    expected = EXPECTED[name]
    packets, warnings = read_capture(INDEX.parent / name)
    run = reassemble(packets)
    is_cut = any(len(data) < wire_length for _, _, data, wire_length, _ in packets)
    assert warnings == [text for text in run.warnings if not (is_cut and "cut packets" in text)] == []
    assert run.table.packets == expected["packets"]
    if expected["first_time"]:
        assert run.table.first_time == float(expected["first_time"])
    connections = [stream for stream in run.streams if stream.transport == "tcp"]
    assert len(connections) == expected["tcp_streams"]
    # tshark also counts the flow that carries a tunnel.
    assert len(run.streams) - len(connections) == expected["udp_streams"] - ("vxlan" in name)
    for stream, payload in zip(connections, expected.get("tcp_payload", ()), strict=False):
        digests = {str(stream.ends[end]): hashlib.sha256(stream.sent(end)).hexdigest() for end in (0, 1)}
        assert digests == {payload[side]: payload[f"{side}_sha256"] for side in ("client", "server")}
        assert [event for event in stream.events if event[0] in ("gap", "fault")] == []
