"""The proxy and replay between real engines, judged by what the engines print."""

import contextlib
import random
import subprocess
import sys
import time

import pytest

import netcord
from tests.support.godot_game import Games, free_port
from tests.support.paths import SAMPLES
from tests.support.real_udp import LossyLink, run_until

LONG = "x" * 3000
EDITS = [
    'set args[0]="blue" if type == join',
    "set args[0].start[1]=9 if type == welcome",
    f'set args[0]="{LONG}" if type == chat and args[0] == "hi 1"',
    'drop if type == chat and args[0] == "hi 2"',
    'duplicate if type == chat and args[0] == "hi 3"',
    "set args[0][1]=-1 if type == move",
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
    rules = EDITS + ["set nodes.health=7 if nodes.health == 0"] * (version == 4)
    with contextlib.ExitStack() as stack:
        links = [LossyLink(server.port, loss, random.Random(1))] if loss else []
        for link in links:
            stack.callback(link.close)
        target = address(over, (links[0] if links else server).port)
        proxy = stack.enter_context(netcord.Proxy(target, rules=rules, load=PROJECT))
        client = games.start(version, "red", over, proxy.address[1])
        run_until(lambda: client.got("bye"), *links, seconds=90)
    assert server.got("join") == ['["blue",Color(1,0.5,0,1)]']
    assert client.got("welcome") == ['[{"map":"dunes","start":Vector2(0,9)}]']
    assert server.got("chat") == [f'["{LONG}"]', '["hi3"]', '["hi3"]', '["hi4"]']
    assert {move.split(",")[1] for move in server.got("move")} == {"-1)]"}
    assert client.got("health")[-1] == ("[7]" if version == 4 else "[0]")
    assert server.errors + client.errors == []


@pytest.mark.parametrize(("version", "over"), WAYS)
def test_injected_calls_arrive_with_their_types(games, version, over):
    server = games.start(version, "server", over)
    with netcord.Proxy(address(over, server.port), rules="drop if type == leave", load=PROJECT) as proxy:
        client = games.start(version, "red", over, proxy.address[1])
        proxy.wait_for("type == leave", 60)
        proxy.inject("move args=[[1, 2]]", "server")
        proxy.inject('chat node="Arena" args=["psst"]', "client")
        if version == 3:
            proxy.inject('health node="Arena" args=[{Vector3=[1, 2, 3]}] rset=true', "client")
        else:
            node = proxy.wait_for("type == SPAWN").fields["node"]
            proxy.inject(f'DELTA nodes=[{{node="{node}" health=5}}]', "client")
            proxy.inject(f'move node="{node}" args=[[3, 4]]', "client")
            run_until(lambda: client.got("move") == ["[Vector2(3,4)]"])
        run_until(lambda: "[Vector2(1,2)]" in server.got("move"))
        run_until(lambda: client.got("health")[-1:] == ["[5]" if version == 4 else "[Vector3(1,2,3)]"])
    assert client.got("chat") == ['["psst"]']
    assert server.errors + client.errors == []


@pytest.mark.parametrize(("version", "over"), [(3, "websocket"), (4, "enet")])
def test_a_held_call_is_edited_as_text_and_keeps_its_types(games, version, over):
    server = games.start(version, "server", over)
    with netcord.Proxy(address(over, server.port), rules="hold if type == welcome", load=PROJECT) as proxy:
        client = games.start(version, "red", over, proxy.address[1])
        proxy.wait_for("type == welcome", 60)
        service = proxy._service
        (held,) = service.call(service.core.breakpoints.held)
        service.call(
            service.core.breakpoints.forward, held.number, held.text.replace("64.0", "8"), time.time()
        )
        run_until(lambda: client.got("bye"))
    assert client.got("welcome") == ['[{"map":"dunes","start":Vector2(0,8)}]']


def replay(version, over, side, *arguments):
    sample = SAMPLES / f"godot{version}" / f"{over}.pcapng"
    command = [sys.executable, "-m", "netcord", "replay", sample, "--as", side, "--conn", "0", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.mark.parametrize(("version", "over"), WAYS)
def test_a_replayed_client_plays_with_a_real_server(games, version, over):
    server = games.start(version, "server", over)
    with replay(version, over, "client", "--to", address(over, server.port)) as player:
        output = player.communicate(timeout=90)[0]
    assert server.got("chat") == [f'["hi{number}"]' for number in range(1, 5)], output
    assert server.got("move")
    assert server.errors == []


@pytest.mark.parametrize(("version", "over"), [(3, "enet"), (4, "enet"), (4, "websocket")])
def test_copies_of_a_client_each_have_a_peer_id_of_their_own(games, version, over):
    server = games.start(version, "server", over)
    with replay(version, over, "client", "--to", address(over, server.port), "--clients", "3") as player:
        output = player.communicate(timeout=90)[0]
    assert server.got("chat").count('["hi4"]') == 3, output


@pytest.mark.parametrize(("version", "over"), WAYS)
def test_a_replayed_server_plays_with_a_real_client(games, version, over):
    port = free_port(over)
    with replay(version, over, "server", "--listen", str(port)) as player:
        try:
            assert any("listening" in line for line in player.stdout)
            client = games.start(version, "red", over, port)
            output = player.communicate(timeout=90)[0]
        finally:
            player.kill()
    assert (client.got("health")[-1:], client.got("bye")) == (["[0]"], ["[]"]), output
    assert client.errors == []
