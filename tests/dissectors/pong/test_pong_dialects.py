import struct

import pytest

from dissectors.pong.messages import BatUpdate
from tests.support.dialogue import Dialogue
from tests.support.scripted_pong import ball, bat, begun, roll


def swapped_bat(position, velocity):
    return struct.pack("<Hh", 0x4000 | position, velocity)


def swapped_ball(x):
    return struct.pack("<HHhh", 0x8000 | x, 300, 5, -3)


def said(dialogue, side, field):
    return [
        event.fields[field] for event in dialogue.events if event.peer.side == side and field in event.fields
    ]


@pytest.mark.parametrize("protocol", [None, "pong"])
@pytest.mark.parametrize("start", [0, 65, 130, 200, 256, 320, 512, 700])
def test_swapped_integers_are_said_once_and_read_that_way(start, protocol):
    dialogue, game = begun(protocol)
    for step in range(40):
        game.client(swapped_bat(start + 5 * step, 5)).server(bat(100 + 5 * step), after=0)
    assert dialogue.blame == [("pong.byte-order", "client")]
    assert "the client's integers look byte-swapped" in dialogue.findings()[0].text
    assert said(dialogue, "client", "position") == list(range(start, start + 200, 5))


def test_a_whole_swapped_game_in_one_write_is_said_once():
    dialogue = Dialogue()
    updates = b"".join(swapped_ball(100 + 5 * step) + swapped_bat(step, 1) for step in range(50))
    dialogue.connect().client(struct.pack("<HI", 0, 12345) + updates)
    assert dialogue.blame == [("pong.byte-order", "client")]
    assert len(dialogue.messages) == 101


def test_a_swapped_peer_is_found_in_a_capture_that_begins_midway():
    dialogue = Dialogue()
    game = dialogue.connect(from_start=False, server=("10.0.0.2", 5432))
    for step in range(30):
        game.client(swapped_bat(200 + 5 * step, 5))
    assert dialogue.blame == [("pong.byte-order", "client")]
    assert said(dialogue, "client", "position")[-28:] == list(range(210, 350, 5))


@pytest.mark.parametrize("write_size", [1, 4, 16])
@pytest.mark.parametrize(
    "updates",
    [
        [bat(512, 0)] * 20,
        [bat(920 - 12 * step, -12) for step in range(20)],
        [ball(100 + 6 * step, 6, 193 + 7 * step, 7) for step in range(20)],
    ],
    ids=["still bat", "bat", "ball"],
)
def test_a_lawful_stream_that_is_joined_one_byte_early_is_not_swapped(updates, write_size):
    stream = b"".join(update.raw for update in updates)[len(updates[0].raw) - 1 :]
    dialogue = Dialogue()
    game = dialogue.connect(from_start=False, server=("10.0.0.2", 5432))
    for start in range(0, len(stream), write_size):
        game.client(stream[start : start + write_size], after=0.02 * write_size / len(updates[0].raw))
    assert dialogue.blame == []
    assert dialogue.messages == updates[1:]


def test_swapped_velocities_alone_are_said_once():
    dialogue, game = begun()
    for step in range(40):
        game.client(ball(100 + 5 * step, vx=0x0500), bat(300 - 3 * step, -0x0201))
    assert dialogue.blame == [("pong.byte-order", "client")]
    assert "vx is 1280, but x moves as if it were 5" in dialogue.findings()[0].text


def test_a_peer_with_swapped_velocities_is_not_blamed_for_its_handovers_too():
    dialogue, game = begun()
    roll(game, "client", *range(300, 520, 9), vx=0x0900)
    roll(game, "server", 525, 534, vx=9)
    game.close("client")
    assert dialogue.blame == [("pong.byte-order", "client")]


def test_one_update_that_would_also_read_swapped_changes_nothing():
    dialogue, game = begun()
    game.client(bat(315)).client("45 40 00 00").client(bat(325))
    assert dialogue.blame == [("pong.reserved-bits", "client")]


@pytest.mark.parametrize("with_ball", [False, True])
@pytest.mark.parametrize("balls_before", [0, 20])
def test_the_two_byte_bat_is_said_once(with_ball, balls_before):
    dialogue, game = begun(None)
    roll(game, "client", *range(0, 5 * balls_before, 5))
    for step in range(40):
        game.client(bat(256 + 5 * step).raw[:2], *[ball(100 + 5 * step)] * with_ball).server(
            bat(5 * step), after=0
        )
    assert dialogue.blame == [("pong.message-size", "client")]
    assert "the 2-byte BAT_UPDATE of the spec's prose" in dialogue.findings()[0].text
    assert said(dialogue, "client", "position") == list(range(256, 456, 5))
    assert said(dialogue, "client", "velocity") == []


@pytest.mark.parametrize("order", ["ball", "bat ball", "ball bat", "bat " * 50 + "ball", "ball " * 9 + "bat"])
@pytest.mark.parametrize("bat_size", [2, 4])
def test_the_three_byte_ball_is_said_once(order, bat_size):
    dialogue, game = begun()
    kinds = order.split() * 4
    for step, kind in enumerate(kinds):
        game.client(ball(100 + step).raw[:3] if kind == "ball" else bat(300 + step, 1).raw[:bat_size])
    assert dialogue.blame == [("pong.message-size", "client")]
    assert [message.type for message in dialogue.messages[2:]] == [f"{kind.upper()}_UPDATE" for kind in kinds]


def test_a_forced_dialect_holds():
    dialogue, game = begun(options=["pong.dialect=spec"])
    game.client(swapped_bat(200, 5))
    assert dialogue.blame == [("pong.framing", "client")]


@pytest.mark.parametrize(
    ("dialect", "wire"), [("swapped", "00 41 05 00"), ("short-bat", "41 00"), ("short-ball", "41 00 00 05")]
)
def test_a_message_is_written_in_the_dialect_asked_for(dialect, wire):
    built = BatUpdate.build({"position": 256, "velocity": 5}, dialect)
    assert built.raw.hex(" ") == wire
    assert isinstance(built.replace(position=3), BatUpdate)
