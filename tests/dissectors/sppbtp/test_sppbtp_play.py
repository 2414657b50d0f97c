"""The bots, and the picture of a game."""

from random import Random

import pytest

from dissectors.sppbtp import Sppbtp
from dissectors.sppbtp.messages import Ball, Helo, Name, Serv
from dissectors.toolkit import Speaker
from tests.support.damage import blame, with_loss
from tests.support.dialogue import START
from tests.support.lines import RecordingLine, run_clock
from tests.support.match import Match, decode
from tests.support.sppbtp_script import GAME, play

HOSTILE = [
    *(
        b"HELO 1.0 0 -5 x",
        b"HELO",
        b"NAME",
        b"SERV " + b"9" * 40,
        b"SERV -1",
        b"SERV 900000",
        b"MISS",
        b"?ERR",
    ),
    *(b"BALL", b"BALL 1 0 0 0", b"BALL " + b" ".join([b"9" * 40] * 4), b"BALL -1 -1 -1 -1"),
]


def seated(side):
    bot = Sppbtp.bot(side, Random(1), 5.0)
    return bot, RecordingLine(bot)


def read(line):
    return Sppbtp().decode([line], "client")[0]


def picture_after(lines):
    view = Sppbtp.view()
    for event in play(lines).events:
        if event.message:
            view.apply(Speaker(event.peer.side, 0, event.peer.name, event.role), event.message, event.time)
    return view.picture()


@pytest.mark.parametrize("seed", range(24))
def test_the_bots_play_lawfully_to_the_end(seed):
    latency, tap = (0.0005, 0.01, 0.08, 0.7)[seed % 4], (0, 0.5, 1)[seed % 3]
    match = Match("sppbtp", seed=seed, duration=6, latency=latency, jitter=latency, tap=tap)
    events = decode(match.packets)
    assert [finding for event in events for finding in event.findings] == []
    assert [event.type for event in events if event.message][-3:] == ["MISS", "DONE", "QUIT"]
    assert sorted(bot.outcome.split()[0] for bot in (match.server, *match.clients)) == ["lost", "won"]
    assert blame(decode(with_loss(match.packets, seed, 0.1))) == set()


@pytest.mark.parametrize("duration", [2, 10, 60])
def test_a_game_takes_about_its_duration(duration):
    assert 0.8 * duration < Match("sppbtp", duration=duration).now - START < 1.3 * duration


@pytest.mark.parametrize("side", ["client", "server"])
def test_a_bot_waits_the_five_minutes_of_the_memo(side):
    bot, line = seated(side)
    run_clock(bot, 0, 299)
    assert not bot.finished
    run_clock(bot, 299, 2)
    assert (bot.finished, line.sent[-1].type) == (True, "QUIT")


@pytest.mark.parametrize("side", ["client", "server"])
@pytest.mark.parametrize("seed", range(5))
def test_a_bot_and_the_view_outlast_a_hostile_peer(side, seed):
    (bot, line), view, random = seated(side), Sppbtp.view(), Random(seed)
    for now in range(0, 700, 2):
        message = read(random.choice(HOSTILE) + b"\r\n")
        view.apply(Speaker(side, 0, side, None), message, now)
        assert all(0 <= shape.y <= 32 for shape in view.picture().shapes)
        if not bot.finished:
            bot.received(line, message, now)
            bot.tick(now + 1)
    assert bot.finished
    assert not any(message.faults for message in line.sent)


def test_a_bot_objects_to_what_is_unknown_malformed_or_out_of_turn():
    bot, line = seated("server")
    bot.garbled(line, read(b"JUMP\r\n"), 0)
    bot.received(line, Ball(net_position=1, xttm=1, yttm=1, ydir=1), 0)
    bot.received(line, read(b"NAME bob\r\n"), 0)
    assert [message.type for message in line.sent] == ["HELO", "ERR", "ERR", "ERR", "SERV"]


def test_the_server_bot_objects_to_a_second_helo():
    bot, line = seated("server")
    bot.received(line, Helo(name="x"), 0)
    assert [message.type for message in line.sent] == ["HELO", "ERR"]
    assert line.sent[0].ticks_per_second == 50


def test_a_bot_keeps_to_the_memo_and_to_its_hosts_net():
    bot, line = seated("client")
    bot.received(line, Helo.build({"net_height": 2, "name": "x"}, "buffer"), 0)
    bot.received(line, Serv(balls=1), 0)
    run_clock(bot, 0, 2)
    assert line.sent[0].raw == Name(name="Bo").raw
    assert line.sent[1].net_position < 2


@pytest.mark.parametrize(
    ("count", "captions", "half"),
    [
        (3, ["Ann 0", "Bob 0", "balls left: 2", "Bob to serve"], "right"),
        (4, ["Ann 0", "Bob 0", "balls left: 2", "Ann to play"], "left"),
        (6, ["Ann 1", "Bob 0", "balls left: 1", "Ann to serve", "“the sun was in my eyes”"], "left"),
        (11, ["Ann 1", "Bob 1", "game over", "“bye”"], None),
    ],
)
def test_the_picture_shows_whose_turn_it_is_and_the_balls_left(count, captions, half):
    picture = picture_after(GAME[:count])
    assert [caption.text for caption in picture.captions] == captions
    balls = ["left" if one.x < picture.width / 2 else "right" for one in picture.shapes if one.form == "disc"]
    assert balls == ([half] if half else [])


def test_a_seed_gives_the_same_game_whatever_the_lag():
    quick, slow = (decode(Match("sppbtp", seed=3, latency=latency).packets) for latency in (0.001, 0.3))
    assert [event.raw for event in quick if event.message] == [event.raw for event in slow if event.message]
