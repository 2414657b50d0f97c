from random import Random

import pytest

from dissectors.pacman import messages as m
from tests.support.dialogue import Dialogue
from tests.support.scripted_pacman import SERVER, Table, eat, move, run

GHOST = m.GhostUpdate(quadrant=0, ghost=0, x=3, y=1, direction=0, speed=1, mode=2)


def carrier(table, message):
    return table.udp if isinstance(message, m.Fleeting) else table.tcp


@pytest.mark.parametrize(
    ("message", "field", "last", "beyond"),
    [
        (run(0, 5), "item", 11, 12),
        (run(0, 5), "runs", 1, 0),
        (run(0, 5), "x", 42, 43),
        (move(), "x", 42, 43),
        (GHOST, "mode", 2, 3),
        (eat(5), "is_foreign", 1, 2),
        (eat(5), "is_powerpill", 1, 2),
        (m.LivesUpdate(seq=5, lives=0), "lives", 4, 5),
        (m.StatusUpdate(seq=5, status=0), "status", 5, 6),
    ],
)
def test_each_range_ends_where_the_spec_says(message, field, last, beyond):
    for value, expected in ((last, []), (beyond, [("pacman.range", "error", field)])):
        table = Table()
        carrier(table, message).server(message.replace(**{field: value}))
        assert [(one.rule, one.level, one.field) for one in table.findings()] == expected


def test_status_7_is_game_over_with_a_note():
    table = Table()
    table.tcp.client("36 e0")
    assert [(one.rule, one.level) for one in table.findings()] == [("pacman.game-over-code", "note")]
    assert table.events[0].channel.game.session.result() == "client: game over"


@pytest.mark.parametrize("message", [run(0, 5), move(), GHOST, m.LivesUpdate(seq=5, lives=4)])
def test_padding_is_zero(message):
    table = Table()
    carrier(table, message).server(message.raw[:-1] + bytes([message.raw[-1] | 1]))
    assert table.blame == [("pacman.padding", "server")]


@pytest.mark.parametrize("transport", ["tcp", "udp"])
@pytest.mark.parametrize("message", [eat(5).replace(priority=1), move(seq=5).replace(priority=0)])
@pytest.mark.parametrize("next_seq", [5, 6])
def test_a_wrong_priority_is_one_error(message, transport, next_seq):
    table = Table()
    getattr(table, transport).server(message)
    table.tcp.server(eat(next_seq, x=6))
    assert table.blame == [("pacman.priority", "server")]


def test_priority_0_on_udp_is_an_error_once_for_each_type():
    table = Table()
    table.udp.server(eat(5)).server(eat(6, x=6), move(seq=6))
    table.tcp.server(m.LivesUpdate(seq=7, lives=3))
    assert [(one.rule, one.level) for one in table.findings()] == [("pacman.needs-tcp", "error")]


def test_priority_1_on_tcp_is_a_warning_once_for_each_type():
    table = Table()
    table.tcp.client(move(3)).client(move(4))
    assert [(one.rule, one.level) for one in table.findings()] == [("pacman.prefers-udp", "warning")]


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_an_unknown_type_is_one_error_and_decoding_goes_on(transport):
    table = Table()
    getattr(table, transport).server("b8")
    table.tcp.server(eat(6 if transport == "tcp" else 5))
    table.udp.server(move())
    assert table.blame == [("pacman.framing", "server")]
    assert [message.type for message in table.messages[4:]] == ["EAT", "PACMAN_UPDATE"]


def test_a_datagram_that_ends_inside_a_message_is_an_error():
    table = Table()
    table.udp.client(move(), GHOST.raw[:3]).client(move(4))
    assert table.blame == [("pacman.truncated", "client")]


@pytest.mark.parametrize(
    ("numbers", "errors"),
    [
        ([1, 2, 3, 4, 5, 6, 7, 1, 2], 0),
        ([1, 1, 1, 2, 1], 0),
        ([2, 3, 4], 1),
        ([1, 2, 5, 6, 7], 1),
        ([1, 2, 6, 4, 5], 1),
        ([1, 2, 6, 3, 4], 1),
        ([1, 2, 2, 3], 1),
        ([1, 2, 0, 4], 1),
        ([0] * 9, 1),
        ([1, 2, 3, 4, 5, 6, 7, 0] * 3, 1),
        ([1, 3, 4, 5, 7], 2),
    ],
)
def test_priority_0_numbers_count_up_or_restart(numbers, errors):
    table = Table()
    for x, seq in enumerate(numbers):
        table.tcp.client(eat(seq, x))
    assert table.blame == [("pacman.sequence", "client")] * errors


def test_the_same_number_and_content_is_a_resend():
    table = Table()
    table.tcp.client(eat(1, 1), eat(2, 2), eat(3, 3), eat(3, 3), eat(2, 2), eat(4, 4))
    assert table.findings() == []


def test_numbers_are_not_judged_across_a_gap_or_a_late_start():
    table = Table()
    table.tcp.gap("server", 6).server(eat(7))
    table.udp.server(move(seq=6))
    assert table.blame == []
    dialogue = Dialogue("pacman")
    dialogue.connect(from_start=False).client(eat(5)).client(eat(6))
    assert dialogue.blame == []


@pytest.mark.parametrize("ending", ["capture ends", "close", "game goes on"])
def test_an_update_that_names_no_message_is_one_error(ending):
    table = Table()
    table.udp.server(move(seq=7)).server(move(4, seq=7))
    if ending == "close":
        table.tcp.close("server")
    elif ending == "game goes on":
        table.tcp.server(eat(5), after=1.5)
        table.udp.server(move(5, seq=5))
    assert table.blame == [("pacman.sequence-reference", "server")]
    assert (table.events[-1].kind == "data") == (ending == "capture ends")


def test_an_update_may_overtake_the_stream_or_lag_behind_it():
    table = Table()
    table.udp.client(m.ScoreUpdate(score=0))
    table.udp.server(move(seq=0)).server(move(seq=4)).server(move(seq=7)).server(move(seq=7), after=2)
    table.tcp.server(eat(5), eat(6, x=6), eat(7, x=9), after=0.3)
    table.udp.server(move(seq=5)).server(move(seq=7), after=60)
    table.tcp.close("server")
    assert table.findings() == []


def test_each_peer_has_numbers_of_its_own():
    table = Table()
    table.tcp.client(eat(1))
    table.udp.client(move(seq=4))
    assert table.blame == [("pacman.sequence-reference", "client")]


@pytest.mark.parametrize(("age", "blame"), [(4, []), (6, [("pacman.stale-reference", "server")])])
def test_an_update_does_not_name_a_message_of_long_ago(age, blame):
    table = Table()
    table.udp.server(move(seq=2), after=age)
    assert table.blame == blame


@pytest.mark.parametrize("is_completed", [True, False])
@pytest.mark.parametrize("message", [move(), GHOST, eat(1)])
def test_playing_before_the_maze_has_arrived_is_one_error(message, is_completed):
    table = Table(quadrants=3)
    carrier(table, message).client(message).client(message)
    if is_completed:
        table.tcp.server(run(3, 4))
    assert table.blame == [("pacman.early-play", "client")]
    assert "quadrant 3" in table.findings()[0].text


@pytest.mark.parametrize("message", [move(), eat(3)])
def test_an_incomplete_maze_is_blamed_on_its_sender_alone(message):
    table = Table(quadrants=2)
    carrier(table, message).server(message)
    table.udp.client(move())
    assert table.blame == [("pacman.maze-incomplete", "server")]
    assert "quadrants 2, 3" in table.findings()[0].text


def test_a_game_that_goes_on_without_a_maze_is_judged_while_it_runs():
    table = Table(quadrants=3)
    for _ in range(310):
        table.udp.server(move())
    assert [event.kind for event in table.events if event.findings] == ["message"]


def test_score_lives_and_status_may_come_before_the_maze():
    table = Table(quadrants=0)
    table.udp.client(m.ScoreUpdate(score=0))
    table.tcp.client(m.StatusUpdate(status="startup"), m.LivesUpdate(lives=4))
    table.tcp.server(*(run(quadrant, 1) for quadrant in range(4)))
    table.udp.client(move())
    assert table.findings() == []


@pytest.mark.parametrize(("delay", "blame"), [(0.4, []), (1.5, [("pacman.maze-incomplete", "server")])])
def test_a_datagram_may_overtake_the_maze_by_a_second(delay, blame):
    table = Table(quadrants=3)
    table.udp.server(move())
    table.tcp.server(run(3, 4), after=delay)
    assert table.blame == blame


@pytest.mark.parametrize("excuse", ["gap", "one direction", "proxy"])
def test_nobody_is_blamed_for_a_maze_that_was_not_seen_as_they_saw_it(excuse):
    table = Table(quadrants=0 if excuse == "one direction" else 3)
    table.udp.client(move())
    table.tcp.client(eat(1))
    if excuse == "gap":
        table.tcp.gap("server", 4, after=2)
    elif excuse == "proxy":
        table.tcp.stream.decoder.channel.link.client.misled = True
    assert table.blame == []


@pytest.mark.parametrize(
    ("wait", "speed", "loss", "is_lawful"),
    [
        (0.02, 1, 0, True),
        (1 / 15, 1, 0, True),
        (0.02, 1, 0.6, True),
        (1, 0, 0, True),
        (0.2, 1, 0, False),
        (0.002, 1, 0, False),
    ],
)
def test_a_moving_pacman_keeps_its_pace_whatever_is_lost(wait, speed, loss, is_lawful):
    table, random = Table(), Random(1)
    for step in range(600):
        table.step(wait)
        if random.random() >= loss:
            table.udp.client(move(step % 40, speed=speed), after=0)
    assert table.blame == ([] if is_lawful else [("pacman.rate", "client")])


def test_updates_alone_are_not_judged_by_a_stream_that_the_capture_lacks():
    dialogue = Dialogue("pacman")
    dialogue.connect("udp", server=(SERVER, 5432)).client(move(seq=5)).server(move(seq=2), after=10)
    assert dialogue.findings() == []


def meals(table, spots):
    for count, (x, y) in enumerate(spots):
        table.tcp.client(eat(count % 7 + 1, x).replace(y=y))


@pytest.mark.parametrize(("repeats", "rule"), [(1, "pacman.food"), (3, "pacman.eaten-twice")])
def test_food_that_is_eaten_twice_is_a_warning_and_a_habit_of_it_is_an_error(repeats, rule):
    table, spots = Table(), [(x, 1) for x in (3, 6, 9)]
    meals(table, spots + spots[:repeats])
    assert table.blame == [(rule, "client")]


def test_food_may_come_back_after_a_level_that_no_status_announced():
    table, level = Table(), [(x, y) for y in range(1, 10) for x in range(3, 42, 3)]
    meals(table, level * 2)
    assert table.blame == []


@pytest.mark.parametrize(("first", "blame"), [(move(2), []), (GHOST, [("session.stalled", "client")])])
def test_silence_is_a_stall_only_in_a_program_that_reports_more_than_its_pacmans_steps(first, blame):
    table = Table()
    table.udp.client(first).client(move())
    for _ in range(12):
        table.udp.server(move(speed=0), after=1)
    assert table.blame == blame
