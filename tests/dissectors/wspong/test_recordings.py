import json
from collections import Counter
from functools import cache

import pytest

from analyzer.pipeline import Pipeline
from analyzer.sessions.registry import Registry
from analyzer.sessions.settings import Settings
from dissectors.toolkit import Speaker
from dissectors.wspong import Wspong
from tests.support.match import decode, decode_file
from tests.support.paths import SAMPLES

FOLDER = SAMPLES / "wspong"
REAL = {("wspong.no-parameters", "note", "client"), ("wspong.float-width", "note", "server")}
REAL |= {("websocket.no-close", "warning", "server")}
NO_STATUS = ("wspong.start-status", "error", "server")
MAPS = {("wspong.shape", "note", side) for side in ("client", "server")}


@cache
def events_of(name):
    return decode_file(FOLDER / f"{name}.pcap", keylog=FOLDER / "wss-tls13.keylog")


def packets_of(name):
    pipeline = Pipeline(Settings.parse(Registry(), None), warn=print)
    return [packet for batch in pipeline.open([str(FOLDER / f"{name}.pcap")]) for packet in batch]


def blame(events):
    return {one.rule for event in events for one in event.findings if one.level != "note"}


@pytest.mark.parametrize(
    ("name", "findings", "connections", "result"),
    [
        ("remote-game", {*REAL, NO_STATUS}, 2, "alice won 3 to 2"),
        ("deflate", {*REAL, NO_STATUS}, 2, "alice won 3 to 1"),
        ("wss-tls13", {*REAL, NO_STATUS}, 2, "alice won 3 to 1"),
        ("local-game", REAL, 1, "right won 3 to 2"),
        ("fragmented-maps", MAPS, 2, "bob won 2 to 1"),
        ("grace-requeue-spec", set(), 3, "alice won 2 to 1"),
    ],
)
def test_each_departure_is_reported_once_a_connection(name, findings, connections, result):
    events = events_of(name)
    assert Counter(one[:3] for event in events for one in event.findings) == dict.fromkeys(
        findings, connections
    )
    assert events[0].channel.game.session.result() == result


@pytest.mark.parametrize("name", ["grace-requeue-spec", "fragmented-maps"])
@pytest.mark.parametrize(
    "keep",
    [
        pytest.param(lambda n, from_server: n > 250, id="mid-game"),
        pytest.param(lambda n, from_server: from_server, id="server only"),
        pytest.param(lambda n, from_server: not from_server, id="client only"),
        pytest.param(lambda n, from_server: from_server and n > 250, id="server only, mid-game"),
        pytest.param(lambda n, from_server: n % 23 or n < 9, id="losses"),
        pytest.param(lambda n, from_server: not 8 < n < 150, id="start lost"),
    ],
)
def test_part_of_a_lawful_game_decodes_and_blames_nobody(name, keep):
    port = json.loads((FOLDER / f"{name}.expected.json").read_text())["server_port"].to_bytes(2)
    packets = [one for n, one in enumerate(packets_of(name)) if keep(n, one[2][34:36] == port)]
    events = decode(packets)
    whole = {(event.type, event.raw) for event in events_of(name) if event.message}
    decoded = [(event.type, event.raw) for event in events if event.message]
    assert len(decoded) >= 13, "the clients alone send this many"
    assert set(decoded) <= whole
    assert blame(events) == set()


def test_the_view_follows_the_match():
    view, captions = Wspong.view(), []
    for event in events_of("remote-game"):
        if event.message and event.channel.link.number == 0:
            view.apply(Speaker(event.peer.side, 0, event.peer.name, event.role), event.message, event.time)
            captions.append([caption.text for caption in view.picture().captions])
            if event.type == "POSITION_UPDATE":
                last = event.fields
    assert captions[1] == ["bob 0", "alice 0", "about to start"]
    assert captions[-1] == ["bob 2", "alice 3", "alice wins"]
    left, right, ball = view.picture().shapes[-3:]
    assert [left.y, right.y, ball.x, ball.y] == list(last.values())
    assert (left.x, right.x + right.width) == (0, pytest.approx(1.3))
