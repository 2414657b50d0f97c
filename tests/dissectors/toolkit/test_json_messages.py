import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dissectors.toolkit import (
    AnyValue,
    Bool,
    Data,
    EncodeError,
    Float,
    Group,
    Incomplete,
    Int,
    JsonMessage,
    List,
    Text,
    TextTag,
)
from dissectors.toolkit.fields.base import Malformed
from dissectors.toolkit.formats.structured.items import MAX_DEPTH
from dissectors.toolkit.formats.structured.json_notation import Json
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.declared import broken, message_class, pieces_of, protocol_of, read_one

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)


class Move(JsonMessage):
    type = TextTag("move")
    n = Int(8)
    x = Float()


class Player(Group):
    name = Text()
    ready = Bool()


class Lobby(JsonMessage, keys={"sender": "from"}):
    type = TextTag("lobby")
    sender = Text(optional=True)
    players = List(Player())


class Said(JsonMessage, shape="array", line_end="\n"):
    event = TextTag("say")
    text = Text()


Anything = message_class(JsonMessage, {"shape": "array"}, value=AnyValue())


def test_an_object_is_written_compactly_in_declared_order():
    toy = protocol_of(Move, Lobby, transport="websocket")
    assert_round_trip(toy, Move(n=1, x=2), b'{"type":"move","n":1,"x":2.0}')
    lobby = Lobby(sender="é", players=[{"name": "a", "ready": True}])
    assert_round_trip(
        toy, lobby, '{"type":"lobby","from":"é","players":[{"name":"a","ready":true}]}'.encode()
    )
    assert toy.websocket_type() == "text"


@pytest.mark.parametrize(
    "wire",
    [
        b'{"type":"move","n":1,"x":2}',
        b' { "type" : "move" ,\n "n" : 1 , "x" : 2e0 }\r\n',
        b'{"x":2.0,"n":1.0,"type":"move"}',
        b'{"type":"\\u006dove","\\u006e":1,"x":2}',
    ],
)
def test_every_spelling_reads_alike(wire):
    (move,) = pieces_of(wire, Lobby, Move)
    assert (repr(move.fields), broken(move), move.raw) == ("{'n': 1, 'x': 2.0}", [], wire)


@pytest.mark.parametrize(
    ("members", "rule", "text"),
    [
        ('"n":true,"x":2', "type", "n is true; expected an integer"),
        ('"n":1.5,"x":2', "type", "n is 1.5, a float; expected an integer"),
        ('"n":1,"x":NaN', "type", "x is NaN, which JSON lacks; expected a float"),
        ('"n":200,"x":2', "range", "n is 200; expected -128 to 127"),
        ('"n":1,"n":2,"x":2', "duplicate-key", "the key 'n' appears twice, and its last value is shown"),
        ('"n":1', "missing-field", "the map lacks x"),
        ('"n":1,"x":2,"z":[3]', "extra-field", "the map also holds 'z': [3], which no field declares"),
    ],
)
def test_a_bad_member_decodes_with_one_fault(members, rule, text):
    (fault,) = read_one(Move, f'{{"type":"move",{members}}}'.encode()).faults
    assert (fault.rule.name, fault.text) == (rule, text)


@pytest.mark.parametrize("text", [b"\xff", b"\\ud800"])
def test_text_that_is_no_unicode_is_shown_with_a_fault(text):
    said = read_one(Said, b'["say","%b"]\n' % text)
    assert broken(said) == ["type"]
    assert len(said.text.encode().decode()) == 1


def test_lines_split_anywhere():
    wire = b'["say","a\\n]"]\n\n ["say", "b"]\r\n'
    assert_splits_anywhere(protocol_of(Said), wire, [Said(text="a\n]"), Said(text="b")])


def test_objects_with_nothing_between_them_split_anywhere():
    wire = b'{"type":"move","n":-10,"x":1e2}{"type":"lobby","from":"\\u00e9}","players":[]}'
    messages = [Move(n=-10, x=100), Lobby(sender="é}", players=[])]
    assert_splits_anywhere(protocol_of(Move, Lobby), wire, messages)


def test_a_bad_line_costs_only_itself():
    pieces = pieces_of(b'["say",\n["shout"]\n["say","a"] x\n["say","b"]\n', Said, transport="tcp")
    assert [broken(piece) for piece in pieces] == [["framing"], ["framing"], ["trailing-bytes"], []]


@pytest.mark.parametrize(
    ("wire", "rule", "text"),
    [
        (b'{"type":"jump"}', "framing", "{'type': 'jump'} is no known message"),
        (b'{"type" "move"}', "framing", "where a colon should"),
        (b'{"a":' + b"[" * MAX_DEPTH, "capture.message-size", "nests over 32 levels"),
    ],
)
def test_what_is_no_message_says_why(wire, rule, text):
    ((fault,),) = [piece.faults for piece in pieces_of(wire, Move)]
    assert fault.rule.name == rule
    assert text in fault.text


@pytest.mark.parametrize(
    ("old", "changes", "new"),
    [
        (
            b'{ "x": 1.50,  "n" :1, "type": "move" }\n',
            {"n": 22},
            b'{ "x": 1.50,  "n" :22, "type": "move" }\n',
        ),
        (b'{"type":"move","n":1,"x":3}', {"x": 4}, b'{"type":"move","n":1,"x":4}'),
        (b'{"type":"move","n":1,"x":3}', {"x": 4.5}, b'{"type":"move","n":1,"x":4.5}'),
        (
            b'{"from": "a", "type": "lobby", "players": []}',
            {"sender": None},
            b'{"type": "lobby", "players": []}',
        ),
        (b'{"type":"lobby","players":[] }', {"sender": "a"}, b'{"type":"lobby","players":[],"from":"a" }'),
        (
            b'{"type":"lobby","from":null,"players":[]}',
            {"sender": "a"},
            b'{"type":"lobby","from":"a","players":[]}',
        ),
        (
            b'{"type":"lobby","players":[ {"ready": false, "name": "\\u00e9"}, {"name":"b","ready":true} ]}',
            {"players": [{"name": "é", "ready": True}]},
            b'{"type":"lobby","players":[ {"ready": true, "name": "\\u00e9"} ]}',
        ),
    ],
)
def test_an_edit_keeps_order_blanks_and_spelling(old, changes, new):
    (message,) = pieces_of(old, Move, Lobby)
    assert message.replace(**changes).raw == new


def test_nan_is_refused_since_json_lacks_it():
    with pytest.raises(EncodeError, match="x can't be nan"):
        Move(n=0, x=math.nan)


def test_spans_point_at_the_values():
    said = read_one(Said, b' ["say", "hi"]\n')
    shown = [said.raw[span.start // 8 :][: span.bits // 8] for span in said.spans()]
    assert shown == [b"[", b'"say"', b'"hi"', b"\n"]


scalars = (
    st.integers(-(10**30), 10**30)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text()
    | st.booleans()
)
trees = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8)


@quick
@given(trees, st.sampled_from([None, 1]), st.booleans())
def test_it_agrees_with_the_standard_library_both_ways(value, indent, ascii):
    assert read_one(Anything, json.dumps([value], indent=indent, ensure_ascii=ascii).encode()).value == value
    assert json.loads(Anything(value=value).raw) == [value]


tokens = st.sampled_from(['"a"', '"', "\\", "1", "0", "-", ".5", "e", "true", "nul", " ", *"[]{},:", *"[],1"])


@settings(quick, max_examples=500)
@given(st.lists(tokens, max_size=7))
def test_it_takes_exactly_the_syntax_that_the_standard_library_takes(parts):
    data = f"[{''.join(parts)}]".encode()
    try:
        expected = json.JSONDecoder().raw_decode(data.decode())
    except ValueError:
        with pytest.raises((Malformed, Incomplete)):
            Json().parse(data, 0, len(data))
    else:
        item = Json().parse(data, 0, len(data))
        assert (item.plain(), item.stop) == expected


@quick
@given(trees, trees)
def test_any_values_can_be_shown_and_then_mended(n, players):
    wire = json.dumps({"type": "lobby", "players": players, "from": n}).encode()
    (lobby,) = pieces_of(wire, Lobby)
    assert not isinstance(lobby, Data)
    assert lobby.spans()
    assert lobby.replace().raw == wire
    mended = lobby.replace(sender="a", players=[{"name": "b", "ready": False}])
    assert mended.fields == {"sender": "a", "players": [{"name": "b", "ready": False}]}
