"""The sample games in captures/, run by a real engine on loopback.

Godot 3 is Debian's godot3-server. Godot 4 is found as `godot4` on the path, or through NETCORD_GODOT4.
"""

import os
import shutil
import socket
import subprocess
import threading

import pytest

from tests.support.paths import SAMPLES
from tests.support.real_udp import run_until


def free_port(over):
    with socket.socket(type=socket.SOCK_DGRAM if over == "enet" else socket.SOCK_STREAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Games:
    """Starts programs, and ends them all."""

    def __init__(self, folder):
        self._folder, self._programs = folder, []

    def start(self, version, role, over, port=None):
        default = "godot3-server" if version == 3 else "godot4"
        engine = shutil.which(os.environ.get(f"NETCORD_GODOT{version}", default))
        if engine is None:
            pytest.skip(f"{default} isn't installed")
        # The engine writes into its project and its home.
        home = self._folder / f"godot{len(self._programs)}"
        shutil.copytree(SAMPLES / f"godot{version}" / "project", home / "project")
        port = port or free_port(over)
        environment = {"HOME": str(home), "ROLE": role, "OVER": over, "PORT": str(port)}
        command = [engine, "--path", str(home / "project"), *["--headless"] * (version == 4)]
        self._programs.append(program := Program(command, environment, port))
        if role == "server":
            run_until(lambda: program.got("ready"))
        return program

    def close(self):
        for program in self._programs:
            program.close()


class Program:
    def __init__(self, command, environment, port):
        self.port, self.lines = port, []
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        self._process = subprocess.Popen(command, env=environment, text=True, **pipes)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self):
        for line in self._process.stderr:
            self.lines.append(line.rstrip())

    def got(self, what):
        """The arguments of each such call as the engine prints them, less blanks and `.0`."""
        printed = [line.split(" ", 2)[2] for line in self.lines if line.startswith(f"@ {what} ")]
        return [one.replace(" ", "").replace(".0,", ",").replace(".0)", ")") for one in printed]

    @property
    def errors(self):
        return [line for line in self.lines if "ERROR" in line]

    def close(self):
        self._process.kill()
        self._process.wait()
        self._listener.join()
        self._process.stderr.close()
