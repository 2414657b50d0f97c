"""`netcord proxy`, `inject` and `demo` as processes."""

import resource
import signal
import socket
import stat
import tempfile
from pathlib import Path

import pytest

from analyzer.proxy import demo
from analyzer.proxy.plan import Plan, Route, RuleSet
from analyzer.proxy.service import Service
from analyzer.sessions.choices import Decoding
from tests.support.cli import run
from tests.support.proxied import ProxyProcess, eventually, listener, pair, receive, target
from tests.support.relayed import BALL, BAT, INIT, bat


@pytest.fixture
def server():
    with listener() as bound:
        yield bound


@pytest.fixture
def folder():
    """A socket's path must be short."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def messages(records):
    return [(one["from"], one["raw"], one.get("proxy")) for one in records if one["kind"] == "message"]


def test_two_ports_form_one_pacman_session_and_ctrl_c_ends_cleanly(server):
    with (
        listener(socket.SOCK_DGRAM) as datagrams,
        listener(socket.SOCK_DGRAM) as sender,
        ProxyProcess([server, datagrams], "--rule", "set lives = 5") as proxy,
        pair(proxy.address, server) as (near, far),
    ):
        assert [line.split(":")[0] for line in proxy.said] == ["listening on tcp", "listening on udp"]
        near.sendall(bytes.fromhex("34 60"))
        assert receive(far, 2) == bytes.fromhex("34 a0")
        sender.sendto(bytes.fromhex("0b 00 00"), proxy.addresses[1])
        assert datagrams.recv(100) == bytes.fromhex("0b 00 00")
        records = proxy.stop(signal.SIGINT)
        assert (receive(near), receive(far)) == (b"", b"")
    assert {(one["transport"], one["session"]) for one in records} == {("tcp", 0), ("udp", 0)}
    assert "  set lives = 5: 1 hit\n" in proxy.said


def test_a_saved_rules_file_takes_effect_and_a_bad_one_does_not(server, tmp_path):
    rules = tmp_path / "game.rules"
    rules.write_text("set position = 1\n")
    with ProxyProcess([server], "--rules", rules) as proxy, pair(proxy.address, server) as (near, far):
        for text, words, position in (("set position = 2", "reloaded", 2), ("sett x", "old rules stay", 2)):
            (tmp_path / "draft").write_text(text)
            (tmp_path / "draft").replace(rules)
            proxy.hear(words)
            near.sendall(BAT)
            assert receive(far, 4) == bat(position)


def test_inject_finds_the_proxy_whose_socket_only_its_owner_can_open(server, folder):
    place = {"XDG_RUNTIME_DIR": str(folder)}
    assert "no proxy is running" in run("inject", "--to", "client", "00", **place).err
    rule = ("--rule", "hold if type == BAT_UPDATE")
    with (
        ProxyProcess([server], *rule, environment=place) as proxy,
        pair(proxy.address, server) as (near, far),
    ):
        [path] = folder.glob("*/*.sock")
        assert (stat.S_IMODE(path.stat().st_mode), stat.S_IMODE(path.parent.stat().st_mode)) == (0o600, 0o700)
        near.sendall(BAT)
        proxy.hear("holding the client's BAT_UPDATE")
        assert (
            run("inject", "--to", "client", "BALL_UPDATE", "x=512", "y=256", "vx=5", "vy=-3", **place).code
            == 0
        )
        assert receive(near, 8) == BALL
        refused = run("inject", "--control", path, "--to", "client", "BAT_UPDATE position=1024 velocity=0")
        assert (refused.code, "position can't be 1024" in refused.err) == (2, True)
        with socket.socket(socket.AF_UNIX) as stranger:
            stranger.connect(str(path))
            stranger.sendall(b"[\n")
            assert b"malformed" in receive(stranger)
        assert "forwarded 1 held message" in run("inject", "--release", **place).err
        assert receive(far, 4) == BAT
        proxy.stop()
        assert not path.exists()


def test_a_control_path_never_replaces_a_file(server, folder):
    (folder / "notes").write_text("keep")
    result = run("proxy", "--listen", 0, "--to", target(server), "--control", folder / "notes")
    assert (result.code, "is no socket" in result.err, (folder / "notes").read_text()) == (2, True, "keep")


def test_a_recording_reads_back_as_the_proxy_showed_it(server, tmp_path):
    path = tmp_path / "game.pcapng"
    rules = ["set position = 1", "drop if type == BALL_UPDATE", "inject INIT round=1 random=2 to client once"]
    arguments = [word for rule in rules for word in ("--rule", rule)]
    with ProxyProcess([server], "-w", path, *arguments) as proxy, pair(proxy.address, server) as (near, far):
        near.sendall(INIT)
        receive(near, 6)
        near.sendall(BAT + BALL + BAT)
        assert receive(far, 14) == INIT + bat(1) * 2
        shown = messages(proxy.stop())
    assert [one[2] and one[2]["actions"] for one in shown] == [None, ["inject"], ["set"], ["drop"], ["set"]]
    assert messages(run("read", path, "--format", "jsonl").records) == shown


def test_a_recording_survives_kill_9_and_the_dead_proxys_socket_is_cleared_away(server, folder):
    path = folder / "game.pcapng"
    arguments = ("-w", path, "--control", folder / "control")
    with ProxyProcess([server], *arguments) as proxy, pair(proxy.address, server) as (near, _):
        near.sendall(INIT + BAT + BALL)
        eventually(lambda: BAT + BALL in path.read_bytes())
        proxy.process.kill()
    result = run("read", path, "-p", "pong", "-e", "type", "-Y", "kind == message")
    assert (result.out.split(), "warning" in result.err) == (["INIT", "BAT_UPDATE", "BALL_UPDATE"], False)
    with ProxyProcess([server], *arguments[2:]) as proxy:
        proxy.stop()


def test_a_full_disk_ends_the_recording_on_a_whole_block_but_not_the_game(server, tmp_path):
    path = tmp_path / "game.pcapng"
    with (
        ProxyProcess([server], "-w", path, "-p", "pong") as proxy,
        pair(proxy.address, server) as (near, far),
    ):
        resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (3000, 3000))
        for _ in range(100):
            near.sendall(BAT)
            assert receive(far, 4) == BAT
        proxy.hear("the game goes on")
        near.sendall(BALL)
        assert receive(far, 8) == BALL
        proxy.stop(status=2)
        proxy.hear("is incomplete")
    assert "warning" not in run("read", path).err


def test_a_demo_whose_recording_failed_exits_with_2():
    result = run("demo", "--duration", "0.1", "-c", "3", "-w", "/dev/full")
    assert result.code == 2
    assert "the recording /dev/full is incomplete: No space left" in result.err


@pytest.mark.parametrize("is_closed", [True, False])
def test_output_that_is_closed_or_unread_never_holds_up_the_game(server, is_closed):
    with ProxyProcess([server], "-p", "raw") as proxy, pair(proxy.address, server) as (near, far):
        if is_closed:
            proxy.process.stdout.close()
        for _ in range(400):
            near.sendall(bytes(10_000))
            assert len(receive(far, 10_000)) == 10_000
        records = proxy.stop()
    assert is_closed or any(one["kind"] == "skipped" for one in records)


def test_a_count_ends_the_proxy(server):
    with ProxyProcess([server], "-p", "pong", "-c", 2) as proxy, pair(proxy.address, server) as (near, _):
        near.sendall(INIT + BAT)
        assert len(proxy.process.stdout.readlines()) == 2
        assert proxy.process.wait() == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--rule", "dellay 5ms"], "Did you mean delay?"),
        (["--rule", "drop if type == INIT"], "say which with -p"),
        (["--listen", "udp://0"], "for each --listen"),
        (["--plugin", "network", "-o", "network.profile=moon"], "Choose from bad-wifi"),
        (["--rules", "missing.rules"], "doesn't exist"),
    ],
)
def test_a_mistake_is_refused_before_anything_listens_or_is_overwritten(arguments, words, server, tmp_path):
    (tmp_path / "old.pcapng").write_text("keep")
    result = run("proxy", "--listen", 0, "--to", target(server), "-w", tmp_path / "old.pcapng", *arguments)
    assert (result.code, words in result.err, "listening on" in result.err) == (2, True, False)
    assert (tmp_path / "old.pcapng").read_text() == "keep"


@pytest.mark.parametrize("protocol", ["pong", "pacman", "sppbtp", "panic", "wspong"])
def test_the_demo_plays_a_match_that_ends_by_itself_and_is_recorded_whole(protocol, tmp_path):
    path = tmp_path / "demo.pcapng"
    result = run("demo", protocol, "--duration", 0.5, "--rule", "delay 2ms", "-w", path, "--format", "jsonl")
    shown = messages(result.records)
    assert (result.code, {side for side, _, _ in shown}) == (0, {"client", "server"})
    assert {one["protocol"] for one in result.records} == {protocol}
    assert messages(run("read", path, "-p", protocol, "--format", "jsonl").records) == shown


def test_a_demo_whose_bots_wait_for_each_other_ends(monkeypatch):
    monkeypatch.setattr(demo, "STALEMATE_SECONDS", 1)
    notices = []
    plan = Plan(decoding=Decoding("sppbtp"), ruleset=RuleSet(["drop"]))
    demo.Demo(plan, 60, lambda events: None, notices.append).run(lambda: None)
    assert "so the demo ends here" in notices[0]


def test_a_path_that_is_not_used_is_mentioned(server):
    service = Service(Plan([Route.parse("0", f"ws://{target(server)}/game")]), print, print)
    service.run(service.stop)
    assert "/game is not used" in service.banner[0]


def test_what_a_plugin_prints_stays_out_of_the_records_and_the_wire_stays_text(server, tmp_path):
    (tmp_path / "loud.py").write_text(
        "import netcord\nprint('loaded')\nclass Loud(netcord.Plugin):\n"
        "    def message(self, transit):\n        print('seen')\n"
        "        self.log(transit.message.fields['text'])\n"
        "        raise ValueError(transit.message.fields['text'])\n"
    )
    miss = "MISS \x1b[2J \x9b \u202e [/oops] [good shot] =1+1\r\n".encode()
    arguments = ("-p", "sppbtp", "--plugin", tmp_path / "loud.py", "--rule", "hold")
    with ProxyProcess([server], *arguments) as proxy, pair(proxy.address, server) as (near, _):
        near.sendall(miss)
        proxy.hear("holding")
        assert [raw for _, raw, _ in messages(proxy.stop())] == [miss.hex()]
    said = "".join(proxy.said)
    assert ("loaded" in said, "seen" in said, said.count("[/oops] [good shot]")) == (True, True, 3)
    assert not set(said) & set("\x1b\x9b\u202e")
