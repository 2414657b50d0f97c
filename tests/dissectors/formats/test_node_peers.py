"""The proxy and replay between real Node programs, which need their packages on NODE_PATH: see .ci/run."""

import json
import os
import subprocess
from pathlib import Path

import pytest

import netcord
from tests.support.cli import run
from tests.support.paths import SAMPLES

GAME = Path(__file__).parent / "peers/game.js"
RULES = [
    'set name = "bea" if type == join',
    "set players[0].hp = 65 if type == state",
    'inject {"type": "said", "text": "hi"} to client if type == joined',
]
pytestmark = pytest.mark.skipif(
    not Path(os.environ.get("NODE_PATH", ""), "protobufjs").is_dir(),
    reason="Node's peers aren't on NODE_PATH",
)


@pytest.mark.parametrize("format", ["json", "records", "protobuf"])
def test_rules_act_between_real_peers_and_the_recording_replays(format, tmp_path):
    load = [str(SAMPLES / "protobuf/arena.proto")] * (format == "protobuf")
    recording = tmp_path / "game.pcapng"

    def play(to, **options):
        with netcord.Proxy(to=to, load=load, **options) as proxy:
            command = ["node", GAME, format, str(proxy.address.port)]
            return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=60).stdout)

    with subprocess.Popen(["node", GAME, format], stdout=subprocess.PIPE) as server:
        try:
            address = f"127.0.0.1:{int(server.stdout.readline())}"
            heard = play(address, rules=RULES)
            play(address, write=recording)
            replayed = run("replay", recording, "--to", address, *(f"--load={one}" for one in load))
        finally:
            server.kill()
    assert heard == [
        {"type": "joined", "id": 1, "name": "bea"},
        {"type": "said", "text": "hi"},
        {"type": "state", "tick": 70, "players": [{"id": 1, "hp": 65}, {"id": 2, "hp": 100}]},
    ]
    assert replayed.code == 0, replayed.out + replayed.err
