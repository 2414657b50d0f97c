"""`replay` and `rewrite` on the samples, with the real library as the other side."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

import pytest

from analyzer.cli.main import main
from tests.support.cli import run
from tests.support.damage import packets_of
from tests.support.live import listening
from tests.support.match import decode_file, save
from tests.support.paths import SAMPLES
from tests.support.real_udp import PEERS, real_peer, run_until

each_carrier = pytest.mark.parametrize("name", PEERS)


def peer_for(name):
    return partial(real_peer(name), compress=True, checksum=True) if name == "enet" else real_peer(name)


def payloads(path, side):
    units = [event.unit for event in decode_file(path) if event.unit and event.peer.side == side]
    return [unit for unit in units if unit.kind == "message"]


def play(peer, name, side, path, is_over):
    """The real peer says what the sample's did."""
    run_until(lambda: peer.connected, peer)
    for unit in payloads(path, side):
        mode = unit.type if unit.type in peer.modes else "reliable"
        peer.send(unit.payload, unit.channel, mode)
        peer.poll()
    expected = payloads(path, "server" if side == "client" else "client")
    reliable = [unit.payload for unit in expected if unit.reliable]
    run_until(lambda: {*reliable} <= {*peer.payloads()} or is_over(), peer)
    assert sorted(one for one in peer.payloads() if one in reliable) == sorted(reliable)
    assert {*peer.payloads()} <= {unit.payload for unit in expected}


@pytest.mark.parametrize(("name", "start"), [*((name, 0) for name in PEERS), ("enet", 20)])
def test_a_real_server_accepts_the_recorded_client(name, start, tmp_path):
    path = save(packets_of(SAMPLES / name / "arena.pcap")[start:], tmp_path / "arena.pcapng")
    with closing(peer_for(name)()) as server, ThreadPoolExecutor() as pool:
        done = pool.submit(run, "replay", path, "--to", f"{name}://127.0.0.1:{server.port}")
        play(server, name, "server", path, done.done)
        run_until(done.done, server)
    assert done.result().code == 0, done.result().out + done.result().err


@each_carrier
def test_a_real_client_accepts_the_recorded_server(name):
    path, peer = SAMPLES / name / "arena.pcap", peer_for(name)
    with ExitStack() as stack:
        server = stack.enter_context(listening("replay", path, "--as", "server"))
        client = stack.enter_context(closing(peer(int(server.urls[0].rpartition(":")[2]))))
        pool = stack.enter_context(ThreadPoolExecutor())
        done = pool.submit(server.result)
        play(client, name, "client", path, done.done)
        client.leave()
        run_until(done.done, client)
    assert done.result().code == 0, done.result().out + done.result().err


def test_a_real_server_takes_what_rewrite_has_edited(tmp_path):
    path = tmp_path / "edited.pcapng"
    rules = ["--rule", f'set text = "{"x" * 3000}" if text == "hello"', "--rule", 'drop if text == "bye"']
    assert main(["rewrite", str(SAMPLES / "enet" / "arena.pcap"), "-w", str(path), *rules]) == 0
    with closing(peer_for("enet")()) as server, ThreadPoolExecutor() as pool:
        done = pool.submit(run, "replay", path, "--to", server.port)
        play(server, "enet", "server", path, done.done)
        run_until(done.done, server)
    assert [json.loads(one)["text"] for one in server.payloads(2)] == ["x" * 3000, "nice shot"]
    assert server.left
