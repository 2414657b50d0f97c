import io

import pytest

from analyzer.capture.writer import PcapngWriter
from analyzer.export.lua import lua_dissector
from analyzer.sessions.registry import Registry
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.toolkit import Bool, Checksum, Field, Length, Message, Protocol, Tag, Text, UInt
from dissectors.toolkit.peers import Address
from tests.support.cli import run
from tests.support.declared import message_class, protocol_of
from tests.support.every_part import BARE_SHAPES, NUMBERS, SHAPES, Every, framed
from tests.support.paths import ROOT
from tests.support.tshark import columns, tshark

INIT, BAT, BALL = map(bytes.fromhex, ["00000000002a", "41000005", "820001000005fffd"])
CLIENT, SERVER = 0, 1


def lua_for(name, *options):
    return lua_dissector(Registry(options=options)[name]).source


def capture(port, writes, transport="tcp"):
    ends = Address("10.0.0.1", 50000), Address("10.0.0.2", port)
    conversation = (TcpConversation if transport == "tcp" else UdpConversation)(*ends)
    packets = conversation.handshake(1.0) if transport == "tcp" else []
    for index, (end, data) in enumerate(writes):
        packets += conversation.data(end, data, 2.0 + index / 50)
    file = io.BytesIO()
    writer = PcapngWriter(file)
    for packet in packets:
        writer.packet(packet)
    writer.flush()
    return file.getvalue()


def cut(end, data, size):
    return [(end, data[start : start + size]) for start in range(0, len(data), size)]


@pytest.mark.parametrize("size", [1, 2, 5, 8, 100])
def test_pong_takes_the_port_from_postgresql_and_is_reassembled(size):
    found = columns(
        lua_for("pong"),
        capture(5432, cut(CLIENT, INIT + BAT + BALL + BALL, size)),
        ["pong.type", "pong.random", "pong.position", "pong.x", "pong.vy", "pgsql"],
    )
    assert found == {
        "pong.type": ["INIT", "BAT_UPDATE", "BALL_UPDATE", "BALL_UPDATE"],
        "pong.random": ["42"],
        "pong.position": ["256"],
        "pong.x": ["512", "512"],
        "pong.vy": ["-3", "-3"],
        "pgsql": [],
    }


@pytest.mark.parametrize("size", [1, 9])
def test_cuts_that_fit_a_dialect_by_chance_do_not_select_it(size):
    game = capture(5432, cut(CLIENT, BALL + BAT + BALL, size))
    assert columns(lua_for("pong"), game, ["pong.dialect"]) == {"pong.dialect": ["spec"] * 3}


def test_decode_as_filters_and_the_info_column_work_in_two_passes():
    game = capture(9999, [(CLIENT, BAT), (SERVER, BALL[:3]), (SERVER, BALL[3:] + BAT)])
    shown = tshark(lua_for("pong"), game, "-2", "-d", "tcp.port==9999,pong", "-Y", "pong.vy < 0")
    assert shown.count("\n") == 1
    assert "BALL_UPDATE x=512 y=256 vx=5 vy=-3, BAT_UPDATE position=256 velocity=5" in shown


def test_bad_bytes_are_flagged_and_the_next_segment_decodes():
    game = capture(5432, [(CLIENT, b"\xc0\x01"), (CLIENT, b"\x45\x00\x00\x05")])
    assert columns(
        lua_for("pong"), game, ["pong.undecoded", "pong.position", "_ws.expert.message"], "-Y", "pong"
    ) == {
        "pong.undecoded": ["c001"],
        "pong.position": ["256"],
        "_ws.expert.message": ["No whole message", "unused is 1; expected 0"],
    }


def recorded_games():
    return [
        path for name in ("pong", "pacman", "panic") for path in (ROOT / "captures" / name).glob("*.pcap*")
    ]


@pytest.mark.parametrize("path", recorded_games(), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_tshark_gives_our_values_for_each_sample(path):
    name = path.parent.name
    records = run("read", path, "--format", "jsonl").records
    ours = {f"{name}.type": []}
    for record in records:
        if record["kind"] == "message":
            ours[f"{name}.type"].append(record["type"])
            for field, value in record["fields"].items():
                ours.setdefault(f"{name}.{field}", []).extend(
                    map(str, value if isinstance(value, list) else [value])
                )
    ports = {
        (record["transport"], record["dst"].rpartition(":")[2])
        for record in records
        if record["kind"] == "open"
    }
    decode_as = [word for transport, port in ports for word in ("-d", f"{transport}.port=={port},{name}")]
    assert ours[f"{name}.type"]
    assert columns(lua_for(name), path.read_bytes(), list(ours), *decode_as) == ours


PANIC_OPENINGS = {
    "spec": ("01 02 01 0007 01 00000009  10 00000064 00000009 03 04", "0007 02 01 00000009"),
    "packed-le": ("01 02 01 0700 01 09000000  10 64000000 09000000 03 04", "0700 02 01 09000000"),
    "padded": (
        "01 02 01 aa 0700 01 bb 00000009  10 ccddee 64000000 09000000 03 04 eeff",
        "0700 02 01 09000000",
    ),
}


@pytest.mark.parametrize("size", [1, 7, 100])
@pytest.mark.parametrize("layout", PANIC_OPENINGS)
def test_panics_layout_is_guessed_however_the_stream_is_cut(layout, size):
    opening, action = map(bytes.fromhex, PANIC_OPENINGS[layout])
    game = capture(4410, cut(SERVER, opening, size) + cut(CLIENT, action, size))
    expected = {"panic.layout": [layout] * 3, "panic.player_id": ["7", "7"], "panic.tank_ids": ["9"]}
    expected |= {"panic.piece_id": ["9", "9"], "panic.value": ["100"], "panic.y": ["4"]}
    assert columns(lua_for("panic"), game, list(expected)) == expected


def test_a_layout_can_be_fixed_at_export_or_in_wireshark():
    game = capture(4410, [(CLIENT, bytes.fromhex("0007 02 01 00000009"))])
    fixed = lua_for("panic", "panic.layout=padded")
    assert columns(fixed, game, ["panic.player_id"]) == {"panic.player_id": ["1792"]}
    assert columns(fixed, game, ["panic.player_id"], "-o", "panic.layout:spec") == {"panic.player_id": ["7"]}


@pytest.mark.parametrize(("transport", "port"), [("tcp", 5433), ("udp", 5432)])
def test_pacman_decodes_on_both_transports(transport, port):
    game = capture(port, [(CLIENT, bytes.fromhex("0b aa 9e  32 01 f4"))], transport)
    expected = {
        "pacman.type": ["PACMAN_UPDATE", "SCORE_UPDATE"],
        "pacman.seq": ["0", "1"],
        "pacman.x": ["42"],
    }
    expected |= {"pacman.y": ["9"], "pacman.direction": ["3"], "pacman.score": ["500"]}
    assert columns(lua_for("pacman"), game, list(expected)) == expected


EVERY_VALUE = {
    "every.type": ["NUMBERS", "SHAPES", "SHAPES"],
    "every.colour": ["1"],
    "every.odd": ["-3", "4294967295"],
    "every.low": ["4"],
    "every.high": ["801"],
    "every.huge": ["18446744073709551615"],
    "every.wide": ["-549755813887"],
    "every.count": ["300"],
    "every.minus": ["-1"],
    "every.zig": ["-9223372036854775808"],
    "every.half": ["-2.5"],
    "every.single": ["1.5"],
    "every.double": ["2.25"],
    "every.name": ["é!", "x"],
    "every.fixed": ["ab", "zzzz"],
    "every.wide_text": ["AĀ", "B"],
    "every.points.x": ["-1", "2"],
    "every.points.label": ["a", "bc"],
    "every.grid": ["1", "2", "3", "4"],
    "every.end": ["beef"],
    "every.undecoded": [framed("09 00").hex()],
}
EVERY_MESSAGE = NUMBERS + framed("09 00") + SHAPES + BARE_SHAPES
UPGRADE = b"Upgrade: websocket\r\nConnection: Upgrade\r\n"


@pytest.mark.parametrize(
    "game",
    [
        capture(7000, cut(SERVER, EVERY_MESSAGE, 1)),
        capture(7000, cut(CLIENT, EVERY_MESSAGE, 37)),
        capture(7002, [(CLIENT, EVERY_MESSAGE)], "udp"),
        capture(
            7001,
            [
                (CLIENT, b"GET / HTTP/1.1\r\nHost: game\r\n" + UPGRADE + b"\r\n"),
                (SERVER, b"HTTP/1.1 101 Switching Protocols\r\n" + UPGRADE + b"\r\n"),
                (SERVER, b"\x82\x7e" + len(EVERY_MESSAGE).to_bytes(2) + EVERY_MESSAGE),
            ],
        ),
    ],
    ids=["bytewise", "split", "udp", "websocket"],
)
def test_every_part_of_the_toolkit_decodes(game):
    dissector = lua_dissector(Every())
    assert dissector.omissions == []
    assert columns(dissector.source, game, list(EVERY_VALUE), "-d", "udp.port==7002,every") == EVERY_VALUE


def test_an_enum_is_shown_and_filtered_by_name():
    shown = tshark(
        lua_dissector(Every()).source,
        capture(7000, [(CLIENT, NUMBERS)]),
        "-V",
        "-Y",
        'every.colour == "green"',
    )
    assert "colour: green (1)" in shown


class Digest(Field):
    def read(self, cursor, earlier):
        return cursor.take(2)


class Plain(Message, type='SAY "]]\n'):
    kind = Tag(1)
    type = UInt(bits=8)
    größe = UInt(bits=8)


class Summed(Message):
    kind = Tag(2)
    sum = Digest()


class Asked(Message):
    kind = Tag(3)
    word = Text(size=2)
    extra = UInt(bits=8, when=lambda earlier: earlier["word"] == "hi")


class Awkward(Protocol):
    name = "http"
    transports = {"tcp": 7000}
    messages = (Plain, Summed, Asked)


def test_what_cannot_be_expressed_is_named_and_the_rest_works_under_a_free_name():
    dissector = lua_dissector(Awkward())
    assert dissector.omissions == [
        "SUMMED is left out and shows as data: sum is read by Python code (Digest)",
        "ASKED is left out and shows as data: whether extra is sent depends on more than "
        "16 bits of plain integers",
    ]
    assert all(omission in dissector.source for omission in dissector.omissions)
    names = ["netcord_http.type", "netcord_http.gru00f6u00dfe", "netcord_http.undecoded"]
    found = columns(dissector.source, capture(7000, [(CLIENT, b"\1\7\x08\2ab")]), names)
    assert list(found.values()) == [["7"], ["8"], ["026162"]]


def test_the_command_prints_the_dissector_or_refuses_with_a_way_out():
    assert run("export", "lua", "pong") == (0, lua_for("pong"), "")
    refused = run("export", "lua", "sppbtp")
    assert (refused.code, refused.out) == (2, "")
    assert "isn't laid out in binary fields" in refused.err
    assert "-w OUT.pcapng" in refused.err


def test_flags_odd_lengths_and_checksums_decode():
    info = message_class(
        size=Length(UInt(8), plus=-1),
        sum=Checksum(UInt(8), sum, covers="after"),
        secure=Bool(),
        level=UInt(8, when=lambda fields: fields["secure"]),
        flags=UInt(8, optional=True),
        port=UInt(8, when=lambda fields: fields.get("flags", 0) & 0x80),
    )
    dissector = lua_dissector(protocol_of(info, transports={"tcp": 7000})())
    game = capture(7000, cut(CLIENT, bytes.fromhex("04 8d 01 05 80 07  01 00 00  02 01 00 01"), 3))
    found = columns(dissector.source, game, ["toy.level", "toy.flags", "toy.port", "toy.undecoded"])
    assert list(found.values()) == [["5"], ["128", "1"], ["7"], []]
    assert "secure=true level=5" in tshark(dissector.source, game, "-Y", "toy.secure == 1")


def test_datagrams_with_no_tag_are_told_apart_by_their_size():
    short = message_class(Message, {"type": "INPUT"}, keys=UInt(8))
    long = message_class(Message, {"type": "STATE"}, x=UInt(8), y=UInt(8))
    lua = lua_dissector(protocol_of(short, long, transports={"udp": 7000})()).source
    game = capture(7000, [(CLIENT, b"\1"), (CLIENT, b"\1\2")], "udp")
    assert columns(lua, game, ["toy.type"]) == {"toy.type": ["INPUT", "STATE"]}


@pytest.mark.parametrize("size", [7, 1100])
def test_lengths_from_the_wire_drive_reassembly(size):
    """With Wireshark 4.4 on the PATH this covers Lua 5.4, where a float is no integer."""

    class Said(Message):
        length = Length(UInt(16))
        words = Text()

    class Chat(Protocol):
        name = "chat"
        transports = {"tcp": 7777}
        messages = [Said]

    lines = ["one", "x" * 3000, "three"]
    stream = b"".join(len(line).to_bytes(2) + line.encode() for line in lines)
    found = columns(lua_dissector(Chat()).source, capture(7777, cut(CLIENT, stream, size)), ["chat.words"])
    assert found == {"chat.words": lines}
