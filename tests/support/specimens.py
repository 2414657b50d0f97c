"""One conversation over each carrier, for the tests that every carrier must pass.

The carriers' own writers hold it. Their agreement with the real libraries is tested beside each carrier.
"""

import functools
import heapq
import itertools
import json
from random import Random
from typing import NamedTuple

from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.carriers import built_in_carriers
from dissectors.toolkit import UInt
from dissectors.toolkit.carrying.carrier import Setup
from dissectors.toolkit.carrying.end import CarrierEnd
from dissectors.toolkit.peers import Address, Link
from tests.support.dialogue import START

CLIENT, SERVER = Address("10.0.0.1", 50001), Address("10.0.0.2", 7000)
STEP = 0.05
CARRIERS = {carrier.name: carrier for carrier in built_in_carriers()}


class Specimen(NamedTuple):
    transport: str
    stack: dict
    """The arguments of each carrier, by its name, from the transport up."""
    opening: tuple = ()
    """The ends and bytes of what precedes the stack."""
    form: str = '{"type":"move","n":%d,"note":%s}'


_FRAMED = {"framing": {"length": UInt(bits=16)}}
_PAGE = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n"
_PLACE = b"\x01\x0a\x00\x00\x02\x1b\x58"
SPECIMENS = {
    "websocket": Specimen("tcp", {"websocket": {}}),
    "framing": Specimen("tcp", _FRAMED),
    "compression": Specimen("tcp", {**_FRAMED, "compression": {}}),
    "enet": Specimen("udp", {"enet": {}}),
    "kcp": Specimen("udp", {"kcp": {}}),
    "raknet": Specimen("udp", {"raknet": {}}),
    "http": Specimen("tcp", {"websocket": {}}, ((0, b"GET /map HTTP/1.1\r\nHost: game\r\n\r\n"), (1, _PAGE))),
    "socks": Specimen(
        "tcp", _FRAMED, ((0, b"\5\1\0"), (1, b"\5\0"), (0, b"\5\1\0" + _PLACE), (1, b"\5\0\0" + _PLACE))
    ),
    "haproxy": Specimen("tcp", _FRAMED, ((0, b"PROXY TCP4 192.0.2.1 10.0.0.2 4000 7000\r\n"),)),
    "engineio": Specimen("tcp", {"websocket": {}, "engineio": {}}, form='2["move",{"n":%d,"note":%s}]'),
}


class Talk(NamedTuple):
    transport: str
    writes: list
    """The time, end and bytes of each write or datagram, as it arrived."""
    said: tuple
    """The payloads of each end."""
    first: int
    """How many of the writes came before the first message."""


@functools.cache
def talk(name, rounds=40, loss=0.0):
    """With `loss`, the network drops that share of the datagrams, and reorders the others."""
    specimen, random = SPECIMENS[name], Random(1)
    carriers, setup = [], Setup()
    for one, arguments in specimen.stack.items():
        carriers, setup = CARRIERS[one](**arguments).as_end(carriers, setup)
    ends = [CarrierEnd(carriers, Link.nowhere(specimen.transport), end, setup) for end in (0, 1)]
    writes = [(START, end, data) for end, data in specimen.opening]
    under_way, order, now, said = [], itertools.count(), START, ([], [])

    def pass_time(loss):
        nonlocal now
        for _ in range(5):
            now += STEP / 5
            for end, own in enumerate(ends):
                own.tick(now)
                for data in own.take():
                    if random.random() >= loss:
                        heapq.heappush(under_way, (now + loss * random.random() / 2, next(order), end, data))
            while under_way and under_way[0][0] <= now:
                *_, end, data = heapq.heappop(under_way)
                writes.append((now, end, bytes(data)))
                ends[1 - end].receive(data, now)

    for own in ends:
        own.open(now)
    for _ in range(4):
        pass_time(0)
    first = len(writes)
    for number in range(rounds):
        for end, own in enumerate(ends):
            # Some messages are too long for one segment or datagram.
            note = random.randbytes(2000 if number % 16 == 7 else 8).hex()
            said[end].append((specimen.form % (number, json.dumps(note))).encode())
            own.send(said[end][-1], None, now, "text")
            pass_time(loss)
    for _ in range(100 if loss else 2):
        pass_time(0)
    assert not any(own.failure for own in ends)
    return Talk(specimen.transport, writes, said, first)


def packets(transport, writes):
    """A list of packets for each write, after one for the TCP handshake."""
    wire = (TcpConversation if transport == "tcp" else UdpConversation)(CLIENT, SERVER)
    handshake = wire.handshake(START) if transport == "tcp" else []
    return [handshake, *(wire.data(end, data, time) for time, end, data in writes)]
