"""A rule lapses only where what the proxy did can explain the breach, and each lapse is listed."""

from xml.etree import ElementTree

import pytest

import netcord
from analyzer.analysis.junit import junit_xml
from analyzer.analysis.referee import Referee
from analyzer.recordings.recorder import Recorder
from analyzer.sessions.registry import Registry
from tests.support.panic_script import DRIVE, WEST, action, greeting
from tests.support.relayed import Bench
from tests.support.sppbtp_script import INTRODUCTION

C_BALL, S_BALL = "C BALL 5 5 5 1", "S BALL 6 5 5 1"
OUT_OF_TURN = [C_BALL, C_BALL, "S ?ERR"]
ONE_BALL = [C_BALL, "S MISS", "C DONE", "S QUIT"]
THREE_BALLS = [C_BALL, "S MISS", C_BALL, "S MISS", C_BALL, "S MISS", "C DONE", "S QUIT"]


@pytest.fixture
def through(tmp_path):
    """Relays a script under a rule, and returns the verdicts of the recording and of the live events."""

    def relay(rule, script, protocol="sppbtp"):
        bench = Bench(rule, protocol=protocol)
        bench.core.log.recorder = Recorder(str(tmp_path / "game.pcapng"), bench.notices.append)
        line = bench.connect()
        for step in script:
            if isinstance(step, int):
                bench.wait(step)
                continue
            who, data = (step[0], step[2:].encode() + b"\r\n") if isinstance(step, str) else step
            (line.client if who == "C" else line.server)(data, every=0.2)
        bench.core.finish(bench.time)
        bench.core.log.recorder.close()
        referee = Referee(Registry())
        referee.add(bench.events)
        recorded, live = netcord.check(tmp_path / "game.pcapng"), referee.verdict()
        assert (recorded.outcome, sum(one.times for one in recorded.lapses)) == (live.outcome, live.lapsed)
        return recorded, live

    return relay


def named(found):
    return [f"{one.peer} {one.rule.partition('.')[2]}" for one in found]


@pytest.mark.parametrize(
    ("rule", "script", "charged", "lapsed"),
    [
        ("delay 1ms", OUT_OF_TURN, ["client turn"], []),
        ("delay 2s", [*OUT_OF_TURN, 3], ["client turn"], []),
        ('set name = "Eve"', OUT_OF_TURN, ["client turn"], []),
        ("set xttm = 1", OUT_OF_TURN, ["client turn"], []),
        (
            "duplicate if type == BALL && from == server",
            [C_BALL, S_BALL, C_BALL, C_BALL],
            [],
            ["client turn"],
        ),
        ("duplicate if type == BALL && from == client", OUT_OF_TURN, ["client turn"], []),
        ("set balls = 1", ONE_BALL, [], []),
        ("set balls = 3", THREE_BALLS, [], []),
        ("set balls = 3", [*ONE_BALL[:3], "S ?ERR"], ["client ball-count"], []),
        ("set balls = 1", [C_BALL, "S MISS", C_BALL, "S ?ERR"], ["client ball-count"], []),
        ("set net_height = 50", ["C BALL 40 5 5 1"], [], []),
        ("set net_height = 30", ["C BALL 40 5 5 1"], ["client net-position"], []),
        ("set ydir = 1", ["C BALL 5 5 5 0", S_BALL], ["client range"], ["server missing-err"]),
        ('set name = "Eve"', ["C BALL 5 5 5 0", S_BALL], ["client range", "server missing-err"], []),
        ("delay 3s if type == QUIT", [C_BALL, "C QUIT", 2, S_BALL, 2], [], ["server after-end"]),
        ("delay 3s if type == QUIT", [C_BALL, "C QUIT", 9, S_BALL], ["server after-end"], []),
        ("drop if type == BALL", [C_BALL, 40, "C QUIT"], [], ["server stalled"]),
        ("delay 1ms", [C_BALL, 40, "C QUIT"], ["server stalled"], []),
        ('set name = "Eve"', [*ONE_BALL[:2], C_BALL, 40, "C QUIT"], ["server stalled"], []),
    ],
)
def test_what_the_proxy_can_explain_in_sppbtp(through, rule, script, charged, lapsed):
    verdict, _ = through(rule, [*INTRODUCTION, *script])
    assert (named(verdict.breaches), named(verdict.lapses)) == (charged, lapsed)


@pytest.mark.parametrize(
    ("rule", "is_excused"),
    [("delay 100ms", False), ("set map_id = 2", False), ("set player_id = 7 if from == server", True)],
)
def test_only_another_player_id_excuses_a_wrong_one(through, rule, is_excused):
    script = [("S", b"".join(greeting(1, [1, 2]))), ("C", action(7, DRIVE, WEST, 1))]
    verdict, _ = through(rule, script, "panic")
    assert named(verdict.lapses if is_excused else verdict.breaches) == ["client1 wrong-player"]
    assert verdict.passed == is_excused


def test_a_lapse_is_listed_with_its_reason(through):
    verdict, live = through("drop if type == BALL", [*INTRODUCTION, C_BALL, 40, "C QUIT"])
    why = "Not held against the server (host), as the proxy dropped BALL on the way to the server."
    assert why in verdict.text
    assert verdict.text.endswith("; 1 finding lapsed")
    case = ElementTree.fromstring(junit_xml(live)).find(".//testcase[@name='session.stalled']")
    assert why in case.find("skipped").get("message")
