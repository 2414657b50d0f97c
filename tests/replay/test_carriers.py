"""Replay, rewrite and the bots over carriers that shake hands, acknowledge and resend."""

import ast
import json
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from analyzer.cli.main import main
from analyzer.net.profiles import Profile
from analyzer.rewrite.conversations import Conversation
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.carriers import built_in_carriers
from dissectors.carriers.enet import Enet
from dissectors.carriers.framing import Framing
from dissectors.carriers.kcp import Kcp
from dissectors.carriers.raknet import RakNet
from dissectors.carriers.websocket import WebSocket
from dissectors.toolkit import UInt
from dissectors.toolkit.carrying.carrier import Setup
from dissectors.toolkit.peers import Address
from tests.replay.test_replay import against_itself
from tests.support.cli import run
from tests.support.live import listening
from tests.support.match import decode_file, save
from tests.support.paths import ROOT
from tests.support.real_udp import real_peer, run_until

STACKS = {
    "udp": ("udp", []),
    "websocket": ("tcp", [WebSocket()]),
    "framing": ("tcp", [Framing(UInt(32))]),
    "enet": ("udp", [Enet()]),
    "kcp": ("udp", [Kcp()]),
    "raknet": ("udp", [RakNet()]),
}
SAID = [
    (0, {"type": "login", "name": "alexander"}),
    (1, {"type": "welcome", "map": "x" * 3000}),
    *[(n % 2, {"type": "move", "n": n}) for n in range(8)],
]


def recording(tmp_path, name):
    socket, carriers = STACKS[name]
    ends = Address("10.0.0.1", 50000), Address("10.0.0.2", 7777)
    flow, time = (TcpConversation if socket == "tcp" else UdpConversation)(*ends), 1000.0
    made = flow.handshake(time) if socket == "tcp" else []
    talk = Conversation(
        Profile.over(socket, carriers, None, Setup()), lambda *write: made.extend(flow.data(*write, time))
    )
    talk.open(time)
    for end, value in SAID:
        time += 0.02
        talk.ends[end].send(json.dumps(value).encode(), None, time)
        for _ in range(4):
            talk.settle(time := time + 0.002)
    talk.settle(time := time + 0.02)
    return save(made, tmp_path / name)


def values(path):
    return [json.loads(event.raw) for event in decode_file(path) if event.kind == "message"]


@pytest.mark.parametrize("name", STACKS)
def test_the_two_sides_of_an_undeclared_game_satisfy_each_other(tmp_path, name):
    assert against_itself(recording(tmp_path, name)) == [5, 5]


@pytest.mark.parametrize("flags", [[], ["--rule", "set n = 99 if n == 2", "--rule", "drop chance 10%"]])
def test_a_real_enet_server_gets_the_recorded_client(tmp_path, flags):
    path = recording(tmp_path, "enet")
    with closing(real_peer("enet")()) as server, ThreadPoolExecutor() as pool:
        done = pool.submit(run, "replay", path, "--to", server.port, "--seed", 1, *flags)
        for count, (_, answer) in enumerate(SAID[1::2], 1):
            run_until(lambda: len(server.received) >= count, server)  # noqa: B023
            server.send(json.dumps(answer).encode())
        run_until(lambda: server.left or done.done(), server)
        result = done.result()
    assert (result.code, result.out.splitlines()[-1]) == (
        0,
        "the server kept to the recording: 5 messages alike",
    )
    assert [json.loads(one).get("n") for one in server.payloads()] == [None, 0, 99 if flags else 2, 4, 6]


@pytest.mark.parametrize("name", STACKS)
def test_rewrite_edits_and_drops_messages_on_any_carrier(tmp_path, capfd, name):
    path, out = recording(tmp_path, name), tmp_path / "out.pcapng"
    assert main(["rewrite", str(path), "-w", str(out)]) == 0
    assert values(out) == [value for _, value in SAID]
    rules = ["--rule", 'set name = "p"', "--rule", "drop if n == 3"]
    assert main(["rewrite", str(path), "-w", str(out), *rules]) == 0
    assert values(out) == [{"type": "login", "name": "p"}, *(v for _, v in SAID[1:] if v.get("n") != 3)]
    assert b"alexander" not in out.read_bytes()
    assert [one for event in decode_file(out) for one in event.findings] == []


def test_bots_play_over_enet_with_a_length_prefix(tmp_path):
    source = tmp_path / "tally.py"
    source.write_text("""
from netcord import Bot, Framing, Message, Protocol, Tag, UInt
class Count(Message):
    kind = Tag(7)
    n = UInt(8)
class Counter(Bot):
    def connected(self, line, now):
        if self.side == "client":
            line.send(Count(n=0))
    def received(self, line, message, now):
        line.send(Count(n=message.n + 1))
        if message.n >= 9:
            self.finish(f"counted to {message.n}")
class Tally(Protocol):
    name, transports, messages, bot = "tally", {"enet": None}, [Count], Counter
    carriers = [Framing(UInt(16))]
""")
    with listening("play", "tally", "--load", source) as server:
        assert server.urls[0].startswith("enet://")
        client = run("play", "tally", "--load", source, *server.to)
        assert (client.out, server.result().out) == (
            "match over: counted to 9\n",
            "match over: counted to 10\n",
        )


def test_no_code_in_the_analyzer_names_a_carrier():
    carriers = built_in_carriers()
    names = {one.name for one in carriers if one.schemes} | {name for one in carriers for name in one.schemes}
    found = set()
    for path in (ROOT / "analyzer").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            text = node.value if isinstance(node, ast.Constant) else getattr(node, "module", None)
            if isinstance(text, str) and (
                re.fullmatch(rf"({'|'.join(names)})\.?", text) or text.startswith("dissectors.carriers.")
            ):
                found.add((path.relative_to(ROOT).as_posix(), text))
    # These only hold names: those of filters, of Wireshark's tables, and those that no protocol may have.
    tables = ("analyzer/languages/", "analyzer/export/lua.py", "analyzer/sessions/registry.py")
    # Framing and compression are parts of a declaration, which `learn` writes.
    parts = {one for one in found if one[0].startswith("analyzer/learn/") and ".framing" in one[1]}
    assert {one for one in found - parts if not one[0].startswith(tables)} == set()
