"""netcord beside the real Colyseus, in both versions."""

import json
import subprocess
from pathlib import Path

import pytest

import netcord
from dissectors.colyseus.scalars import SchemaCursor
from dissectors.colyseus.schema import RoomSchema
from dissectors.toolkit import Malformed
from tests.support.cli import run
from tests.support.live import listening
from tests.support.node import node, printed, serving

PEERS = Path(__file__).parent / "peers"
RULES = [
    'set name = "bea" if type == join',
    "set seat = 70 if type == welcome",
    "set steps[1].dx = 64 if type == move",
    "set args[0] = hex:ff if type == skin",
    "set players.hp = 1",
    "set players.x = players.x + 1000.5",
    'inject ["gift", {"gold": 5}] to client if type == join',
]
HEARD = [["gift", {"gold": 5}], ["welcome", {"name": "bea", "seat": 70}], ["skin", [255]], ["bye", None]]

pytestmark = pytest.mark.parametrize("version", ["0.16", "0.18"])


def test_random_states_come_out_as_the_librarys_client_has_them(version):
    command = [*node(f"colyseus-{version}", PEERS / "patches.js"), "60" if version == "0.16" else "15"]
    runs = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout, parse_int=float)
    compared = refused = 0
    for one in runs:
        state = RoomSchema.read(bytes.fromhex(one["schema"]), is_version_5=version == "0.18").new_state()
        try:
            for patch, wanted in one["steps"]:
                state.apply(SchemaCursor(bytes.fromhex(patch)))
                assert (state.plain, state.skipped) == (wanted, None)
                compared += 1
        except Malformed:
            refused += 1
    # Schema 3 can garble a reverse() into the operation 0e, which its own client reads as nothing.
    assert compared > 400 and refused <= 2 * (version == "0.16")


def test_the_proxy_and_replay_work_between_real_peers(version, tmp_path):
    game, sample = node(f"colyseus-{version}", PEERS / "game.js"), f"captures/colyseus/arena-{version}.pcap"
    recording = tmp_path / "game.pcapng"
    with serving(*game, "server") as address:
        with netcord.Proxy(to=address, rules=RULES, write=recording) as proxy:
            played = printed(*game, "client", f"http://{proxy.address}")
        assert played == {"heard": HEARD, "player": {"name": "bea", "x": 1065.5, "hp": 1}}
        assert not [notice for notice in proxy.notices if "unchanged" in notice]
        result = run("replay", sample, "--to", address)
        assert result.code == 0, result.out + result.err
    assert not list(netcord.read(recording, filter="finding.level == error"))
    first = next(iter(netcord.read(recording, filter="type == ROOM_STATE"))).record()
    assert [one["hp"] for one in first["proxy"]["fields"]["state"]["players"].values()] == [1]

    with listening("replay", sample) as replayed:
        played = printed(*game, "client", f"http://127.0.0.1:{replayed.port}")
    assert played["player"] == {"name": "ann", "x": 3, "hp": 100}
