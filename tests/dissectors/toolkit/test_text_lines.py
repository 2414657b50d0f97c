"""Text lines, as a user's own protocol declares them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.toolkit import (
    Bytes,
    DeclarationError,
    EncodeError,
    Float,
    Int,
    List,
    Message,
    Protocol,
    Tag,
    Text,
    TextMessage,
    UInt,
    Word,
)
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.dialogue import Dialogue


class ChatLine(TextMessage, line_end="\r\n"):
    pass


class Join(ChatLine):
    nick = Word(size=8)
    team = UInt(8, names=("red", "blue"), optional=True)


class Move(ChatLine):
    x = Int(range=(-9, 9))
    speed = Float()


class Moves(ChatLine):
    count = UInt(8)
    steps = List(Int(), count="count")
    key = Bytes()


class Say(ChatLine, keyword="/say"):
    mood = Word(choices=("loud", "soft"))
    text = Text()


class Chat(Protocol):
    name = "chat"
    messages = (Join, Move, Moves, Say)


class Score(TextMessage, keyword="S", separator=",", line_end=";"):
    player = Text()
    points = List(Int())


class Point(TextMessage, keyword="", separator=",", line_end=";"):
    x = Int()
    y = Int()


class Scores(Protocol):
    name = "scores"
    messages = (Score, Point)


class Ping(TextMessage, line_end=""):
    number = UInt()


class Pings(Protocol):
    name = "pings"
    transports = {"udp": None}
    messages = (Ping,)


LINES = [
    (Join(nick="ann"), b"JOIN ann\r\n"),
    (Join(nick="ann", team="blue"), b"JOIN ann 1\r\n"),
    (Move(x=-3, speed=0.5), b"MOVE -3 0.5\r\n"),
    (Moves(steps=[1, -2], key=b"\xa0"), b"MOVES 2 1 -2 a0\r\n"),
    (Moves(steps=[], key=b"\1"), b"MOVES 0 01\r\n"),
    (Say(mood="loud", text="héllo  there"), "/say loud héllo  there\r\n".encode()),
]


def read(line, protocol=Chat):
    return protocol().decode([line], "client")


def rules_of(piece):
    return [fault.rule.name for fault in piece.faults]


@pytest.mark.parametrize(("message", "line"), LINES)
def test_a_line_is_its_keyword_and_a_word_for_each_field(message, line):
    assert_round_trip(Chat, message, line)


def test_lines_split_anywhere():
    assert_splits_anywhere(Chat, b"".join(line for _, line in LINES), [message for message, _ in LINES])


def test_other_separators_and_lines_with_no_keyword():
    messages = [Score(player="a b", points=[1, 2]), Point(x=3, y=4), Score(player="", points=[])]
    assert b"".join(message.raw for message in messages) == b"S,a b,1,2;3,4;S,;"
    assert_splits_anywhere(Scores, b"S,a b,1,2;3,4;S,;", messages)


def test_a_datagram_is_a_line():
    assert_round_trip(Pings, Ping(number=7), b"PING 7")


@given(st.integers(-9, 9), st.floats(allow_nan=False), st.lists(st.integers(-(2**63), 2**63 - 1), max_size=5))
def test_any_numbers_survive_a_round_trip(x, speed, steps):
    for message in (Move(x=x, speed=speed), Moves(steps=steps, key=b"k")):
        assert read(message.raw) == [message]


@pytest.mark.parametrize(
    ("line", "fields", "rules"),
    [
        (b"join  ann\tBLUE\r\n", {"nick": "ann", "team": 1}, []),
        (b"JOIN ann\n", {"nick": "ann"}, ["line-end"]),
        (b"JOIN annabelle\r\n", {"nick": "annabelle"}, ["range"]),
        (b"JOIN ann 1 2\r\n", {"nick": "ann", "team": 1}, ["arguments"]),
        (b"MOVE 10 1e3\r\n", {"x": 10, "speed": 1000.0}, ["range"]),
        (b"MOVE 1_0 1\r\n", {"speed": 1.0}, ["arguments"]),
        (b"MOVE 1\r\n", {"x": 1}, ["arguments"]),
        (b"MOVES 200 1\r\n", {"count": 200, "steps": [1]}, ["arguments"]),
        (b"/say meh \xff\r\n", {"mood": "meh", "text": "\ufffd"}, ["range"]),
    ],
)
def test_reading_is_lenient_and_names_each_fault(line, fields, rules):
    (message,) = read(line)
    assert (message.fields, rules_of(message)) == (fields, rules)
    assert set(rules) <= {rule.name for rule in Chat.all_rules()}


def test_an_unknown_line_is_data_and_the_next_is_read():
    unknown, message = read(b"MOVED 1 2\r\nJOIN ann\r\n")
    assert (unknown.raw, rules_of(unknown)) == (b"MOVED 1 2\r\n", ["framing"])
    assert (message, rules_of(message)) == (Join(nick="ann"), [])


@pytest.mark.parametrize(
    ("line", "changes", "edited"),
    [
        (b"move  +01\t2\n", {"speed": 3}, b"move  +01\t3\n"),
        (b"MOVE +1 2.50\r\n", {"x": 4}, b"MOVE +4 2.50\r\n"),
        (b"JOIN ann RED\r\n", {"team": 1}, b"JOIN ann BLUE\r\n"),
        (b"JOIN ann RED\r\n", {"team": None}, b"JOIN ann\r\n"),
        (b"MOVES 0 FF\r\n", {"steps": [7, 8]}, b"MOVES 2 7 8 FF\r\n"),
        (b"MOVE ? 2\r\n", {"speed": 1.5}, b"MOVE ? 1.5\r\n"),
    ],
)
def test_an_edit_keeps_the_rest_of_the_line(line, changes, edited):
    assert read(line)[0].replace(**changes).raw == edited


@pytest.mark.parametrize(
    ("build", "field"),
    [
        (lambda: Join(nick="a b"), "nick"),
        (lambda: Join(nick=""), "nick"),
        (lambda: Say(mood="loud", text="a\nJOIN eve"), "text"),
        (lambda: Score(player="a;b", points=[]), "player"),
        (lambda: read(b"MOVE\r\n")[0].replace(speed=1), "speed"),
    ],
)
def test_a_value_that_would_break_the_line_is_refused_by_name(build, field):
    with pytest.raises(EncodeError, match=f"^{field} "):
        build()


def test_spans_point_at_the_words():
    spans = [(span.name, span.start // 8, span.bits // 8) for span in read(b"MOVE -3  0.5\r\n")[0].spans()]
    assert spans == [("keyword", 0, 4), ("x", 5, 2), ("speed", 9, 3), ("line end", 12, 2)]


@pytest.mark.parametrize(
    "fields",
    [
        {"bad": Tag(1)},
        {"bad": List(Int()), "later": Int()},
        {"bad": Int(optional=True), "later": Int()},
        {"bad": Text(end=b"\0")},
        {"bad": List(Int(), count=UInt(8))},
    ],
)
def test_a_field_that_cannot_stand_in_a_line_is_named(fields):
    with pytest.raises(DeclarationError, match=r"^Wrong\.bad: "):
        type("Wrong", (TextMessage,), fields).codec_for()


@pytest.mark.parametrize("from_start", [True, False])
def test_a_text_protocol_is_detected_and_found_midway(from_start):
    dialogue = Dialogue(extra=[Chat])
    connection = dialogue.connect(from_start=from_start).client(b"JOIN ann\r\n"[0 if from_start else 3 :])
    for x in range(4):
        connection.client(f"MOVE {x} 1.5\r\n".encode())
    assert [message.type for message in dialogue.messages] == ["JOIN"] * from_start + ["MOVE"] * 4
    assert dialogue.blame == []


fragments = st.sampled_from([b"MOVES", b"JOIN", b"S", b" ", b",", b";", b"\r\n", b"2", b"-", b"\0"])


@given(st.lists(fragments | st.binary(min_size=1, max_size=4), max_size=30), st.sampled_from([Chat, Scores]))
def test_any_bytes_end_up_in_exactly_one_piece(chunks, protocol):
    pieces = protocol().decode(chunks, "client")
    assert b"".join(piece.raw for piece in pieces) == b"".join(chunks)
    assert all(piece.spans() for piece in pieces if isinstance(piece, Message))
