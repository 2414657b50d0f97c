"""Runs the commands and programs that a page of the manual shows, in a scratch folder.

In a `console` block each `$ ` line is a command, and the lines under it must appear in its output in that
order, with `...` standing for anything. It must exit with 0, unless it ends in a comment such as
`# exits with 1`. A command that ends in `&` runs until the block ends, and one that serves in the foreground
is stopped once it is up. A block with `title="NAME"` is saved as that file, and any other `python` block is
run. Ports are swapped for free ones. Only root can run the sniffer.
"""

import contextlib
import os
import pty
import re
import shlex
import signal
import socket
import subprocess
import sys
import termios
import threading
import time

from tests.support.cli import ENVIRONMENT, NETCORD
from tests.support.paths import ROOT

BLOCK = re.compile(r'^( *)```(\w*)(?: title="([^"]+)")?\n(.*?)^\1```$', re.DOTALL | re.MULTILINE)
PORT = re.compile(r"(?:--listen|--to|--socks|sniff .* port) (?:\w+://)?(?:[\w.]+:)?(\d{2,5})\b")
SERVES = re.compile(r"netcord (proxy|sniff -i)|--listen")
DRAWS = re.compile(r"netcord view|--view")
STATUS = re.compile(r"# exits with (\d)$")
ALTERNATE_SCREEN = "\x1b[?1049h"
PATIENCE = 100


def blocks(text):
    for indent, language, title, body in BLOCK.findall(text):
        yield language, title, re.sub(f"(?m)^{indent}", "", body)


def run_page(text, folder):
    """Returns how many commands and programs it ran."""
    ports = {port: str(_free_port()) for port in PORT.findall(text)}
    environment = _prepare(folder)
    count = 0
    for language, title, written in blocks(text):
        body = written
        if language != "console" or PORT.search(written):
            body = re.sub(r"(?<![\d.])\d+\b", lambda number: ports.get(number[0], number[0]), written)
        if title:
            (folder / title).write_text(body)
        elif language == "python":
            (folder / "example.py").write_text(body)
            count += _run_block("$ python example.py\n", folder, environment)
        elif language == "console":
            count += _run_block(body, folder, environment)
        elif not body.startswith("python3 -m venv"):  # .ci/run runs these two.
            assert not (language in ("sh", "bash") and "netcord " in body), "only console blocks are run"
    return count


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _prepare(folder):
    (folder / "captures").symlink_to(ROOT / "captures")
    (folder / "plugins").symlink_to(ROOT / "plugins")
    programs = folder / ".bin"
    programs.mkdir()
    commands = {"netcord": NETCORD, "python": [sys.executable], "pytest": [sys.executable, "-m", "pytest"]}
    for name, command in commands.items():
        (programs / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (programs / name).chmod(0o755)
    private = {name: str(folder) for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "XDG_DATA_HOME")}
    return {**ENVIRONMENT, **private, "PATH": f"{programs}:{os.environ['PATH']}", "TERM": "xterm-256color"}


def _run_block(body, folder, environment):
    steps = re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE)
    with contextlib.ExitStack() as background:
        for line, shown in steps:
            if "sniff -i" in line and os.geteuid():
                continue
            process = Process(line.removesuffix("&"), folder, environment)
            background.callback(process.stop)
            if DRAWS.search(line):
                process.wait_for(ALTERNATE_SCREEN)
                process.stop()
            elif line.endswith("&") or SERVES.search(line):
                process.wait_for("listening on")
                if line.endswith("&"):
                    background.callback(process.expect, shown)
                    continue
                process.expect(shown)
            else:
                process.finish(int(stated[1]) if (stated := STATUS.search(line)) else 0)
                process.expect(shown)
    return len(steps)


class Process:
    def __init__(self, line, folder, environment):
        self.line, self.output = line, b""
        near, far = pty.openpty() if DRAWS.search(line) else os.pipe()
        if os.isatty(far):
            termios.tcsetwinsize(far, (40, 120))
        self.process = subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", line],
            stdin=far if os.isatty(far) else subprocess.DEVNULL,
            stdout=far,
            stderr=far,
            cwd=folder,
            env=environment,
            start_new_session=True,
        )
        os.close(far)
        self.reader = threading.Thread(target=self._read, args=(near,), daemon=True)
        self.reader.start()

    def _read(self, descriptor):
        with contextlib.suppress(OSError):
            while data := os.read(descriptor, 65536):
                self.output += data
        os.close(descriptor)

    @property
    def transcript(self):
        return f"$ {self.line}\n{self.output.decode(errors='replace')[-6000:]}"

    def wait_for(self, text):
        deadline = time.monotonic() + PATIENCE
        while self.reader.is_alive() and text.encode() not in self.output and time.monotonic() < deadline:
            time.sleep(0.02)
        assert text.encode() in self.output, self.transcript

    def finish(self, expected):
        status = self.process.wait(PATIENCE)
        self.reader.join(PATIENCE)
        assert status == expected, f"exit status {status}\n{self.transcript}"

    def stop(self):
        for number in (signal.SIGTERM, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)
            self.reader.join(15)
        self.process.wait()
        assert b"Traceback" not in self.output, self.transcript

    def expect(self, shown):
        self.stop()
        output, position = " ".join(self.output.decode(errors="replace").split()), 0
        for part in re.split(r"\n|\.\.\.", shown):
            position = output.find(" ".join(part.split()), position)
            assert position >= 0, f"the output lacks {part!r}\n{self.transcript}"
