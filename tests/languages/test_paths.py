"""Paths and unchecked names, in filters, rules and the commands that take them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import netcord
from analyzer.diff.focus import Focus
from analyzer.languages.filters import parse_filter
from analyzer.languages.formatting import format_message
from analyzer.languages.messages import parse_message
from analyzer.languages.rules import parse_rule, protocol_of
from analyzer.languages.scanner import LanguageError
from analyzer.languages.vocabulary import Vocabulary
from analyzer.output.columns import Columns
from analyzer.sessions.registry import Registry
from dissectors.toolkit import AnyValue, Group, JsonMessage, List, Message, NetcordError, Protocol, UInt
from tests.support.cli import run
from tests.support.dialogue import Dialogue
from tests.support.paths import ROOT
from tests.support.relayed import BALL, Bench

PROTOCOLS = Registry()
VOCABULARY = Vocabulary(PROTOCOLS)
ARENA, PONG = ROOT / "captures/json/arena.pcap", ROOT / "captures/pong/bots.pcapng"
STATE = b'{"type": "state", "me": 1, "players": [{"hp": 10, "x": 1.50}, {"hp": 30, "maxHp": 50}]}'
SENT = {
    "state": STATE,
    "chat": b'{"type":"chat message","d":{"odd key":"hi","team":"Red","target":null}}',
    "move": b'{"type":"move","x":"left","time":5,"data":{"len":2}}',
}


def events_of(protocol, *payloads, transport="udp", extra=()):
    dialogue = Dialogue(protocol, extra=extra)
    connection = dialogue.connect(transport)
    for payload in payloads:
        connection.client(payload)
    return [event for event in dialogue.events if event.kind == "message"]


def delivered(rule, payload, protocol="json", **options):
    line = Bench(rule, protocol=protocol, **options).connect("tcp" if protocol == "pong" else "udp")
    line.client(payload)
    return line.got("server")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("players[1].hp == 30 && players[-2].hp == 10", "state"),
        ("players.hp == 30 && players.hp < 20 && players.hp * 2 == 60", "state"),
        ("players.hp != 30 || players[2].hp", ""),
        ("PLAYERS.maxhp == 50 && len(players) == 2 && players[me].hp == 30", "state"),
        ('type == "chat message" && d["odd key"] == "hi"', "chat"),
        ('team == red && json["odd key"] contains "h"', "chat"),
        ("target == null && target && team != null", "chat"),
        ("type in {STATE, move}", "state move"),
        ("json.type != state", "chat move"),
        ('x == "left" && x matches "^L"', "move"),
        ("json.time == 5 && time > 5 && data.len == 2", "move"),
        ("msgpack.x || x > 1", ""),
    ],
)
def test_a_filter_reaches_into_a_game_with_no_declaration(text, expected):
    matches = parse_filter(text, VOCABULARY).matches
    found = [
        name for name, event in zip(SENT, events_of("json", *SENT.values()), strict=True) if matches(event)
    ]
    assert found == expected.split()


@pytest.mark.parametrize(
    ("rule", "old", "new"),
    [
        ("set players[0].hp = 1 if type == state", b'"hp": 10', b'"hp": 1'),
        (
            "set players.hp = players.hp - players[0].hp",
            b'10, "x": 1.50}, {"hp": 30',
            b'0, "x": 1.50}, {"hp": 20',
        ),
        ("set players.maxhp = players.hp * 1.5", b"50}]", b"45}]"),
        ("set me = null", b'"me": 1', b'"me": null'),
        ('set me = {"a": [true]}', b'"me": 1', b'"me": {"a":[true]}'),
        ("set nothing = 1", b"", b""),
        ("set me = players.hp", b"", b""),
    ],
)
def test_set_changes_what_the_path_leads_to_and_no_other_byte(rule, old, new):
    assert delivered(rule, STATE) == [STATE.replace(old, new, 1)]


@pytest.mark.parametrize("rule", ["mutate players[0].hp", "mutate"])
def test_mutate_changes_one_inner_value(rule):
    (mutated,) = delivered(rule, b'{"type":"a","players":[{"hp":30}]}')
    value = json.loads(mutated)
    assert value["type"] == "a"
    assert value["players"][-1]["hp"] != 30


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('{"op": "say", "text": "go to # if"}', b'{"op":"say","text":"go to # if"}'),
        ('say text="hi" "odd key"=[1, {a=null}]', b'{"op":"say","text":"hi","odd key":[1,{"a":null}]}'),
        ('"say it"', b'{"op":"say it"}'),
        ("[1, 2]", b"[1,2]"),
        ("7b 7d", b"{}"),
    ],
)
def test_inject_takes_json_and_the_text_form_in_the_senders_style(content, expected):
    assert delivered(f"inject {content} to server once", b'{"op":"a"}') == [b'{"op":"a"}', expected]


def test_json_builds_a_declared_message_too():
    text = '{"type": "BALL_UPDATE", "x": 512, "y": 256, "vx": 5, "vy": -3}'
    assert parse_message(text, PROTOCOLS["pong"]).raw == BALL
    assert delivered(f"inject {text}", BALL, "pong") == [BALL, BALL]
    assert netcord.build("msgpack", {"t": "a"}).raw == bytes.fromhex("81 a1 74 a1 61")


def test_an_edited_record_of_an_undeclared_message_keeps_its_other_bytes():
    record = netcord.Event(events_of("json", STATE)[0]).record()
    record["fields"]["players"] = [{"hp": 11, "x": 1.5}, {"hp": 30, "maxHp": 50}]
    assert parse_message(json.dumps(record), PROTOCOLS["json"]).raw == STATE.replace(b"10", b"11")


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats(allow_nan=False)
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


@given(st.text(min_size=1, max_size=8).filter(str.isprintable), VALUES)
def test_an_undeclared_message_comes_back_from_its_text_form(type, value):
    message = netcord.build("msgpack", {"type": type, "v": value, "w": 0})
    assert parse_message(format_message(message), PROTOCOLS["msgpack"]).raw == message.raw


class Point(Group):
    x = UInt(8)
    y = UInt(8)


class Move(Message):
    goal = Point()
    via = List(Point(), count=2)


class Walk(Protocol):
    name, messages, transports = "walk", [Move], {"udp": None}


class Scores(JsonMessage):
    table = AnyValue()


class Board(Protocol):
    name, messages, transports = "board", [Scores], {"udp": None}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("set goal.x = goal.y, goal.y = goal.x", "0201 0304 0506"),
        ("set via[1].y = 9 if via[0].x == 3", "0102 0304 0509"),
        ("set via.x = via.y * 1.4", "0102 0604 0806"),
        ("set via.x = 256", "0102 0304 0506"),
    ],
)
def test_set_reaches_into_declared_groups_and_lists(rule, expected):
    assert delivered(rule, bytes.fromhex("010203040506"), "walk", load=[Walk]) == [bytes.fromhex(expected)]


def test_paths_lead_into_a_field_that_takes_any_value():
    sent = b'{"table": {"Ann": [1, 2.0]}}'
    rule = 'set table.Ann[0] = 7 if board.table["Ann"][1] == 2'
    assert delivered(rule, sent, "board", load=[Board]) == [sent.replace(b"1", b"7")]
    chosen = parse_filter("table.Anne", Vocabulary([Board()]))
    assert not chosen.matches(*events_of("board", sent, extra=[Board]))
    assert chosen.names.doubts() == ["no message had the field table.Anne. Did you mean table.Ann?"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("set pong.yy = 1", "Did you mean pong.y"),
        ("set yy = 1 if type == BALL_UPDATE", "Did you mean"),
        ("drop if type == BAL_UPDATE", "Did you mean BALL_UPDATE"),
        ("set pong.y = 1 if type == state", "type is never state"),
        ("set walk.via[0].z = 1", "Did you mean walk.via"),
        ("set walk.goal[0].x = 1", "Only a list has items"),
        ("drop if tcp.flags.syn == 1", "kind == open"),
        ("inject BAT_UPDATE positon=1", "Did you mean position"),
    ],
)
def test_a_slip_in_a_declared_name_is_refused_at_once(text, words):
    with pytest.raises(LanguageError, match=words):
        parse_rule(text, Vocabulary(Registry([Walk])))


@pytest.mark.parametrize(
    ("text", "protocol"),
    [("set players[0].hp = 1 if type == state", None), ("set x = 0 if type == move", None),
     ("drop if type == init", None), ('set vx = "a"', None), ("set json.x = 0", "json"),
     ("set y = 1", None), ("mutate", None)],
)  # fmt: skip
def test_a_rule_for_an_undeclared_game_needs_no_protocol(text, protocol):
    assert protocol_of([parse_rule(text, VOCABULARY)]) == protocol


def test_the_proxy_tells_of_a_slip_when_a_declared_game_begins_and_refuses_one_after():
    bench = Bench("set positon = 1")
    bench.connect(port=5432).client(bytes.fromhex("00000000002a"), *[BALL] * 9)
    assert ["Did you mean position?" in notice for notice in bench.notices] == [True]
    with pytest.raises(NetcordError, match="Did you mean velocity"):
        bench.chain.add("set velocty = 1")


def test_a_name_that_an_earlier_rule_dropped_has_still_occurred():
    bench = Bench("drop", "set players.hp = 1, players.hq = 1 if type == stat", protocol="json")
    bench.connect("udp").client(STATE)
    assert bench.chain.doubts() == [
        "no message had the field players.hq. Did you mean players.hp?",
        "no message had the type stat. Did you mean state?",
    ]


def test_columns_take_paths():
    columns = Columns(['type,players.hp,d["odd key"]', "players[0].x"], VOCABULARY)
    assert list(columns.rows(events_of("json", STATE, SENT["chat"]))) == [
        ["state", [10, 30], None, 1.5],
        ["chat message", None, "hi", None],
    ]


def test_ignore_takes_paths_and_types():
    state, chat, _ = events_of("json", *SENT.values())
    focus = Focus(PROTOCOLS, ["state.players[0].x,players.hp", '"chat message"'])
    assert focus.fields(state.message) == {"type": "state", "me": 1, "players": [{}, {"maxHp": 50}]}
    assert (focus.counts(state), focus.counts(chat)) == (True, False)
    (move,) = events_of("walk", "010203040506", extra=[Walk])
    focus = Focus(Registry([Walk]), ["via[1].x", "goal"])
    assert focus.fields(move.message) == {"via": [{"x": 3, "y": 4}, {"y": 6}]}


def test_scripts_and_plugins_take_paths():
    class Healer(netcord.Plugin):
        def message(self, transit):
            transit.set({"players[0].hp": transit.get("players[1].hp")})
            transit.inject({"type": "healed", "hp": transit.get("players.hp")})

    line = Bench(protocol="json", plugins=[Healer]).connect("udp")
    line.client(STATE)
    assert line.got("server") == [STATE.replace(b"10", b"30"), b'{"type":"healed","hp":[30,30]}']
    assert next(netcord.read(ARENA, "tick == 3")).get("players[0].hp") == 97
    with pytest.warns(UserWarning, match="Did you mean tick"):
        assert not list(netcord.read(ARENA, "tik == 3"))
    with pytest.raises(NetcordError, match="Did you mean vx"):
        netcord.read(PONG, "vxx == 3")


@pytest.mark.parametrize(
    "command",
    [
        ("read", "-e", "players.hq"),
        ("check", "-Y", "players.hq > 1"),
        ("stats", "-Y", "players.hq > 1"),
        ("report", "-w", "out", "-e", "players.hq"),
        ("rewrite", "-w", "out", "--rule", "set players.hq = 1"),
        ("diff", ARENA, "--ignore", "players.hq"),
    ],
    ids=lambda command: command[0],
)
def test_a_name_that_never_occurred_is_reported_and_on_a_declared_game_is_an_error(command, tmp_path):
    refused = run(*(PONG if word == ARENA else word for word in command), PONG, cwd=tmp_path)
    assert (refused.code, "players.hq" in refused.err, list(tmp_path.iterdir())) == (2, True, [])
    result = run(*command, ARENA, cwd=tmp_path)
    assert result.code == 0
    assert "players.hq. Did you mean players.hp?" in result.err


def test_decode_takes_json_and_several_lines_of_the_timeline():
    assert netcord.decode("json", STATE.decode())[0].raw == STATE
    lines = '   0.716  0 → client  join name="a"\n   0.807  0 ← server  "you are" id=3\n'
    assert [one.raw for one in netcord.decode("json", lines)] == [
        b'{"type":"join","name":"a"}',
        b'{"type":"you are","id":3}',
    ]


@pytest.mark.parametrize("name", ["vx", "balls", "x"])
@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_a_field_that_a_declared_protocol_has_too_is_set_in_an_undeclared_game(name, transport):
    line = Bench(f"set {name} = 0").connect(transport)
    line.client(b'{"type":"move","%s":7}\n' % name.encode())
    assert line.got("server") == [b'{"type":"move","%s":0}\n' % name.encode()]


def test_the_presumed_protocol_is_taken_at_its_first_message():
    line = Bench("set vx = 0").connect()
    line.client(BALL)
    assert line.got("server") == [bytes.fromhex("82 00 01 00 00 00 ff fd")]


def test_the_presumed_protocol_is_taken_where_nothing_else_fits():
    bench = Bench("set vx = 0")
    bench.connect().client(b"\xff\xfe", b"\xff\xfe", b"\xff\xfe")
    assert {event.channel.protocol.name for event in bench.events} == {"pong"}
