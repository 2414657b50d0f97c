"""The proxy between real Socket.IO programs. The Node ones need their packages on NODE_PATH: see .ci/run."""

import os
import sys
from pathlib import Path

import pytest

import netcord
from tests.support.browser import chromium, needs_chromium
from tests.support.cli import run
from tests.support.node import printed, serving

PEERS = Path(__file__).parent / "peers"
SAMPLE = "captures/socketio/lobby.pcap"
PROGRAMS = {"python": [sys.executable, PEERS / "game.py"], "node": ["node", PEERS / "game.js"]}
needs_node = pytest.mark.skipif(
    not Path(os.environ.get("NODE_PATH", ""), "socket.io-msgpack-parser").is_dir(),
    reason="Node's socket.io is not on NODE_PATH",
)
RULES = [
    'set name = "bea" if type == join',
    "set seat = 7 if ack_of == join",
    "drop if type == move && seq == 1",
    "drop if type == state && seq == 2",
    "set players[0].hp = 1 if type == state",
    "delay 50ms if type == state && seq == 0",
    'duplicate if type == skin && socketio.namespace == "/lobby"',
    'set args[0] = "stripes" if type == wearing',
    'inject ["gift", 5] to client if type == join',
]
HEARD = [
    ["gift", 5],
    ["seated", {"name": "bea", "seat": 7}],
    *(["state", {"seq": seq, "players": [{"x": 1, "hp": 1}]}] for seq in (0, 3)),
    *[["wearing", "stripes", "001eff"]] * 2,
    ["bye"],
]


def server(program, parser="default"):
    return serving(*PROGRAMS[program], "server", parser)


def play(program, parser, port, transports):
    return printed(*PROGRAMS[program], "client", parser, f"http://127.0.0.1:{port}", transports)


def assert_one_clean_session(recording):
    events = list(netcord.read(recording))
    assert {event.session for event in events} == {0}
    assert [event.kind for event in events].count("open") == 1
    assert not [finding for event in events for finding in event.findings if finding.level == "error"]
    assert [event.type for event in netcord.read(recording, filter="proxy.actions == inject")] == ["gift"]
    assert len(list(netcord.read(recording, filter="type == state && proxy"))) == 3


@pytest.mark.parametrize(
    ("program", "parser", "transports"),
    [
        ("python", "default", "polling"),
        ("python", "msgpack", "polling,websocket"),
        pytest.param("node", "default", "polling", marks=needs_node),
        pytest.param("node", "default", "polling,websocket", marks=needs_node),
        pytest.param("node", "msgpack", "websocket", marks=needs_node),
    ],
)
def test_rules_act_between_real_peers(program, parser, transports, tmp_path):
    recording = tmp_path / "game.pcapng"
    with server(program, parser) as address, netcord.Proxy(to=address, rules=RULES, write=recording) as proxy:
        assert play(program, parser, proxy.address.port, transports) == HEARD
    assert_one_clean_session(recording)


@needs_node
@needs_chromium
def test_a_browser_gets_its_page_untouched_and_its_game_edited(tmp_path):
    recording = tmp_path / "game.pcapng"
    with (
        server("node") as address,
        netcord.Proxy(to=address, rules=RULES, write=recording) as proxy,
        chromium() as browser,
    ):
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{proxy.address.port}/")
        assert page.evaluate("play(io, location.origin, {})") == HEARD
    assert_one_clean_session(recording)


@pytest.mark.parametrize("session", [0, 1], ids=["upgraded", "polled"])
@needs_node
def test_a_recorded_client_replays_against_a_real_server(session):
    with server("node") as address:
        result = run("replay", SAMPLE, "--session", session, "--to", address)
    assert (result.code, "warning" in result.out) == (0, False), result.out + result.err
