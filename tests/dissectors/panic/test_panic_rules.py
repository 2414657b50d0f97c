"""Each rule is broken once, and approached without being broken."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.panic import Panic
from tests.support.dialogue import Dialogue
from tests.support.panic_script import (
    AMMO,
    DESTROY,
    DRIVE,
    EAST,
    HEALTH,
    NORTH,
    OVER,
    QUIT,
    SHOOT,
    START,
    WEST,
    Table,
    action,
    create,
    event,
    greeting,
    move,
    pieces,
    state,
)

TURN = move(1, distance=0)
FIRE = action(1, SHOOT, EAST, 1)


def newcomer(table, *told):
    connection = table.dialogue.connect()
    return connection.server(*told) if told else connection


def reconnected(table):
    table.blue.close("client", "reset")
    return newcomer(table).client(action(2, 0))


def spectator(table):
    return newcomer(table, *greeting(3, []))


def impostor(table):
    watcher = spectator(table)
    table.red.client(action(1, 0))
    watcher.client(action(1, DRIVE, EAST, 1)).client(action(1, DRIVE, EAST, 1))


def drive_into_silence(table, times):
    for _ in range(times):
        table.red.client(action(1, DRIVE, EAST, 1), after=1)


def use_wreck(table, after):
    table.tell(event(DESTROY, piece=1))
    table.red.client(action(1, DRIVE, EAST, 1), after=after)


def skip_blue(table):
    table.red.server(move(1))
    table.tell(move(3), after=3)
    table.tell(move(4), after=3)


def stall_blue(table):
    table.red.server(move(1)).server(move(3), after=3)
    table.blue.server(move(1), after=5).server(move(3))


def shots(*answers):
    return lambda table: [table.red.client(FIRE).server(*answer) for answer in answers]


def red_hears(*messages):
    return lambda table: table.red.server(*messages)


def red_says(*messages):
    return lambda table: table.red.client(*messages)


CASES = [
    ("framing", "server", red_hears(b"\x30abc", move(1), move(2)), red_hears(move(1), move(2))),
    ("framing", "server", red_hears(b"\0", move(1), move(2)), red_hears(create(2, 1, 9, 0, 0))),
    (
        "truncated",
        "client",
        lambda table: table.red.client(FIRE, FIRE[:7]).close("client"),
        lambda table: table.red.client(FIRE[:7]).client(FIRE[7:], after=5).close("client"),
    ),
    ("byte-swapped", "client", red_says(*[action(1, DRIVE, EAST, 1, "packed-le")] * 3), red_says(FIRE)),
    ("range", "client", red_says(action(1, 4)), red_says(action(1, 0))),
    ("range", "client", red_says(action(1, DRIVE, 5, 1)), red_says(action(1, QUIT, 5, 77))),
    ("range", "server", red_hears(event(OVER, 2)), red_hears(event(OVER, 1))),
    ("range", "server", red_hears(move(1, 5)), red_hears(move(1, WEST))),
    ("reserved-type", "server", red_hears(event(38, 1, 2, 9)), red_hears(event(OVER))),
    (
        "reserved-type",
        "server",
        red_hears(create(11, 0, 9, 2, 2), event(DESTROY, piece=9)),
        red_hears(create(10, 0, 9, 2, 2), create(31, 1, 10, 3, 3)),
    ),
    ("direction", "client", red_says(action(1, SHOOT, 0, 1)), red_says(action(1, 0, 0, 1))),
    ("direction", "server", red_hears(move(1, 0)), red_hears(move(1, NORTH, 0))),
    ("zero-field", "server", red_hears(event(AMMO, 3, piece=1)), red_hears(event(AMMO, 0))),
    ("zero-field", "server", red_hears(event(HEALTH, 3, 1, direction=9)), red_hears(event(HEALTH, -3, 1))),
    ("zero-field", "server", red_hears(event(DESTROY, 1, 5)), red_hears(event(DESTROY, 0, 5))),
    ("zero-field", "server", red_hears(event(START, 1)), red_hears(event(START))),
    ("zero-field", "server", red_hears(event(OVER, 1, piece=1)), red_hears(event(OVER, 1))),
    ("negative-value", "server", red_hears(move(1, EAST, -5)), red_hears(move(1, EAST, 5))),
    ("join-order", "server", lambda table: newcomer(table, event(AMMO, 3), *pieces(), move(9)), spectator),
    ("join-order", "server", lambda table: newcomer(table, state(3, []), *pieces(), event(AMMO)), spectator),
    ("join-order", "server", lambda table: newcomer(table, event(AMMO), state(3, []), *pieces()), spectator),
    ("join-order", "server", red_hears(state(1, [1]), *pieces()), red_hears(*greeting(1, [1]))),
    ("player-id", "server", lambda table: newcomer(table, *greeting(2, [])), spectator),
    ("owned-tank", "server", red_hears(*greeting(1, [1, 1])), red_hears(*greeting(1, [2, 1]))),
    ("owned-tank", "server", red_hears(*greeting(1, [1, 5])), red_hears(*greeting(1, [1]))),
    (
        "late-join",
        "server",
        lambda table: newcomer(table).close("client", after=1.5).close("server"),
        lambda table: newcomer(table).close("client", after=0.5).close("server", after=2),
    ),
    (
        "reconnect",
        "server",
        lambda table: reconnected(table).client(action(2, DRIVE, WEST, 3), after=1.5).close("server"),
        lambda table: reconnected(table).server(*greeting(2, [3, 4]), after=0.9).close("server", after=5),
    ),
    (
        "duplicate-piece",
        "server",
        red_hears(create(8, 1, 5, 2, 2), event(DESTROY, piece=5), event(DESTROY, piece=5)),
        red_hears(event(DESTROY, piece=5), create(8, 1, 5, 2, 2)),
    ),
    ("unknown-piece", "server", red_hears(move(9), move(9)), red_hears(create(16, 1, 9, 2, 2), move(9))),
    ("unknown-piece", "server", red_hears(*[event(DESTROY, piece=5)] * 2), red_hears(event(HEALTH, 0, 5))),
    ("unknown-piece", "server", red_hears(state(1, []), event(AMMO), move(1)), red_hears(move(1))),
    ("off-map", "server", red_hears(move(1, NORTH, 2), move(1, NORTH)), red_hears(move(1, NORTH, 1))),
    (
        "wrong-player",
        "client",
        red_says(*[action(2, DRIVE, EAST, 3)] * 3),
        red_says(action(1, DRIVE, EAST, 2)),
    ),
    ("wrong-player", "client", red_says(action(9, QUIT)), red_says(action(1, QUIT))),
    ("wrong-player", "client", impostor, lambda table: spectator(table).client(action(1, DRIVE, EAST, 1))),
    ("wrong-tank", "client", red_says(*[action(1, SHOOT, EAST, 3)] * 3), red_says(action(1, 0, 0, 3))),
    (
        "wrong-tank",
        "client",
        lambda table: spectator(table).client(action(3, DRIVE, EAST, 1)),
        lambda table: table.red.server(create(18, 9, 6, 2, 2)).client(action(1, DRIVE, EAST, 6)),
    ),
    (
        "wrong-tank",
        "client",
        lambda table: table.red.server(*greeting(1, [2])).client(FIRE, after=2.5),
        lambda table: table.red.server(*greeting(1, [2])).client(FIRE, after=1.5),
    ),
    ("destroyed-tank", "client", lambda table: use_wreck(table, 2.5), lambda table: use_wreck(table, 1.5)),
    ("unanswered", "server", lambda t: drive_into_silence(t, 9), lambda t: drive_into_silence(t, 5)),
    ("broadcast", "server", skip_blue, stall_blue),
    ("shot-turn", "server", shots([event(AMMO, 9)], [event(AMMO, 8)]), shots([TURN, event(AMMO, 9)])),
    (
        "shot-ammo",
        "server",
        shots(*[[TURN, event(HEALTH, 9, 3)]] * 3),
        shots([TURN, event(HEALTH, 9, 3), move(3), event(AMMO, 9)], [TURN], [TURN]),
    ),
    (
        "shot-order",
        "server",
        shots([TURN, event(AMMO, 9), event(HEALTH, 9, 3)]),
        shots([TURN, event(AMMO, 9), move(3, WEST, 0), event(HEALTH, 9, 1)]),
    ),
    ("game-over-twice", "server", red_hears(*[event(OVER, 1)] * 2), lambda table: table.tell(event(OVER, 1))),
    (
        "won-and-lost",
        "server",
        red_hears(event(OVER, 0), event(OVER, 1)),
        red_hears(event(OVER, 0), *greeting(1, [1, 2]), event(START), event(OVER, 1)),
    ),
]
NAMES = [case[0] for case in CASES]


@pytest.mark.parametrize(("rule", "peer", "breach", "_"), CASES, ids=NAMES)
def test_one_fault_gives_one_finding(rule, peer, breach, _):
    table = Table()
    breach(table)
    assert [found for found in table.findings if not found[0].startswith("capture.")] == [(rule, peer)]


@pytest.mark.parametrize("near_miss", [case[3] for case in CASES], ids=NAMES)
def test_a_near_miss_gives_none(near_miss):
    table = Table()
    near_miss(table)
    assert table.findings == []


def test_every_rule_is_among_the_cases():
    assert {rule.name for rule in Panic.all_rules()} == {*NAMES, "layout", "byte-order"}


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("spec", []),
        ("padded", [("layout", "error", "server"), ("byte-order", "note", "client")]),
        ("packed-le", [("byte-order", "note", "server"), ("byte-order", "note", "client")]),
    ],
)
def test_a_layout_is_said_once_per_peer_at_the_level_that_it_earns(layout, expected):
    table = Table(layout=layout)
    for _ in range(3):
        table.red.client(action(1, DRIVE, EAST, 1, layout))
        table.tell(move(1, layout=layout))
    assert [(f.rule, f.level, f.peer) for f in table.dialogue.findings()] == [
        (f"panic.{rule}", *rest) for rule, *rest in expected
    ]
    assert {event.dialect for event in table.dialogue.events if event.message} == {layout}


def test_the_ids_that_the_server_gave_settle_the_order_of_an_action():
    dialogue = Dialogue()
    dialogue.connect().server(state(256, [65536]), event(AMMO, 5)).client(action(256, DRIVE, EAST, 65536))
    assert dialogue.messages[-1].fields["piece_id"] == 65536
    assert dialogue.findings() == []


@pytest.mark.parametrize(
    ("second", "rule"), [(greeting(1, [3, 4]), "player-id"), (greeting(2, [2, 3]), "owned-tank")]
)
def test_two_players_get_neither_the_same_id_nor_the_same_tank(second, rule):
    dialogue = Dialogue()
    first, other = dialogue.connect(), dialogue.connect()
    first.server(*greeting(1, [1, 2]))
    other.server(*second).client(action(second[0][4], DRIVE, EAST, 3))
    assert dialogue.blame == [(f"panic.{rule}", "server")]


@pytest.mark.parametrize("confirms", [False, True])
@pytest.mark.parametrize("seen_to_break", [False, True])
def test_a_player_may_come_back_as_a_spectator_and_claim_its_id(seen_to_break, confirms):
    table = Table()
    table.blue.client(action(2, DRIVE, WEST, 3))
    table.tell(move(3, WEST))
    if seen_to_break:
        table.blue.close("client")
    back = spectator(table).client(action(2, 0))
    if confirms:
        back.server(*greeting(2, [3, 4]))
    back.client(action(2, DRIVE, WEST, 4), after=3).server(move(4, WEST)).server(event(OVER, 1))
    assert table.findings == []
    assert len(set(table.sessions)) == 1
    assert table.dialogue.events[-1].peer.other.role == "player2"
    assert table.sessions[0].result() == "player2 (blue) won"


def test_nothing_is_judged_by_what_a_gap_may_have_held():
    table = Table()
    table.red.gap("server", 11).server(move(9)).server(create(2, 1, 5, 0, 1))
    table.blue.server(move(1))
    table.tell(move(3), after=3)
    assert table.dialogue.blame == []


def test_a_player_is_still_judged_after_a_gap():
    table = Table()
    table.red.gap("server", 10).server(move(1)).client(action(1, DRIVE, EAST, 3))
    assert table.dialogue.blame == [("panic.wrong-tank", "client")]


def test_a_client_that_the_proxy_misled_is_not_blamed():
    dialogue = Dialogue("panic")
    connection = dialogue.connect().server(*greeting(1, [1, 2]))
    connection.stream.decoder.channel.link.client.misled = True
    connection.client(action(7, DRIVE, EAST, 3))
    assert dialogue.blame == []


small = st.integers(0, 5)
steps = st.one_of(
    st.tuples(st.just("client"), st.builds(action, small, small, small, small)),
    st.tuples(st.just("server"), st.builds(state, small, st.lists(small, max_size=3))),
    st.tuples(st.just("server"), st.builds(create, st.integers(2, 31), small, small, small, small)),
    st.tuples(st.just("server"), st.builds(event, st.integers(32, 38), small, small, small)),
    st.tuples(st.sampled_from(["client", "server"]), st.binary(min_size=1, max_size=9) | st.integers(1, 30)),
)


@given(st.lists(st.tuples(st.integers(0, 2), steps), max_size=40))
def test_no_order_of_messages_upsets_the_referee(script):
    table = Table(Dialogue("panic"))
    connections = [table.red, table.blue, table.dialogue.connect()]
    for index, (side, part) in script:
        (connections[index].gap if isinstance(part, int) else connections[index].send)(side, part, after=0.7)
    sent = sum(len(part) for _, (_, part) in script if isinstance(part, bytes))
    assert sum(len(event.raw) for event in table.dialogue.events) == sent + 2 * (14 + 10 + 55 + 10)
    assert table.sessions[0].result()
