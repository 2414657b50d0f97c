"""Commands, their dialects, and telling SPPBTP from its lookalikes."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.sppbtp import Sppbtp
from dissectors.sppbtp.messages import Ball, Done, Err, Helo, Miss, Name, Quit, Serv
from dissectors.toolkit import EncodeError, Message
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.dialogue import Dialogue
from tests.support.sppbtp_script import GAME, WRITERS, found, play

MESSAGES = [
    Helo(version="1.0", ticks_per_second=50, net_height=16, name="Ann"),
    Name(version="1.0", name="Bob"),
    Serv(balls=2),
    Ball(net_position=5, xttm=200, yttm=420, ydir=1, char="@"),
    Ball(net_position=16, xttm=3, yttm=10, ydir=-1),
    Miss(text="the sun was in my eyes"),
    Ball(net_position=0, xttm=7, yttm=7, ydir=1),
    Ball(net_position=12, xttm=4, yttm=9, ydir=-1, char="o"),
    Miss(),
    Done(text="good game"),
    Quit(text="bye"),
]
DEPARTURES = {
    "crlf": [],
    "lf": ["line-end"],
    "cr": ["line-end"],
    "crlf-nul": ["stray-nul"],
    "lf-nul": ["stray-nul"],
    "nul": ["stray-nul"],
    "unterminated": ["unterminated"],
    "lf but MISS": ["line-end", "unterminated"],
    "stale buffer": ["fixed-buffer"],
    "stack buffer": ["fixed-buffer"],
    "line buffer": ["fixed-buffer"],
    "large buffer": ["fixed-buffer"],
}
WHOLE_GAME = [*GAME, "S close", "C close"]


def read(*chunks):
    return Sppbtp().decode(chunks, "client")


@pytest.mark.parametrize(
    ("message", "line"),
    [
        (MESSAGES[0], b"HELO 1.0 50 16 Ann\r\n"),
        (MESSAGES[1], b"NAME 1.0 Bob\r\n"),
        (MESSAGES[2], b"SERV 2\r\n"),
        (MESSAGES[3], b"BALL 5 200 420 1 @\r\n"),
        (MESSAGES[4], b"BALL 16 3 10 -1\r\n"),
        (Miss(), b"MISS\r\n"),
        (Done(text="good game"), b"DONE good game\r\n"),
        (Quit(text="bye"), b"QUIT bye\r\n"),
        (Err(text="what?"), b"?ERR what?\r\n"),
    ],
)
def test_each_command_is_the_line_of_the_memo(message, line):
    assert_round_trip(Sppbtp, message, line)


words = st.text(st.characters(min_codepoint=33, max_codepoint=126), min_size=1, max_size=40)
counts = st.integers(1, 2**31 - 1)
any_command = st.one_of(
    st.builds(Helo, ticks_per_second=counts, net_height=counts, name=words),
    st.builds(Name, name=words),
    st.builds(Ball, net_position=counts, xttm=counts, yttm=counts, ydir=st.sampled_from([1, -1])),
    st.builds(Miss, text=st.lists(words, min_size=1, max_size=2).map(" ".join)),
)


@given(any_command, st.sampled_from([dialect.name for dialect in Sppbtp.dialects]))
def test_any_command_survives_a_round_trip_in_any_dialect(message, dialect):
    assert read(message.encode(dialect)) == [message]


@pytest.mark.parametrize("end", [b"\r\n", b"\n", b"\0"])
def test_lines_split_and_join_anywhere(end):
    assert_splits_anywhere(Sppbtp, b"".join(line[2:].encode() + end for line in GAME), MESSAGES)


@pytest.mark.parametrize("text", ["nice BALL 1 2 3 4", "please QUIT now", "MISS", "two  spaces"])
def test_keywords_within_free_text_are_text(text):
    assert_splits_anywhere(Sppbtp, f"MISS {text}\r\nQUIT\r\n".encode(), [Miss(text=text), Quit()])


@pytest.mark.parametrize("client", WRITERS)
@pytest.mark.parametrize("server", WRITERS)
def test_any_two_dialects_give_the_same_game_and_one_finding_each(server, client):
    dialogue = play(WHOLE_GAME, server, client)
    assert dialogue.messages == MESSAGES
    expected = [(rule, "server") for rule in DEPARTURES[server]] + [(r, "client") for r in DEPARTURES[client]]
    assert sorted(found(dialogue)) == sorted(expected)


@pytest.mark.parametrize("dialect", WRITERS)
@pytest.mark.parametrize("hop", [False, True])
def test_every_dialect_may_be_cut_anywhere(dialect, hop):
    random = Random(dialect)
    cuttings = [lambda size: range(1, min(size, 140)), lambda size: [size - 1], lambda size: [size - 2]]
    cuttings += [lambda size: sorted(random.sample(range(1, min(size, 30)), 3))] * 6
    for cut in cuttings:
        dialogue = play(WHOLE_GAME, dialect, dialect, cut=cut, hop=hop, swap=hop)
        assert dialogue.messages == MESSAGES
        expected = {*DEPARTURES[dialect], *(("roles", "reconnect") if hop else ())}
        # A first line that is cut just before its NUL has been shown by the time the NUL comes.
        assert expected <= {rule for rule, _ in found(dialogue)} <= expected | {"line-end", "stray-nul"}
        assert len(set(found(dialogue))) == len(found(dialogue))
        assert len({event.channel.game for event in dialogue.events}) == 1


@pytest.mark.parametrize("dialect", WRITERS)
@pytest.mark.parametrize("side", ["client", "server"])
def test_one_direction_of_every_dialect(dialect, side):
    dialogue = play([step for line in GAME for step in (2.0, line)], dialect, dialect, only=side)
    assert dialogue.messages == [
        m for m, line in zip(MESSAGES, GAME, strict=True) if line[0] == side[0].upper()
    ]
    assert [rule for rule, _ in found(dialogue)] == DEPARTURES[dialect]


@pytest.mark.parametrize("dialect", WRITERS)
def test_two_commands_in_one_segment(dialect):
    writers = {"server": WRITERS[dialect](), "client": WRITERS[dialect]()}
    dialogue = Dialogue()
    connection = dialogue.connect()
    for side, *lines in (
        ("server", b"HELO 1.0 50 16 Ann"),
        ("client", b"NAME 1.0 Bob"),
        ("server", b"SERV 1"),
        ("client", b"BALL 1 2 3 1"),
        ("server", b"MISS", b"QUIT bye"),
    ):
        connection.send(side, *map(writers[side], lines))
    connection.close("server")
    assert dialogue.messages[-2:] == [Miss(), Quit(text="bye")]


def test_the_other_peers_close_does_not_cut_a_keyword():
    dialogue = Dialogue()
    dialogue.connect().server(b"HELO 1.0 50 16 Ann\r\n").client(b"N").close("server").client(
        b"AME 1.0 Bob\r\n"
    )
    assert (dialogue.messages, found(dialogue)) == (MESSAGES[:2], [])


def test_a_slow_line_is_one_command():
    dialogue = Dialogue()
    connection = dialogue.connect()
    connection.server(b"HELO 1.0 50 16 Ann\r\n").client(b"NAME 1.0 Bob\r\n").server(b"SERV 3\r\n")
    connection.client(b"BALL 5 2").client(b"00 420 1\r", after=5).client(b"\n", after=5)
    assert dialogue.messages[-1] == Ball(net_position=5, xttm=200, yttm=420, ydir=1)
    assert found(dialogue) == []


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        (b"NAME bob\r\n", {"name": "bob"}),
        (b"NAME 2pac\r\n", {"name": "2pac"}),
        (b"name 1.000000 bob\r\n", {"version": "1.000000", "name": "bob"}),
        (b"bAlL 1 2 3 +1\r\n", {"net_position": 1, "xttm": 2, "yttm": 3, "ydir": 1}),
        (b"BALL 1 x 3\r\n", {"net_position": 1, "yttm": 3}),
        (b"MISS " + b"ab " * 30 + b"c\r\n", {"text": "ab " * 30 + "c"}),
    ],
)
def test_lenient_reading(line, fields):
    assert [message.fields for message in read(line)] == [fields]


@pytest.mark.parametrize("word", [b"missed", b"missed\r\n", b"CLOSE", b"MISSED\0", b"\x11\0\0\0F\0\0\0"])
def test_words_and_structs_are_no_commands(word):
    (piece,) = read(word)
    assert (piece.raw, [fault.rule.name for fault in piece.faults]) == (word, ["framing"])


@pytest.mark.parametrize(
    ("wire", "changes", "edited"),
    [
        (b"ball 05 2 3 +1\n", {"xttm": 44}, b"ball 05 44 3 +1\n"),
        (b"BALL 5 2 3 +1\r\n\0", {"ydir": -1, "char": "x"}, b"BALL 5 2 3 -1 x\r\n\0"),
        (b"MISS", {"text": "oh no"}, b"MISS oh no"),
        (b"MISS oh no\r\n", {"text": None}, b"MISS\r\n"),
        (b"NAME bob\n", {"name": "eve"}, b"NAME eve\n"),
        (b"SERV 3\x000 50 15 alice\0\0", {"balls": 100}, b"SERV 100\x0050 15 alice\0\0"),
    ],
)
def test_an_edit_keeps_the_spelling_and_the_buffer(wire, changes, edited):
    (message,) = read(wire)
    assert message.replace(**changes).raw == edited


@pytest.mark.parametrize(
    "build",
    [
        lambda: Miss(text="x\r\nQUIT"),
        lambda: Miss(text="ab " * 41 + "c"),
        lambda: Name(name="two words"),
        lambda: Name(name="x" * 41),
        lambda: read(b"MISS\0abc")[0].replace(text="too long"),
    ],
)
def test_what_does_not_fit_a_line_is_refused(build):
    with pytest.raises(EncodeError):
        build()


fragments = st.sampled_from(
    [b"BALL 1 2 3 1", b"MISS", b"HELO 1.0 ", b"\r", b"\n", b"\0", b"\0" * 40, b" ", b"NA"]
)
chunks = st.lists(fragments | st.binary(min_size=1, max_size=9), min_size=1, max_size=5).map(b"".join)


@given(
    st.lists(st.tuples(st.sampled_from(["client", "server"]), chunks | st.integers(1, 200), st.booleans()))
)
def test_any_bytes_end_up_in_exactly_one_event(script):
    dialogue = Dialogue("sppbtp")
    connection = dialogue.connect()
    for side, part, slow in script:
        (connection.gap if isinstance(part, int) else connection.send)(side, part, after=2 * slow)
    for side in ("client", "server"):
        sent = b"".join(part for who, part, _ in script if who == side and isinstance(part, bytes))
        assert b"".join(event.raw for event in dialogue.events if event.peer.side == side) == sent
    assert all(message.spans() for message in dialogue.messages)


def test_an_endless_line_is_given_up_in_pieces():
    reader = Sppbtp().reader(Dialogue().connect().stream.origin.link("tcp", 0).client)
    pieces = [piece for _ in range(40_000) for piece in reader.feed(b"A")] + reader.feed(b"\r\nQUIT\r\n")
    assert pieces[0].faults[0].rule.name == "line-length"
    assert max(len(piece.raw) for piece in pieces) <= 16384
    assert [piece for piece in pieces + reader.flush("close") if isinstance(piece, Message)] == [Quit()]


@pytest.mark.parametrize("from_start", [True, False])
@pytest.mark.parametrize(
    "lines",
    [
        ["C HELO example.org", "S 250 ok", "C MAIL FROM:<a@example.org>", "S 250 ok", "C QUIT", "S 221 bye"],
        ["C HELO example.org", "C QUIT"],
        ["S +OK ready", "C USER bob", "S +OK", "C QUIT", "S +OK"],
        [f"S BALL {40 + step} {12 + step} 1 1" for step in range(30)],
        [f"{'SC'[step % 2]} BALL {40 + step} 12 -3 2" for step in range(30)],
        ["C NAME bob", *(line for step in range(20) for line in (f"S BALL {step} 9 1 -1", "C PADDLE 4"))],
        ["S BALL 0.5 0.25 0.01 -0.01", "S SCORE 1 0", "C QUIT"],
    ],
    ids=["smtp", "smtp client", "pop3", "positions", "velocities", "paddles", "floats"],
)
def test_lookalikes_are_not_detected(lines, from_start):
    dialogue = Dialogue()
    connection = dialogue.connect(from_start=from_start)
    for line in lines:
        connection.send({"S": "server", "C": "client"}[line[0]], line[2:].encode() + b"\r\n", after=0.03)
    assert dialogue.events == []
