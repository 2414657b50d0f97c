"""`play --set`."""

import pytest

from analyzer.play.seats import BotFactory
from analyzer.sessions.registry import Registry
from dissectors.toolkit import NetcordError
from tests.support.damage import blame
from tests.support.match import Match, decode


def played(name, *settings):
    events = decode(Match(name, duration=4, settings=settings).packets)
    assert blame(events) == set()
    return [event for event in events if event.message]


def test_sppbtp_announces_and_plays_what_was_set():
    events = played("sppbtp", "rate=20", "Balls = 2", "net_height=9", "char=no", "text=off")
    fields = {event.type: event.fields for event in events}
    assert (fields["HELO"]["ticks_per_second"], fields["HELO"]["net_height"]) == (20, 9)
    assert [event.fields for event in events if event.type == "MISS"] == [{}, {}]
    assert "char" not in fields["BALL"]


def test_an_sppbtp_ball_has_its_character_and_an_ordinary_speed():
    balls = [event.message for event in played("sppbtp") if event.type == "BALL"]
    assert {(ball.char, 3 <= ball.xttm <= 8) for ball in balls} == {("o", True)}


@pytest.mark.parametrize("rate", [12, 30])
@pytest.mark.parametrize(
    ("name", "type", "senders"), [("pong", "BALL_UPDATE", 1), ("pacman", "PACMAN_UPDATE", 2)]
)
def test_updates_come_at_the_rate_that_was_set(name, type, senders, rate):
    count = sum(event.type == type for event in played(name, f"rate={rate}"))
    assert count / 4 / senders == pytest.approx(rate, rel=0.15)


def test_wspong_can_leave_out_its_parameters():
    assert "parameters" not in played("wspong", "parameters=no")[0].fields


def test_a_lineup_gives_its_settings_to_each_bot():
    assert BotFactory(Registry()["sppbtp"], 1, 5, ["balls=2"]).bot("server", "").balls == 2


@pytest.mark.parametrize(
    ("name", "setting", "complaint"),
    [
        ("sppbtp", "ball=3", "Did you mean balls"),
        ("sppbtp", "balls=0", "from 1 to"),
        ("sppbtp", "balls", "from 1 to"),
        ("sppbtp", "char=o", "yes or no"),
        ("pong", "balls=3", "Choose from rate"),
        ("panic", "rate=3", "It has none"),
    ],
)
def test_a_wrong_setting_is_refused_before_play(name, setting, complaint):
    with pytest.raises(NetcordError, match=complaint):
        BotFactory(Registry()[name], 1, 5, [setting])
