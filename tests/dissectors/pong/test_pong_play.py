"""The bots, and the picture of their game."""

from random import Random

import pytest

from dissectors.pong.bot import Player
from dissectors.pong.messages import BallUpdate, Init
from dissectors.pong.view import HEIGHT, WIDTH, CourtView
from dissectors.toolkit import Speaker
from tests.support.lone_bot import LoneBot
from tests.support.match import Match, decode
from tests.support.scripted_pong import ball, bat, init


@pytest.mark.parametrize("seed", range(12))
def test_bots_play_lawfully_on_any_network(seed):
    latency, jitter = (0.002, 0.05, 0.3)[seed % 3], (0, 0.03, 0.2, 0.6)[seed % 4]
    match = Match("pong", seed=seed, duration=10, latency=latency, jitter=jitter, tap=seed % 5 / 4)
    events = decode(match.packets)
    assert [finding for event in events for finding in event.findings] == []
    assert {event.peer.side for event in events if event.type == "BALL_UPDATE"} == {"client", "server"}


def test_bots_return_the_ball_score_points_and_agree_with_the_referee():
    match = Match("pong", seed=1, duration=30)
    events = decode(match.packets)
    points = match.server.score.points
    assert min(points) > 0
    assert match.clients[0].score.points == points
    assert events[0].channel.game.session.result().startswith(f"player1 {points[0]}, player2 {points[1]}")
    assert max(abs(event.fields.get("vx", 0)) for event in events) > 14


def test_the_same_seed_gives_the_same_game():
    games = [
        [event.raw for event in decode(Match("pong", seed=seed, duration=1).packets)] for seed in (1, 1, 2)
    ]
    assert games[0] == games[1] != games[2]


@pytest.mark.parametrize("seed", range(6))
def test_nobody_is_blamed_when_the_capture_loses_packets_or_begins_late(seed):
    random, packets = Random(seed), Match("pong", seed=seed, duration=8).packets
    kept = [packet for packet in packets[seed % 2 * 99 :] if random.random() > (0.01, 0.1, 0.3)[seed % 3]]
    events = decode(kept)
    assert sum(event.kind == "message" for event in events) > 200
    assert {finding.level for event in events for finding in event.findings} == {"note"}


def test_a_bot_gives_up_on_a_silent_peer():
    lone = LoneBot(Player, ["tcp"])
    lone.play_out()
    assert (lone.bot.outcome, [message.type for message in lone.sent]) == ("no INIT came", ["INIT"])


def test_a_bot_draws_again_after_a_tie_and_gives_up_on_an_echo():
    lone = LoneBot(Player, ["tcp"])
    while not lone.bot.finished:
        lone.tell(lone.sent[-1])
    assert [message.round for message in lone.sent] == list(range(16))


def test_a_bot_serves_again_when_the_ball_never_comes_back():
    lone = LoneBot(Player, ["tcp"], duration=10)
    lone.tell(init(2**32 - 1))
    lone.play_out()
    assert sum(isinstance(message, BallUpdate) and message.x >= 512 for message in lone.sent) == 4


def test_a_bot_withdraws_its_first_serve_if_the_other_peer_serves_too():
    lone = LoneBot(Player, ["tcp"], duration=1)
    lone.tell(init(2**32 - 1))
    lone.play_out(lambda: ball(900, -1) if BallUpdate in map(type, lone.sent) else bat(5, 0))
    assert sum(isinstance(message, BallUpdate) for message in lone.sent) == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_bot_outlasts_a_hostile_peer(seed):
    random, lone = Random(seed), LoneBot(Player, ["tcp"], duration=10)

    def heckle():
        place, speed = random.choice([0, 511, 512, 1023]), random.choice([0, 1, -1, 32767, -32768])
        short = BallUpdate.build(ball(place).fields, "prose")
        wild = [
            ball(place, speed, place, speed),
            bat(place, speed),
            short,
            Init(round=9, random=seed % 2 << 31),
        ]
        return random.choice(wild)

    lone.play_out(heckle)
    assert "as player" in lone.bot.outcome


def pictured(*said):
    view = CourtView()
    for side, role, message in said:
        view.apply(Speaker(side, 0, side, role), message, 0.0)
    return view.picture()


def test_the_picture_has_player_1_on_the_left():
    picture = pictured(
        ("server", "player1", bat(0)), ("client", "player2", bat(1023)), ("client", "player2", ball(900))
    )
    left, right = [shape for shape in picture.shapes if shape.form == "box" and shape.height > 6]
    assert (left.colour, right.colour) == ("orange", "cyan")
    assert max(left.x, left.y) < 4
    assert min(right.x / WIDTH, (right.y + right.height) / HEIGHT) > 0.9
    assert picture.shapes[-1].x / WIDTH == pytest.approx(900 / 1023, abs=0.03)
    assert [caption.text for caption in picture.captions] == ["player1 (server) 0", "player2 (client) 0"]


def test_the_picture_infers_sides_and_points_midway():
    picture = pictured(("server", None, ball(5, -5)), ("server", None, ball(400)))
    assert [caption.text for caption in picture.captions] == ["player1 (server) 0", "player2 (client) 1"]
