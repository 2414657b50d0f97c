"""The real commands, on a pseudo-terminal."""

import contextlib
import os
import pty
import select
import signal
import socket
import subprocess
import termios
import time

import pytest

from tests.support import cli
from tests.support.paths import SAMPLES
from tests.support.viewing import PATIENCE

GAME = SAMPLES / "sppbtp" / "crlf-clean-full-game.pcap"
LEAVING_THE_SCREEN = "\x1b[?1049l"


class Terminal:
    """The command's processes all inherit `alive`'s other end, so it ends only when they all have."""

    def __init__(self, *arguments, stdin=None, controlling=True):
        self.near, far = pty.openpty()
        termios.tcsetwinsize(far, (30, 120))
        self.alive, held = os.pipe()
        self.process = subprocess.Popen(
            [
                "setsid",
                *(["--ctty"] if controlling else []),
                "sh",
                "-c",
                'exec "$@" <"$0"',
                stdin or ("/dev/tty" if controlling else "/dev/stdin"),
                *cli.NETCORD,
                *arguments,
            ],
            stdin=far,
            stdout=far,
            stderr=far,
            pass_fds=[held],
            env={**cli.ENVIRONMENT, "TERM": "xterm-256color"},
        )
        os.close(far)
        os.close(held)
        self.output = b""

    def shows(self, text):
        deadline = time.monotonic() + PATIENCE
        while text.encode() not in self.output:
            assert time.monotonic() < deadline, self.output[-2000:]
            self._read()

    def _read(self):
        with contextlib.suppress(OSError):
            while select.select([self.near], [], [], 0.02)[0] and (data := os.read(self.near, 1 << 16)):
                self.output += data

    def ends(self):
        deadline = time.monotonic() + PATIENCE
        while not select.select([self.alive], [], [], 0)[0]:
            assert time.monotonic() < deadline, "a process is left"
            self._read()
        self._read()
        assert b"Traceback" not in self.output
        return self.process.wait()

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self.near)
        os.close(self.alive)


def terminal(*arguments, **options):
    return contextlib.closing(Terminal(*arguments, **options))


@pytest.mark.parametrize(
    "arguments", [("view", GAME), ("demo", "sppbtp", "--view"), ("sniff", "-i", "lo", "--view")]
)
def test_without_a_terminal_there_is_one_message(arguments):
    result = cli.run(*arguments)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert "needs a terminal" in result.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("view", "missing.pcap"), "no such file"),
        (("view", __file__), "is not a capture"),
        (("view", GAME, "-Y", "typo == 1"), "Did you mean type?"),
        (("proxy", "--listen", "0", "--to", "localhost:9", "--rule", "dorp", "--view"), "Did you mean drop?"),
    ],
)
def test_bad_input_is_refused_before_any_screen(arguments, words):
    with terminal(*arguments) as running:
        assert running.ends() == 2
        assert words.encode() in running.output
        assert b"\x1b[?1049h" not in running.output


def test_a_piped_capture_takes_its_keys_from_the_terminal():
    with terminal("view", "-", stdin=GAME) as running:
        running.shows("HELO")
        os.write(running.near, b"q")
        assert running.ends() == 0
        running.shows(LEAVING_THE_SCREEN)


def test_a_fault_in_a_users_protocol_gets_one_line(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "from netcord import Message, Protocol, UInt\n"
        "class One(Message):\n"
        "    n = UInt(bits=8)\n"
        "    def remark(self): return str(1 / 0)\n"
        "class Mine(Protocol):\n"
        "    name, messages = 'mine', [One]\n"
    )
    with terminal("view", GAME, "--load", path, "-p", "mine") as running:
        assert running.ends() == 2
        running.shows("mine.py, line 4: ZeroDivisionError")


@pytest.mark.parametrize("ending", ["q", signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_however_it_ends_no_process_is_left_and_the_recording_is_whole(ending, tmp_path):
    recording = tmp_path / "out.pcapng"
    options = ("--control", tmp_path / "control", "-w", recording)
    with terminal("demo", "sppbtp", "--view", *options) as running:
        running.shows("SERV")
        if ending == "q":
            os.write(running.near, b"q")
        else:
            running.process.send_signal(ending)
        status = running.ends()
        if ending in ("q", signal.SIGTERM):
            assert status == 0
            assert b"1 game session" in running.output.rpartition(LEAVING_THE_SCREEN.encode())[2]
    assert not (tmp_path / "control").exists()
    assert b"SERV" in recording.read_bytes()


@pytest.mark.skipif(os.geteuid() != 0, reason="capturing needs privileges")
def test_sniffing_shows_live_traffic_and_records_it(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, recording = listener.getsockname()[1], tmp_path / "out.pcapng"
        with terminal(
            "sniff",
            "-i",
            "lo",
            "-d",
            f"tcp.port=={port},sppbtp",
            "-f",
            f"tcp port {port}",
            "--view",
            "-w",
            recording,
        ) as running:
            running.shows("Waiting for traffic")
            with socket.create_connection(("127.0.0.1", port)), listener.accept()[0] as server:
                server.sendall(b"HELO 1.0 50 16 sniffed\r\n")
                running.shows('"sniffed"')
            os.write(running.near, b"q")
            assert running.ends() == 0
    assert b"sniffed" in recording.read_bytes()


def test_flags_for_printing_are_refused_with_the_viewer():
    result = cli.run("demo", "--view", "-c", 3, "--format", "csv")
    assert (result.code, "leave out either --view or --format csv, -c" in result.err) == (2, True)


def test_it_ends_when_its_terminal_vanishes_without_a_signal():
    with terminal("view", GAME, controlling=False) as running:
        running.shows("HELO")
        with open(os.devnull, "rb") as nothing:  # noqa: PTH123
            os.dup2(nothing.fileno(), running.near)
        assert running.ends() == -signal.SIGHUP
