"""Which connections make up one match, and what is said of it."""

import struct
from random import Random

import pytest

from tests.support.dialogue import Dialogue
from tests.support.panic_script import (
    AMMO,
    DRIVE,
    EAST,
    OVER,
    QUIT,
    START,
    Table,
    action,
    create,
    event,
    greeting,
    move,
    state,
)


def numbers(dialogue):
    return [event.channel.game.session.number for event in dialogue.events if event.kind == "open"]


@pytest.mark.parametrize("ending", ["won", "closed", "running"])
def test_a_second_match_on_the_same_server_is_a_session_of_its_own(ending):
    first = Table()
    if ending == "won":
        first.red.server(event(OVER, 1))
    elif ending == "closed":
        first.red.close("client")
        first.blue.close("client")
    Table(first.dialogue).tell(move(1))
    assert numbers(first.dialogue) == [0, 0, 1, 1]
    assert first.findings == []


@pytest.mark.parametrize(
    ("players", "expected"), [((1, 2, 1, 2), [0, 0, 1, 1]), ((1, 1, 2, 2), [0, 1, 0, 1])]
)
def test_matches_are_told_apart_when_all_connect_before_the_server_speaks(players, expected):
    dialogue = Dialogue()
    connections = [dialogue.connect() for _ in players]
    for connection, player in zip(connections, players, strict=True):
        connection.server(*greeting(player, [2 * player - 1, 2 * player]), event(START))
    for _ in range(3):
        for connection, match in zip(connections, expected, strict=True):
            connection.server(move(1 + match), after=1)
    assert numbers(dialogue) == expected
    assert dialogue.findings() == []


def test_like_matches_that_were_paired_wrongly_blame_nobody():
    table = Table()
    for _ in range(4):
        table.red.server(move(1), move(3), after=1)
        table.blue.server(move(2), move(4), after=1)
    assert table.findings == []


def test_a_server_that_never_reuses_an_id_is_told_apart_by_its_pieces():
    table = Table()
    table.dialogue.connect().server(state(3, [11]), event(AMMO, 5), create(16, 9, 11, 1, 1))
    assert numbers(table.dialogue) == [0, 0, 1]


def test_another_server_has_other_matches():
    table = Table()
    table.dialogue.connect(server=("10.0.0.2", 7001)).server(*greeting(3, []))
    assert numbers(table.dialogue) == [0, 0, 1]


def relayed():
    """Each connection is placed as it opens, as in the proxy."""
    dialogue = Dialogue("panic")
    connect = dialogue.connect

    def announced():
        connection = connect()
        connection.stream.announce(dialogue.time)
        return connection

    dialogue.connect = announced
    return dialogue


def test_a_relay_pairs_connections_before_they_speak():
    dialogue = relayed()
    Table(dialogue), Table(dialogue)
    assert numbers(dialogue) == [0, 0, 1, 1]
    assert dialogue.findings() == []


def test_a_relay_may_see_the_start_before_the_last_player():
    dialogue = relayed()
    for player in (1, 2, 1, 2):
        dialogue.connect().server(*greeting(player, [2 * player]), event(START))
    assert numbers(dialogue) == [0, 0, 1, 1]


def test_matches_that_a_relay_has_mixed_blame_nobody():
    dialogue = relayed()
    connections = [dialogue.connect() for _ in range(4)]
    for connection, player in zip(connections, (1, 2, 1, 2), strict=True):
        connection.server(*greeting(player, [2 * player]), event(START))
    for step in range(8):
        connections[step % 4].server(move(1 + step % 4), after=3)
    assert dialogue.findings() == []


def test_roles_players_and_result():
    table = Table()
    table.dialogue.connect().server(*greeting(3, [])).client(action(3, QUIT))
    table.red.client(action(1, DRIVE, EAST, 1)).server(move(1), event(OVER, 0))
    table.blue.client(action(2, 0)).server(move(1), event(OVER, 1))
    roles = [event.role for event in table.dialogue.events if event.type == "ACTION"]
    assert roles == ["spectator3", "player1", "player2"]
    assert table.sessions[0].players() == ["player1 (red)", "player2 (blue)"]
    assert table.sessions[0].result() == "player2 (blue) won"


def test_a_match_without_game_over_says_who_quit():
    table = Table()
    table.blue.client(action(2, QUIT))
    assert table.sessions[0].result() == "player2 (blue) quit"
    assert Table().sessions[0].result() == "unfinished"


@pytest.mark.parametrize("layout", ["spec", "padded", "packed-le"])
@pytest.mark.parametrize("offset", range(10))
def test_a_capture_may_begin_inside_a_message(layout, offset):
    dialogue = Dialogue()
    sent = [move(1 + step % 3, 1 + step % 4, layout=layout) for step in range(12)]
    dialogue.connect(from_start=False).server(b"".join(sent)[offset:])
    assert [message.raw for message in dialogue.messages] == sent[bool(offset) :]
    assert {rule for rule, _ in dialogue.blame} <= {"panic.layout"}


@pytest.mark.parametrize("from_start", [True, False])
@pytest.mark.parametrize("form", ["<I", ">I", "<H", ">H", "<Q"])
def test_arrays_of_small_integers_are_not_detected(form, from_start):
    random, dialogue = Random(form), Dialogue()
    for numbers in (range(100), *([random.randrange(top) for _ in range(36)] for top in (4, 12, 40, 40, 99))):
        for side in ("client", "server"):
            dialogue.connect(from_start=from_start).send(side, *(struct.pack(form, n) for n in numbers))
    assert [event.message for event in dialogue.events if event.channel.protocol.name == "panic"] == []


@pytest.mark.parametrize("layout", ["spec", "padded", "packed-le"])
def test_the_opening_gives_the_game_away_despite_huge_ids_or_later_faults(layout):
    dialogue, tank = Dialogue(), 0xA0000001
    huge = dialogue.connect().server(state(0x1234, [tank], layout), event(AMMO, 1000, layout=layout))
    huge.server(create(16, 100_000, tank, 200, 100, layout)).client(action(0x1234, DRIVE, EAST, tank, layout))
    dialogue.connect(server=("10.0.0.3", 1)).server(state(1, [1], layout)).server(b"c" * 30)
    assert [message.fields.get("piece_id") for message in dialogue.messages] == [None, 0, tank, tank, None]
    assert {rule for rule, _ in dialogue.blame} - {"panic.layout"} == {"panic.framing"}
