"""Debian's libenet and PyPI's kcp and raknet, each behind the same few methods. All stay on loopback."""

import ctypes
import ctypes.util
import importlib.util
import socket
import time
from functools import cache

import pytest

from dissectors.toolkit.peers import Address


class Peer:
    """A server with no `port`, and otherwise a client of that port. `poll` must be called all the time."""

    modes = ("reliable",)

    def __init__(self):
        self.received = []
        self.connected = self.left = False

    def payloads(self, channel=None):
        return [payload for at, payload in self.received if channel in (None, at)]

    def leave(self):
        pass


class _Address(ctypes.Structure):
    _fields_ = [("host", ctypes.c_uint32), ("port", ctypes.c_uint16)]


class _Packet(ctypes.Structure):
    _fields_ = [
        ("users", ctypes.c_size_t),
        ("flags", ctypes.c_uint32),
        ("data", ctypes.c_void_p),
        ("length", ctypes.c_size_t),
    ]


class _Event(ctypes.Structure):
    _fields_ = [
        ("type", ctypes.c_int),
        ("peer", ctypes.c_void_p),
        ("channel", ctypes.c_uint8),
        ("data", ctypes.c_uint32),
        ("packet", ctypes.POINTER(_Packet)),
    ]


class _Buffer(ctypes.Structure):
    _fields_ = [("data", ctypes.c_char_p), ("length", ctypes.c_size_t)]


@cache
def libenet():
    library = ctypes.CDLL(ctypes.util.find_library("enet"))
    library.enet_initialize()
    for name in ("host_create", "host_connect", "packet_create", "range_coder_create"):
        getattr(library, f"enet_{name}").restype = ctypes.c_void_p
    return library


def range_coded(data):
    library, size = libenet(), ctypes.c_size_t
    coder, out = (
        ctypes.c_void_p(library.enet_range_coder_create()),
        ctypes.create_string_buffer(4 * len(data) + 16),
    )
    buffer = _Buffer(data, len(data))
    length = library.enet_range_coder_compress(
        coder, ctypes.byref(buffer), size(1), size(len(data)), out, size(len(out))
    )
    library.enet_range_coder_destroy(coder)
    return out.raw[:length]


class EnetPeer(Peer):
    modes = ("reliable", "unsequenced", "unreliable", "fragments")
    _FLAGS = {"reliable": 1, "unsequenced": 2, "unreliable": 0, "fragments": 8}
    _LOOPBACK = int.from_bytes(socket.inet_aton("127.0.0.1"), "little")
    _CHECKSUM_AT = 2704
    """Where ENetHost has its checksum callback, in ENet 1.3.17 on a 64-bit machine."""

    def __init__(self, port=None, *, compress=False, checksum=False, listen=0):
        super().__init__()
        self._enet, size = libenet(), ctypes.c_size_t
        address = _Address(self._LOOPBACK, listen)
        self._host = ctypes.c_void_p(
            self._enet.enet_host_create(ctypes.byref(address), size(4), size(4), 0, 0)
        )
        self._enet.enet_socket_get_address(ctypes.c_int.from_address(self._host.value), ctypes.byref(address))
        self.port, self._peer, self._event = address.port, None, _Event()
        if compress:
            self._enet.enet_host_compress_with_range_coder(self._host)
        if checksum:
            if self._enet.enet_linked_version() != 0x010311:
                pytest.skip("the place of the checksum callback is known only for ENet 1.3.17")
            callback = ctypes.c_void_p.from_address(self._host.value + self._CHECKSUM_AT)
            callback.value = ctypes.cast(self._enet.enet_crc32, ctypes.c_void_p).value
        if port:
            self._enet.enet_host_connect(
                self._host, ctypes.byref(_Address(self._LOOPBACK, port)), size(4), 42
            )

    def send(self, payload, channel=0, mode="reliable"):
        packet = self._enet.enet_packet_create(payload, ctypes.c_size_t(len(payload)), self._FLAGS[mode])
        assert self._enet.enet_peer_send(self._peer, channel, ctypes.c_void_p(packet)) == 0
        self._enet.enet_host_flush(self._host)

    def poll(self):
        event = self._event
        while self._enet.enet_host_service(self._host, ctypes.byref(event), 0) > 0:
            if event.type == 1:
                self.connected, self._peer = True, ctypes.c_void_p(event.peer)
                # With no deceleration, ENet discards no unreliable message of its own accord.
                self._enet.enet_peer_throttle_configure(self._peer, 5000, 2, 0)
            elif event.type == 2:
                self.left = True
            else:
                packet = event.packet.contents
                self.received.append((event.channel, ctypes.string_at(packet.data, packet.length)))
                self._enet.enet_packet_destroy(event.packet)

    def leave(self):
        self._enet.enet_peer_disconnect_later(self._peer, 77)

    def close(self):
        self._enet.enet_host_destroy(self._host)


class KcpPeer(Peer):
    def __init__(self, port=None):
        import kcp

        super().__init__()
        self._socket = loopback_socket()
        self.port, self._other = self._socket.getsockname()[1], port and ("127.0.0.1", port)
        self.connected = bool(port)
        self._kcp = kcp.KCP(7, update_interval=10, no_congestion_control=True)
        self._kcp.include_outbound_handler(
            lambda _, data: self._other and self._socket.sendto(data, self._other)
        )

    def send(self, payload, channel=0, mode="reliable"):
        self._kcp.enqueue(payload)

    def poll(self):
        for data, self._other in waiting(self._socket):  # noqa: B020
            self.connected = True
            self._kcp.receive(data)
        self._kcp.update(int(time.monotonic() * 1000) & 0x7FFFFFFF)
        self.received += [(0, bytes(payload)) for payload in self._kcp.get_all_received()]

    def close(self):
        self._socket.close()


class RakNetPeer(Peer):
    """RakNet doesn't say on which channel a message came, so all are listed under 0."""

    modes = ("reliable", "unreliable", "unreliable_sequenced", "reliable_sequenced", "unordered")
    _NAMES = {"reliable": "RELIABLE_ORDERED", "unordered": "RELIABLE"}

    def __init__(self, port=None):
        import raknet

        super().__init__()
        self._raknet, self._peer = raknet, raknet.RakPeer()
        self._peer.startup("127.0.0.1", 0, max_connections=4)
        self._peer.max_incoming_connections = 4
        self.port = self._peer.get_bound_address().port
        if port:
            self._peer.connect("127.0.0.1", port, num_attempts=60, attempt_interval_ms=100)

    def send(self, payload, channel=0, mode="reliable"):
        reliability = getattr(self._raknet.PacketReliability, self._NAMES.get(mode, mode.upper()))
        self._peer.send(
            payload, self._raknet.PacketPriority.IMMEDIATE_PRIORITY, reliability, channel, self._other
        )

    def poll(self):
        while packet := self._peer.receive():
            if packet.data[0] in (16, 19):
                self.connected, self._other, self._kept = True, packet.system_address, packet
            elif packet.data[0] in (17, 21, 22):
                self.left = True
            else:
                self.received.append((0, packet.data))

    def close(self):
        self._peer.shutdown(0)


def loopback_socket():
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    sock.setblocking(False)
    return sock


def waiting(sock):
    while True:
        try:
            yield sock.recvfrom(65536)
        except BlockingIOError:
            return


class LossyLink:
    """Stands before a port, and loses a share of the datagrams in each direction."""

    def __init__(self, port, loss, random):
        self._sockets, self._peers = (loopback_socket(), loopback_socket()), [None, ("127.0.0.1", port)]
        self.port, self.loss, self._random = self._sockets[0].getsockname()[1], loss, random
        self.seen = []

    def poll(self):
        for end, sock in enumerate(self._sockets):
            for data, self._peers[end] in waiting(sock):
                self.seen.append((end, data))
                if self._random.random() >= self.loss:
                    self._sockets[1 - end].sendto(data, self._peers[1 - end])

    def close(self):
        for sock in self._sockets:
            sock.close()


def run_until(condition, *parts, seconds=40):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the peers didn't get that far in time"
        for part in parts:
            part.poll()
        time.sleep(0.001)


PEERS = {"enet": EnetPeer, "kcp": KcpPeer, "raknet": RakNetPeer}


def real_peer(name):
    if not (ctypes.util.find_library("enet") if name == "enet" else importlib.util.find_spec(name)):
        pytest.skip(f"the {name} library isn't installed")
    return PEERS[name]


class ProxiedLink:
    """The proxy's relay between two sockets, on the real clock and in this thread."""

    def __init__(self, bench, port, carriers=()):
        self._sockets, self._peers = (loopback_socket(), loopback_socket()), [None, ("127.0.0.1", port)]
        self.port, self.core, self.is_done = self._sockets[0].getsockname()[1], bench.core, False
        addresses = Address("127.0.0.1", 50001), Address("127.0.0.1", port)
        self.relay = self.core.open(self, "udp", *addresses, time.time(), carriers=carriers)

    def poll(self):
        for end, sock in enumerate(self._sockets):
            for data, self._peers[end] in waiting(sock):
                self.relay.feed(end, data, time.time())
        if self.core.scheduler.due <= time.time():
            self.core.scheduler.advance(time.time())

    def write(self, end, data):
        self._sockets[end].sendto(data, self._peers[end])

    def done(self):
        self.is_done = True

    def close(self):
        for sock in self._sockets:
            sock.close()
