"""The captures that the benchmarks read, made from a seed and the sample recordings."""

from __future__ import annotations

import heapq
import itertools
import json
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from random import Random
from typing import Any

import netcord
from analyzer.bundled_files import bundled_folder
from analyzer.capture.packets import ETHERNET, Packet
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from benchmarks.tls_pair import TlsPair
from dissectors.carriers.raknet import wire as raknet_wire
from dissectors.carriers.websocket.frames import FrameWriter
from dissectors.carriers.websocket.handshake import accept_reply, upgrade_request
from dissectors.formats.protobuf.wire import LENGTH, write_record, write_varint
from dissectors.toolkit.peers import Address

START = 1_766_000_000.0
SERVER = "10.0.0.2"
WEBSOCKET_KEY = "YmVuY2htYXJrIGtleSAxNg=="
SEGMENT = 1448


def save(packets: Iterable[Packet], path: Path) -> Path:
    draft = path.with_suffix(".part")
    with draft.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, ETHERNET))
        for time, _, data, length, _ in packets:
            file.write(struct.pack("<IIII", *divmod(round(time * 1e6), 10**6), length, length) + data)
    return draft.replace(path)


def pong(messages: int) -> Iterator[Packet]:
    """One lawful rally, with one message in each packet."""
    wire = TcpConversation(Address("10.0.0.1", 50000), Address(SERVER, 5432))
    yield from wire.handshake(START)
    for time, end, payload in itertools.islice(_rally(), messages):
        yield from wire.data(end, payload, time)


def _rally() -> Iterator[tuple[float, int, bytes]]:
    yield START + 0.001, 0, struct.pack("!HI", 0, 1_234_567)
    yield START + 0.002, 1, struct.pack("!HI", 0, 3_456_789_012)
    x, y, vx, vy = 100, 300, 7, 3
    for tick in itertools.count(1):
        time, owner = START + 0.02 * tick, int(x >= 512)
        vx = vx if 16 <= x + vx <= 1007 else -vx
        vy = vy if 0 <= y + vy <= 1023 else -vy
        x, y = x + vx, y + vy
        yield time, owner, struct.pack("!HHhh", 0x8000 | x, y, vx, vy)
        for end in (0, 1):
            yield time + 0.001 * (end + 1), end, struct.pack("!Hh", 0x4000 | y, vy)


def wspong(messages: int, keylog: Path | None = None) -> Iterator[Packet]:
    """A recorded game, played again and again. With `keylog` it travels in TLS 1.3."""
    recording = bundled_folder("captures") / "wspong" / "remote-game.pcap"
    events = list(netcord.read(recording, filter="kind == message && conn == 0"))
    length = events[-1].time - events[0].time + 1
    for game in range(-(-messages // len(events))):
        begin = START + game * length
        wire = TcpConversation(Address("10.0.0.1", 40000 + game % 20000), Address(SERVER, 8081))
        writers = FrameWriter(masked=True), FrameWriter(masked=False)
        writes = [
            (begin, 0, upgrade_request("game", "/", WEBSOCKET_KEY)),
            (begin, 1, accept_reply(WEBSOCKET_KEY)),
        ]
        for event in events:
            shift, end, payload = begin - events[0].time, int(event.side == "server"), event.raw
            if event.message and "starting_time" in event.fields:
                payload = event.message.replace(
                    starting_time=event.fields["starting_time"] + round(shift * 1000)
                ).raw
            writes.append((event.time + shift, end, writers[end].message(payload)))
        if keylog:
            tls = TlsPair(keylog)
            writes = [(begin, *flight) for flight in tls.handshake()] + [
                (time, end, tls.encrypt(end, data)) for time, end, data in writes
            ]
        yield from wire.handshake(begin)
        for time, end, data in writes:
            yield from wire.data(end, data, time)
        yield from wire.close(1, "fin", writes[-1][0]) + wire.close(0, "fin", writes[-1][0])


def _states(count: int) -> Iterator[tuple[float, int, list[dict[str, Any]]]]:
    """The time, tick and four players of each update from a server."""
    random = Random(3)
    for tick in range(1, count + 1):
        places = [(random.randrange(3200) / 4, random.randrange(2400) / 4) for _ in range(4)]
        players = [
            {"id": number, "name": f"player{number}", "x": x, "y": y, "hp": random.randrange(1, 101)}
            for number, (x, y) in enumerate(places, 1)
        ]
        yield START + 0.02 * tick, tick, players


def json_states(messages: int) -> Iterator[Packet]:
    """Updates as JSON, one to a WebSocket text frame. arena.py declares them."""
    wire = TcpConversation(Address("10.0.0.1", 50000), Address(SERVER, 8081))
    yield from wire.handshake(START) + wire.data(0, upgrade_request("game", "/", WEBSOCKET_KEY), START)
    yield from wire.data(1, accept_reply(WEBSOCKET_KEY), START)
    for time, tick, players in _states(messages):
        text = json.dumps({"kind": "state", "tick": tick, "players": players}, separators=(",", ":"))
        yield from wire.data(1, struct.pack("!BBH", 0x81, 126, len(text)) + text.encode(), time)


def protobuf_states(messages: int) -> Iterator[Packet]:
    """The same updates as arena.proto has them, one to a datagram."""
    wire = UdpConversation(Address(SERVER, 7777), Address("10.0.0.1", 50000))
    for time, tick, players in _states(messages):
        state = b"\x08" + write_varint(tick)
        for one in players:
            named = bytes([0x08, one["id"]]) + write_record(2, LENGTH, one["name"].encode())
            rest = struct.pack("<BfBfBB", 0x1D, one["x"], 0x25, one["y"], 0x28, one["hp"])
            state += write_record(2, LENGTH, named + rest)
        yield from wire.data(0, state, time)


def raknet(messages: int, clients: int = 1) -> Iterator[Packet]:
    """Short reliable messages that go each way in turn. They are acknowledged four at a time."""
    magic, random = raknet_wire.MAGIC, Random(4)
    wires = [UdpConversation(Address("10.0.0.1", 40000 + n), Address(SERVER, 7777)) for n in range(clients)]
    for wire in wires:
        yield from wire.data(0, (b"\x05" + magic + b"\x06").ljust(548, b"\0"), START)
        yield from wire.data(1, b"\x06" + magic + struct.pack("!QBH", 1, 0, 576), START)
    for count in range(messages):
        turn, wire = count // clients, wires[count % clients]
        time, (number, end) = START + 0.01 * (1 + count / clients), divmod(turn, 2)
        body = struct.pack("!BIff", 0x88 + end, number, random.uniform(0, 800), random.uniform(0, 600))
        frame = raknet_wire.Frame(body, raknet_wire.RELIABLE_ORDERED, number, order=number)
        yield from wire.data(end, b"\x84" + raknet_wire.u24(number) + frame.encode(), time)
        if number % 4 == 3:
            yield from wire.data(
                1 - end, raknet_wire.encode_ranges(0xC0, [*range(number - 3, number + 1)]), time
            )


def busy_network(size: int, messages: int) -> Iterator[Packet]:
    """About `size` bytes of other traffic, with one game of Pong running through all of it."""
    random = Random(1)
    noise = random.randbytes(1 << 20)
    seconds, flows = messages / 150, max(size // 110_000, 1)

    def others() -> Iterator[Packet]:
        for first in range(0, flows, 20):
            begin = START + seconds * first / flows
            group = [_other_flow(number, begin, random, noise) for number in range(first, first + 20)]
            yield from heapq.merge(*group, key=lambda packet: packet[0])

    return heapq.merge(pong(messages), others(), key=lambda packet: packet[0])


def _other_flow(number: int, time: float, random: Random, noise: bytes) -> Iterator[Packet]:
    """Of ten flows four are TLS, two DNS, one HTTP, one QUIC, and one each unknown TCP and UDP."""
    client = Address(f"10.1.{number % 200}.7", 32768 + number % 28000)
    host = f"192.0.2.{number % 250 + 1}"
    kind = ["tls", "tls", "tls", "tls", "dns", "dns", "http", "quic", "tcp", "udp"][number % 10]

    def some(size: int) -> bytes:
        start = random.randrange(len(noise) - size)
        return noise[start : start + size]

    if kind == "dns":
        question = b"\x07example\x03com\0\0\1\0\1"
        datagrams = UdpConversation(client, Address(host, 53))
        yield from datagrams.data(0, b"ab\x01\0\0\1\0\0\0\0\0\0" + question, time)
        yield from datagrams.data(1, b"ab\x81\x80\0\1\0\0\0\0\0\0" + question, time + 1e-4)
    elif kind in ("quic", "udp"):
        datagrams = UdpConversation(client, Address(host, 443 if kind == "quic" else 9000))
        yield from datagrams.data(0, b"\xc0\0\0\0\1" + some(1200) if kind == "quic" else some(90), time)
        for step in range(1, 125):
            yield from datagrams.data(int(step % 5 > 0), some(1250 if step % 5 else 60), time + step * 1e-4)
    else:
        size = random.randrange(1, 16) * 16384
        request, reply = some(200), some(size)
        if kind == "http":
            request = b"GET /file HTTP/1.1\r\nHost: example.com\r\n\r\n"
            reply = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % size + reply
        elif kind == "tls":
            request = b"\x16\3\1\0\x2d\1\0\0\x29\3\3" + some(32) + b"\0\0\2\x13\1\1\0"
            reply = b"".join(b"\x17\3\3\x40\0" + reply[at : at + 16384] for at in range(0, size, 16384))
        wire = TcpConversation(client, Address(host, {"tls": 443, "http": 80, "tcp": 9000}[kind]))
        yield from wire.handshake(time) + wire.data(0, request, time)
        for at in range(0, len(reply), SEGMENT):
            time += 1e-4
            yield from wire.data(1, reply[at : at + SEGMENT], time)
        yield from wire.close(1, "fin", time) + wire.close(0, "fin", time)


def short_flows(count: int) -> Iterator[Packet]:
    """Connections that say a few unknown bytes each, and never close."""
    random = Random(2)
    for number in range(count):
        client = Address(f"10.{number >> 16 & 255}.{number >> 8 & 255}.{number & 255}", 40000)
        wire, time = TcpConversation(client, Address("192.0.2.1", 9000)), START + number / 2000
        yield from wire.handshake(time) + wire.data(0, random.randbytes(24), time)


def short_datagram_flows(count: int) -> Iterator[Packet]:
    """UDP flows of one unknown question and one answer each."""
    random = Random(2)
    for number in range(count):
        client = Address(f"10.{number >> 16 & 255}.{number >> 8 & 255}.{number & 255}", 40000)
        wire, time = UdpConversation(client, Address("192.0.2.1", 9000)), START + number / 2000
        yield from wire.data(0, random.randbytes(24), time) + wire.data(1, random.randbytes(40), time)
