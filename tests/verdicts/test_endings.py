"""Games that a peer abandons or stalls, from the finding to the last line of `check`."""

import asyncio
from xml.etree import ElementTree

import pytest

import netcord
from analyzer.addresses import Endpoint
from analyzer.analysis.junit import junit_xml
from analyzer.analysis.referee import Referee
from analyzer.analysis.verdict_text import VerdictText
from analyzer.net.network import Network
from analyzer.net.profiles import Profile
from analyzer.output.describe import describe
from analyzer.output.style import Style
from analyzer.output.timeline import Timeline
from analyzer.play.observer import Observer
from analyzer.play.seats import BotFactory, play_client
from analyzer.report.verdict_html import banner
from analyzer.sessions.registry import Registry
from dissectors.sppbtp.messages import Ball, Helo, Name, Serv
from dissectors.toolkit.peers import Address
from tests.support.dialogue import Dialogue
from tests.support.panic_script import DRIVE, OVER, WEST, Table, action, event, greeting
from tests.support.paths import OUTSIDE, SAMPLES, needs_outside_captures
from tests.support.relayed import Bench
from tests.support.sppbtp_script import GAME, INTRODUCTION, play

BALL = "C BALL 5 5 5 1"


def judge(dialogue, **options):
    referee = Referee(dialogue.engine.settings.registry, **options)
    referee.add(dialogue.events)
    return referee.verdict()


def lines(verdict):
    return list(VerdictText(Timeline(Style())).lines(verdict))


def endings(dialogue):
    return [(one.rule, one.first.peer) for session in judge(dialogue).sessions for one in session.endings]


def then_silence(dialogue, seconds):
    dialogue.step(seconds)
    return dialogue


def crash():
    return play([*INTRODUCTION, BALL, 0.009, "S close", "C close"])


def test_a_crash_is_unfinished_on_the_last_line_and_exits_with_0():
    verdict = judge(crash())
    assert lines(verdict)[-2:] == [
        "session 0: The server closed mid-game, 9 ms after the client's BALL, with no QUIT. "
        "See session.abandoned.",
        "UNFINISHED: 1 warning in 4 messages, 1 session",
    ]
    assert verdict.status == 0


def test_strict_fails_an_unfinished_game_and_allow_passes_it():
    strict, allowed = judge(crash(), strict=True), judge(crash(), allow=["session.*"])
    assert (strict.outcome, strict.status, allowed.outcome, allowed.status) == ("UNFINISHED", 1, "PASS", 0)


def test_a_failure_still_says_who_left():
    verdict = judge(play([*INTRODUCTION, "C BALL 5 5 5 0", "S close"]))
    assert verdict.outcome == "FAIL"
    assert "The client (guest) is at fault. The server closed mid-game" in lines(verdict)[-1]


def test_junit_and_the_report_show_an_unfinished_game():
    verdict = judge(crash())
    case = ElementTree.fromstring(junit_xml(verdict)).find(".//testcase[@name='session.abandoned']")
    assert case.find("skipped").get("message").startswith("UNFINISHED: the server closed mid-game")
    assert banner(verdict, [], {}).find(".//strong").text == "Unfinished"


@pytest.mark.parametrize(
    ("script", "silence", "expected"),
    [
        ([*GAME, "S close", "C close"], 600, []),
        ([*INTRODUCTION, BALL], 10, []),
        ([*INTRODUCTION, BALL], 25, [("session.stalled", "server")]),
        ([*INTRODUCTION, "C BALL 5 25 5 1"], 60, []),
        ([*INTRODUCTION, BALL, 100, "S MISS"], 1, []),
        ([*INTRODUCTION, BALL, "C QUIT", "C close"], 600, []),
        ([*INTRODUCTION, BALL, 60, "C QUIT", "C close"], 0, [("session.stalled", "server")]),
        ([*INTRODUCTION, BALL, 60, "C close", "S close"], 0, [("session.stalled", "server")]),
        ([*INTRODUCTION, BALL, "S ?ERR what"], 60, [("session.stalled", "server")]),
        (["S HELO 1.0 50 16 Ann", "C close", "S close"], 0, [("session.abandoned", "client")]),
        (["S HELO 1.0 50 16 Ann", "S close", "C close"], 0, [("session.abandoned", "server")]),
    ],
)
def test_who_ended_or_stalled_a_game(script, silence, expected):
    assert endings(then_silence(play(script, dialogue=Dialogue("sppbtp")), silence)) == expected


def test_a_silent_server_is_told_that_it_speaks_first():
    dialogue = Dialogue("sppbtp")
    dialogue.connect()
    assert "  nothing was said; the server must speak first, with HELO" in lines(judge(dialogue))


def test_a_game_that_goes_on_over_new_connections_was_not_abandoned():
    assert endings(play(GAME, hop=True)) == []


@pytest.mark.parametrize("returns", [False, True])
def test_a_panic_player_who_comes_back_has_not_abandoned_the_match(returns):
    table = Table()
    table.blue.close("client")
    if returns:
        table.dialogue.connect().server(*greeting(2, [3, 4])).client(action(2, DRIVE, WEST, 3))
    table.red.server(event(OVER, 1))
    assert endings(table.dialogue) == [("session.abandoned", "client")] * (not returns)


def test_a_panic_server_that_ignores_a_player_has_stalled():
    table = Table()
    for _ in range(10):
        table.blue.client(action(2, DRIVE, WEST, 3), after=1)
    assert endings(table.dialogue) == [("session.stalled", "server")]


class Guess(netcord.Message):
    kind = netcord.Tag(1)
    value = netcord.UInt(8)


class Bye(netcord.Message):
    kind = netcord.Tag(2)


class Guessing(netcord.Protocol):
    name = "guessing"
    transports = {"tcp": None, "websocket": None}
    messages = [Guess, Bye]
    answer_time = 5


def guesses(transport="tcp"):
    dialogue = Dialogue("guessing", extra=[Guessing])
    return dialogue, dialogue.connect(transport).client("0105").server("0106").client("0107")


def test_a_declared_protocol_needs_no_session_for_either_finding():
    (left, one), (ended, other), (waiting, _) = guesses(), guesses(), guesses()
    one.close("server")
    other.server("02").close("server")
    assert endings(left) == [("session.abandoned", "server")]
    assert endings(then_silence(ended, 60)) == []
    assert endings(then_silence(waiting, 6)) == [("session.stalled", "server")]


def live_game(*rules):
    bench = Bench(*rules, protocol="sppbtp")
    line = bench.connect()
    line.server(b"HELO 1.0 50 16 Ann\r\n")
    line.client(b"NAME 1.0 Bob\r\n")
    line.server(b"SERV 2\r\n")
    line.client(b"BALL 5 5 5 1\r\n")
    return bench, line


def shown(bench):
    return [finding.rule for one in bench.events for finding in one.findings]


def test_the_proxy_shows_a_stall_as_it_happens_and_withdraws_it_if_play_goes_on():
    bench, line = live_game()
    bench.wait(19)
    assert shown(bench) == []
    bench.wait(3)
    assert shown(bench) == ["session.stalled"]
    assert describe(bench.events[-1]) == ("silence", [])
    line.server(b"MISS\r\n")
    bench.core.finish(bench.time)
    referee = Referee(Registry())
    referee.add(bench.events)
    assert referee.verdict().outcome == "PASS"


@pytest.mark.parametrize("action", ["close", "reset"])
def test_a_close_that_the_proxy_made_is_no_abandonment(action):
    bench, line = live_game(f"{action} if type == BALL")
    bench.wait(60)
    assert shown(bench) == []
    assert line.got("server")[-1] in ("fin", "reset")


class FakeWire:
    transport, writable, goodbye, end = "tcp", True, None, Profile("tcp").end("client")
    local, remote = Address("127.0.0.1", 50000), Address("127.0.0.1", 7000)


def test_a_bot_says_when_its_peer_stalls_or_leaves():
    said, wire = [], FakeWire()
    observer = Observer(Registry()["sppbtp"], "client", said.append, lambda: said.append("told the bot"))
    observer.opened(wire, 0)
    observer.check(10.5)
    stall = "the server has kept the game waiting for 10 s; expected HELO, as the server speaks first"
    assert said == [stall, "told the bot"]
    game = [Helo(name="Ann"), Name(name="Bo"), Serv(balls=1), Ball(net_position=1, xttm=5, yttm=5, ydir=1)]
    for message, side in zip(game, ["server", "client"] * 2, strict=True):
        observer.said(wire, side, message, 11)
    observer.closed(wire, "fin", 11.009)
    assert observer.ending == "the server closed mid-game, 9 ms after the client's BALL, with no QUIT"


def test_a_bots_outcome_names_the_peer_that_left():
    async def serve(reader, writer):
        writer.write(b"HELO 1.0 50 16 Ann\r\n")
        await reader.readline()
        writer.close()

    async def match():
        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server, Network(print) as network:
            target = Endpoint("tcp", *server.sockets[0].getsockname())
            return await play_client(network, BotFactory(Registry()["sppbtp"], 1, 1), {"tcp": target})

    assert "; unfinished: the server closed mid-game" in asyncio.run(match())


def test_an_undeclared_game_is_told_how_little_was_judged():
    verdict = netcord.check(min((SAMPLES / "json").glob("*.pcap*")))
    assert verdict.undeclared == ["json"]
    assert "Their values, order and timing were not." in verdict.text
    assert verdict.text.endswith("; only framing and syntax judged in json")


@needs_outside_captures
@pytest.mark.parametrize(
    ("name", "outcome", "found", "words"),
    [
        ("delay-hides-sppbtp", "FAIL", {"client done-for-miss", "server missing-err"}, "srv 3, cli 0"),
        ("score-after-set-balls", "PASS", set(), "localhost 0, localhost 2"),
        ("lawful-ball-kills-peer", "UNFINISHED", {"server abandoned"}, "9 ms after the client's BALL"),
        ("panic-client-dies", "UNFINISHED", {"client1 abandoned"}, "padded layout"),
        (
            "serv-without-name",
            "FAIL",
            {"client introduction", "server introduction", "client abandoned"},
            "SERV answers a HELO",
        ),
    ],
)
def test_recordings_of_real_programs(name, outcome, found, words):
    verdict = netcord.check(OUTSIDE / "verdicts" / f"{name}.pcapng")
    assert {f"{one.peer} {one.rule.partition('.')[2]}" for one in verdict.breaches} == found
    assert (verdict.outcome, verdict.lapses) == (outcome, [])
    assert words in verdict.text


@needs_outside_captures
@pytest.mark.parametrize(
    ("name", "outcome", "found", "words"),
    [
        ("pong-no-handover", "FAIL", ["client handover"], "x=499 and vx=13"),
        ("pong-init-deadlock", "UNFINISHED", ["server stalled"], "no ball was ever played"),
        ("pong-sign-only-warns", "FAIL", ["server velocity-sign"], "vx has the wrong sign"),
        ("pong-mirrored-wording", "FAIL", ["server mirrored"], "mirrors x and y"),
        ("pong-centre-serve", "PASS", [], "no findings"),
        ("pong-bat-rate-false", "PASS", [], "no findings"),
        ("pacman-pad-left", "PASS", ["server left-padding"], "1 warning in 475 messages"),
        ("pacman-status-code-10", "PASS", ["server status-code"], "1 note"),
        ("pacman-swapped-quadrants", "PASS", ["server position"], "quadrants 1 and 2 look swapped"),
    ],
)
def test_recordings_of_peers_written_from_the_specs(name, outcome, found, words):
    verdict = netcord.check(OUTSIDE / "verdicts" / f"{name}.pcapng")
    assert [f"{one.peer} {one.rule.partition('.')[2]}" for one in verdict.breaches] == found
    assert verdict.outcome == outcome
    assert words in " ".join(verdict.text.split())
