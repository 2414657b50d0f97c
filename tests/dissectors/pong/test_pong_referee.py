import pytest

from tests.support.dialogue import Dialogue
from tests.support.scripted_pong import ball, bat, begun, init, roll


def fresh(**options):
    dialogue = Dialogue("pong")
    return dialogue, dialogue.connect(**options)


def peers(dialogue):
    link = dialogue.events[0].channel.link
    return link.client, link.server


@pytest.mark.parametrize(("ours", "roles"), [(1, ("player1", "player2")), (2**31, ("player2", "player1"))])
def test_the_lower_number_is_player_1_whoever_connected(ours, roles):
    dialogue, game = fresh()
    game.server(init(7)).client(init(ours))
    assert tuple(peer.role for peer in peers(dialogue)) == roles
    assert dialogue.findings() == []


def test_a_tie_is_settled_by_the_next_round():
    dialogue, game = fresh()
    game.client(init(7)).server(init(7), init(1, round=1)).client(init(2, round=1), bat(5))
    assert [peer.role for peer in peers(dialogue)] == ["player2", "player1"]
    assert dialogue.findings() == []


def test_playing_on_after_a_tie_is_one_error():
    dialogue, game = fresh()
    game.client(init(7)).server(init(7)).server(init(1, round=1))
    roll(game, "client", 600, 605, 610)
    assert dialogue.blame == [("pong.tie", "client")]


def test_a_wrong_round_is_one_error_and_still_settles_the_sides():
    dialogue, game = fresh()
    game.client(init(7, round=1)).server(init(7)).client(init(1, round=2)).server(init(2, round=1))
    assert dialogue.blame == [("pong.round", "client")]
    assert peers(dialogue)[0].role == "player1"


def test_a_round_that_does_not_count_up_after_a_tie_is_an_error():
    dialogue, game = fresh()
    game.client(init(7)).server(init(7)).client(init(1, round=1)).server(init(2))
    assert dialogue.blame == [("pong.round", "server")]


def test_an_init_after_the_sides_are_settled_is_an_error():
    dialogue, game = begun()
    game.server(init(0, round=1))
    roll(game, "client", 100, 105)
    assert dialogue.blame == [("pong.extra-init", "server")]


def test_drawing_again_without_waiting_for_a_tie_is_an_error():
    dialogue, game = fresh()
    game.client(init(7)).client(init(8, round=1)).server(init(9))
    assert dialogue.blame == [("pong.extra-init", "client")]


def test_a_second_round_is_lawful_when_only_one_direction_was_captured():
    dialogue, game = fresh()
    game.client(init(7)).client(init(8, round=1))
    roll(game, "client", 600, 605, 610)
    assert dialogue.findings() == []


@pytest.mark.parametrize("late_init", [True, False])
@pytest.mark.parametrize("server_first", [True, False])
def test_updates_before_init_are_one_error(late_init, server_first):
    dialogue, game = fresh()
    if server_first:
        game.server(init(9))
    game.client(bat(5)).client(bat(10))
    if not server_first:
        game.server(init(9))
    if late_init:
        game.client(init(1))
    game.client(bat(15))
    assert dialogue.blame == [("pong.init-first", "client")]


@pytest.mark.parametrize(("count", "blame"), [(45, []), (55, [("pong.init-first", "client")])])
def test_a_monologue_with_no_init_is_an_error_after_a_second(count, blame):
    dialogue, game = fresh()
    for step in range(count):
        game.client(bat(5 * step))
    assert dialogue.blame == blame


def test_nobody_is_blamed_for_an_init_that_the_capture_lacks():
    dialogue, game = fresh()
    game.gap("client", 6).server(init(9)).client(bat(5))
    assert dialogue.blame == []
    dialogue, game = fresh(from_start=False)
    game.client(bat(5)).server(ball(700))
    assert dialogue.blame == []


@pytest.mark.parametrize("wire", ["45 00 00 05", "a0 64 01 00 00 05 00 00", "80 64 05 00 00 05 00 00"])
def test_each_unused_field_must_be_zero(wire):
    dialogue, game = begun()
    game.client(wire).client(bat(261), ball(105, y=256))
    assert dialogue.blame == [("pong.reserved-bits", "client")]
    assert len(dialogue.messages) == 5


@pytest.mark.parametrize("junk", ["c0", "ff ff ff", "c0 00 00 00"])
@pytest.mark.parametrize("one_write", [True, False])
def test_type_3_is_one_error_and_decoding_goes_on(junk, one_write):
    dialogue, game = begun(None)
    writes = [ball(100), junk, *(ball(x) for x in range(105, 155, 5))]
    for parts in [writes] if one_write else [[part] for part in writes]:
        game.client(*parts)
    assert dialogue.blame == [("pong.framing", "client")]
    assert [message.x for message in dialogue.messages[2:]] == list(range(100, 155, 5))


@pytest.mark.parametrize(("how", "blame"), [("fin", [("pong.truncated", "client")]), ("reset", [])])
def test_closing_inside_a_message_is_an_error(how, blame):
    dialogue, game = begun()
    game.client(ball(100).raw[:5]).close("client", how)
    assert dialogue.blame == blame


def test_a_rally_with_one_update_across_the_line_each_way_is_lawful():
    dialogue, game = begun()
    roll(game, "client", 502, 507, 512)
    roll(game, "server", 517)
    roll(game, "server", 512, 507, vx=-5)
    roll(game, "client", 502, vx=-5)
    assert dialogue.findings() == []


@pytest.mark.parametrize("taken", [True, False])
def test_updates_past_the_handover_are_one_error(taken):
    dialogue, game = begun()
    roll(game, "client", 505, 510, 515)
    for x in range(520, 600, 5):
        game.client(ball(x))
        if taken:
            game.server(ball(x), after=0)
    assert dialogue.blame == [("pong.ownership", "client")]


def test_a_ball_from_the_wrong_half_is_blamed_on_its_sender_alone():
    dialogue, game = begun()
    game.client(ball(100)).server(ball(105)).client(ball(105)).client(ball(110))
    assert dialogue.blame == [("pong.ownership", "server")]


def test_a_second_ball_in_play_is_blamed_on_who_took_it():
    dialogue, game = begun()
    for step in range(10):
        game.client(ball(100 + 5 * step)).server(ball(700 + 5 * step), after=0)
    assert dialogue.blame == [("pong.ownership", "server")]


@pytest.mark.parametrize("first", [ball(512), ball(517), ball(512, vx=0)])
def test_either_peer_may_start_the_ball_from_the_centre(first):
    dialogue, game = begun()
    game.client(first)
    roll(game, "server", 522, 527)
    assert dialogue.findings() == []


@pytest.mark.parametrize("sequel", ["nothing", "close", "return", "bats"])
def test_a_missing_handover_is_one_error(sequel):
    dialogue, game = begun()
    roll(game, "client", 500, 505, 510)
    if sequel == "bats":
        for step in range(70):
            game.client(bat(5 * step))
    else:
        roll(game, "server", 520, 525)
    if sequel == "return":
        roll(game, "server", 520, 515, 510, vx=-5)
        roll(game, "client", 505, 500, vx=-5)
    elif sequel == "close":
        game.close("client")
    assert dialogue.blame == [("pong.handover", "client")]


@pytest.mark.parametrize("excuse", ["crossed in flight", "lost by the capture", "capture ends"])
def test_a_handover_may_be_late_or_lost(excuse):
    dialogue, game = begun()
    roll(game, "client", 500, 505, 510)
    if excuse != "capture ends":
        roll(game, "server", 515, 520)
    if excuse == "crossed in flight":
        roll(game, "client", 515)
    elif excuse == "lost by the capture":
        game.gap("client", 8)
    assert dialogue.blame == []


@pytest.mark.parametrize("reports", [1, 3])
def test_a_ball_that_waits_to_be_served_owes_no_handover(reports):
    dialogue, game = begun()
    roll(game, "server", 1010, 1015, 1020)
    roll(game, "server", *[512] * reports, vx=-5)
    for step in range(70):
        game.server(bat(5 * step))
    roll(game, "server", 507, vx=-5)
    assert dialogue.findings() == []


@pytest.mark.parametrize("path", [(10, 5), (502, 507)])
def test_either_peer_may_claim_the_centre_line(path):
    dialogue, game = begun()
    roll(game, "client", *path, vx=path[1] - path[0])
    roll(game, "client", 512, 512, 512)
    assert dialogue.blame == []


def test_a_ball_that_comes_back_is_no_jump_when_only_one_direction_was_captured():
    dialogue, game = fresh(from_start=False)
    game.client(ball(480, 40)).client(ball(520, 40)).client(ball(440, -40, y=900)).client(
        ball(400, -40, y=900)
    )
    assert dialogue.blame == []


def test_updates_held_back_by_a_hole_are_not_out_of_turn():
    dialogue, game = begun()
    roll(game, "server", 610, 605, vx=-5)
    roll(game, "client", 300, 295, vx=-5)
    game.gap("server", 8)
    roll(game, "server", 595, 590, vx=-5, after=0)
    roll(game, "client", 290, vx=-5)
    assert dialogue.blame == []


def test_a_peer_that_the_proxy_misled_is_not_blamed():
    dialogue, game = begun()
    game.stream.decoder.channel.link.server.misled = True
    roll(game, "client", 100)
    roll(game, "server", 700, 705)
    roll(game, "client", 105)
    roll(game, "server", 300, 305, 310)
    assert dialogue.blame == []


def test_points_are_inferred_from_serves_by_either_peer():
    dialogue, game = begun()
    roll(game, "client", 10, 5, 0, vx=-5)
    roll(game, "client", 400, 405)
    game.client(ball(100, vx=-100), after=1).client(ball(0, vx=-100))
    roll(game, "server", 600, 605)
    session = dialogue.events[0].channel.game.session
    assert dialogue.findings() == []
    assert session.result() == "player1 0, player2 2, going by the serves"
    assert session.players() == ["client (player1)", "server (player2)"]


@pytest.mark.parametrize(
    ("waits", "is_lawful"),
    [
        ([0.02], True),
        ([1 / 15], True),
        ([1 / 120], True),
        ([0.4, *[0.0] * 19], True),
        ([2.0, *[0.0001] * 99], True),
        ([0.1], False),
        ([0.5], False),
        ([0.002], False),
    ],
)
def test_a_moving_bat_keeps_its_pace_however_the_network_bunches_it(waits, is_lawful):
    dialogue, game = begun()
    for step in range(300):
        game.client(bat(2 * step, 2), after=waits[step % len(waits)])
    assert dialogue.blame == ([] if is_lawful else [("pong.bat-rate", "client")])


def test_a_bat_at_rest_needs_no_updates():
    dialogue, game = begun()
    for step in range(20):
        game.client(bat(5 * step, 0), after=1)
    assert dialogue.blame == []


@pytest.mark.parametrize(("wait", "blame"), [(0.2, []), (0.3, [("pong.ball-rate", "client")])])
def test_a_moving_ball_is_reported_continually(wait, blame):
    dialogue, game = begun()
    roll(game, "client", *range(0, 500, 50), after=wait)
    assert dialogue.blame == blame


@pytest.mark.parametrize(
    ("updates", "field"),
    [
        ([ball(300 - 5 * step) for step in range(5)], "x"),
        ([ball(200 + 5 * step, y=300 + 4 * step, vy=-4) for step in range(5)], "y"),
        ([ball(150), ball(155), ball(400), ball(165), ball(170)], "x"),
        ([ball(200 + 5 * step, vx=250) for step in range(20)], "x"),
        ([bat(10 * step, 0) for step in range(20)], "position"),
        ([bat(100), bat(105), bat(900), bat(905)], "position"),
    ],
)
def test_positions_that_contradict_velocities_are_one_warning(updates, field):
    dialogue, game = begun()
    for update in updates:
        game.client(update)
    assert [(one.rule, one.level, one.field) for one in dialogue.findings()] == [
        ("pong.motion", "warning", field)
    ]


def test_a_ball_that_keeps_going_against_its_velocity_is_an_error():
    dialogue, game = begun()
    roll(game, "client", *range(300, 200, -5), vx=5)
    assert dialogue.blame == [("pong.velocity-sign", "client")]


@pytest.mark.parametrize("are_bats_moving", [True, False])
@pytest.mark.parametrize("closer", ["client", "server"])
def test_a_game_in_which_no_ball_was_played_has_stalled(are_bats_moving, closer):
    dialogue, game = begun()
    for step in range(400 * are_bats_moving):
        game.client(bat(2 * step, 2))
    game.close(closer, after=0.02 if are_bats_moving else 8)
    assert dialogue.blame == [("session.stalled", "client")]


@pytest.mark.parametrize(
    "updates",
    [
        [ball(200, y=4, vy=-4), ball(205, y=0, vy=4), ball(210, y=4, vy=4)],
        [ball(200 + 15 * step) for step in range(10)],
        [ball(200 + 2 * step) for step in range(10)],
        [ball(200)] * 10,
        [bat(1018), bat(1023), bat(1023), bat(1023, 0), bat(512, 0)],
    ],
    ids=["bounce", "slow frames", "fast frames", "paused", "bat stops and is put back"],
)
def test_ordinary_motion_is_no_contradiction(updates):
    dialogue, game = begun()
    for update in updates:
        game.client(update)
    assert dialogue.findings() == []
