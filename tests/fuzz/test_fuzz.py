"""`fuzz` against small servers of our own, on loopback."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from xml.etree import ElementTree

import pytest

from analyzer.addresses import Endpoint
from analyzer.cli.fuzz import require_loopback
from benchmarks import planted_server
from benchmarks.planted_game import record
from dissectors.toolkit import NetcordError
from tests.replay.test_carriers import recording
from tests.support.cli import ENVIRONMENT, NETCORD, run
from tests.support.live import PATIENCE
from tests.support.real_udp import real_peer


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def server(format, port, *bugs):
    return [sys.executable, "-S", planted_server.__file__, format, str(port), *bugs]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_taken(port, is_udp):
    if not is_udp:
        return is_listening(port)
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect(("127.0.0.1", port))
        probe.send(b"")
        return not probe.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)


def until(condition):
    give_up = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.02)


@contextmanager
def running(command, port):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            until(lambda: is_listening(port))
            yield process
        finally:
            process.kill()


@pytest.fixture
def arguments(tmp_path, port):
    def make(format, *bugs, messages=5):
        capture = record(format, tmp_path / "game.pcapng", messages)
        command = " ".join(server(format, port, *bugs))
        return [
            "fuzz",
            *capture,
            "--to",
            f"localhost:{port}",
            "--run",
            command,
            "--seed",
            "1",
            "-w",
            tmp_path / "found",
        ]

    return make


def sentences(result):
    return sorted(re.findall(r"(?m)^\d+\. (.*)", result.out))


@pytest.mark.parametrize("format", ["json", "text", "binary"])
def test_a_correct_server_gives_no_failure(arguments, port, tmp_path, format):
    result = run(*arguments(format), "--cases", 700, "--timeout", 10, "--junit", tmp_path / "out.xml")
    assert (result.code, result.out.startswith("700 cases"), result.out.endswith("no failure\n")) == (
        0,
        True,
        True,
    )
    assert ElementTree.parse(tmp_path / "out.xml").getroot().attrib["failures"] == "0"
    assert not is_listening(port)


def test_failures_are_shrunk_grouped_and_saved_as_recordings_that_repeat_them(arguments, port, tmp_path):
    bugs = "negative-x", "empty-bag", "long-name"
    result = run(*arguments("binary", *bugs), "--cases", 450, "--junit", tmp_path / "out.xml")
    assert (result.code, sentences(result)) == (
        1,
        [
            'the server dies with SIGSEGV after LOGIN name=(33 × "A")',
            "the server dies with SIGSEGV after LOGIN, then BAG size=0, then PUT",
            "the server dies with SIGSEGV after LOGIN, then MOVE x=-1",
        ],
    )
    assert "x=-1\n   The input was unlawful: x is -1; expected 0 to 999.\n" in result.out
    assert "then PUT\n   The input was lawful.\n" in result.out
    assert len(ElementTree.parse(tmp_path / "out.xml").findall(".//failure")) == 3
    [saved] = (tmp_path / "found").glob("*-put.pcapng")
    assert "about to fail" in saved.with_suffix(".txt").read_text()
    replay = re.search(rf"netcord (replay {saved} .*)", result.out)[1].split()
    with running(server("binary", port, *bugs), port) as process:
        run(*replay)
        assert process.wait(PATIENCE) == -signal.SIGSEGV
    with running(server("binary", port), port):
        assert run(*replay).code == 0


@pytest.mark.parametrize("carrier", ["websocket", "udp", "enet"])
def test_a_crash_is_found_and_repeated_over_a_carrier(tmp_path, port, carrier):
    if carrier == "enet":
        real_peer("enet")
    command = [sys.executable, "-m", "tests.fuzz.carried_server", carrier, str(port)]
    flags = "--to", port, "--run", " ".join(command), "--seed", 1, "--cases", 80, "-w", tmp_path / "found"
    result = run("fuzz", recording(tmp_path, carrier), *flags)
    assert sentences(result) == ["the server dies with SIGABRT after login, then move n=-1"]
    [saved] = (tmp_path / "found").glob("*.pcapng")
    with subprocess.Popen(command, env=ENVIRONMENT) as process:
        try:
            until(lambda: is_taken(port, carrier != "websocket"))
            run("replay", saved, "--to", port, "--timeout", 1)
            assert process.wait(PATIENCE) == -signal.SIGABRT
        finally:
            process.kill()


def test_a_hang_is_found_with_no_declaration(arguments):
    result = run(*arguments("json", "hang", messages=2), "--cases", 140, "--timeout", 1)
    [sentence] = sentences(result)
    assert int(re.fullmatch(r"the server hangs after LOGIN, then MOVE y=(\d+)", sentence)[1]) > 1000


def test_a_broken_rule_is_a_failure_unless_it_is_allowed(arguments):
    flags = *arguments("text", "bad-code", messages=2), "--cases", 200
    result = run(*flags)
    assert sentences(result) == ["the server breaks planted_text.range after LOGIN, then MOVE y=1001"]
    assert run(*flags, "--allow", "range").code == 0


def test_one_bug_in_reading_is_one_failure_whichever_message_is_split(arguments):
    result = run(*arguments("text", "split"), "--cases", 60)
    assert len(sentences(result)) == 1
    assert re.search(r"(split|in writes of).*\n   The input was lawful", result.out)


def test_a_recording_that_fails_unchanged_stops_it(arguments, tmp_path, port):
    source = tmp_path / "dies.py"
    source.write_text(f"""
import socket
socket.create_server(("127.0.0.1", {port})).accept()[0].recv(99)
raise SystemExit("no map")
""")
    result = run(*arguments("json"), "--run", f"{sys.executable} -S {source}")
    assert result.code == 2
    assert "the recording fails unchanged" in result.err
    assert result.err.endswith("Its last output:\n  no map\n")


def test_a_program_that_never_listens_is_named_with_its_output(arguments):
    result = run(*arguments("json"), "--run", "echo no such map; exit 3")
    assert (result.code, "status 3 before it listened" in result.err, "  no such map" in result.err) == (
        2,
        True,
        True,
    )


def test_a_port_that_is_in_use_gets_nothing(arguments, port):
    with closing(socket.create_server(("127.0.0.1", port))) as other:
        result = run(*arguments("json"))
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()
    assert (result.code, "something is using" in result.err) == (2, True)


@pytest.mark.parametrize("host", ["192.0.2.1", "game.invalid", "0.0.0.0", "localhost.invalid"])
def test_an_address_that_is_not_loopback_is_refused(host):
    with pytest.raises(NetcordError, match="--allow-remote"):
        require_loopback({"tcp": Endpoint("tcp", host, 9)})


def test_a_program_that_is_running_already_is_watched(tmp_path, port):
    with running(server("json", port, "negative-x"), port) as process:
        capture = record("json", tmp_path / "game.pcapng", 2)
        result = run("fuzz", *capture, "--to", port, "--seed", 1, "-w", tmp_path / "found", "--timeout", 1)
        assert process.poll() == -signal.SIGSEGV
    [sentence] = sentences(result)
    assert re.fullmatch(
        r"unconfirmed: the server stops taking connections after LOGIN, then MOVE x=-\d+", sentence
    )
    assert (result.code, len(list((tmp_path / "found").glob("*.pcapng")))) == (1, 1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_when_it_is_stopped_the_findings_stay_and_the_program_goes(arguments, tmp_path, port, number):
    command = [*NETCORD, *map(str, arguments("binary", "accent", messages=3))]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "then SAY text=" in process.stdout.readline()
            until(lambda: is_listening(port))
            os.kill(process.pid, number)
            assert process.wait(PATIENCE) == (1 if number == signal.SIGINT else -number)
        finally:
            process.kill()
    until(lambda: not is_listening(port))
    assert len(list((tmp_path / "found").iterdir())) == 2


def test_as_the_server_it_restarts_a_client_for_each_case(tmp_path, port):
    source = tmp_path / "client.py"
    source.write_text(f"""
import socket
peer = socket.create_connection(("127.0.0.1", {port}))
peer.sendall(b"LOGIN ann\\n")
words = peer.makefile("rb").readline().split()
print([0, 1, 2][int(words[1])] if words[1:] else "goodbye")
""")
    capture = record("text", tmp_path / "game.pcapng", 1)
    result = run(
        "fuzz",
        *capture,
        "--listen",
        port,
        "--run",
        f"{sys.executable} -S {source}",
        "--cases",
        18,
        "--seed",
        1,
    )
    assert sentences(result) == ["the client exits with status 1 at client.py:6 after STATUS code=outside"]
    assert "IndexError" in result.out


def test_a_failure_that_does_not_repeat_is_flaky(tmp_path, arguments, port):
    once = tmp_path / "once"
    command = f"[ -e {once} ] && exec {' '.join(server('json', port))}; touch {once}; "
    result = run(
        *arguments("json", messages=2),
        "--run",
        command + " ".join(server("json", port, "split")),
        "--cases",
        3,
    )
    assert [one.partition(" after")[0] for one in sentences(result)] == [
        "flaky: the server dies with SIGSEGV"
    ]


def test_many_clients_play_at_once_each_with_a_name_of_its_own(tmp_path, port):
    capture = record("json", tmp_path / "game.pcapng")
    with running(server("json", port, "long-name"), port):
        result = run("replay", *capture, "--to", port, "--clients", 40, "--vary", "name=bot{n}")
        assert (result.code, result.out.splitlines()[0]) == (0, "40 clients: 40 played to the end, 0 failed")
        count, *times = re.search(r"(?m)^all (.*)", result.out)[1].split()
        assert (count, times) == ("200", sorted(times, key=float))
        # Only the tenth client's name is longer than the server can take.
        flags = "--to", port, "--vary", f"name={'a' * 31}{{n}}"
        assert run("replay", *capture, *flags, "--clients", 9).code == 0
        result = run("replay", *capture, *flags, "--clients", 10)
        assert (result.code, "the server closed the connection early" in result.out) == (1, True)
    assert "Did you mean name" in run("replay", *capture, "--to", port, "--clients", 2, "--vary", "nme").err
