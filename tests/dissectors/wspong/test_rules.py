"""For each rule, traffic that breaks it and gets that one finding, and traffic that comes close."""

import math
from random import Random

import cbor2
import pytest

from dissectors.wspong import Wspong
from tests.support.wspong_script import Script

UPDATE = [0, 0.45, 0.45, 0.6755, 0.4975]
"""The next one in `game`."""
AS_MAP = dict(zip(("msg_id", "left_pad_y", "right_pad_y", "ball_x", "ball_y"), UPDATE, strict=True))


def game():
    return Script().start().fly(2)


def hello(*values):
    return Script(None).client(list(values))


def text_frame(script):
    script.connection.wire("client", b"\x81\x82\0\0\0\0\x81\x01")
    return script


def bounced(angle):
    return Script().start().fly(54, angle=0).fly(10, angle=180 - angle)


def scored(left, right):
    script = Script().start()
    for side in [0] * left + [1] * right:
        script.fly(3).point(side)
    return script.fly(3)


def shortest(values):
    return cbor2.dumps(values, canonical=True)


def mapped(twice):
    return b"%c%b" % (0xA1 + twice, (b"\x68movement\x01" * (1 + twice)))


CASES = [
    ("framing server", lambda: game().server([4, 0]), lambda: game().server([2, 0])),
    ("framing server", lambda: game().server([7]), lambda: game().server([3])),
    ("framing client", lambda: game().client(UPDATE), lambda: game().server(UPDATE)),
    ("framing client", lambda: game().client(b""), lambda: game().client(b"\x9f\1\xff")),
    ("framing client", lambda: game().client(b"\x81\x1c"), lambda: game().client(b"\x98\1\1")),
    ("truncated client", lambda: game().client(b"\x81\x18"), lambda: game().client(b"\x81\x18\1")),
    ("trailing-bytes client", lambda: game().client(b"\x81\1\x81\0"), lambda: game().client([1], [0])),
    ("frame-type client", lambda: text_frame(game()), lambda: game().client([1])),
    ("missing-field server", lambda: game().server(UPDATE[:4]), lambda: game().server(UPDATE)),
    ("missing-field client", lambda: hello(3, "ann"), lambda: hello(3, "", 0, b"\x80")),
    ("extra-field server", lambda: game().server([*UPDATE, 0.5]), lambda: game().server(UPDATE)),
    ("type client", lambda: game().client([True]), lambda: game().client([1])),
    ("type client", lambda: game().client([1.0]), lambda: game().client([-1])),
    ("type client", lambda: hello(3, 7, 0, b"\x80"), lambda: hello(3, "7", 0, b"\x80")),
    ("type client", lambda: hello(3, "ann", 0, []), lambda: hello(3, "ann", 0, b"")),
    ("type server", lambda: Script().server(["bob", 0, 1.766e12]), lambda: Script().announce()),
    ("range client", lambda: game().client([2]), lambda: game().client([1])),
    ("range client", lambda: hello(3, "ann", 2, b"\x80"), lambda: hello(3, "ann", 1, b"\x80")),
    ("range server", lambda: Script().announce().server([2]), lambda: Script().announce().server([1])),
    ("range server", lambda: game().server([2, 2]), lambda: game().server([2, 1])),
    (
        "range server",
        lambda: Script().start().server([0, 1.0, 0.0, 1.31, 1.0]),
        lambda: Script().start().server([0, 1.0, 0.0, 1.3, 1.0]),
    ),
    (
        "range server",
        lambda: game().server([0, 0.45, 0.45, math.nan, 0.5]).fly(30),
        lambda: game().fly(30),
    ),
    ("shape server", lambda: game().server(AS_MAP, AS_MAP), lambda: game().server(UPDATE)),
    (
        "float-width server",
        lambda: Script().start().server(*[shortest([0, 0.5, 0.45, 0.6, 0.4])] * 2),
        lambda: Script().start().server([0, 0.5, 0.45, 0.6, 0.4]),
    ),
    (
        "whole-number server",
        lambda: Script().start().server(*[[0, 0, 0.45, 0.6, 0.4]] * 2),
        lambda: Script().start().server([0, 0.0, 0.45, 0.6, 0.4]),
    ),
    ("version client", lambda: hello(2, "ann", 0, b"\x80").start().rally(300), Script),
    ("parameters client", lambda: hello(3, "ann", 0, b"\x81\0"), lambda: hello(3, "ann", 0, b"\xa0")),
    ("no-parameters client", lambda: hello(3, "ann", 0), lambda: hello(3, "ann", 0, b"\xf6")),
    (
        "phase client",
        lambda: Script(None).inputs([1, 1, 1]),
        lambda: Script(None).gap("client").inputs([1] * 4),
    ),
    ("phase client", lambda: Script().inputs([1, 1]), lambda: Script().announce().inputs([0.9])),
    ("phase client", lambda: Script().client([3, "ann", 0, b"\x80"]), Script),
    (
        "phase client",
        lambda: game().server([2, 0]).inputs([2.1, 1]),
        lambda: game().server([2, 0]).inputs([1.9]),
    ),
    (
        "phase server",
        lambda: Script(None).start().fly(30),
        lambda: Script(None).gap("client").start().fly(30),
    ),
    ("phase server", lambda: Script().fly(30), lambda: Script().gap("server").fly(30)),
    ("phase server", lambda: game().server([2, 0]).fly(30), lambda: game().point(0).fly(30)),
    ("phase server", lambda: game().announce().fly(30), lambda: Script().announce().server([1]).start()),
    ("phase server", lambda: game().server([2, 0], [3]), lambda: game().server([3])),
    ("mode server", lambda: Script(1).start().fly(9).client([1]), lambda: Script(1).start(local=True).fly(9)),
    ("mode server", lambda: Script(1).start(local=True).fly(2).server([3]), lambda: game().server([3])),
    (
        "mode client",
        lambda: game().client([1, 0], [0, 0]),
        lambda: Script(1).announce(local=True).server([0], after=1).fly(2).client([1, 0]),
    ),
    ("start-status server", lambda: Script().announce().wait(1).fly(30), game),
    (
        "start-status server",
        lambda: Script().announce().announce().wait(1).fly(3),
        lambda: Script().announce().server([1]).start().fly(3),
    ),
    (
        "starting-time server",
        lambda: Script().server(["bob", 0, 1766000001], [0]).fly(3),
        lambda: Script().server(["bob", 0, 1766000001000], [0]).fly(3),
    ),
    (
        "clock server",
        lambda: Script().announce(delay=2.2).server([0]).fly(3),
        lambda: Script().announce(delay=1.9).server([0]).fly(3),
    ),
    (
        "early-input client",
        lambda: Script().announce(delay=3).inputs([1.8, 0.1]).server([0], after=1.1).fly(3),
        lambda: Script().announce(delay=3).inputs([2.1]).server([0], after=2.5).fly(3),
    ),
    ("winner server", lambda: scored(1, 2).server([2, 0]), lambda: scored(2, 2).server([2, 0])),
    (
        "winner server",
        lambda: scored(0, 3).server([2, 0]),
        lambda: scored(0, 3).gap("server").fly(3).server([2, 0]),
    ),
    (
        "point-side server",
        lambda: Script().start().fly(55).point(1),
        lambda: Script().start().fly(55).point(0),
    ),
    (
        "stays-open server",
        lambda: game().server([2, 0]).close("client", after=5.1),
        lambda: game().server([2, 0]).close("server", after=4.9).close("client", after=9),
    ),
    ("unfinished server", lambda: game().close("server"), lambda: game().close("client").close("server")),
    ("input-rate client", lambda: game().inputs([0.02] * 40), lambda: game().inputs([0.05] * 400)),
    ("input-rate client", lambda: game().inputs([0.04] * 100), lambda: game().inputs([4, *[0.001] * 79])),
    ("input-rate client", lambda: game().inputs([0.001] * 60), lambda: game().inputs([1, *[0] * 19] * 9)),
    (
        "input-spacing client",
        lambda: game().inputs([0.3, 0.02] * 20),
        lambda: game().inputs([0.3, 0.045] * 20),
    ),
    (
        "input-repeated client",
        lambda: game().client([1], after=0.1).client([1], after=0.1).client([1], after=0.1),
        lambda: game().client([1], after=0.1).point(0).client([1], after=0.1),
    ),
    ("tick-rate server", lambda: game().rally(120, every=1 / 60), lambda: game().rally(300, every=1 / 85)),
    ("tick-rate server", lambda: game().rally(400, every=0.005), lambda: game().rally(400, every=0.009)),
    (
        "tick-rate server",
        lambda: game().rally(150, every=0.02, step=0.023, pad_step=0.03),
        lambda: game().rally(600, every=lambda n: 0.0 if n % 100 else 1.0),
    ),
    ("ball-speed server", lambda: game().rally(200, step=0.013), lambda: game().rally(200, step=0.0125)),
    ("ball-speed server", lambda: game().rally(200, step=0.01), lambda: game().rally(200, step=0.0105)),
    (
        "ball-speed server",
        lambda: game().fly(1, step=0.2).fly(1, step=-0.2).fly(20),
        lambda: game().fly(1, step=0.2, every=0.17).fly(20),
    ),
    ("pad-speed server", lambda: game().fly(25, pad_step=0.017), lambda: game().fly(45, pad_step=0.016)),
    ("pad-speed server", lambda: game().fly(25, pad_step=-0.013), lambda: game().fly(45, pad_step=-0.014)),
    (
        "pad-speed server",
        lambda: game().fly(1, pad_step=0.1),
        lambda: game().fly(1, step=0.05, pad_step=0.07),
    ),
    (
        "pad-input server",
        lambda: game().client([-1], after=0.1).rally(200, pad_step=0.015),
        lambda: game().client([1], after=0.1).rally(90).rally(110, pad_step=0.015),
    ),
    (
        "pad-input server",
        lambda: game().inputs([0.2, 0.2, 0.11]).rally(200),
        lambda: game().inputs([0.1, 0.1, 0.03]).rally(200),
    ),
    ("ball-path server", lambda: game().fly(9).fly(9, angle=170), lambda: bounced(10)),
    (
        "serve-angle server",
        lambda: Script().start().fly(9, angle=33),
        lambda: Script().start().fly(9, angle=211),
    ),
    (
        "serve-angle server",
        lambda: game().point(0).fly(20, step=0).fly(9, angle=-140),
        lambda: game().point(0).fly(50, step=0).fly(30, angle=-30),
    ),
    ("bounce-angle server", lambda: bounced(63), lambda: bounced(-61)),
]
PAIRS = [
    (["shape client", "duplicate-key client"], lambda: game().client(mapped(True))),
    (["shape client"], lambda: game().client(mapped(False))),
    (["range client", "violation-ignored server"], lambda: game().client([5]).rally(300)),
    (["range client"], lambda: game().client([5]).rally(190).close("server")),
]


@pytest.mark.parametrize(("finding", "breaking", "close"), CASES, ids=[case[0] for case in CASES])
def test_one_fault_gives_one_finding_and_a_near_miss_none(finding, breaking, close):
    assert breaking().found == [finding]
    assert close().found == []


@pytest.mark.parametrize(("findings", "script"), PAIRS)
def test_findings_that_come_with_another(findings, script):
    assert sorted(script().found) == sorted(findings)


def test_every_rule_has_a_case_and_cites_a_section():
    tested = {case[0].split()[0] for case in CASES} | {one.split()[0] for found, _ in PAIRS for one in found}
    assert tested == {rule.name for rule in Wspong.all_rules()}
    assert all(rule.section for rule in Wspong.all_rules())


@pytest.mark.parametrize("seed", range(6))
def test_delay_stalls_and_bunching_blame_nobody(seed):
    random, arrival, waits = Random(seed), 0.0, []
    for tick in range(800):
        delay = random.uniform(0, 0.08) + (random.uniform(0.2, 1.5) if random.random() < 0.01 else 0)
        waits.append(max(tick * 0.01 + delay - arrival, 0))
        arrival += waits[-1]
    assert game().rally(800, every=waits.__getitem__, pad_step=0.015).found == []


@pytest.mark.parametrize("seed", range(4))
def test_a_server_may_move_things_by_the_time_that_has_passed(seed):
    random, script, angle = Random(seed), game(), 0
    for number in range(600):
        passed = 0.0101 + random.expovariate(1000) + 0.06 * (number % 150 == 0)
        angle = 180 if script.ball[0] > 1.2 else 0 if script.ball[0] < 0.1 else angle
        script.fly(
            1, angle=angle, step=1.15 * passed, every=passed, pad_step=(1.5, -1.5)[number // 50 % 2] * passed
        )
    assert script.found == []


def test_a_server_may_reset_the_pads_and_report_the_last_point_twice():
    script = game().fly(20, pad_step=0.015)
    script.pads = [0.45, 0.45]
    assert script.point(0).server([2, 0]).found == []
    assert script.session.result() == "ann won 1 to 0"


def test_what_a_gap_hides_is_not_judged():
    script = game().client([1], after=0.1).gap("client").gap("server")
    script.ball, script.pads = (0.3, 0.1), [0.9, 0.0]
    assert script.wait(3).fly(30, angle=55).client([1]).close("server").found == []


def test_a_server_is_not_blamed_for_what_the_proxy_told_it():
    script = game().client([-1], after=0.1)
    script.dialogue.engine.games.listed[0].first_link.server.misled = True
    assert script.rally(200, pad_step=0.015).close("server").found == []


@pytest.mark.parametrize(
    ("script", "players", "result", "role"),
    [
        (lambda: scored(1, 2).server([2, 1]), ["ann", "bob"], "bob won 3 to 1", "left"),
        (lambda: scored(1, 2), ["ann", "bob"], "unfinished at 1 to 2", "left"),
        (lambda: game().server([3]), ["ann", "bob"], "ann won, as bob left", "left"),
        (lambda: Script().server(["bob", 1, 0]), ["bob", "ann"], "no game was played", "right"),
        (
            lambda: Script(1).start(local=True).fly(3).server([2, 1]),
            ["ann", "guest"],
            "right won 1 to 0",
            "both",
        ),
        (lambda: Script(from_start=False).fly(9).server([2, 0]), [], "left won", None),
    ],
)
def test_the_session_knows_who_played_and_who_won(script, players, result, role):
    session = script().session
    assert (session.players(), session.result(), session.link.client.role) == (players, result, role)
