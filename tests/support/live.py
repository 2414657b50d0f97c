"""Runs the real command in the background, for tests that talk to it over loopback."""

import contextlib
import re
import socket
import subprocess

from tests.support.cli import ENVIRONMENT, NETCORD, Result
from tests.support.paths import ROOT

PATIENCE = 60


class Listener:
    """A command that has said where it listens."""

    def __init__(self, process, ports):
        self.process = process
        self.said = ""
        self.urls = []
        while len(self.urls) < ports:
            self.urls += re.findall(r"listening on (\S+)", self.hear())
        self.port = int(self.urls[0].rsplit(":", 1)[1])
        self.to = [word for url in self.urls for word in ("--to", url)]

    def hear(self, text=""):
        """The next line of stderr that has this text."""
        while True:
            line = self.process.stderr.readline().decode()
            self.said += line
            assert line, f"it ended after saying: {self.said}"
            if text in line:
                return line

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), PATIENCE)

    def result(self):
        out, err = self.process.communicate(timeout=PATIENCE)
        result = Result(self.process.returncode, out.decode(), self.said + err.decode())
        assert "Traceback" not in result.err, result.err
        return result


@contextlib.contextmanager
def listening(*arguments, ports=1):
    pipe = subprocess.PIPE
    command = [*NETCORD, *map(str, arguments), "--listen", "0"]
    with subprocess.Popen(command, bufsize=0, stdout=pipe, stderr=pipe, cwd=ROOT, env=ENVIRONMENT) as process:
        try:
            yield Listener(process, ports)
        finally:
            process.kill()


def read_to_end(connection):
    received = b""
    with contextlib.suppress(ConnectionResetError):
        while data := connection.recv(65536):
            received += data
    return received
