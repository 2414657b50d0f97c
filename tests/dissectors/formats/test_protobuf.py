"""Protobuf, with Google's library as the writer and as the judge."""

import functools
import random
import struct

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from hypothesis import given
from hypothesis import strategies as st

import netcord
from analyzer.output.spans import leaves
from analyzer.schema_files import read_schema
from dissectors.toolkit import EncodeError, NetcordError, Path
from tests.support.cli import run
from tests.support.dialogue import Dialogue
from tests.support.paths import SAMPLES
from tests.support.relayed import Bench

ARENA = SAMPLES / "protobuf/arena.pcap"
COMMON = """
syntax = "proto3";
package game;
enum Team { NEUTRAL = 0; RED = 1; BLUE = 2; }
message Player { uint32 id = 1; float x = 2; int32 hp = 3; Team team = 4; }
"""
GAME = """
syntax = "proto3";
package game;
import "shared/common.proto";
import "google/protobuf/any.proto";
import "google/protobuf/timestamp.proto";
message Join { string name = 1; }
message Move { uint32 seq = 1; float dx = 2; }
message Leave {}
message Welcome { string motto = 1; google.protobuf.Timestamp at = 2; }
message State {
  uint64 tick = 1; repeated Player players = 2; repeated sint32 walls = 3; map<string, int32> scores = 4;
  bytes token = 5; double wind = 6; bool over = 7; optional sfixed64 seed = 8;
}
message ClientMessage { oneof body { Join join = 1; Move move = 2; Leave leave = 3; } uint32 ack = 15; }
message ServerMessage { oneof body { Welcome welcome = 1; State state = 2; } }
enum MsgId { MSG_NONE = 0; MSG_JOIN = 1; MSG_MOVE = 2; MSG_LEAVE = 3; MSG_WELCOME = 200; MSG_STATE = 201; }
message Named { string type = 1; bytes data = 2; }
message Wrapper { google.protobuf.Any payload = 1; }
message Packet { MsgId id = 1; bytes body = 2; }
"""
IDS = {"Join": 1, "Move": 2, "Leave": 3, "Welcome": 200, "State": 201}


@pytest.fixture(scope="module")
def schema(tmp_path_factory):
    """A descriptor set, compiled once from files in two folders."""
    root = tmp_path_factory.mktemp("schema")
    for name, text in (("shared/common.proto", COMMON), ("game/game.proto", GAME)):
        (root / name).parent.mkdir()
        (root / name).write_text(text.replace("\n", "\r\n"), encoding="utf-16")
    (root / "game.pb").write_bytes(read_schema(str(root / "game/game.proto")).content)
    return str(root / "game.pb")


@pytest.fixture(scope="module")
def make(schema):
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString(read_schema(schema).content).file:
        pool.Add(file)
    return lambda name, /, **values: message_factory.GetMessageClass(
        pool.FindMessageTypeByName(f"game.{name}")
    )(**values)


def wrapped(make, style, name, values):
    body = make(name, **values).SerializeToString()
    if style == "envelope":
        envelope = "ClientMessage" if IDS[name] < 100 else "ServerMessage"
        return make(envelope, **{name.lower(): values}).SerializeToString()
    if style == "packet":
        return make("Packet", id=IDS[name], body=body).SerializeToString()
    if style == "named":
        return make("Named", type=name.lower(), data=body).SerializeToString()
    return struct.pack(style, IDS[name]) + body


def play(make, style, transport="websocket", prefix=None, **decoding):
    dialogue = Dialogue(**decoding)
    connection = dialogue.connect(transport)
    script = [("Join", {"name": "blobby"}), ("Welcome", {"motto": "have fun"})]
    for tick in range(1, 4):
        players = [{"id": 1, "x": tick + 0.5, "hp": -1, "team": "RED"}]
        script += [("Move", {"seq": tick, "dx": 1.5}), ("State", {"tick": tick, "players": players})]
    for name, values in [*script, ("Leave", {})]:
        payload = wrapped(make, style, name, values)
        head = struct.pack(prefix, len(payload)) if prefix else b""
        connection.send("client" if IDS[name] < 100 else "server", head + payload)
    return dialogue


@pytest.mark.parametrize("style", ["envelope", "packet", "named", "B", ">H", "<H", ">I"])
@pytest.mark.parametrize(("transport", "prefix"), [("websocket", None), ("udp", None), ("tcp", "<I")])
def test_the_schema_shows_how_each_direction_names_its_messages(schema, make, style, transport, prefix):
    dialogue = play(make, style, transport, prefix, extra=[schema])
    types = [message.type.lower() for message in dialogue.messages]
    assert types == ["join", "welcome", *["move", "state"] * 3, "leave"]
    assert dialogue.messages[3].fields["players"] == [{"id": 1, "x": 1.5, "hp": -1, "team": "RED"}]
    assert not dialogue.findings("error")


@pytest.mark.parametrize(
    ("style", "type", "fields"),
    [("envelope", "2", {"2": {"1": 1, "2": 1.5}}), (">H", "2", {"1": 1, "2": 1.5})],
)
def test_with_no_schema_fields_go_by_number(make, style, type, fields):
    move = play(make, style).messages[2]
    assert (move.declaration.protocol, move.type, move.fields) == ("protobuf", type, fields)


@pytest.mark.parametrize("header", [">{size}H{id}H", "<{id}H{size}I", ">{size}I{id}I", "<{id}B{size}H"])
def test_a_length_that_leaves_out_the_id_beside_it_is_found(schema, make, header):
    dialogue = Dialogue(extra=[schema])
    connection = dialogue.connect()
    for tick in range(1, 5):
        for side, name, values in (
            ("client", "Move", {"dx": tick}),
            ("server", "Welcome", {"motto": "hi" * tick}),
        ):
            body = make(name, **values).SerializeToString()
            numbers = (IDS[name], len(body)) if header[1:].startswith("{id") else (len(body), IDS[name])
            connection.send(side, struct.pack(header.format(id="", size=""), *numbers) + body)
    assert [message.type for message in dialogue.messages] == ["Move", "Welcome"] * 4


def test_an_any_is_opened_and_edited(schema, make):
    def wrapper(seq):
        message = make("Wrapper")
        message.payload.Pack(make("Move", seq=seq))
        return message.SerializeToString()

    bench = Bench(
        "set value.seq = 2", protocol="protobuf", load=[schema], options=["protobuf.message=Wrapper"]
    )
    line = bench.connect("udp")
    line.client(wrapper(1))
    assert line.got("server") == [wrapper(2)]


@pytest.mark.parametrize("style", ["packet", "named"])
def test_a_message_in_an_envelopes_bytes_is_edited_and_injected(schema, make, style):
    line = Bench("set seq = 2", "inject join name=x once", load=[schema]).connect("udp")
    line.client(wrapped(make, style, "Move", {"seq": 1, "dx": 1.5}))
    assert line.got("server") == [
        wrapped(make, style, "Move", {"seq": 2, "dx": 1.5}),
        wrapped(make, style, "Join", {"name": "x"}),
    ]


@pytest.mark.parametrize("style", ["envelope", "packet", ">H"])
def test_spans_are_named_by_the_paths_of_the_fields(schema, make, style):
    state = play(make, style, extra=[schema]).messages[3]
    assert {span.name: span.value for span in leaves(state)}["players[0].hp"] == -1


def test_an_enums_name_needs_no_quotes(schema, make):
    line = Bench("set players.team = BLUE if players.team == red", load=[schema]).connect("udp")
    line.server(wrapped(make, "envelope", "State", {"tick": 1, "players": [{"team": "RED"}]}))
    assert line.got("client") == [wrapped(make, "envelope", "State", {"tick": 1, "players": [{"team": 2}]})]


@pytest.mark.parametrize("text", ["2.4 < 100", "protobuf.2.4 < 100", "2.4 in {0..99}"])
def test_a_filter_takes_a_fields_number(text):
    named = netcord.read(ARENA, "players.hp < 100", load=[str(ARENA.with_suffix(".proto"))])
    assert (
        [one.no for one in netcord.read(ARENA, f"type == 103 && {text}")] == [one.no for one in named] != []
    )


def test_options_settle_what_cannot_be_found(schema, make):
    options = ["protobuf.client=7:Join,0x10:Move", "protobuf.id=1+u8+2"]
    dialogue = Dialogue("protobuf", extra=[schema], options=options)
    dialogue.connect("udp").client("ff 07 ff ff 0a 01 61").client("ff 10 ff ff 08 05")
    assert [(one.type, one.fields) for one in dialogue.messages] == [
        ("Join", {"name": "a"}),
        ("Move", {"seq": 5, "dx": 0.0}),
    ]


@pytest.mark.parametrize(
    ("option", "words"),
    [("client=ClientMesage", "Did you mean ClientMessage"), ("id=u12", "can't be u12"),
     ("server=Team", "list the ids")],
)  # fmt: skip
def test_a_wrong_option_is_refused_at_once(schema, option, words):
    with pytest.raises(NetcordError, match=words):
        Dialogue(extra=[schema], options=[f"protobuf.{option}"])


@functools.cache
def state_codec(schema):
    registry = Dialogue(extra=[schema], options=["protobuf.message=State"]).engine.settings.registry
    return registry["protobuf"].default_codec


INT32 = st.integers(-(2**31), 2**31 - 1)
PLAYERS = st.fixed_dictionaries(
    {"id": st.integers(0, 2**32 - 1), "x": st.floats(width=32, allow_nan=False), "hp": INT32,
     "team": st.sampled_from(["NEUTRAL", "RED", "BLUE"])}
)  # fmt: skip
STATES = st.fixed_dictionaries(
    {"tick": st.integers(0, 2**64 - 1), "players": st.lists(PLAYERS, max_size=3),
     "walls": st.lists(INT32, max_size=3), "scores": st.dictionaries(st.text(max_size=3), INT32, max_size=2),
     "token": st.binary(max_size=4), "wind": st.floats(allow_nan=False), "over": st.booleans()},
    optional={"seed": st.integers(-(2**63), 2**63 - 1)},
)  # fmt: skip


@given(STATES, STATES)
def test_values_are_read_and_edited_as_the_library_has_them(schema, make, old, new):
    codec = state_codec(schema)
    message = codec.read(make("State", **old).SerializeToString())
    assert message.fields == old
    assert type(make("State")).FromString(codec.edit(message, new)) == make("State", **new)
    assert sum(span.bits for span in message.spans() if not span.depth) == 8 * len(message.raw)


@given(STATES, st.randoms(use_true_random=False))
def test_damaged_bytes_are_read_if_the_library_reads_them(schema, make, values, chance):
    data = bytearray(make("State", **values).SerializeToString() + b"\x08\x01")
    data[chance.randrange(len(data))] = chance.randrange(256)
    message = state_codec(schema).decode(bytes(data), 0, len(data))
    try:
        type(make("State")).FromString(bytes(data))
    except Exception:
        assert message is None
    else:
        assert message.spans()


def test_random_bytes_are_no_game_and_break_nothing():
    chance = random.Random(1)
    for protocol in [None] * 8 + ["protobuf"] * 8:
        dialogue = Dialogue(protocol)
        connection = dialogue.connect("udp")
        for _ in range(40):
            connection.send(chance.choice(["client", "server"]), chance.randbytes(chance.randrange(1, 12)))
        assert bool(protocol) or not dialogue.messages
        assert all(message.spans() is not None for message in dialogue.messages)


def test_an_edit_keeps_unknown_fields_their_order_and_padded_varints(schema):
    # Field 99 is unknown, the tick is padded, and the player has an unknown field 9 before its hp.
    head, tail = "9a 06 02 68 69  08 81 00", "38 01"
    message = state_codec(schema).read(bytes.fromhex(f"{head} 12 04 48 07 18 64 {tail}"))
    assert (message.fields["99"], message.fields["players"][0]["9"]) == ("hi", 7)
    edited = message.edit({Path.parse("players[0].hp"): -1})
    assert edited.raw == bytes.fromhex(f"{head} 12 0d 48 07 18 {'ff' * 9} 01 {tail}")


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [("tick", -1, "is uint64"), ("players[0].team", "REDD", "Did you mean RED"),
     ("players[0].x", 1e40, "is float"), ("players", 3, "a list of Player")],
)  # fmt: skip
def test_a_value_that_does_not_fit_is_refused(schema, path, value, words):
    with pytest.raises(EncodeError, match=words):
        state_codec(schema).read(b"\x12\x00").edit({Path.parse(path): value})


def test_rules_edit_and_inject_from_the_first_message(schema, make):
    rules = ['set name = "x" if type == join', "inject state tick=7 to client once if type == join"]
    line = Bench(*rules, load=[schema]).connect("udp")
    line.client(make("ClientMessage", join={"name": "blobby"}, ack=3).SerializeToString())
    assert line.got("server") == [make("ClientMessage", join={"name": "x"}, ack=3).SerializeToString()]
    assert line.got("client") == [make("ServerMessage", state={"tick": 7}).SerializeToString()]


@pytest.mark.parametrize(
    ("payload", "rule"),
    [(b"\x12\x05\x08", "protobuf.syntax"), (b"\x08\x01" * 70_000, "capture.message-size"),
     (b"\x0b" * 5_000, "capture.message-size")],
    ids=["cut short", "too many", "too deep"],
)  # fmt: skip
def test_a_faulty_or_huge_message_gets_a_finding(payload, rule):
    dialogue = Dialogue("protobuf", options=["protobuf.id=none"])
    dialogue.connect("websocket").client(payload)
    assert [finding.rule for finding in dialogue.findings()] == [rule]


@pytest.mark.parametrize(
    ("text", "words"),
    [('syntax = "proto3";\nmessage A { int x = 1; }', r"bad\.proto, line 2: .*int"),
     ('import "gone.proto";', "imports gone.proto, which is in no folder")],
)  # fmt: skip
def test_a_schema_that_does_not_compile_is_explained(tmp_path, text, words):
    (tmp_path / "bad.proto").write_text(text)
    with pytest.raises(NetcordError, match=words):
        netcord.read(ARENA, load=[str(tmp_path / "bad.proto")])


def test_the_sample_is_read_by_name():
    result = run("read", ARENA, "--load", ARENA.with_suffix(".proto"), "-Y", "type == welcome", "-e", "walls")
    assert result.out.split() == ["-40,0,300,-7"]
