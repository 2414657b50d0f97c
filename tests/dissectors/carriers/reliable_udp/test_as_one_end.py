"""netcord as one end of a connection, against the real libraries."""

import random
import time
from contextlib import ExitStack, closing
from functools import partial

import pytest

from dissectors.carriers.enet import Enet
from dissectors.carriers.kcp import Kcp
from dissectors.carriers.raknet import RakNet
from dissectors.toolkit.carrying.carrier import Setup
from dissectors.toolkit.carrying.end import CarrierEnd
from dissectors.toolkit.carrying.stack import Stack
from dissectors.toolkit.peers import Link
from tests.support.real_udp import LossyLink, loopback_socket, real_peer, run_until, waiting

CARRIERS = {"enet": Enet, "kcp": Kcp, "raknet": RakNet}
MESSAGES = [
    b"\x90" + random.Random(size).randbytes(size) for size in (1, 30, 1300, 1400, 9000, 5, 5, 40000, 2)
]


class OwnEnd:
    def __init__(self, name, end, port=None):
        setup = Setup(recorded=[(0, recorded_kcp_message())] if name == "kcp" else ())
        self.end = CarrierEnd([CARRIERS[name]()], Link.nowhere("udp"), end, setup)
        self._socket, self._other = loopback_socket(), port and ("127.0.0.1", port)
        self.port, self.units = self._socket.getsockname()[1], []
        self.end.open(time.time())

    def poll(self):
        for data, self._other in waiting(self._socket):  # noqa: B020
            self.units += self.end.receive(data, time.time())
        self.end.tick(time.time())
        for write in self.end.take():
            self._socket.sendto(write, self._other)

    def payloads(self):
        return [unit.payload for unit in self.units if unit.kind == "message"]

    def close(self):
        self._socket.close()


def recorded_kcp_message():
    """A replayed KCP client takes its conv, here 7, from the recording."""
    (unit,) = Stack([Kcp()]).feed(0, bytes.fromhex("07000000 51 00 8000" + "00" * 12 + "01000000 90"), 0)
    return unit


def converse(name, end, loss, peer_class):
    with ExitStack() as stack:
        server = stack.enter_context(closing(OwnEnd(name, 1) if end else peer_class()))
        link = stack.enter_context(closing(LossyLink(server.port, loss, random.Random(1))))
        client = stack.enter_context(closing(peer_class(link.port) if end else OwnEnd(name, 0, link.port)))
        ours, real = (server, client) if end else (client, server)
        if end:
            run_until(lambda: real.connected, ours, link, real)
            real.send(b"\x90first")
        run_until(lambda: ours.end.is_open, ours, link, real)
        for message in MESSAGES:
            ours.end.send(message, None, time.time())
        run_until(lambda: real.connected, ours, link, real)
        for message in MESSAGES:
            real.send(message)
        run_until(lambda: len(ours.payloads()) >= len(MESSAGES) + end, ours, link, real)
        assert ours.payloads()[end:] == MESSAGES

        ours.end.close(time.time())
        run_until(lambda: real.left if name != "kcp" else real.payloads() == MESSAGES, ours, link, real)
        assert real.payloads() == MESSAGES
        assert not ours.end.failure
        assert not [fault for unit in ours.units for fault in unit.faults]


@pytest.mark.parametrize("loss", [0, 0.2])
@pytest.mark.parametrize("end", [0, 1], ids=["client", "server"])
@pytest.mark.parametrize("name", CARRIERS)
def test_every_message_arrives_once_and_in_order_before_the_goodbye(name, end, loss):
    converse(name, end, loss, real_peer(name))


def test_a_server_takes_up_the_checksum_and_compression_of_an_enet_client():
    converse("enet", 1, 0, partial(real_peer("enet"), compress=True, checksum=True))
