"""Each rule is broken once, and approached without being broken."""

import pytest

from dissectors.sppbtp import Sppbtp
from tests.support.dialogue import Dialogue
from tests.support.sppbtp_script import GAME, INTRODUCTION, found, play

HELO, NAME, SERV = INTRODUCTION
C_BALL, S_BALL = "C BALL 5 2 3 1", "S BALL 5 2 3 1"
LAST_MISS = [*INTRODUCTION, "C MISS", "S MISS"]
ELSEWHERE = {"line-end", "unterminated", "stray-nul", "fixed-buffer", "truncated", "roles", "reconnect"}


def rally(*lines):
    return [*INTRODUCTION, *lines]


def greeted(name):
    return [HELO, f"C {name}", "S ?ERR", SERV, C_BALL, S_BALL]


CASES = [
    ("framing", "client", rally("C JUMP", "S ?ERR", C_BALL, S_BALL), rally("C ball 5 2 3 1", "S Miss")),
    ("framing", "client", rally("C ", C_BALL, S_BALL), rally("C ?ERR", C_BALL)),
    ("printable", "client", rally("C MISS \x1b[2J", "S ?ERR"), rally("C MISS ~[2J")),
    ("printable", "client", rally("C MISS caf\xc3\xa9", "S ?ERR"), rally("C MISS cafe")),
    ("spacing", "client", rally("C BALL 5  2 3 1", S_BALL, "C BALL 5  2 3 1"), rally("C MISS so.  What")),
    ("spacing", "client", rally("C MISS "), rally("C MISS")),
    ("word-length", "client", greeted("NAME 1.0 " + "b" * 41), greeted("NAME 1.0 " + "b" * 40)),
    ("word-length", "client", rally("C MISS a " + "b" * 41), rally("C MISS a " + "b" * 40)),
    ("line-length", "client", rally("C MISS " + "a " * 60 + "bc"), rally("C MISS " + "a " * 60 + "b")),
    ("arguments", "client", rally("C BALL 5 2 3", "S ?ERR", C_BALL), rally("C BALL 5 2 3 1 o")),
    ("arguments", "client", rally("C BALL 5 2.5 3 1"), rally("C BALL 05 +2 3 1")),
    ("arguments", "client", rally("C BALL 5 2 3 1 o o"), rally("C MISS 5 2 3 1 o o")),
    ("range", "client", rally("C BALL 5 2 3 0"), rally("C BALL 5 2 3 -1")),
    ("range", "client", rally("C BALL 5 2 3 1 oo"), rally("C BALL 5 2 3 1 0")),
    ("implausible", "client", rally("C BALL 5 -2 3 1", S_BALL), rally("C BALL 5 0 3 1")),
    ("implausible", "server", [HELO, NAME, "S SERV 0", C_BALL], [HELO, NAME, "S SERV 1", C_BALL]),
    ("name-version", "client", greeted("NAME bob"), greeted("NAME 1.0 007")),
    ("version", "client", greeted("NAME v1 bob"), greeted("NAME 1.0 v1")),
    ("version-spelling", "client", greeted("NAME 1.000000 bob"), greeted("NAME 1.0 bob")),
    ("versions-differ", "client", greeted("NAME 2.0 bob"), ["S HELO 2.0 50 16 Ann", "C NAME 2.0 Bob"]),
    ("introduction", "client", [NAME, HELO, SERV, C_BALL, S_BALL], ["S HELO 1.0 50 16 Ann", "C QUIT"]),
    ("introduction", "server", [HELO, SERV, NAME, C_BALL, S_BALL], rally()),
    ("introduction", "server", [SERV, C_BALL, "S MISS"], rally(C_BALL, "S MISS")),
    ("introduction", "client", [HELO, NAME, C_BALL, SERV, S_BALL, C_BALL], rally(C_BALL)),
    ("introduction", "client", [HELO, NAME, "C SERV 3", S_BALL, C_BALL], rally()),
    ("introduction", "client", [HELO, "C HELO 1.0 50 16 Bob", "S ?ERR", NAME, SERV, C_BALL], rally()),
    ("introduction", "client", [C_BALL, "S MISS", C_BALL, "S MISS", C_BALL], rally()),
    ("introduction", "client", rally(NAME, "S ?ERR", C_BALL), [HELO, NAME, "S ?ERR", NAME, SERV]),
    ("turn", "server", rally(S_BALL, "C ?ERR", C_BALL, S_BALL), rally("C MISS", S_BALL)),
    ("turn", "client", rally(C_BALL, C_BALL, S_BALL), rally(C_BALL, "S ?ERR", C_BALL)),
    ("turn", "client", rally("C MISS", C_BALL), rally("C MISS", "S MISS")),
    ("turn", "server", [*LAST_MISS, "S DONE", "C QUIT"], [*LAST_MISS, "S QUIT"]),
    ("net-position", "client", rally("C BALL 17 2 3 1"), rally("C BALL 16 2 3 1")),
    ("net-position", "client", rally("C BALL -1 2 3 1"), rally("C BALL 0 2 3 1")),
    ("ball-count", "client", [*LAST_MISS, C_BALL, "S ?ERR", "C DONE"], [*LAST_MISS, "C DONE", "S QUIT"]),
    ("ball-count", "client", rally("C DONE", "S QUIT"), rally("C QUIT")),
    ("done-for-miss", "server", rally("C MISS", "S DONE", "C QUIT"), rally("C MISS", "S QUIT")),
    ("done-missing", "client", [*LAST_MISS, "C close", "S close"], [*LAST_MISS, "S close", "C close"]),
    (
        "done-unacknowledged",
        "server",
        [*LAST_MISS, "C DONE", "S close", "C close"],
        [*LAST_MISS, "C DONE", "C close", "S QUIT", "S close"],
    ),
    (
        "after-end",
        "server",
        [*LAST_MISS, "C DONE", "S DONE", "S close"],
        [*LAST_MISS, "C DONE", "S QUIT", "C QUIT"],
    ),
    ("after-end", "client", rally("C QUIT", C_BALL), rally("S QUIT", 0.9, C_BALL)),
    ("after-end", "client", rally("S QUIT", 1.1, C_BALL), rally("S QUIT", 9.0, "C QUIT")),
]
NAMES = [case[0] for case in CASES]


@pytest.mark.parametrize(("rule", "peer", "breach", "_"), CASES, ids=NAMES)
def test_one_fault_gives_one_finding(rule, peer, breach, _):
    assert found(play(breach)) == [(rule, peer)]


@pytest.mark.parametrize("near_miss", [case[3] for case in CASES], ids=NAMES)
def test_a_near_miss_gives_none(near_miss):
    dialogue = play(near_miss)
    assert dialogue.messages
    assert found(dialogue) == []


def test_every_rule_has_a_case():
    assert {rule.name for rule in Sppbtp.all_rules()} == {*NAMES, *ELSEWHERE, "missing-err"}


@pytest.mark.parametrize(
    ("lines", "warned"),
    [
        (["C JUMP", S_BALL], True),
        (["C JUMP", "S ?ERR", C_BALL, S_BALL], False),
        (["C BALL 5 2 3", S_BALL], True),
        (["C JUMP", C_BALL, S_BALL], True),
        (["C JUMP", "S close"], True),
        (["C JUMP", 1.5, "C QUIT"], True),
        (["C JUMP", 0.5, "C QUIT"], False),
        ([C_BALL, C_BALL, 1.1, S_BALL], True),
        ([C_BALL, C_BALL, 0.9, S_BALL], False),
        ([C_BALL, C_BALL, S_BALL, "S ?ERR", C_BALL, S_BALL], False),
        ([C_BALL, C_BALL, S_BALL, C_BALL, S_BALL], True),
    ],
)
def test_a_missing_err_is_a_warning_once_the_fault_has_surely_arrived(lines, warned):
    findings = [one for one in play(rally(*lines)).findings() if one.rule != "session.abandoned"]
    assert [(f.level, f.peer) for f in findings] == [("error", "client"), *[("warning", "server")] * warned]


@pytest.mark.parametrize(("last", "expected"), [(b"BA", [("truncated", "client")]), (b"QUIT\r\n", [])])
def test_a_close_inside_a_keyword(last, expected):
    dialogue = Dialogue()
    dialogue.connect().server(b"HELO 1.0 50 16 Ann\r\n").client(b"NAME 1.0 Bob\r\n", last).close("client")
    assert found(dialogue) == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, []),
        ({"swap": True}, [("roles", "client")]),
        ({"hop": True}, [("reconnect", "client")]),
        ({"hop": True, "swap": True}, [("roles", "client"), ("reconnect", "client")]),
    ],
)
def test_swapped_roles_and_new_connections_are_said_once(options, expected):
    dialogue = play(GAME, **options)
    assert found(dialogue) == expected
    assert {event.role for event in dialogue.events if event.type in ("HELO", "SERV", "QUIT")} == {"host"}
    (game,) = {event.channel.game for event in dialogue.events}
    assert sorted(game.session.players()) == ["Ann", "Bob"]


def test_a_client_that_greets_first_is_the_only_one_blamed():
    assert found(play(["C HELO 1.0 50 16 Bob", *GAME])) == [("roles", "client")]


def test_the_next_game_is_a_session_of_its_own():
    dialogue = play([*INTRODUCTION, "C close"])
    play(GAME, dialogue=dialogue)
    sessions = [event.channel.game.session for event in dialogue.events if event.kind == "open"]
    assert [session.result() for session in sessions] == [None, "Ann 1, Bob 1"]
    assert found(dialogue) == []


def test_the_result_says_who_quit():
    assert play(rally("C MISS", "S QUIT")).events[0].channel.game.session.result() == "Ann 1, Bob 0; Ann quit"


def test_nobody_is_blamed_for_a_command_that_the_proxy_injected():
    dialogue = Dialogue("sppbtp")
    connection = dialogue.connect().server(b"HELO 1.0 50 16 Ann\r\n").client(b"NAME 1.0 Bob\r\n")
    connection.server(b"SERV 3\r\n").client(b"BALL 1 2 3 1\r\n")
    connection.stream.decoder.channel.link.client.misled = True
    connection.client(b"BALL 1 2 3 1\r\n").server(b"MISS\r\n", after=5)
    assert found(dialogue) == []


@pytest.mark.parametrize(
    ("lines", "expected"), [([b"DONE\r\n"], []), ([b"BALL 1 2 3 1\r\n"] * 2, [("sppbtp.turn", "client")])]
)
def test_a_gap_may_hide_several_turns_and_judging_resumes_after_it(lines, expected):
    dialogue = Dialogue()
    connection = dialogue.connect().server(b"HELO 1.0 50 16 Ann\r\n").client(b"NAME 1.0 Bob\r\n")
    connection.server(b"SERV 1\r\n").gap("client", 28).server(b"BALL 1 2 3 1\r\n").server(b"MISS\r\n")
    connection.client(*lines)
    assert dialogue.blame == expected
