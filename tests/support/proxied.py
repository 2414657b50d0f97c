"""A real proxy process, and plain sockets on loopback for both of its sides."""

import contextlib
import json
import queue
import re
import signal
import socket
import struct
import subprocess
import threading
import time

from tests.support.cli import ENVIRONMENT, NETCORD

PATIENCE = 30


def listener(kind=socket.SOCK_STREAM, host="127.0.0.1", port=0):
    server = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
    server.settimeout(PATIENCE)
    server.bind((host, port))
    if kind == socket.SOCK_STREAM:
        server.listen(256)
    return server


def target(server):
    if isinstance(server, str):
        return server
    scheme = "udp://" if server.type == socket.SOCK_DGRAM else ""
    return f"{scheme}127.0.0.1:{server.getsockname()[1]}"


@contextlib.contextmanager
def pair(address, server):
    """A client of the proxy, and the server's end of that connection."""
    with socket.create_connection(address, PATIENCE) as near, server.accept()[0] as far:
        far.settimeout(PATIENCE)
        yield near, far


def receive(connection, size=None):
    """Exactly so many bytes, or all up to the end."""
    data = bytearray()
    while size is None or len(data) < size:
        if not (more := connection.recv(1 << 16 if size is None else size - len(data))):
            break
        data += more
    return bytes(data)


def abort(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


class ProxyProcess:
    """`netcord proxy` with JSON output, and one port for each server."""

    def __init__(self, servers, *arguments, stdout=subprocess.PIPE, environment=(), **popen):
        routes = [word for server in servers for word in ("--listen", "0", "--to", target(server))]
        self.process = subprocess.Popen(
            [*NETCORD, "proxy", *routes, "--format", "jsonl", *map(str, arguments)],
            stdout=stdout,
            stderr=subprocess.PIPE,
            env={**ENVIRONMENT, **dict(environment)},
            text=True,
            **popen,
        )
        self.said = []
        self._lines = queue.Queue()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        found = [re.search(r"//(.*):(\d+)", self.hear("listening on")) for _ in servers]
        self.addresses = [(match[1], int(match[2])) for match in found]
        self.address = self.addresses[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self._listener.join()
        self.process.__exit__(None, None, None)
        assert not any("Traceback" in line for line in self.said), "".join(self.said)

    def hear(self, words):
        """The next line on stderr that has these words."""
        while words not in (line := self._lines.get(timeout=PATIENCE)):
            assert line, "".join(self.said)
        return line

    def stop(self, number=signal.SIGTERM, status=0):
        """The records that it printed."""
        self.process.send_signal(number)
        out = self.process.stdout.read() if self.process.stdout and not self.process.stdout.closed else ""
        assert self.process.wait(PATIENCE) == status
        self._listener.join()
        return [json.loads(line) for line in out.splitlines()]

    def _listen(self):
        for line in self.process.stderr:
            self.said.append(line)
            self._lines.put(line)
        self._lines.put("")
