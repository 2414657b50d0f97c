import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.languages.filters import parse_filter
from analyzer.languages.scanner import LanguageError
from analyzer.languages.vocabulary import Vocabulary
from analyzer.sessions.registry import Registry
from dissectors.toolkit import Group, List, Message, Protocol, Text, UInt
from tests.support.dialogue import Dialogue

VOCABULARY = Vocabulary(Registry())


def messages_of(protocol, *writes, **connect):
    dialogue = Dialogue(protocol)
    connection = dialogue.connect(**connect)
    for side, data in writes:
        connection.send(side, data)
    return [event for event in dialogue.events if event.kind == "message"]


@pytest.fixture(scope="module")
def events():
    pong = messages_of(
        "pong",
        ("client", "00000000002a"),
        ("server", "00000000002b"),
        ("client", "820001000005fffd"),
        ("server", "45000005"),
        server=("10.0.0.2", 5432),
    )
    sppbtp = messages_of(
        "sppbtp",
        ("server", b"HELO 1.0 50 16 Ann\r\n"),
        ("client", b"NAME 1.0 Bob\r\n"),
        ("client", b"QUIT The sun was in my eyes\r\n"),
        client=("::1", 40000),
        server=("::2", 7000),
    )
    panic = messages_of("panic", ("server", "0101010001020000000700000009"), ("client", "0001020100000007"))
    names = ["init", "init2", "ball", "bat", "helo", "name", "quit", "state", "action"]
    return dict(zip(names, pong + sppbtp + panic, strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pong.x >= 512 && from == client", "ball"),
        ("PONG.X ge 512 AND From eq CLIENT", "ball"),
        ("x > 512", ""),
        ("type in {BALL_UPDATE, quit}", "ball quit"),
        ("type in {BALL_UPDATE QUIT}", "ball quit"),
        ('type == "bat_update"', "bat"),
        ("type == NAME", "name"),
        ('sppbtp.name == "Ann"', "helo"),
        ("name", "helo name"),
        ("round", "init init2"),
        ('sppbtp.text contains "sun"', "quit"),
        ('text contains "SUN"', ""),
        (r'text matches "^the\s+SUN"', "quit"),
        ("tcp.port == 5432 and tcp.srcport != 5432", "init ball"),
        ("tcp.port != 5432 && !panic", "helo name quit"),
        ("udp.port == 5432", ""),
        ("ip.addr == ::1 && ip.src == ::2", "helo"),
        ("ip.src == 10.0.0.0/30 && pong && random == 0x2b", "init2"),
        ("src == 10.0.0.2:5432", "init2 bat"),
        ("dst == [::2]:7000", "name quit"),
        ("finding.rule == pong.reserved-bits", "bat"),
        ("finding.level >= warning && type == BAT_UPDATE", "bat"),
        ("vx != 4", "ball"),
        ("!(vx == 5) && pong", "init init2 bat"),
        ("1023 - y * 2 == 511 && -vy == 3 && vy / 2 == -1 && x % 5 == 2", "ball"),
        ("abs(vy) < max(vx, 1)", "ball"),
        ("x / 0 == 1", ""),
        ("random & 1", "init2"),
        ("random in {40..42}", "init"),
        ("random not in {40..42}", "init2"),
        ("direction == north && action_type == SHOOT", "action"),
        ("direction != up", "action"),
        ("tank_ids == 9 && tank_ids contains 7 && 7 in tank_ids && tank_ids[1] == 9", "state"),
        ("tank_ids == [7, 9] && len(tank_ids) == 2", "state"),
        ("raw contains hex:fffd || raw contains 00:2b", "init2 ball"),
        ('raw == "45000005" or raw[0] == 0x82', "ball bat"),
        ("role == PLAYER1 && type == BALL_UPDATE", "ball"),
        ("src == 10.0.0.2 && pong", "init2 bat"),
        ("src == [0::2]:7000 || dst == ::2", "helo name quit"),
        ("raw[0:2] == 82:00 && raw[2-3] == 0x0100 && raw[-2:] == fffd && raw[:1] == 82", "ball"),
        ('raw[1:2] == "EL" || raw contains ff', "ball helo"),
        ("raw[6:3] && pong", ""),
        ("pong && (x xor from == client)", "init"),
        ("x ^^ x ^^ x && pong", "ball"),
        ("pong or panic and from == client", "init init2 ball bat action"),
    ],
)
def test_a_filter_picks_its_events(events, text, expected):
    chosen = parse_filter(text, VOCABULARY)
    assert [name for name, event in events.items() if chosen.matches(event)] == expected.split()


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("pong.xx > 1", 1, "Did you mean pong.x?"),
        ("type == BAL_UPDATE", 9, "Did you mean BALL_UPDATE?"),
        ("from == clinet", 9, "Did you mean client?"),
        ("direction == nroth", 14, "Did you mean north?"),
        ("x = 5", 3, "write =="),
        ("x >", 4, "found the end"),
        ("(x > 1", 7, "expected )"),
        ('x == "five"', 6, "x is a number"),
        ("sppbtp.name == Ann", 16, 'quotes: "Ann"'),
        ('text == "open', 9, "never closed"),
        ('text matches "("', 14, "regular expression"),
        ("ip.addr == 10.0.0", 12, "an address"),
        ("src == localhost", 8, "an address"),
        ("src == 5432", 8, "tcp.port == 5432"),
        ("ip.src == 10.0.0.1:80", 11, "src == 10.0.0.1:80"),
        ("ip.src > 10.0.0.1", 8, "no order"),
        ('panic.tank_ids contains "7"', 25, "a number"),
        ("sppbtp.text contains 7", 22, "is text"),
        ("pong.x in {9..1}", 15, "1..9"),
        ("raw[1:3] == 00:01", 13, "[start:length]"),
        ("data.len > 1", 1, "length"),
        ("port 5432", 1, "tcp.port =="),
        ("BALL_UPDATE", 1, "type == BALL_UPDATE"),
        ("(" * 1000, 41, "levels deep"),
        ("__import__('os')", 1, "no name"),
    ],
)
def test_a_mistake_is_pointed_at(text, column, words):
    with pytest.raises(LanguageError) as caught:
        parse_filter(text, Vocabulary(Registry(), Registry()["pong"]))
    assert f"column {column}:" in str(caught.value)
    assert words in str(caught.value)


def test_completion_offers_names_and_then_their_values():
    assert "pong.vx" in VOCABULARY.complete("tcp && pong.v")
    assert VOCABULARY.complete("from == c") == ["client"]
    assert VOCABULARY.complete("type in {MISS, BALL_") == ["BALL_UPDATE"]
    assert VOCABULARY.complete("action_type == sh") == ["shoot"]


WORDS = """x text tank_ids raw type from ip.addr finding.level pong direction north 1 -1 0 1e400 nan "a"
hex:00 == != < in not contains matches && || ! + - * / % & ( ) [ ] { } , ..
len min round true src""".split()  # noqa: SIM905


@given(st.one_of(st.text(), st.lists(st.sampled_from(WORDS), max_size=7).map(" ".join)))
def test_any_text_is_refused_or_gives_a_yes_or_no(events, text):
    try:
        chosen = parse_filter(text, VOCABULARY)
    except LanguageError:
        return
    assert all(chosen.matches(event) in (True, False) for event in events.values())


@pytest.mark.parametrize("names", [b"\1Ann", b"\2BobAnn"])
def test_contains_looks_into_each_item_of_a_lists_member(names):
    class Player(Group):
        name = Text(size=3)

    class Lobby(Message):
        players = List(Player(), count=UInt(8))

    class Hall(Protocol):
        name, messages = "hall", [Lobby]

    dialogue = Dialogue("hall", extra=[Hall])
    dialogue.connect().client(names)
    vocabulary = Vocabulary([Hall()])
    assert parse_filter('players.name contains "nn"', vocabulary).matches(dialogue.events[1])
    assert not parse_filter('players.name contains "x"', vocabulary).matches(dialogue.events[1])
