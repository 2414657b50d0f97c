import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.languages import actions
from analyzer.languages.rules import parse_rule, parse_rule_file, protocol_of
from analyzer.languages.scanner import LanguageError
from analyzer.languages.vocabulary import Vocabulary
from analyzer.sessions.registry import Registry
from analyzer.text_files import decode_text
from dissectors.toolkit import NetcordError
from tests.support.dialogue import Dialogue

VOCABULARY = Vocabulary(Registry())


def rule(text):
    return parse_rule(text, VOCABULARY)


def event_of(protocol, data):
    dialogue = Dialogue(protocol)
    dialogue.connect().client(data)
    return dialogue.events[1]


@pytest.mark.parametrize(
    ("text", "action"),
    [
        ("delay 200ms jitter 20ms if from == server", actions.Delay(0.2, 0.02)),
        ("DELAY 1.5 s", actions.Delay(1.5)),
        ("drop", actions.Drop()),
        ("split 3 every 2", actions.Split(3)),
        ("replace 41 00:0x00 05 once", actions.Replace(bytes.fromhex("41000005"))),
        ("inject hex:4100 to server", actions.Inject(b"\x41\x00", "server")),
        ("mutate chance 1%", actions.Mutate()),
        ("reset if conn.time > 5", actions.Reset()),
    ],
)
def test_actions_parse(text, action):
    assert rule(text).action == action


def test_modifiers_come_in_any_order_and_a_comment_is_no_part_of_the_rule():
    parsed = rule("  drop once every 3 chance 12.5% if transport == udp # lossy")
    assert (parsed.chance, parsed.every, parsed.once) == (0.125, 3, True)
    assert parsed.text == "drop once every 3 chance 12.5% if transport == udp"


def test_the_assignments_of_one_set_are_simultaneous():
    ball = event_of("pong", "820001000005fffd")
    assert rule("set x = y, y = x, vy = vy * 1.4").action.changes(ball) == {"x": 256, "y": 512, "vy": -4}
    assert rule("set position = 1").action.changes(ball) == {}


def test_an_enums_name_can_be_set():
    action = event_of("panic", "0001020100000003")
    assert rule("set direction = south").action.changes(action) == {"direction": 3}


def test_an_injected_message_ends_at_its_last_field():
    parsed = rule('inject MISS text="too fast" to client once if type == BALL')
    assert parsed.action.to == "client"
    assert parsed.action.content["sppbtp"].build().raw == b"MISS too fast\r\n"


def test_a_value_that_can_never_fit_is_a_warning():
    assert "holds 0 to 1023" in rule("set pong.y = 5000").warnings[0]
    assert not rule("set pong.y = 1023").warnings


@pytest.mark.parametrize(
    ("texts", "protocol"),
    [
        (["delay 1s if from == server"], None),
        (["set y = 1023 - y if type == BALL_UPDATE"], "pong"),
        (["set y = 1", "drop if type == EAT"], "pacman"),
        (["drop if direction == north"], "panic"),
        (["inject INIT round=0 random=1"], "pong"),
        (["drop if type in {INIT, EAT}"], "pacman"),
    ],
)
def test_the_names_in_the_rules_give_the_protocol(texts, protocol):
    assert protocol_of(map(rule, texts)) == protocol


def test_a_type_that_several_protocols_declare_needs_a_choice():
    text = "drop if type == INIT"
    with pytest.raises(NetcordError, match="-p PROTOCOL"):
        protocol_of([rule(text)])
    assert protocol_of([rule(text)], "pong") == "pong"


def test_a_rule_for_another_protocol_is_refused():
    with pytest.raises(NetcordError, match="is for pacman, but the protocol is pong"):
        protocol_of([rule("drop if type == EAT")], "pong")


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("dealy 5ms", 1, "Did you mean delay?"),
        ("delay 200", 7, "200ms"),
        ("drop chance 110%", 13, "percentage"),
        ("drop chanse 1%", 6, "Did you mean chance?"),
        ("drop every 0", 12, "from 1 up"),
        ("set yy = 1", 5, "Did you mean"),
        ("set y == 1", 7, "write ="),
        ('set vx = "a"', 10, "vx is a number"),
        ("set vx = 1 if type == EAT", 1, "no protocol has"),
        ("inject BAT_UPDATE position=2000 velocity=0", 28, "0 to 1023"),
        ("inject MISS to nobody", 16, "client or server"),
        ("replace 4", 9, "left over"),
    ],
)
def test_a_bad_rule_is_refused_with_its_position(text, column, words):
    with pytest.raises(LanguageError) as caught:
        parse_rule(text, Vocabulary(Registry(), Registry()["pong"]))
    assert f"column {column}:" in str(caught.value)
    assert words in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_rule_file_is_read_as_people_save_it(encoding):
    saved = '# lag\r\n\r\n\tDelay 5MS \r\ndrop if text == "#1"  # note'.encode(encoding)
    rules = parse_rule_file(decode_text(saved), VOCABULARY, "lag.rules")
    assert [one.text for one in rules] == ["Delay 5MS", 'drop if text == "#1"']


def test_a_bad_line_is_named():
    with pytest.raises(NetcordError, match=r"lag\.rules, line 2: bad rule, column 1"):
        parse_rule_file("drop\ndorp", VOCABULARY, "lag.rules")


WORDS = (
    'set delay inject split mutate replace x = , 1 5ms jitter chance % every if MISS text "a" to client ff'
)


@given(st.one_of(st.text(), st.lists(st.sampled_from(WORDS.split()), max_size=7).map(" ".join)))
def test_any_text_is_a_rule_or_is_refused(text):
    with contextlib.suppress(LanguageError):
        assert rule(text).text in text


def test_a_doubt_belongs_to_the_protocols_whose_field_is_too_small():
    doubted = rule("set x = 100")
    assert "0 to 63" in doubted.doubts["pacman"][0]
    assert "pong" not in doubted.doubts
    assert not doubted.warnings


@pytest.mark.parametrize(
    ("condition", "names"),
    [
        ("type == PONG", True),
        ("websocket.code == 1000", True),
        ("pong", False),
        ('text contains "close"', False),
    ],
)
def test_control_frames_must_be_asked_for(condition, names):
    assert rule(f"drop if {condition}").names_controls is names


def test_injected_hex_may_begin_with_a_letter():
    assert rule("inject deadbeef to client").action == actions.Inject(bytes.fromhex("deadbeef"), "client")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("drop chance 10%", False),
        ("delay 5ms if from == client && length > 8", False),
        ("inject 82 00", False),
        ("drop if type == BALL_UPDATE", True),
        ("drop if pong.x > 1", True),
        ("set pong.x = 1", True),
        ("mutate", True),
        ("inject MISS", True),
    ],
)
def test_a_rule_says_whether_it_needs_messages(text, expected):
    assert parse_rule(text, VOCABULARY).names_messages == expected
