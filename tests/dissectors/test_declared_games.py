"""Short declarations of recorded games, against what the programs themselves logged."""

import json

import pytest

import netcord
from netcord import (
    Bytes,
    Checksum,
    Compression,
    Float,
    Framing,
    Group,
    Length,
    List,
    Message,
    OneOf,
    Padding,
    Protocol,
    Tag,
    Text,
    UInt,
)
from tests.support.paths import OUTSIDE, needs_outside_captures

pytestmark = needs_outside_captures
STACKS = OUTSIDE / "stacks"


def logged(name):
    return json.loads((STACKS / name / f"{name}.expected.json").read_text())["messages"]


def decoded(protocol, capture):
    """Its messages and data, detected without help, in the order of the log within each direction."""
    events = [one for one in netcord.read(STACKS / capture, load=protocol) if one.kind in ("message", "data")]
    assert {event.protocol for event in events} == {protocol.name}
    assert [finding for event in events for finding in event.findings] == []
    for message in filter(None, (event.message for event in events)):
        assert message.build(message.fields).raw == message.raw
    return events


def blob_messages(header, bits):
    class Player(Group):
        id = UInt(16)
        x = Float(32)
        y = Float(32)
        hp = UInt(8)

    class Join(header):
        kind = Tag(1, bits)
        name = Text(length=UInt(8))
        color = UInt(32)

    class State(header):
        kind = Tag(131, bits)
        tick = UInt(32)
        players = List(Player(), count=UInt(8))

    class Map(header):
        kind = Tag(135, bits)
        cols = UInt(16)
        rows = UInt(16)
        tiles = Bytes(length=UInt(16))

    return [Join, State, Map]


class Counted(Message):
    length = Length(UInt(16))


class Sealed(Message):
    magic = Tag(b"BLOB")
    sequence = UInt(16)
    ack = UInt(16)
    crc = Checksum(UInt(32), "crc32", trailing=True)


class TcpStruct(Protocol):
    name = "tcp_struct"
    order = "little"
    partial = True
    messages = blob_messages(Counted, 8)


class UdpStruct(TcpStruct):
    name = "udp_struct"
    transports = {"udp": None}
    messages = blob_messages(Sealed, 8)


class TcpZlib(Protocol):
    name = "tcp_zlib"
    partial = True
    carriers = [Framing(UInt(32), whole=True), Compression("zlib", header=2, flag=0x8000)]
    messages = blob_messages(Message, 16)


@pytest.mark.parametrize("protocol", [TcpStruct, UdpStruct, TcpZlib])
def test_three_of_a_games_messages_are_enough_to_find_and_read_it(protocol):
    name = protocol.name.replace("_", "-")
    events, sent = decoded(protocol, f"{name}/{name}.pcap"), logged(name)

    def plain(fields):
        own = {key: value for key, value in fields.items() if key not in ("sequence", "ack")}
        return json.dumps(own, default=bytes.hex).replace(".0,", ",")

    assert len(events) == len(sent)
    assert sorted(plain(event.fields) for event in events if event.message) == sorted(
        plain(one["value"]) for one in sent if one["name"] in (1, 131, 135)
    )


def test_openttd_has_terminated_text_and_a_terminated_list():
    class Packet(Message):
        length = Length(UInt(16), whole=True)

    class Join(Packet, sender="client"):
        kind = Tag(0)
        password = Text(end=b"\0")
        name = Text(end=b"\0")
        version = Text(end=b"\0")

    class Update(Group):
        more = Tag(1)
        what = UInt(16)
        frequencies = UInt(16)

    class Offer(Packet, sender="server"):
        kind = Tag(103)
        version = UInt(8)
        updates = List(Update(), end=b"\0")

    class Admin(Protocol):
        name = "admin"
        order = "little"
        partial = True
        messages = [Join, Offer]

    events, sent = decoded(Admin, "openttd/openttd.pcap"), logged("openttd")
    assert sorted(event.raw.hex() for event in events) == sorted(one["hex"] for one in sent)
    joins = [event.fields for event in events if event.type == "JOIN"]
    assert joins == [one["value"] for one in sent if one["name"] == 0]
    assert {len(event.fields["updates"]) for event in events if event.type == "OFFER"} == {10}


def test_wesnoth_has_a_preamble_and_then_gzip():
    class Wml(Message):
        bracket = Tag(b"[")
        text = Text()

    class Wesnoth(Protocol):
        name = "wesnoth"
        carriers = [Framing(UInt(32), preamble=4), Compression("gzip")]
        messages = [Wml]

    texts = sorted(event.raw.decode() for event in decoded(Wesnoth, "wesnoth/wesnoth.pcap"))
    assert texts == sorted(one["value"] for one in logged("wesnoth") if one["name"] != "handshake")


def test_enets_datagrams_are_a_header_and_a_list_of_commands():
    class Command(Group):
        flags = UInt(4)
        number = Padding(4)
        channel = UInt(8)
        sequence = UInt(16)

    def command(name, number, size=0, **fields):
        fixed = {"fixed": Bytes(size=size)} if size else {}
        return type(name, (Command,), {"number": Tag(number, 4), **fixed, **fields})

    class Fragment(Command):
        number = Tag((8, 12), 4)
        start = UInt(16)
        size = UInt(16)
        place = Bytes(size=16)
        data = Bytes(length="size")

    class Datagram(Message):
        has_time = UInt(1)
        peer = UInt(15)
        time = UInt(16, when=lambda fields: fields["has_time"])
        commands = List(
            OneOf(
                *(command("Ack", 1, 4), command("Connect", 2, 44), command("Verify", 3, 40)),
                *(command("Disconnect", 4, 4), command("Ping", 5), command("Bandwidth", 10, 8)),
                command("Reliable", 6, data=Bytes(length=UInt(16))),
                command("Unreliable", 7, 2, data=Bytes(length=UInt(16))),
                command("Unsequenced", 9, 2, data=Bytes(length=UInt(16))),
                Fragment,
            )
        )

    class Mine(Protocol):
        name = "mine"
        transports = {"udp": None}
        messages = [Datagram]

    events = decoded(Mine, "enet/plain.pcap")
    assert {"CONNECT", "ACK", "RELIABLE", "FRAGMENT"} <= {
        one["type"] for event in events for one in event.fields["commands"]
    }


def test_raknets_frames_count_their_bodies_in_bits():
    class Frame(Group):
        reliability = UInt(3)
        is_split = UInt(1)
        unused = Padding()
        bits = UInt(16)
        index = UInt(24, order="little", when=lambda fields: fields["reliability"] in (2, 3, 4, 6, 7))
        sequence = UInt(24, order="little", when=lambda fields: fields["reliability"] in (1, 4))
        ordering = Bytes(size=4, when=lambda fields: fields["reliability"] in (1, 3, 4, 7))
        split = Bytes(size=10, when=lambda fields: fields["is_split"])
        body = Bytes(length="bits", scale=1 / 8)

    class Offline(Message):
        kind = Tag((1, 5, 6, 7, 8, 0x1C))
        body = Bytes()

    class Frames(Message):
        flags = Tag(range(0x80, 0x90))
        number = UInt(24, order="little")
        frames = List(Frame())

    class Mine(Protocol):
        name = "mine"
        transports = {"udp": None}
        partial = True
        messages = [Offline, Frames]

    events = decoded(Mine, "raknet/plain.pcap")
    assert {event.type for event in events if 0x80 <= event.raw[0] < 0x90} == {"FRAMES"}
