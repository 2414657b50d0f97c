"""The bots, the picture of their match, and replay's renumbering."""

import copy
from random import Random

import pytest

from analyzer.analysis.match import Match as Pictures
from dissectors.panic import Panic
from dissectors.panic.messages import Action, CreatePiece, Event, GameState
from dissectors.toolkit import Speaker
from tests.support import panic_script as script
from tests.support.damage import blame, with_loss
from tests.support.dialogue import START
from tests.support.lines import RecordingLine, run_clock
from tests.support.match import Match, decode, decode_file
from tests.support.paths import SAMPLES


def picture_of(events):
    pictures = Pictures(Panic())
    for event in events:
        pictures.add(event)
    assert pictures.failure is None
    return pictures.scenes()[0].picture


def tanks(picture):
    """Less the wall round the map."""
    return {(s.x - 1, s.y - 1, s.colour, s.heading, s.label) for s in picture.shapes if s.form == "arrow"}


def seated(side, count=1):
    bot = Panic.bot(side, Random(1), 5.0)
    return bot, [RecordingLine(bot) for _ in range(count)]


def random_messages(random, count):
    def number(top):
        return random.choice([0, 1, 2, 3, 4, top])

    for _ in range(count):
        piece, value = number(2**32 - 1), random.choice([-(2**31), -1, 0, 1, 1, 50, 2**31 - 1])
        kind, direction = random.choice([0, 1, 2, 9]), number(9)
        action = Action(player_id=number(9), action_type=kind, direction=direction, piece_id=piece)
        state = GameState(player_id=number(65535), tank_ids=[piece] * number(5))
        new = CreatePiece(piece_type=random.randrange(2, 32), value=value, piece_id=piece, x=number(255), y=3)
        event = Event(event_type=random.randrange(32, 37), direction=direction, value=value, piece_id=piece)
        yield random.choices([action, state, new, event], [4, 1, 6, 6])[0]


@pytest.mark.parametrize("seed", range(12))
def test_the_bots_play_lawfully_to_the_end(seed):
    latency, tap = (0.0005, 0.01, 0.08, 0.4)[seed % 4], (0, 0.5, 1)[seed % 3]
    match = Match("panic", seed=seed, duration=6, latency=latency, jitter=latency, tap=tap)
    events = decode(match.packets)
    assert [finding for event in events for finding in event.findings] == []
    assert sorted(client.outcome for client in match.clients) == ["lost", "won"]
    (session,) = {event.channel.game.session for event in events}
    assert session.result().split()[0] == match.server.outcome.split()[0]
    assert blame(decode(with_loss(match.packets, seed, 0.1))) == set()


@pytest.mark.parametrize("duration", [2, 10, 60])
def test_a_match_is_fought_out_in_about_its_duration(duration):
    match = Match("panic", duration=duration)
    assert match.server.outcome in ("player1 won", "player2 won")
    assert 0.7 * duration < match.now - START < 1.3 * duration


def test_a_seed_decides_the_match():
    def sent(seed):
        return [event.raw for event in decode(Match("panic", seed=seed, duration=1).packets)]

    assert sent(3) == sent(3) != sent(4)


@pytest.mark.parametrize(("side", "lines"), [("client", 1), ("server", 1), ("server", 2)])
def test_a_bot_outlasts_a_silent_peer(side, lines):
    bot, _ = seated(side, lines)
    run_clock(bot, 0, 200)
    assert bot.finished


@pytest.mark.parametrize("side", ["client", "server"])
@pytest.mark.parametrize("seed", range(3))
def test_a_bot_and_the_view_outlast_a_hostile_peer(side, seed):
    bot, lines = seated(side, 2 if side == "server" else 1)
    view, now = Panic.view(), 0.0
    for count, message in enumerate(random_messages(Random(seed), 200)):
        now += 0.02
        bot.received(lines[count % len(lines)], message, now)
        bot.tick(now)
        view.apply(Speaker(side, count % 20, side, None), message, now)
        assert view.picture().width <= 258
    run_clock(bot, now, 200)
    assert bot.finished


def test_the_server_ignores_orders_for_the_other_players_tanks():
    bot, (red, blue) = seated("server", 2)
    told = len(blue.sent)
    bot.received(red, Action(player_id=1, action_type="drive", direction="west", piece_id=4), 1)
    bot.received(red, Action(player_id=2, action_type="drive", direction="west", piece_id=4), 1)
    assert len(blue.sent) == told


def test_a_player_who_drops_gets_its_seat_back_or_forfeits():
    bot, (red, blue) = seated("server", 2)
    assert not bot.wants("tcp")
    bot.closed(blue, 1)
    assert bot.wants("tcp")
    back = RecordingLine(bot, now=2)
    assert back.sent[0] == blue.sent[0] == GameState(player_id=2, tank_ids=[4, 5, 6])
    bot.closed(back, 2)
    run_clock(bot, 2, 10)
    assert bot.outcome == "player1 won, as the other left"
    assert red.sent[-1] == Event(event_type="game_over", value=1)


def test_the_client_speaks_its_servers_layout_and_goes_round_unseen_walls():
    bot, (line,) = seated("client")
    told = [*script.greeting(1, [1], "padded"), script.event(script.START, layout="padded")]
    for message in Panic().decode([b"".join(told)], "server"):
        bot.received(line, message, 0)
    for step in range(1, 5):
        bot.tick(step)
        bot.received(
            line, Event(event_type="move_piece", direction=line.sent[-1].direction, piece_id=1), step
        )
    assert {action.raw[:3] for action in line.sent} == {bytes.fromhex("0100 01")}
    assert len({action.direction for action in line.sent}) == 4


@pytest.mark.parametrize("name", ["padded-2p-game", "spec-2p-game"])
def test_the_picture_applies_each_event_once(name):
    events = decode_file(SAMPLES / "panic" / f"{name}.pcap")
    picture = picture_of(events)
    assert tanks(picture) == tanks(picture_of(event for event in events if event.channel.link.number == 0))
    assert [(caption.text, caption.colour) for caption in picture.captions] == [
        ("player1 won, health 50/100, ammo 93", "red"),
        ("player2 lost, ammo 98", "blue"),
    ]


def test_the_picture_follows_whichever_connection_is_ahead():
    table = script.Table()
    table.tell(
        script.move(1, script.SOUTH), script.event(script.HEALTH, 5, 3), script.event(script.DESTROY, 0, 4)
    )
    table.red.close("client")
    table.blue.server(script.move(2, script.EAST, 3))
    picture = picture_of(table.dialogue.events)
    assert tanks(picture) == {
        (1, 2, "red", "down", "50"),
        (4, 3, "red", "right", "30"),
        (9, 1, "blue", "up", "5"),
    }
    assert ("box", 6, 6, "brown") in [(s.form, s.x, s.y, s.colour) for s in picture.shapes]


def test_a_copy_of_the_view_is_left_as_it_was():
    view, speaker = Panic.view(), Speaker("server", 0, "server", None)
    view.apply(speaker, CreatePiece(piece_type=16, value=5, piece_id=1, x=2, y=2), 0)
    before = copy.deepcopy(view)
    view.apply(speaker, Event(event_type="destroy_piece", piece_id=1), 0)
    assert (len(tanks(before.picture())), len(tanks(view.picture()))) == (1, 0)


def test_replay_uses_the_live_servers_ids_and_byte_order():
    replay = Panic.replay("client", [], [])
    live = GameState.build({"player_id": 7, "tank_ids": [0, 21]}, "padded")
    recorded = GameState(player_id=1, tank_ids=[1, 2])
    replay.heard(live, recorded)
    (sent,) = replay.outgoing(Action(player_id=1, action_type="shoot", direction=1, piece_id=2), float)
    assert sent.raw == bytes.fromhex("0700 02 01 15000000")
    assert replay.incoming(live) == recorded
    assert replay.incoming(Event(event_type="destroy_piece", piece_id=0)).piece_id == 1
    assert replay.incoming(Event(event_type="update_ammo", value=3)).piece_id == 0


def test_the_client_plays_on_a_server_that_never_announces_the_start():
    bot, (line,) = seated("client")
    tanks = [CreatePiece(piece_type=16 + 4 * n, value=9, piece_id=1 + n, x=2 + 6 * n, y=2) for n in range(2)]
    for message in (GameState(player_id=1, tank_ids=[1]), *tanks):
        bot.received(line, message, 0.0)
    run_clock(bot, 0.0, 4.0)
    assert [(sent.action_type, sent.piece_id) for sent in line.sent] == [(script.DRIVE, 1)]
    bot.received(line, Event(event_type="move_piece", direction="east", value=1, piece_id=1), 4.0)
    run_clock(bot, 4.0, 0.5)
    assert len(line.sent) == 2


def test_a_latecomer_to_a_full_match_watches():
    bot, (first, _, third) = seated("server", 3)
    assert bot.spectators
    assert third.sent[0].tank_ids == []
    bot.received(first, Action(player_id=1, action_type="drive", direction="east", piece_id=1), 0.1)
    assert third.sent[-1] == Event(event_type="move_piece", direction="east", value=1, piece_id=1)
