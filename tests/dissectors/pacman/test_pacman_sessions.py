"""Finding a game's connections, and putting them together."""

import pytest

from dissectors.pacman import messages as m
from tests.support.dialogue import Dialogue
from tests.support.scripted_pacman import CLIENT, SERVER, Table, eat, move, run
from tests.support.scripted_pong import bat, init

MAZE = [run(quadrant, quadrant + 1) for quadrant in range(4)]
WALK = [move(x) for x in (3, 4, 5)]


def stream(dialogue, client=CLIENT, server=SERVER, port=5433):
    return dialogue.connect(client=(client, 40000 + dialogue.frame), server=(server, port)).server(*MAZE)


def flow(dialogue, source, destination, *, is_answered=True):
    connection = dialogue.connect("udp", client=source, server=destination)
    for update in WALK:
        connection.client(update)
        if is_answered:
            connection.server(update)
    return connection


def sessions(dialogue):
    """Each connection's session."""
    assert dialogue.blame == []
    return [event.channel.game.session.number for event in dialogue.events if event.kind == "open"]


def programs(dialogue):
    return {(event.peer.address.host, event.peer.name) for event in dialogue.events}


@pytest.mark.parametrize("protocol", [None, "pacman"])
@pytest.mark.parametrize(
    "flows",
    [
        [((CLIENT, 41000), (SERVER, 5432))],
        [((CLIENT, 5432), (SERVER, 5432))],
        [((SERVER, 5432), (CLIENT, 5432))],
        [((CLIENT, 41000), (SERVER, 5432)), ((SERVER, 42000), (CLIENT, 5432))],
        [((SERVER, 42000), (CLIENT, 5432)), ((CLIENT, 41000), (SERVER, 5432))],
        [((CLIENT, 41000), (SERVER, 9000))],
    ],
)
@pytest.mark.parametrize("is_udp_first", [False, True])
def test_tcp_and_udp_are_one_session_in_every_form(flows, is_udp_first, protocol):
    dialogue = Dialogue(protocol)
    if not is_udp_first:
        stream(dialogue)
    for ends in flows:
        flow(dialogue, *ends, is_answered=len(flows) == 1)
    if is_udp_first:
        stream(dialogue)
    assert sessions(dialogue) == [0] * (1 + len(flows))
    names = (CLIENT, SERVER) if is_udp_first else ("client", "server")
    assert programs(dialogue) == {(CLIENT, names[0]), (SERVER, names[1])}


def test_a_finding_goes_to_the_right_end_of_a_flow_that_the_server_began():
    dialogue = Dialogue()
    stream(dialogue)
    flow(dialogue, (SERVER, 5432), (CLIENT, 5432)).client(move(6, seq=7))
    assert dialogue.blame == [("pacman.sequence-reference", "server")]
    assert dialogue.events[-1].channel.transport == "tcp"
    moves = [event for event in dialogue.events if event.type == "PACMAN_UPDATE"]
    assert {(event.peer.address.host, event.role) for event in moves} == {
        (SERVER, "server"),
        (CLIENT, "client"),
    }


@pytest.mark.parametrize("protocol", [None, "pacman"])
@pytest.mark.parametrize("at_once", [False, True])
def test_a_hundred_games_between_two_hosts_are_a_hundred_sessions(at_once, protocol):
    dialogue, host = Dialogue(protocol), "127.0.0.1"
    order = ["tcp"] * 100 + ["udp"] * 100 if at_once else ["tcp", "udp"] * 100
    for number, transport in enumerate(order):
        if transport == "tcp":
            stream(dialogue, host, host)
        else:
            dialogue.connect("udp", client=(host, 20000 + number), server=(host, 5432)).client(*WALK, after=0)
    assert sessions(dialogue) == ([*range(100)] * 2 if at_once else [number // 2 for number in range(200)])


def test_games_that_may_be_mismatched_are_not_judged_across_transports():
    dialogue = Dialogue()
    first, _ = stream(dialogue), stream(dialogue)
    first.client(eat(1), eat(2, x=6), eat(3, x=9))
    flow(dialogue, (CLIENT, 41001), (SERVER, 5432))
    flow(dialogue, (CLIENT, 41000), (SERVER, 5432)).client(move(6, seq=3))
    assert sessions(dialogue) == [0, 1, 0, 1]


@pytest.mark.parametrize(("port", "name"), [(5432, "server"), (7000, "server"), (45000, "client")])
def test_a_capture_of_only_the_server_on_one_host_blames_nobody(port, name):
    dialogue, host = Dialogue(), "127.0.0.1"
    stream(dialogue, host, host, 7000)
    dialogue.connect("udp", client=(host, port), server=(host, 41000)).client(move(3, 4)).client(move(4, 4))
    assert sessions(dialogue) == [0, 0]
    assert {event.peer.name for event in dialogue.events if event.type == "PACMAN_UPDATE"} == {name}


def test_both_legs_of_a_proxy_on_one_host_keep_their_own_datagrams():
    dialogue, host = Dialogue(), "127.0.0.1"
    stream(dialogue, host, host, 6433), stream(dialogue, host, host)
    flow(dialogue, (host, 41001), (host, 5432)), flow(dialogue, (host, 41000), (host, 6432))
    assert sessions(dialogue) == [0, 1, 1, 0]


def test_other_hosts_and_finished_games_take_no_datagrams():
    dialogue = Dialogue()
    stream(dialogue, client="10.0.0.9"), stream(dialogue).close("client")
    dialogue.step(3)
    flow(dialogue, (CLIENT, 41000), (SERVER, 5432))
    assert sessions(dialogue) == [0, 1, 2]


@pytest.mark.parametrize(
    ("transport", "from_start", "writes"),
    [
        ("tcp", True, MAZE),
        ("tcp", True, [b"".join(run(quadrant, 1).raw for quadrant in range(4))]),
        ("tcp", False, [eat(5, 3), eat(6, 6), eat(7, 9)]),
        ("udp", False, WALK),
        ("udp", False, [move(x).replace(priority=0) for x in range(9)]),
    ],
)
def test_one_transport_and_one_direction_are_enough_on_any_port(transport, from_start, writes):
    dialogue = Dialogue()
    connection = dialogue.connect(transport, from_start=from_start)
    for write in writes:
        connection.client(write)
    assert {event.channel.protocol.name for event in dialogue.events} == {"pacman"}


@pytest.mark.parametrize("port", [5432, 9000])
@pytest.mark.parametrize("message", [move(), move(50), eat(1), move().replace(priority=0)])
def test_one_datagram_is_enough_beside_a_known_stream(message, port):
    dialogue = Dialogue()
    stream(dialogue)
    dialogue.connect("udp", server=(SERVER, port)).client(message)
    assert dialogue.messages == [*MAZE, message]


@pytest.mark.parametrize(("wire", "rule"), [("1f 00 00", "pacman.framing"), ("0d 00", "pacman.truncated")])
def test_a_broken_datagram_to_the_usual_port_belongs_to_the_game(wire, rule):
    table = Table(protocol=None)
    table.udp.client(wire)
    assert table.blame == [(rule, "client")]


@pytest.mark.parametrize("skip", [1, 2])
def test_one_long_write_may_begin_inside_a_message(skip):
    meal = [eat(step % 7 + 1, 3 * step) for step in range(14)]
    dialogue = Dialogue()
    dialogue.connect(from_start=False).client(b"".join(bite.raw for bite in meal)[skip:])
    assert dialogue.messages[-12:] == meal[-12:]
    assert dialogue.blame == []


def test_counted_lines_in_datagrams_are_not_pacman():
    dialogue = Dialogue()
    datagrams = dialogue.connect("udp", server=(SERVER, 5432))
    for number in range(60):
        datagrams.client(b"%d\n" % number)
    assert dialogue.events == []


def test_pong_and_text_between_the_same_hosts_are_not_pacman():
    dialogue = Dialogue()
    stream(dialogue)
    dialogue.connect().client(init(5)).server(init(6)).client(bat(8, 0)).client(bat(520, 0))
    for transport in ("tcp", "udp"):
        dialogue.connect(transport).client(b"Hello, bob\n").server(b"dhfb\n").client(b"PING").server(
            bytes(40)
        )
    assert {event.channel.link.number: event.channel.protocol.name for event in dialogue.events} == {
        0: "pacman",
        1: "pong",
    }


def test_the_result_gives_each_score_and_lives():
    table = Table()
    table.udp.client(m.ScoreUpdate(score=120)).server(m.ScoreUpdate(score=30))
    table.tcp.client(m.LivesUpdate(lives=2))
    session = table.events[0].channel.game.session
    assert session.players() == ["client", "server"]
    assert session.result() == "client: score 120, lives 2; server: score 30"


def test_messages_that_have_no_padding_do_not_settle_where_it_goes():
    dialogue = Dialogue("pacman")
    connection = dialogue.connect(from_start=False, server=(SERVER, 5433))
    for count in range(35):
        connection.client(eat(count % 7 + 1, count))
    # These are lives and two statuses, with five zeros before seq.
    connection.client("01 a3").client("02 b2").client("03 b1")
    assert dialogue.blame == [("pacman.left-padding", "client")]
