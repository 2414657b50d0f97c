"""`netcord learn`, on games whose bytes are made here with `struct`."""

import ast
import json
import math
import struct
import subprocess
import sys
import zlib
from itertools import accumulate
from random import Random

import pytest

import netcord
from analyzer.cli.running import read_files
from analyzer.learn import traffic
from analyzer.learn.drafting import learn
from analyzer.learn.hints import Hints, parse_length
from analyzer.sessions.choices import Decoding
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from benchmarks.inputs import START, save
from benchmarks.learning import Truth, score, score_game
from benchmarks.random_games import Game
from dissectors.toolkit.peers import Address
from tests.support.cli import run
from tests.support.paths import OUTSIDE, ROOT, needs_outside_captures


def capture(path, writes, transport="tcp", port=7000):
    """Each write is an end and its bytes."""
    kind = TcpConversation if transport == "tcp" else UdpConversation
    wire = kind(Address("10.0.0.1", 50000), Address("10.0.0.2", port))
    packets = wire.handshake(START) if transport == "tcp" else []
    for index, (end, data) in enumerate(writes):
        packets += wire.data(end, data, START + 0.02 * index)
    return save(packets, path)


def drafted(tmp_path, writes, transport="tcp", **hints):
    """The draft's source, and the messages that it gives."""
    path = capture(tmp_path / "game.pcap", writes, transport)
    lesson = learn([str(path)], "game", Decoding(), Hints(**hints), read_files, print)
    (tmp_path / "game.py").write_text(lesson.source)
    events = [
        one for one in netcord.read(path, load=str(tmp_path / "game.py")) if one.kind in ("message", "data")
    ]
    assert {(one.protocol, one.kind, *one.findings) for one in events} == {("game", "message")}
    return lesson.source, [one.message for one in events]


def broken(tmp_path, writes, transport="tcp"):
    """The rules that a later build breaks."""
    later = capture(tmp_path / "later.pcap", writes, transport)
    events = netcord.read(later, load=str(tmp_path / "game.py"))
    return {(one.rule, one.peer) for event in events for one in event.findings if one.level != "note"}


def tanks(ticks=40):
    """The ends, and each message's type and body."""
    yield 0, b"\1" + struct.pack("<H16s", 7, b"Gandalf")
    for tick in range(ticks):
        yield 0, b"\2" + struct.pack("<Ibh", tick, tick % 3 - 1, 40 * (tick % 17) - 300)
        count = 1 + tick // 7 % 3
        records = [
            struct.pack("<Bff", n + 1, 90 * math.sin(tick / 9 + n), 3.3 * tick + n) for n in range(count)
        ]
        yield 1, b"\3" + bytes([count]) + b"".join(records)
        if tick % 4 == 0:
            text = b"good game everyone"[: 4 + tick % 13]
            yield 1, b"\4" + bytes([len(text)]) + text


def joined(messages, frame):
    """Successive messages of one end share a write."""
    writes = []
    for end, body in messages:
        if writes and writes[-1][0] == end:
            writes[-1][1] += frame(body)
        else:
            writes.append([end, frame(body)])
    return writes


def sealed(messages):
    numbers = [0, 0]
    for index, (end, body) in enumerate(messages):
        numbers[end] += 1
        data = struct.pack("<4sHHI", b"TANK", numbers[end], numbers[1 - end], 5000 + 20 * index) + body
        yield end, data + struct.pack("<I", zlib.crc32(data))


FRAMES = {
    "u16": lambda body: struct.pack("<H", len(body)) + body,
    "u32 of the whole, in the other order": lambda body: struct.pack(">I", len(body) + 4) + body,
    "after the type": lambda body: b"TANK" + body[:1] + struct.pack("<H", len(body) - 1) + body[1:],
    "none": lambda body: body,
    "a delimiter": lambda body: body + b"\xde\xad\xbe\xef",
    "zlib": lambda body: struct.pack("<H", len(zlib.compress(body))) + zlib.compress(body),
    "zlib for one type": lambda body: FRAMES["u16"](
        body[:1] + zlib.compress(body[1:]) if body[0] == 3 else body
    ),
    "zlib by a flag": lambda body: FRAMES["u16"](
        bytes([body[0] | 128]) + zlib.compress(body[1:]) if len(body) > 12 else body
    ),
    "a checksum": lambda body: bytes([len(body) + 4]) + body + struct.pack("<I", zlib.crc32(body)),
}


@pytest.mark.parametrize("frame", FRAMES)
def test_the_fields_are_found_in_any_framing(frame, tmp_path):
    _, messages = drafted(tmp_path, joined(tanks(), FRAMES[frame]))
    assert [one.type for one in messages] == [f"TYPE{body[0]}" for _, body in tanks()]
    assert messages[0].fields == {"uint_1": 7, "text_1": "Gandalf"}
    assert messages[1].fields == {"sequence": 0, "int_1": -1, "int_2": -300}
    assert messages[2].fields == {"items_1": [{"uint_1": 1, "float_1": 0.0, "float_2": 0.0}]}
    assert messages[3].fields == {"text_1": "good"}


def test_a_stream_that_is_cut_anywhere_gives_the_same_messages(tmp_path):
    random, writes = Random(1), []
    for end in (0, 1):
        data = b"".join(FRAMES["u16"](body) for sender, body in tanks(80) if sender == end)
        cuts = [0, *accumulate(random.randint(1, 60) for _ in range(len(data)))]
        writes += [(end, data[a:b]) for a, b in zip(cuts, cuts[1:]) if a < len(data)]  # noqa: B905, RUF007
    _, messages = drafted(tmp_path, writes)
    assert sorted(one.raw[2:] for one in messages) == sorted(body for _, body in tanks(80))


def test_a_datagram_may_hold_several_messages(tmp_path):
    pings = [
        (end, body + b"\5" + bytes([n])) if n % 3 else (end, body) for n, (end, body) in enumerate(tanks())
    ]
    pings += [(end, b"\5\x77") for end in (0, 1)]
    _, messages = drafted(tmp_path, joined(pings, bytes), "udp")
    assert [one.raw for one in messages if one.type != "TYPE5"] == [body for _, body in tanks()]


def test_a_datagram_may_have_a_header_before_its_messages(tmp_path):
    frame = FRAMES["u16"]
    datagrams = [(end, frame(body) + frame(b"\5\1") * (n % 3)) for n, (end, body) in enumerate(tanks())]
    _, messages = drafted(tmp_path, list(sealed(datagrams)), "udp")
    inner = [{"type": "TYPE2", "sequence": 0, "int_1": -1, "int_2": -300}, {"type": "TYPE5", "uint_1": 1}]
    assert messages[1].fields == {"sequence": 2, "ack": 0, "clock": 5020, "messages": inner}


@pytest.mark.parametrize(
    ("writes", "transport", "last"),
    [
        ([*sealed(tanks()), (0, b"\0")], "udp", "BARE_SHORT1"),
        (joined([*tanks(), (0, b"")], FRAMES["u16"]), "tcp", "SHORT0"),
    ],
    ids=["datagram", "frame"],
)
def test_a_keep_alive_does_not_hide_the_header(writes, transport, last, tmp_path):
    _, messages = drafted(tmp_path, writes, transport)
    assert [one.type for one in messages] == [*(f"TYPE{body[0]}" for _, body in tanks()), last]


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_no_type_is_invented(transport, tmp_path):
    writes = [(n % 2, struct.pack(">ff", n * 1.1, n * 0.25)) for n in range(60)]
    _, messages = drafted(tmp_path, writes, transport)
    assert {(one.type, *one.fields) for one in messages} == {("PAYLOAD", "float_1", "float_2")}


def test_a_type_that_never_begins_a_write_is_found(tmp_path):
    ticks = [
        [
            struct.pack("<BI", 1, tick),
            *(struct.pack("<BBf", 2, n, 1.3 * tick + n) for n in range(1 + tick % 4)),
        ]
        for tick in range(40)
    ]
    writes = [(1, b"".join(tick)) for tick in ticks] + [(0, struct.pack("<BH", 3, n)) for n in range(20)]
    _, messages = drafted(tmp_path, writes)
    assert [one.raw for one in messages if one.type != "TYPE3"] == [raw for tick in ticks for raw in tick]


def test_a_rule_edits_a_field_inside_a_compressed_type(tmp_path):
    frame = FRAMES["zlib for one type"]
    drafted(tmp_path, joined(tanks(), frame))
    arguments = ["--load", "game.py", "--rule", "set items_1.uint_1 = 9", "-w", "out.pcapng"]
    assert run("rewrite", "game.pcap", *arguments, cwd=tmp_path).code == 0
    events = netcord.read(tmp_path / "out.pcapng", protocol="raw")
    written = b"".join(one.raw for one in events if one.side == "server")
    assert written.startswith(frame(b"\3\1\x09" + bytes(8)) + frame(b"\4\4good"))


def test_a_header_is_shared_and_named(tmp_path):
    source, messages = drafted(tmp_path, list(sealed(tanks())), "udp")
    assert list(messages[5].fields)[:3] == ["sequence", "ack", "clock"]
    assert 'magic = Tag(b"TANK")' in source
    assert 'checksum = Checksum(UInt(bits=32), "crc32", trailing=True)' in source
    assert "range=" not in source


@pytest.mark.parametrize(
    ("end", "body", "rule"),
    [
        (0, b"\x09\0", "game.framing"),
        (0, b"\2" + bytes(5), "game.framing"),
        (1, b"\2" + bytes(7), "game.framing"),
        (1, b"\3\1\1" + struct.pack("<ff", math.nan, 0), "game.range"),
    ],
    ids=["new type", "missing field", "wrong sender", "NaN"],
)
def test_a_later_binary_build_is_judged(end, body, rule, tmp_path):
    drafted(tmp_path, joined(tanks(), FRAMES["u16"]))
    assert broken(tmp_path, joined(tanks(300), FRAMES["u16"])) == set()
    later = [*tanks(), (end, body), *tanks(3)]
    assert broken(tmp_path, joined(later, FRAMES["u16"])) == {(rule, ("client", "server")[end])}


def test_a_large_capture_is_sampled_and_its_late_types_are_found(tmp_path, monkeypatch):
    monkeypatch.setattr(traffic, "SAMPLE_WRITES", 50)
    late = [(1, b"\x08" + struct.pack("<f", 1.5 * n)) for n in range(12)]
    _, messages = drafted(tmp_path, joined([*tanks(60), *late], FRAMES["u16"]))
    assert (messages[-1].type, messages[-1].fields) == ("TYPE8", {"float_1": 16.5})


def test_what_the_user_states_is_taken(tmp_path):
    # With one size and one type, nothing shows the length.
    writes = [(n % 2, struct.pack(">HBH", 3, 9, n)) for n in range(30)]
    source, messages = drafted(tmp_path, writes, lengths=parse_length("u16be"), type_offset=2)
    assert "length = Length(UInt(bits=16))" in source
    assert {one.type for one in messages} == {"TYPE9"}


def test_lines_of_text_are_split_into_words(tmp_path):
    lines = [f"MOVE {n} {n / 4}\n" if n % 3 else f"SAY hello {'there ' * (n % 4)}you\n" for n in range(30)]
    _, messages = drafted(tmp_path, [(n % 2, line.encode()) for n, line in enumerate(lines)])
    assert [(one.type, *one.fields.values()) for one in messages[3:5]] == [
        ("SAY", "hello", "there there there you"),
        ("MOVE", 4, 1.0),
    ]


def arena(*more):
    players = {"1041": {"x": 1.5, "name": "ada"}, "77": {"x": 2, "name": "bo"}}
    sent = [(0, {"type": "join", "name": "ada", "from": "menu"})]
    for tick in range(10):
        sent += [(0, {"type": "move", "dx": tick / 2}), (1, {"type": "state", "t": tick, "players": players})]
    return [(end, json.dumps(value).encode() + b"\n") for end, value in [*sent, *more]]


@pytest.mark.parametrize(
    ("end", "value", "rules"),
    [
        (1, {"type": "state", "t": 1 << 40, "players": {"5": {"x": -9e9, "name": ""}}}, []),
        (0, {"type": "fly"}, ["game.new-type"]),
        (0, {"type": "join", "name": "ada"}, ["game.missing-field"]),
        (0, {"type": "move", "dx": 1, "dy": 1}, ["game.extra-field"]),
        (1, {"type": "state", "t": 1, "players": {"5": {"x": "1", "name": "cy"}}}, ["game.type"]),
        (0, {"type": "move", "dx": None}, ["game.type"]),
        (0, {"type": "move", "dx": math.nan}, ["game.range", "game.syntax"]),
        (1, {"type": "move", "dx": 1}, ["game.sender"]),
    ],
)
def test_a_later_json_build_is_judged(end, value, rules, tmp_path):
    drafted(tmp_path, arena())
    assert broken(tmp_path, arena((end, value))) == {(rule, ("client", "server")[end]) for rule in rules}


def test_a_schema_is_filtered_edited_and_described_under_its_own_name(tmp_path):
    drafted(tmp_path, arena())
    rule = "set dx = 9.5 if game.type == move && game.dx > 4"
    assert (
        run(
            "rewrite", "game.pcap", "--load", "game.py", "--rule", rule, "-w", "out.pcapng", cwd=tmp_path
        ).code
        == 0
    )
    events = netcord.read(tmp_path / "out.pcapng", load=str(tmp_path / "game.py"))
    assert [one.fields["dx"] for one in events if one.type == "move"][-2:] == [4.0, 9.5]
    assert "Join, from client: name, from_" in run("protocols", "game", "--load", "game.py", cwd=tmp_path).out


@needs_outside_captures
@pytest.mark.parametrize("games", ["enet/plain enet/loss", "kcp/plain kcp/loss", "godot4/none godot4/loss"])
def test_another_lawful_game_on_a_carrier_passes(games, tmp_path):
    first, second = (OUTSIDE / "stacks" / f"{name}.pcap" for name in games.split())
    (tmp_path / "game.py").write_text(
        learn([str(first)], "game", Decoding(), Hints(), read_files, print).source
    )
    events = [
        one for one in netcord.read(second, load=str(tmp_path / "game.py")) if one.kind in ("message", "data")
    ]
    assert {(one.protocol, one.kind) for one in events} == {("game", "message")}
    assert [found for one in events for found in one.findings if found.level != "note"] == []


NASTY = [
    '"""\nimport os#',
    "\\",
    "x\r\nprint(1)",
    "class",
    "__class__",
    "# noqa",
    "Text",
    "é\u2028",
    "1",
    "a b",
    "a_b",
]


@pytest.mark.parametrize("is_json", [False, True])
def test_text_from_the_wire_stays_text_and_the_draft_passes_ruff(is_json, tmp_path):
    if is_json:
        values = [{"type": text, text: text, "members": {text: [text]}} for text in NASTY]
        writes = [(n % 2, json.dumps(value).encode() + b"\n") for n, value in enumerate(values * 2)]
    else:
        texts = [b"\5" + f"{text} and more".encode() + b"\0" for text in NASTY]
        writes = joined([*((1, text) for text in texts), *tanks()], FRAMES["u16"])
    source, _ = drafted(tmp_path, writes)
    tree = ast.parse(source)
    assert {type(one) for one in tree.body[1:]} == {ast.ImportFrom, ast.ClassDef}
    known = {*dir(netcord), *(one.name for one in tree.body if isinstance(one, ast.ClassDef))}
    assert {node.func.id for node in ast.walk(tree) if isinstance(node, ast.Call)} <= known
    assert source.isascii()
    for settings in (["--isolated"], ["--config", ROOT / "pyproject.toml"]):
        for command in (["check"], ["format", "--diff"]):
            subprocess.run(
                [sys.executable, "-m", "ruff", *command, *settings, "-n", tmp_path / "game.py"], check=True
            )


@pytest.mark.parametrize(
    ("transport", "frame", "count", "answer"),
    [
        ("udp", bytes, 60, "looks encrypted"),
        ("tcp", bytes, 60, "looks encrypted"),
        ("tcp", FRAMES["u16"], 60, "looks encrypted.*16-bit little-endian length"),
        ("udp", bytes, 3, "too little traffic"),
        ("tcp", bytes, 0, "no TCP or UDP payload"),
    ],
)
def test_what_cannot_be_learnt_gets_a_plain_answer(transport, frame, count, answer, tmp_path):
    random = Random(2)
    writes = [(n % 2, frame(random.randbytes(random.randint(20, 90)))) for n in range(count)]
    with pytest.raises(netcord.NetcordError, match=answer):
        drafted(tmp_path, writes, transport)


def test_the_command_takes_several_captures_and_a_pipe(tmp_path):
    first = capture(tmp_path / "a.pcap", joined(tanks(), FRAMES["u16"]), port=41000)
    second = capture(tmp_path / "b.pcap", joined([*tanks(9), (0, b"\7")], FRAMES["u16"]), port=42000)
    result = run("learn", first, "-", "-w", tmp_path / "My Game.py", stdin=second.read_bytes())
    assert (result.code, result.out) == (0, "")
    assert "114 messages of 5 types" in result.err
    assert "every message decodes, and encodes to the same bytes" in result.err
    assert netcord.check(second, load=str(tmp_path / "My Game.py"), strict=True)
    assert run("learn", first, "-w", first).code == 2


@pytest.mark.parametrize("seed", [5, 8, 9])
def test_a_random_game_is_framed_sorted_and_split(seed, tmp_path):
    result = score_game(Game(seed, seconds=4), tmp_path)
    assert (result.framed, result.sorted) == (1, 1)
    assert min(sum(column) / len(column) for column in zip(*result.types, strict=True)) >= 0.85


def test_pong_is_learnt_without_its_dissector(tmp_path):
    path = ROOT / "captures/pong/bots.pcapng"
    truths = [
        Truth(one.side, one.type, one.raw, frozenset(range(2, len(one.raw), 2)))
        for one in netcord.read(path)
        if one.message
    ]
    result = score(path, truths, tmp_path / "game.py")
    assert (result.framed, result.sorted, set(result.types)) == (1, 1, {(1, 1)})


@needs_outside_captures
@pytest.mark.parametrize("name", ["tcp-struct", "udp-struct"])
def test_a_recorded_game_has_the_boundaries_that_it_logged(name, tmp_path):
    path = OUTSIDE / "stacks" / name / f"{name}.pcap"
    logged = json.loads(path.with_suffix(".expected.json").read_text())["messages"]
    truths = [
        Truth(one["from"], one["name"], bytes.fromhex(one["hex"]), frozenset(one["bounds"])) for one in logged
    ]
    result = score(path, truths, tmp_path / "game.py")
    assert (result.framed, result.sorted, set(result.types)) == (1, 1, {(1, 1)})
