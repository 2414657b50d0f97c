"""The proxy and replay between real engines, judged by what the engines print."""

import contextlib
import random
import subprocess
import sys

import pytest

import netcord
from tests.support.godot_game import Games
from tests.support.paths import SAMPLES
from tests.support.real_udp import LossyLink, run_until

LONG = "x" * 3000
EDITS = [
    'set args[0]="blue" if join',
    "set args[0].start[1]=9 if welcome",
    f'set args[0]="{LONG}" if chat and args[0] == "hi 1"',
    'drop if chat and args[0] == "hi 2"',
    'duplicate if chat and args[0] == "hi 3"',
    "set args[0][1]=-1 if move",
]
PROJECT = SAMPLES / "godot4" / "project" / "project.godot"
WAYS = [(3, "enet"), (3, "websocket"), (4, "enet"), (4, "websocket")]


@pytest.fixture
def games(tmp_path):
    with contextlib.closing(Games(tmp_path)) as games:
        yield games


def address(over, port):
    return f"{'enet' if over == 'enet' else 'ws'}://127.0.0.1:{port}"


@pytest.mark.parametrize(("version", "over", "loss"), [*((*way, 0) for way in WAYS), (3, "enet", 0.2)])
def test_the_engines_get_what_the_rules_made(games, version, over, loss):
    server = games.start(version, "server", over)
    rules = EDITS[version == 4 :] + ["set nodes.health=7 if DELTA and nodes.health == 0"] * (version == 4)
    with contextlib.ExitStack() as stack:
        links = [LossyLink(server.port, loss, random.Random(1))] if loss else []
        for link in links:
            stack.callback(link.close)
        target = address(over, (links[0] if links else server).port)
        proxy = stack.enter_context(netcord.Proxy(target, rules=rules, load=PROJECT))
        client = games.start(version, "red", over, proxy.address[1])
        run_until(lambda: client.got("bye"), *links, seconds=90)
    assert server.got("join") == [f'["{"red" if version == 4 else "blue"}",Color(1,0.5,0,1)]']
    assert client.got("welcome") == ['[{"map":"dunes","start":Vector2(0,9)}]']
    assert server.got("chat") == [f'["{LONG}"]', '["hi3"]', '["hi3"]', '["hi4"]']
    assert {move.split(",")[1] for move in server.got("move")} == {"-1)]"}
    assert client.got("health")[-1] == ("[7]" if version == 4 else "[0]")
    assert server.errors + client.errors == []


@pytest.mark.parametrize(("version", "over"), WAYS)
def test_injected_and_held_calls_arrive_with_their_types(games, version, over):
    server = games.start(version, "server", over)
    with netcord.Proxy(address(over, server.port), rules="drop if leave", load=PROJECT) as proxy:
        client = games.start(version, "red", over, proxy.address[1])
        proxy.wait_for("leave", 60)
        proxy.inject("move args=[[1, 2]]", "server")
        proxy.inject('chat node="Arena" args=["psst"]', "client")
        if version == 3:
            proxy.inject('health node="Arena" args=[{Vector3=[1, 2, 3]}] rset=true', "client")
        else:
            proxy.inject('DELTA nodes=[{node="Arena/Players/red" health=5}]', "client")
            proxy.inject('move node="Arena/Players/red" args=[[3, 4]]', "client")
            run_until(lambda: client.got("move") == ["[Vector2(3,4)]"])
        run_until(lambda: "[Vector2(1,2)]" in server.got("move"))
        run_until(lambda: client.got("health")[-1:] == ["[5]" if version == 4 else "[Vector3(1,2,3)]"])
    assert client.got("chat") == ['["psst"]']
    assert server.errors + client.errors == []


def replay(version, over, side, *arguments):
    sample = SAMPLES / f"godot{version}" / f"{over}.pcapng"
    command = [
        sys.executable,
        "-m",
        "netcord",
        "replay",
        str(sample),
        "--as",
        side,
        "--conn",
        "0",
        *arguments,
    ]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
