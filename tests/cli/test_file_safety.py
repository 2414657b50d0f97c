"""No command loses a file of the user's."""

import gzip
import lzma
import signal
import socket
import subprocess
import sys

import pytest

import netcord
from analyzer.cli.main import main
from analyzer.output.files import output_file
from dissectors.toolkit import NetcordError
from tests.support.cli import ENVIRONMENT, NETCORD, run
from tests.support.paths import ROOT
from tests.support.proxied import eventually, listener, pair, receive, target
from tests.support.recorded import CLEAN_GAME

GAME = CLEAN_GAME.read_bytes()
PROXY = "proxy --listen 0 --to 127.0.0.1:9"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("SSLKEYLOGFILE", "default.log")
    for name, content in {
        "a.pcap": GAME,
        "b.pcap": GAME,
        "packed": gzip.compress(GAME),
        "c.pcap.xz": lzma.compress(GAME),
        "keys.log": b"CLIENT_RANDOM %s %s\n" % (b"0" * 64, b"1" * 96),
        "default.log": b"# No keys yet.\n",
        "rules.txt": b"delay 1ms\n",
        "own_constants.py": b"PORT = 1\n",
        "mc.py": (ROOT / "plugins/minecraft.py").read_bytes() + b"import own_constants\n",
        "plugin.py": (ROOT / "plugins/network.py").read_bytes(),
    }.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "soft").symlink_to("a.pcap")
    (tmp_path / "hard").hardlink_to("a.pcap")
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("check --junit a.pcap b.pcap", "is a capture"),
        ("check b.pcap --junit packed", "is a capture"),
        ("check b.pcap --junit c.pcap.xz", "is a capture"),
        ("check b.pcap --junit soft", "is a capture"),
        ("report a.pcap -w b.pcap", "is a capture"),
        ("read -w a.pcap b.pcap", "is a capture"),
        ("read a.pcap -w ./a.pcap", "is an input"),
        ("read a.pcap -w soft", "is an input"),
        ("read a.pcap -w hard", "is an input"),
        ("read a.pcap --load mc.py -w mc.py", "is an input"),
        ("read a.pcap --load mc.py -w own_constants.py", "is an input"),
        ("report a.pcap --load mc.py -w mc.py", "is an input"),
        ("check a.pcap --keylog keys.log --junit keys.log", "is an input"),
        ("read a.pcap -w default.log", "is an input"),
        ("sniff -i lo --keylog new.log -w new.log", "is an input"),
        ("rewrite a.pcap --rules rules.txt -w rules.txt", "is an input"),
        ("rewrite a.pcap --plugin plugin.py -w plugin.py", "is an input"),
        ("replay a.pcap --to 127.0.0.1:9 --plugin plugin.py -w plugin.py", "is an input"),
        ("replay a.pcap --to 127.0.0.1:9 --ca keys.log -w keys.log", "is an input"),
        (f"{PROXY} --keylog keys.log -w keys.log", "is an input"),
        (f"{PROXY} --control both -w both", "is an input"),
    ],
)
def test_a_command_that_would_lose_a_file_is_refused(folder, capfd, command, reason):
    before = contents(folder)
    assert main(command.split()) == 2
    assert reason in capfd.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("command", "reason"),
    [("read a.pcap >> a.pcap", "into the input"), ("check a.pcap --junit out > out", "name of its own")],
)
def test_standard_output_counts_as_an_output(folder, command, reason):
    done = subprocess.run(
        ["sh", "-c", f'"$@" {command}', "sh", *NETCORD], env=ENVIRONMENT, capture_output=True, check=False
    )
    assert (done.returncode, reason in done.stderr.decode()) == (2, True)
    assert (folder / "a.pcap").read_bytes() == GAME


def test_the_opener_itself_keeps_a_capture_from_anything_else(folder):
    before = contents(folder)
    with pytest.raises(NetcordError, match="is a capture"), output_file("b.pcap") as file:
        file.write(b"PAR1")
    assert contents(folder) == before


@pytest.mark.parametrize("command", ["check a.pcap --junit", "report a.pcap -w", "read a.pcap -c 1 -w"])
def test_an_empty_file_or_an_earlier_output_is_replaced_and_stays_private(folder, command):
    out = folder / "out.pcap"
    out.touch(0o600)
    (folder / "link").symlink_to(out)
    for name in ("out.pcap", "link"):
        assert main([*command.split(), name]) == 0
        assert out.stat().st_size
        assert out.stat().st_mode & 0o777 == 0o600
    assert (folder / "link").is_symlink()


def test_a_replay_that_never_connects_keeps_the_old_recording(folder):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert main(["replay", "a.pcap", "--to", target(closed), "-w", "b.pcap"]) == 2
    assert (folder / "b.pcap").read_bytes() == GAME


def test_a_proxy_keeps_the_old_recording_until_its_first_client(folder):
    old = folder / "b.pcap"
    old.chmod(0o640)
    with listener() as server:
        with netcord.Proxy(target(server), write=old):
            pass
        assert old.read_bytes() == GAME
        with netcord.Proxy(target(server), write=old) as proxy, pair(proxy.address, server) as (near, far):
            for data in (b"one", b"two"):
                near.sendall(data)
                receive(far, 3)
                eventually(lambda data=data: data in old.read_bytes())
    assert b"".join(event.raw for event in netcord.read(old, protocol="raw") if event.raw) == b"onetwo"
    assert old.stat().st_mode & 0o777 == 0o640


def test_the_python_proxy_protects_its_inputs_too():
    with pytest.raises(NetcordError, match="is an input"):
        netcord.Proxy("127.0.0.1:9", keylog="keys.log", write="keys.log").__enter__()


def test_a_pipe_that_brings_no_capture_leaves_the_old_file(folder):
    assert run("read", "-", "-w", "b.pcap", stdin=b"no capture", cwd=folder).code == 2
    result = run("read", "-", "-w", "b.pcap", stdin=GAME[:24], cwd=folder)
    assert "b.pcap is left as it was" in result.err
    assert (folder / "b.pcap").read_bytes() == GAME


def test_sigterm_leaves_neither_a_draft_nor_a_copy_of_the_input(folder):
    (folder / "slow.py").write_text(
        "import pathlib, time, netcord\n"
        "class Slow(netcord.Plugin):\n"
        "    def message(self, message):\n"
        "        pathlib.Path('begun').touch()\n"
        "        time.sleep(30)\n"
    )
    before = {*contents(folder), "begun"}
    command = [*NETCORD, "rewrite", "-", "--plugin", "slow.py", "-w", "b.pcap"]
    with (
        (folder / "a.pcap").open("rb") as piped,
        subprocess.Popen(command, stdin=piped, env={**ENVIRONMENT, "TMPDIR": str(folder)}) as process,
    ):
        eventually((folder / "begun").exists)
        assert len(list(folder.iterdir())) == len(before) + 2
        process.terminate()
        assert process.wait() == -signal.SIGTERM
    assert {path.name for path in folder.iterdir()} == before
    assert (folder / "b.pcap").read_bytes() == GAME
