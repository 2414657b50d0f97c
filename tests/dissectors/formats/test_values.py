"""JSON, MessagePack and CBOR with no declaration, against the usual library for each."""

import json
import struct

import cbor2
import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.sessions.registry import Registry
from dissectors.toolkit import MsgpackMessage, Path, Protocol, TextTag, UInt
from tests.support.cli import run
from tests.support.dialogue import Dialogue
from tests.support.packets import pcap
from tests.support.paths import OUTSIDE, needs_outside_captures
from tests.support.relayed import Bench
from tests.support.scripted_captures import packets
from tests.support.websocket_frames import REPLY, REQUEST, frame

PROTOCOLS = Registry()
WRITE = {"json": lambda value: json.dumps(value).encode(), "msgpack": msgpack.packb, "cbor": cbor2.dumps}
READ = {"json": json.loads, "msgpack": msgpack.unpackb, "cbor": cbor2.loads}
SCRIPT = [
    ("client", "join", {"name": "blobby"}),
    ("server", "state", {"players": [{"hp": 100}]}),
    ("client", "move", {"dx": 1.5}),
    ("server", "state", {"players": [{"hp": 90}]}),
]
FRAMINGS = {
    "websocket": lambda body: body,
    "udp": lambda body: body,
    "tcp": lambda body: body,
    "tcp u32": lambda body: struct.pack(">I", len(body)) + body,
    "tcp u16 whole": lambda body: struct.pack("<H", len(body) + 2) + body,
    "tcp digits and blanks": lambda body: b"%-64d" % len(body) + body,
    "tcp zeros and digits": lambda body: b"%08d" % len(body) + body,
    "tcp digits and a mark": lambda body: b"%d#" % len(body) + body,
}
LINES = {
    f"{transport} {end!r}": lambda body, end=end: body + end
    for transport in ("tcp", "websocket")
    for end in (b"\n", b"\r\n", b"\0", b"\x1e")
}
CASES = [(name, framing) for name in WRITE for framing in FRAMINGS] + [("json", one) for one in LINES]
SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.text(max_size=6)
VALUES = st.recursive(
    SCALARS | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=8,
)

# These are what msgpackr writes for STATE: alone, and as the second message of a stream.
STATE = {"type": "state", "tick": 70, "players": [{"id": 1, "hp": 100}, {"id": 2, "hp": 5}]}
HEAD = "d47240 93 a474797065 a47469636b a7706c6179657273 a57374617465 cc46"
PLAYER = "d47241 92 a26964 a26870"
RECORDS = bytes.fromhex(f"{HEAD} 92 {PLAYER} 01 cc64 41 02 05")
LATER_RECORDS = bytes.fromhex("40 a57374617465 cc46 92 41 01 cc64 41 02 05")


@pytest.mark.parametrize(("name", "framing"), CASES)
def test_the_format_and_its_framing_are_found(name, framing):
    dialogue = Dialogue()
    connection = dialogue.connect(framing.split()[0])
    for side, type, values in SCRIPT:
        connection.send(side, (FRAMINGS | LINES)[framing](WRITE[name]({"type": type, **values})))
    found = [(one.declaration.protocol, one.type, one.shown_fields()) for one in dialogue.messages]
    assert found == [(name, type, values) for _, type, values in SCRIPT]
    assert not dialogue.findings("error")


@pytest.mark.parametrize(("name", "framing"), [case for case in CASES if "websocket" not in case[1]])
def test_the_first_message_is_edited_and_framed_anew(name, framing):
    def framed(player):
        return (FRAMINGS | LINES)[framing](WRITE[name]({"type": "join", "player": player}))

    line = Bench(f'set player = "{"x" * 100}"').connect(framing.split()[0])
    line.client(framed("blobby"))
    assert line.stream("server") == framed("x" * 100)


@pytest.mark.parametrize(
    ("value", "type"),
    [({"x": 1, "event": "move"}, "move"), ({"op": 4, "d": {}}, "4"), (["move", 1], "move"),
     ({"Move": {"x": 1}}, "Move"), ({"x": 1, "y": 2}, "map"), ({"t": 1766000000123, "cmd": "go"}, "go")],
)  # fmt: skip
def test_the_name_is_found(value, type):
    assert PROTOCOLS["json"].default_codec.read(WRITE["json"](value)).type == type


def test_an_option_chooses_the_name():
    codec = Registry(options=["json.type=head.what"])["json"].default_codec
    assert codec.read(b'{"type":"a","head":{"what":"b"}}').type == "b"


@pytest.mark.parametrize("name", WRITE)
@given(VALUES, VALUES)
def test_values_are_read_and_edited_as_the_library_has_them(name, old, new):
    message = PROTOCOLS[name].default_codec.read(WRITE[name]({"type": "a", "v": old, "last": 1.5}))
    assert (
        message.fields["v"]
        == old
        == message.codec.format.read_slowly(message.raw, 0, len(message.raw))[0]["v"]
    )
    assert READ[name](message.edit({Path(["v"]): new}).raw) == {"type": "a", "v": new, "last": 1.5}


@pytest.mark.parametrize(("name", "transport"), [(name, one) for name in WRITE for one in ("tcp", "udp")])
@given(VALUES, st.randoms(use_true_random=False))
def test_damaged_bytes_are_all_accounted_for(name, transport, value, chance):
    data = bytearray(WRITE[name](["a", value]) + RECORDS * (name == "msgpack"))
    for _ in range(2):
        data[chance.randrange(len(data))] = chance.randrange(256)
    pieces = PROTOCOLS[name].decode([bytes(data)], "client", transport)
    assert b"".join(piece.raw for piece in pieces) == data
    assert all(piece.spans() is not None for piece in pieces if hasattr(piece, "fields"))


@pytest.mark.parametrize("name", [*WRITE, "wspong"])
def test_a_message_past_a_limit_gets_a_note_and_blames_nobody(name):
    value = []
    for _ in range(40):
        value = [value]
    dialogue = Dialogue(name)
    dialogue.connect("websocket").client(WRITE.get(name, cbor2.dumps)(value))
    assert [(one.rule, one.level) for one in dialogue.findings()] == [("capture.message-size", "note")]


@pytest.mark.parametrize("transport", ["websocket", "tcp"])
def test_msgpackrs_records_are_maps(transport):
    dialogue = Dialogue()
    dialogue.connect(transport).server(RECORDS).server(LATER_RECORDS).server(RECORDS)
    assert [message.fields for message in dialogue.messages] == [STATE] * 3


@pytest.mark.parametrize(
    ("change", "players"),
    [("players[1].hp = 65", f"92 {PLAYER} 01 cc64 41 02 cc41"),
     ("players = [players[1]]", f"91 {PLAYER} 02 cc05"),
     ("players[0] = 0", f"92 00 {PLAYER} 02 05"),
     ("players[0] = {a=1}", f"92 d4727f 91 a161 01 {PLAYER} 02 05")],
)  # fmt: skip
def test_an_edit_keeps_each_record_defined_before_it_is_used(change, players):
    line = Bench(f"set {change}").connect("udp")
    line.client(RECORDS)
    assert line.got("server") == [bytes.fromhex(f"{HEAD} {players}")]


def test_a_record_with_a_huge_key_is_past_a_limit():
    bomb = bytes.fromhex("dc 10 00 d4 72 40 91") + msgpack.packb("k" * 9999) + b"\1" + b"\x40\1" * 0xFFF
    (piece,) = PROTOCOLS["msgpack"].decode([bomb], "client")
    assert [fault.rule.name for fault in piece.faults] == ["capture.message-size"]


def test_a_peer_that_writes_records_is_injected_with_one():
    line = Bench("inject hi once if type == state").connect("udp")
    line.client(RECORDS)
    assert line.got("server")[1] == bytes.fromhex("d4727f 91 a474797065 a26869")


class Hit(MsgpackMessage):
    type = TextTag("hit")
    hp = UInt(range=(0, 100))


class Duel(Protocol):
    name = "duel"
    transports = {"udp": None}
    messages = [Hit]


def test_a_declaration_in_messagepack_wins_and_judges_the_values():
    dialogue = Dialogue(extra=[Duel])
    connection = dialogue.connect("udp")
    for hp in (5, 6, 7, 8, 101):
        connection.client(msgpack.packb({"type": "hit", "hp": hp}))
    assert [message.hp for message in dialogue.messages] == [5, 6, 7, 8, 101]
    assert dialogue.blame == [("duel.range", "client")]
    assert Hit(hp=5).raw == msgpack.packb({"type": "hit", "hp": 5})


@needs_outside_captures
def test_where_no_game_is_found_the_next_steps_are_for_the_users_own():
    said = run("read", next((OUTSIDE / "stacks/udp-struct").glob("*.pcap"))).err
    assert "--all -Y 'udp.port == 27100'" in said
    assert "--load game.py" in said
    assert "pong" not in said


@pytest.mark.parametrize("command", [["read"], ["read", "-V"], ["stats"], ["check"]])
def test_a_name_from_the_wire_stays_text(command, tmp_path):
    said = [(0, json.dumps({"type": "go\x1b[2J\x9b\u202e", "\x1b": n}).encode()) for n in range(9)]
    (path := tmp_path / "game.pcap").write_bytes(pcap(packets(said)))
    result = run(*command, path)
    assert "json" in result.out
    assert not {"\x1b", "\x9b", "\u202e"} & {*result.out, *result.err}


HEADS = {
    "byte": lambda number: bytes([number]),
    "u16 big": lambda number: struct.pack(">H", number),
    "u16 little": lambda number: struct.pack("<H", number),
    "u32 little": lambda number: struct.pack("<I", number),
}
WORDS = {mark: lambda number, mark=mark: b"%d%s" % (number, mark) for mark in (b":", b" ", b"")}
IDS = {"join": 1, "state": 2, "move": 3}


@pytest.mark.parametrize("framing", ["websocket", "udp", "tcp u32"])
@pytest.mark.parametrize(
    ("name", "head"), [(name, head) for name in WRITE for head in HEADS] + [("json", one) for one in WORDS]
)
def test_an_id_before_the_value_is_its_type(name, head, framing):
    dialogue = Dialogue()
    connection = dialogue.connect(framing.split()[0])
    for side, type, values in SCRIPT:
        connection.send(side, FRAMINGS[framing]((HEADS | WORDS)[head](IDS[type]) + WRITE[name](values)))
    found = [(one.declaration.protocol, one.type, one.fields) for one in dialogue.messages]
    assert found == [(name, str(IDS[type]), values) for _, type, values in SCRIPT]
    assert not dialogue.findings()


def test_values_behind_an_id_are_edited_and_injected():
    line = Bench("set hp = 1 if type == 4", "inject 9 args=[true] if type == 4").connect("udp")
    line.client(b'\0\1{"name": "blobby"}')
    line.server(b'\0\2{"welcome": "to the arena"}')
    line.client(b'\0\4{"hp": 100 }')
    assert line.got("server")[1:] == [b'\0\4{"hp": 1 }', b"\0\x09[true]"]


@pytest.mark.parametrize(
    ("name", "framing", "other", "is_blamed"),
    [
        ("json", "websocket", struct.pack("<cff", b"{", 1.5, 2.5), False),
        ("json", "udp", b"[Server] welcome", False),
        ("json", "tcp", b"PING\n", False),
        ("json", "tcp", b"\xef\xbb\xbf", False),
        ("msgpack", "tcp", msgpack.packb(None), False),
        ("json", "websocket", b"{'type': 'move'}", True),
        ("json", "websocket", b'{"type": "\xff"}', True),
        ("json", "tcp", b'type": "move"}\n', True),
    ],
)
def test_only_what_was_meant_as_a_value_is_a_syntax_error(name, framing, other, is_blamed):
    dialogue = Dialogue()
    connection = dialogue.connect(framing)
    for side, type, values in SCRIPT * 2:
        connection.send(side, WRITE[name]({"type": type, **values}) + b"\n" * (name == "json"))
        if type == "move":
            connection.client(other)
    assert len(dialogue.messages) >= 8
    assert set(dialogue.blame) == ({(f"{name}.syntax", "client")} if is_blamed else set())


def test_a_long_first_message_on_websocket_is_waited_for():
    dialogue = Dialogue()
    wire = REPLY + frame(0x81, json.dumps({"type": "map", "tiles": [0] * 50_000}).encode())
    connection = dialogue.connect("tcp").client(REQUEST)
    for start in range(0, len(wire), 1400):
        connection.server(wire[start : start + 1400])
    assert [message.type for message in dialogue.messages] == ["map"]


@pytest.mark.parametrize("framing", ["tcp u32", "tcp u16 whole", "tcp digits and blanks"])
def test_a_first_message_is_edited_though_its_length_came_apart(framing):
    body, edited = (WRITE["json"]({"type": "join", "player": name}) for name in ("blobby", "x"))
    line = Bench('set player = "x"').connect()
    line.client(FRAMINGS[framing](body).removesuffix(body), body, every=0.04)
    assert line.stream("server") == FRAMINGS[framing](edited)


@pytest.mark.parametrize("closes", [False, True])
def test_a_first_write_that_only_looks_like_a_length_is_not_kept_for_long(closes):
    bench = Bench('set player = "x"')
    line = bench.connect()
    line.client(b"\0\0\0\7")
    line.hang_up("client") if closes else bench.wait(0.1)
    assert line.got("server") == [b"\0\0\0\7", *["fin"] * closes]


def test_a_key_that_an_events_own_name_hides_is_pointed_out(tmp_path):
    said = [(0, b'{"type": "hit", "time": 5, "kind": "axe"}')] * 3
    (path := tmp_path / "game.pcap").write_bytes(pcap(packets(said)))
    assert "write json.time" in run("read", path, "-Y", "time == 5").err
    assert "write json." not in run("read", path, "-Y", "json.time == 5 && frame > 1").err
    assert "json.kind" in run("read", path, "-Y", "kind == axe").err
