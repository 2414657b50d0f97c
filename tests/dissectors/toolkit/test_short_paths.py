"""Each short path gives what the general path gives, on lawful messages and on damaged ones."""

import copy
import json
from random import Random

import cbor2
import msgpack
import pytest

import netcord
from analyzer.output.records import dump_lines, json_lines, record
from analyzer.pipeline import Pipeline
from analyzer.sessions.choices import Decoding
from dissectors.toolkit import Incomplete, Reader
from dissectors.toolkit.fields.block import Block
from dissectors.toolkit.formats.structured.shortcut import Shortcut
from netcord import AnyValue, Bool, Float, Group, Int, List, Reserved, Tag, Text, TextTag, UInt
from netcord.advanced import lazy
from tests.support.dialogue import Dialogue

FORMATS = {
    "JsonMessage": lambda value: json.dumps(value).encode(),
    "CborMessage": cbor2.dumps,
    "MsgpackMessage": msgpack.packb,
}
ODD_VALUES = [
    None,
    True,
    0,
    1,
    -1,
    2,
    300,
    1.0,
    2.5,
    1e9,
    1 << 63,
    "",
    "a:b",
    "state",
    [],
    [1, 2],
    {},
    {"x": 1},
]


class Place(Group):
    x = Float(range=(0, 100))
    y = Float()


class Player(Group):
    team = UInt(bits=8, names=("red", "blue"))
    name = Text(optional=True)
    place = Place()
    alive = Bool()


def outcome(codec, data):
    try:
        message = codec.decode(data, 0, len(data))
    except Incomplete:
        return "incomplete"
    return message and (repr(message.fields), message.raw, list(message.faults))


def changed(value, random):
    """The value with one thing inside it replaced, removed, added or moved."""
    if not isinstance(value, list | dict) or not value or random.random() < 0.05:
        return copy.deepcopy(random.choice(ODD_VALUES))
    value, chance = copy.copy(value), random.random()
    place = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if chance < 0.7:
        value[place] = changed(value[place], random)
    elif chance < 0.8:
        del value[place]
    elif isinstance(value, list):
        value.append(value[place])
    else:
        value[place if chance < 0.9 else "extra"] = value.pop(place)
    return value


@pytest.mark.parametrize("shape", ["map", "array"])
@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("base", FORMATS)
def test_lists_and_groups_read_alike_on_both_paths(base, alone, shape, monkeypatch):
    class State(getattr(netcord, base), shape=shape, alone=alone):
        kind = TextTag("state")
        count = UInt(bits=8)
        players = List(Player(), count="count")
        grid = List(List(Int(bits=8), count=2))
        rest = AnyValue()
        note = Text(optional=True)

    players = [
        {"team": 0, "name": "Ann", "place": {"x": 1.5, "y": 2}, "alive": True},
        {"team": 1, "place": [3, 4.5], "alive": False},
    ]
    usual = {"kind": "state", "count": 2, "players": players, "grid": [[1, -2]], "rest": {"a": [{"b": 1}]}}
    usual["note"] = "hi"
    usual = usual if shape == "map" else list(usual.values())
    random, write = Random(1), FORMATS[base]
    lawful = write(usual)
    inputs = [write(changed(usual, random)) for _ in range(300)]
    inputs += [lawful + lawful, lawful + b" ", lawful + b"\n" + lawful, b" " + lawful, lawful[:-1]]
    inputs.append(lawful.replace(b'"y": 2', b'"y": 2, "y": 3'))
    for at in range(len(lawful)):
        inputs.append(lawful[:at] + random.randbytes(1) + lawful[at + 1 :])
    codec = State.codec_for(None)
    with monkeypatch.context() as patch:
        patch.setattr(codec, "_parse", None)
        assert outcome(codec, lawful)[2] == []
    quick = [outcome(codec, data) for data in inputs]
    monkeypatch.setattr(Shortcut, "load", lambda *_: None)
    assert quick == [outcome(codec, data) for data in inputs]


@pytest.mark.parametrize("order", ["big", "little"])
def test_a_block_of_integers_reads_alike_on_both_paths(order):
    class Update(netcord.Message):
        kind = Tag(1, bits=1)
        unused = Reserved(bits=1)
        x = Int(bits=6)
        y = UInt(bits=8, range=(0, 200))
        z = Int(bits=13)
        mode = UInt(bits=3, names=tuple("abcdefg"))

    tag, unused, x, y, z, mode = Update.declaration.fields
    block, random, read = Block([[tag, unused, x], [y], [z, mode]], order), Random(2), 0
    short_path = block.flawless_source().reader(Update.codec_for(), faults="[]")
    for _ in range(500):
        raw, values, faults = random.randbytes(4), {}, []
        is_flawless = block.unpack(raw, values, faults) and not faults
        message = short_path(raw)
        assert (message and message.fields) == (values if is_flawless else None)
        read += is_flawless
    assert read > 50


@pytest.mark.parametrize("order", ["big", "little"])
def test_words_of_any_width_read_alike_on_both_paths(order):
    class Wide(netcord.Message):
        a = Int(bits=24)
        b = UInt(bits=64)
        c = Int(bits=13)
        d = UInt(bits=27)
        e = Int(bits=8, range=(-100, 100))

    a, b, c, d, e = Wide.declaration.fields
    block, random = Block([[a], [b], [c, d], [e]], order), Random(3)
    short_path = block.flawless_source().reader(Wide.codec_for(), faults="[]")
    for _ in range(200):
        raw, values, faults = random.randbytes(block.size), {}, []
        block.unpack(raw, values, faults)
        message = short_path(raw)
        assert (message and message.fields) == (None if faults else values)
        assert short_path(raw[1:]) is short_path(raw + b"0") is None


@pytest.mark.parametrize("base", ["CborMessage", "MsgpackMessage"])
@pytest.mark.parametrize("shape", ["array", "map"])
def test_a_message_of_numbers_reads_alike_on_both_paths(base, shape):
    class Ball(getattr(netcord, base), shape=shape):
        kind = Tag(3)
        x = Float(range=(0, 1))
        y = Float(finite=True)
        z = Float()
        spin = Int(bits=8, range=(-3, 100))

    codec, random, read = Ball.codec_for(), Random(4), 0
    for _ in range(400):
        y = random.choice([random.random(), 0.5, 100_000.5, float("inf")])
        values = {"kind": 3, "x": 1.2 * random.random(), "y": y, "z": random.choice([0.1, -2.0])}
        values["spin"] = random.choice([0, 0, 7, 10, -1, -4, 99])
        content = values if shape == "map" else list(values.values())
        is_narrow = random.random() < 0.5
        if base == "CborMessage":
            raw = bytearray(cbor2.dumps(content, canonical=is_narrow))
        else:
            raw = bytearray(msgpack.packb(content, use_single_float=is_narrow))
        if random.random() < 0.5:
            raw[random.randrange(len(raw))] = random.randrange(256)
        if (quick := codec.read_flawless(bytes(raw))) is not None:
            general = codec.decode(bytes(raw), 0, len(raw))
            assert (repr(quick), quick.raw, []) == (repr(general), general.raw, list(general.faults))
            read += 1
    assert read > 50


@pytest.mark.parametrize("value", [float("nan"), b"\0", 1 << 70, "\ud800", "%d \0 null", None, "\x9b"])
def test_a_template_takes_values_that_json_lacks(value, request):
    pipeline = Pipeline(Decoding().settings(), print)
    source = pipeline.open([str(request.config.rootpath / "captures/socketio/lobby.pcap")])
    events = [event for batch in pipeline.run(source) for event in batch]
    for event in events:
        event.role = value if isinstance(value, str) else event.role
        if event.message:
            event.message.fields = {"odd": value}
    assert json_lines(events) == dump_lines(map(record, events))


@pytest.mark.parametrize("name", ["raknet/arena.pcap", "enet/arena.pcap", "socketio/lobby.pcap"])
def test_records_from_templates_are_those_of_each_event(name, request):
    pipeline = Pipeline(Decoding().settings(), print)
    source = pipeline.open([str(request.config.rootpath / "captures" / name)])
    events = [event for batch in pipeline.run(source) for event in batch]
    assert len(events) > 20
    assert json_lines(events) == dump_lines(map(record, events))


def test_a_flat_protobuf_message_reads_alike_on_both_paths(request, monkeypatch):
    folder = request.config.rootpath / "captures" / "protobuf"

    def fields():
        events = netcord.read(folder / "arena.pcap", load=[folder / "arena.proto"], filter="type == State")
        return [repr(event.fields) for event in events]

    quick = fields()
    monkeypatch.setattr("dissectors.formats.protobuf.message_types.MessageType._flat", None)
    assert len(quick) > 10
    assert quick == fields()


@pytest.mark.parametrize("name", ["pong/bots.pcapng", "wspong/remote-game.pcap", "raknet/arena.pcap"])
def test_a_game_with_losses_reads_alike_when_no_write_bypasses_its_reader(name, request, monkeypatch):
    def records():
        pipeline, random = Pipeline(Decoding().settings(), print), Random(5)
        packets = [
            one
            for batch in pipeline.open([str(request.config.rootpath / "captures" / name)])
            for one in batch
        ]
        pipeline.flows.feed(
            [one for index, one in enumerate(packets) if index < 20 or random.random() > 0.02]
        )
        return [record(event) for event in pipeline.finish()]

    offered = []
    with monkeypatch.context() as patch:
        patch.setattr(Reader, "short_paths", property(lambda _: {}, lambda _, paths: offered.append(paths)))
        general = records()
    assert sum(map(bool, offered)) > 20
    assert records() == general


def test_a_dialect_that_a_referee_sets_counts_from_the_next_datagram():
    class Step(netcord.Message):
        kind = Tag(1)
        x = UInt(bits=16)

    readers = []

    class Referee(netcord.Session):
        def message(self, peer, message, time):
            if message.x == 3:
                readers[-2].dialect = Walk.dialects[1]

    class Walk(netcord.Protocol):
        name, transports, messages, session = "walk", {"udp": None}, [Step], Referee
        dialects = [netcord.Dialect("big"), netcord.Dialect("little", order="little")]

        def reader(self, peer, session=None):
            readers.append(super().reader(peer, session))
            return readers[-1]

    dialogue = Dialogue("walk", options=["walk.dialect=big"], extra=[Walk])
    ends = dialogue.connect("udp")
    for raw in ("010001", "010002", "010002", "010002", "010003", "010500"):
        ends.send("client", raw)
    assert [message.x for message in dialogue.messages] == [1, 2, 2, 2, 3, 5]


def test_a_part_that_cannot_be_imported_is_named():
    class Lost(netcord.Protocol):
        name, messages, bot = "lost", [type("Jump", (netcord.Message,), {"kind": Tag(1)})], lazy("json:Typo")

    with pytest.raises(netcord.NetcordError, match=r"Lost: lazy\('json:Typo'\) names no module:Class"):
        _ = Lost.bot
