"""One fault gives one finding, other honest servers give none, and short offences are still seen."""

from random import Random

import pytest

from tests.support.wspong_script import CENTRE, Script

STRAY = [0, 0.45, 0.45, 0.2, 0.9]


def blamed(script):
    return [found for found in script.found if not found.startswith(("float-width", "clock"))]


def test_a_stray_update_before_the_start_is_one_fault():
    assert blamed(Script().server(STRAY).start().fly(20).server([2, 0])) == ["phase server"]


def test_a_stray_update_before_the_status_is_one_fault():
    script = Script().announce().server(STRAY).server([0], after=1).fly(20).server([2, 0])
    assert blamed(script) == ["start-status server"]


@pytest.mark.parametrize("strays", [1, 30])
def test_updates_after_the_end_are_one_fault(strays):
    script = Script().start().fly(5).server([2, 0])
    script.ball = 0.2, 0.2
    assert blamed(script.fly(strays).close("server")) == ["phase server"]


def test_a_winning_point_may_come_before_the_ball_has_moved():
    script = Script().start().server([0, 0.45, 0.45, *CENTRE]).point(0).point(1).server([2, 1])
    assert (blamed(script), script.session.result()) == ([], "bob won 2 to 1")


@pytest.mark.parametrize("seed", range(3))
def test_a_server_may_move_things_by_the_time_that_has_passed(seed):
    script, random = Script().start(), Random(seed)
    script.ball, script.pads[0] = (0.1, 0.5), 0.06
    script.server([1, 0, *script.pads, *script.ball])
    for _ in range(50):
        tick = random.choice([0.004, 0.004, 0.022])
        script.fly(1, angle=0, step=1.15 * tick, every=tick, pad_step=1.5 * tick)
    assert blamed(script) == []


def test_a_ball_too_fast_for_any_long_rally_is_caught():
    script = Script().start()
    for _ in range(3):
        script.fly(12, step=0.046).point(0)
    assert blamed(script) == ["ball-speed server"]


def test_the_wait_for_a_game_excuses_no_flood():
    assert blamed(Script().wait(30).start().inputs([0.001] * 30)) == ["input-rate client"]


def test_a_silence_excuses_only_the_bunch_that_ends_it():
    assert blamed(Script().start().inputs([3] + [0.001] * 30 + [0.2] + [0.001] * 25)) == []
    assert blamed(Script().start().inputs([3] + [0.2] * 10 + [0.001] * 30)) == ["input-rate client"]
