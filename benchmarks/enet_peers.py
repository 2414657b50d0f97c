"""Both ends of a game on the real libenet, and its declaration. The server answers each move with its y."""

import contextlib
import ctypes
import ctypes.util
import multiprocessing
import socket
import statistics
import time
from collections.abc import Iterator

from netcord import Message, Protocol, Tag, UInt

RULE = "set y = 1023 - y if type == MOVE"
_RELIABLE, _CONNECTED, _RECEIVED = 1, 1, 3
_PATIENCE_MS = 10_000


class Move(Message, sender="client"):
    kind = Tag(1)
    y = UInt(bits=16)


class Moved(Message, sender="server"):
    kind = Tag(2)
    y = UInt(bits=16)


class Walk(Protocol):
    name = "walk"
    transports = {"enet": None}
    messages = [Move, Moved]


class _Packet(ctypes.Structure):
    _fields_ = [("users", ctypes.c_size_t), ("flags", ctypes.c_uint32), ("data", ctypes.c_void_p)]


class _Event(ctypes.Structure):
    _fields_ = [
        ("type", ctypes.c_int),
        ("peer", ctypes.c_void_p),
        ("channel", ctypes.c_uint8),
        ("data", ctypes.c_uint32),
        ("packet", ctypes.POINTER(_Packet)),
    ]


def _address(port: int) -> "ctypes.Array[ctypes.c_char]":
    return ctypes.create_string_buffer(socket.inet_aton("127.0.0.1") + bytes(ctypes.c_uint16(port)), 8)


class _Host:
    def __init__(self) -> None:
        if not (path := ctypes.util.find_library("enet")):
            raise SystemExit("the ENet round trip needs libenet")
        self.enet = enet = ctypes.CDLL(path)
        enet.enet_host_create.restype = enet.enet_packet_create.restype = ctypes.c_void_p
        address, one = _address(0), ctypes.c_size_t(1)
        self.host = ctypes.c_void_p(enet.enet_host_create(address, one, one, 0, 0))
        enet.enet_socket_get_address(ctypes.c_int.from_address(self.host.value or 0), address)
        self.port = ctypes.c_uint16.from_buffer(address, 4).value
        self._event = _Event()

    def wait_for(self, kind: int) -> None:
        while self.enet.enet_host_service(self.host, ctypes.byref(self._event), _PATIENCE_MS) > 0:
            if self._event.type == kind:
                return
        raise SystemExit("the other ENet peer fell silent")

    def receive(self) -> bytes:
        self.wait_for(_RECEIVED)
        payload = ctypes.string_at(self._event.packet.contents.data, 3)
        self.enet.enet_packet_destroy(self._event.packet)
        return payload

    def send(self, payload: bytes) -> None:
        packet = self.enet.enet_packet_create(payload, ctypes.c_size_t(len(payload)), _RELIABLE)
        self.enet.enet_peer_send(ctypes.c_void_p(self._event.peer), 0, ctypes.c_void_p(packet))
        self.enet.enet_host_flush(self.host)


def _echo(host: _Host) -> None:
    while True:
        host.send(b"\x02" + host.receive()[1:])


@contextlib.contextmanager
def echoing_server() -> Iterator[int]:
    host = _Host()
    process = multiprocessing.get_context("fork").Process(target=_echo, args=(host,))
    process.start()
    try:
        yield host.port
    finally:
        process.kill()
        process.join()
        host.enet.enet_host_destroy(host.host)


def round_trip(port: int, count: int, *, edited: bool) -> float:
    """The median, in microseconds, after a tenth as many to warm up."""
    host, trips = _Host(), []
    host.enet.enet_host_connect(host.host, _address(port), ctypes.c_size_t(1), 0)
    host.wait_for(_CONNECTED)
    expected = b"\x02" + (1018 if edited else 5).to_bytes(2)
    for _ in range(count + count // 10):
        start = time.perf_counter()
        host.send(b"\x01\x00\x05")
        reply = host.receive()
        trips.append(time.perf_counter() - start)
        if reply != expected:
            raise SystemExit(f"the reply came back as {reply.hex()}")
    host.enet.enet_host_destroy(host.host)
    return 1e6 * statistics.median(trips[count // 10 :])
