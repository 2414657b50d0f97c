import json

import pytest

from dissectors.carriers.websocket.reader import WebSocketReader
from tests.support.followed_streams import followed_stream
from tests.support.paths import OUTSIDE, SAMPLES, needs_outside_captures
from tests.support.websocket_frames import blamed, messages


def units_of(path):
    layer = WebSocketReader(handshake=True)
    return [unit for end, data in followed_stream(path) for unit in layer.feed(end, data)]


@pytest.mark.parametrize("name", ["deflate", "fragmented-maps"])
def test_a_recorded_game_gives_all_its_messages_and_no_fault(name):
    expected = json.loads((SAMPLES / "wspong" / f"{name}.expected.json").read_text())["messages"]
    units = units_of(SAMPLES / "wspong" / f"{name}.pcap")
    assert len(messages(units)) == sum(message["conn"] == 0 for message in expected)
    assert blamed(units) == []


@needs_outside_captures
@pytest.mark.parametrize(("name", "count"), [("plain", 8), ("fragmented", 2), ("binary-and-text", 7)])
def test_other_programs_traffic_gives_all_its_messages(name, count):
    units = units_of(OUTSIDE / "public" / f"websocket-{name}.pcap")
    assert len(messages(units)) == count
    assert "data" not in {unit.kind for unit in units}
