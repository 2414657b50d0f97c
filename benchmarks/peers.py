"""The two ends of a game, on plain sockets, so that what is measured is the proxy between them."""

from __future__ import annotations

import contextlib
import multiprocessing
import re
import select
import socket
import statistics
import struct
import time
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.inputs import WEBSOCKET_KEY
from dissectors.carriers.websocket.frames import FrameWriter
from dissectors.carriers.websocket.handshake import accept_reply, upgrade_request

HOST = "127.0.0.1"
PATIENCE = 10.0
TICK = 0.02


class Script(NamedTuple):
    """A request and its reply, after the opening exchanges. The rule changes every request."""

    protocol: str
    rule: str
    opening: list[tuple[bytes, bytes]]
    request: bytes
    reply: bytes


_masked, _unmasked = FrameWriter(masked=True).message, FrameWriter(masked=False).message
_INITS = (struct.pack("!HI", 0, 42), struct.pack("!HI", 0, 4_000_000_000))
SCRIPTS = {
    "tcp": Script(
        "pong",
        "set y = 1023 - y if type == BALL_UPDATE",
        [_INITS],
        bytes.fromhex("8100010000000000"),
        bytes.fromhex("41000000"),
    ),
    "udp": Script(
        "pacman",
        "set y = 15 - y if type == PACMAN_UPDATE",
        [],
        bytes.fromhex("0b0a30"),
        bytes.fromhex("130064"),
    ),
    "ws": Script(
        "wspong",
        "set movement = -movement if type == REMOTE_INPUT",
        [
            (
                _masked(b"\x83\x03\x63ann\x00"),
                _unmasked(b"\x83\x63bob\x00\x1b" + (1_766_000_000_000).to_bytes(8)),
            )
        ],
        _masked(b"\x81\x01"),
        _unmasked(b"\x85\x00" + b"\xfb" + b"\xfb".join(struct.pack("!d", 0.45) for _ in range(4))),
    ),
}


def open_socket(scheme: str) -> socket.socket:
    fresh = socket.socket(type=socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM)
    if scheme != "udp":
        fresh.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return fresh


@contextlib.contextmanager
def answering_server(scheme: str) -> Iterator[int]:
    """The port of a process that answers one client."""
    with open_socket(scheme) as listener:
        listener.bind((HOST, 0))
        if scheme != "udp":
            listener.listen()
        process = multiprocessing.get_context("fork").Process(target=_answer, args=(listener, scheme))
        process.start()
        try:
            yield listener.getsockname()[1]
        finally:
            process.kill()
            process.join()


def _answer(listener: socket.socket, scheme: str) -> None:
    script = SCRIPTS[scheme]
    while scheme == "udp":
        listener.sendto(script.reply, listener.recvfrom(4096)[1])
    connection, _ = listener.accept()
    if scheme == "ws" and (key := re.search(rb"(?i)sec-websocket-key: (\S+)", connection.recv(4096))):
        connection.send(accept_reply(key[1].decode()))
    for _, reply in script.opening:
        connection.recv(4096)
        connection.send(reply)
    with contextlib.suppress(ConnectionError):
        while connection.recv(4096):
            connection.send(script.reply)


def round_trip(scheme: str, port: int, count: int) -> float:
    """The median, in microseconds, after a tenth as many to warm up."""
    script = SCRIPTS[scheme]
    with open_socket(scheme) as client:
        client.settimeout(PATIENCE)
        client.connect((HOST, port))
        upgrade = [(upgrade_request(f"{HOST}:{port}", "/", WEBSOCKET_KEY), b"")] if scheme == "ws" else []
        for request, _ in upgrade + script.opening:
            client.send(request)
            client.recv(4096)
        trips = []
        for _ in range(count + count // 10):
            start = time.perf_counter()
            client.send(script.request)
            reply = client.recv(4096)
            trips.append(time.perf_counter() - start)
            if reply != script.reply:
                raise SystemExit(f"the reply came back as {reply.hex()}")
    return 1e6 * statistics.median(trips[count // 10 :])


def travel_times(listener: socket.socket, port: int, games: int, seconds: float) -> list[float]:
    """Plays both ends of many Pong games, each end sending its bat every 20 ms, spread over the tick."""
    ends: list[socket.socket] = []
    with contextlib.ExitStack() as stack, select.epoll() as poll:
        for _ in range(games):
            client = stack.enter_context(open_socket("tcp"))
            client.connect((HOST, port))
            server = stack.enter_context(listener.accept()[0])
            client.send(_INITS[0])
            server.send(_INITS[1])
            ends += client, server
        for end in ends:
            end.recv(6)
            poll.register(end, select.EPOLLIN)
        index_of = {end.fileno(): index for index, end in enumerate(ends)}
        sent: list[list[float]] = [[] for _ in ends]
        times: list[float] = []
        total, count, start = round(seconds / TICK) * len(ends), 0, time.perf_counter()
        while len(times) < total:
            now = time.perf_counter()
            if now > start + seconds + PATIENCE:
                raise SystemExit("the proxy lost messages")
            while count < total and start + count * TICK / len(ends) <= now:
                sent[count % len(ends) ^ 1].append(time.perf_counter())
                ends[count % len(ends)].send(SCRIPTS["tcp"].reply)
                count += 1
            # Spinning would take one of the cores from the proxy and from the rest of the machine.
            for descriptor, _ in poll.poll(0.001):
                index = index_of[descriptor]
                arrived = len(ends[index].recv(4096)) // len(SCRIPTS["tcp"].reply)
                times += [time.perf_counter() - sent[index].pop(0) for _ in range(arrived)]
    return times
