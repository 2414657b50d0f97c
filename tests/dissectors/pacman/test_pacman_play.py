"""The bots, their maze, and the picture of their game."""

from random import Random

import pytest

from dissectors.pacman import messages as m
from dissectors.pacman.bot import Player
from dissectors.pacman.game import START
from dissectors.pacman.maze import FOOD, POWERPILL, TUNNELS, Maze, cell_of
from dissectors.pacman.own_maze import PLAN, own_maze
from dissectors.pacman.view import STRIDE, MazeView
from dissectors.pacman.walking import Paths
from dissectors.toolkit import Speaker
from tests.support.lone_bot import LoneBot
from tests.support.match import Match, decode
from tests.support.scripted_pacman import Table, eat, move


def test_the_maze_is_whole_connected_and_survives_its_inits():
    maze, rebuilt = own_maze(), Maze()
    for fields in maze.runs():
        init = m.Init(**fields)
        assert not init.faults
        rebuilt.add(init)
    assert rebuilt.items == maze.items
    paths = Paths(maze)
    assert all(
        paths.way_to(START, [cell]) is not None
        for cell in maze.cells(FOOD, POWERPILL, *TUNNELS)
        if cell != START
    )


@pytest.mark.parametrize("seed", range(12))
def test_bots_play_lawfully_on_any_network(seed):
    latency, jitter = (0.002, 0.05, 0.3)[seed % 3], (0, 0.03, 0.2, 0.6)[seed % 4]
    match = Match("pacman", seed=seed, duration=6, latency=latency, jitter=jitter, tap=seed % 5 / 4)
    events = decode(match.packets)
    assert [finding for event in events for finding in event.findings] == []
    assert {event.channel.game.session.number for event in events} == {0}
    assert {event.peer.name for event in events if event.type == "EAT"} == {"client", "server"}


def test_a_long_game_uses_the_messages_and_stays_in_the_corridors():
    events = decode(Match("pacman", seed=0, duration=30).packets)
    assert [finding for event in events for finding in event.findings] == []
    assert {message.type for message in m.MESSAGES} - {event.type for event in events} <= {"PACMAN_GO_HOME"}
    cells = {cell_of(event.message) for event in events if "direction" in event.fields}
    assert "#" not in {PLAN[row][column] for column, row in cells}


@pytest.mark.parametrize("seed", range(6))
def test_nobody_is_blamed_when_the_capture_loses_packets_or_begins_late(seed):
    random, packets = Random(seed), Match("pacman", seed=seed, duration=6).packets
    kept = [packet for packet in packets[seed % 2 * 99 :] if random.random() > (0.01, 0.1, 0.3)[seed % 3]]
    events = decode(kept)
    assert sum(event.kind == "message" for event in events) > 500
    assert {finding.level for event in events for finding in event.findings} <= {"note"}
    assert {event.channel.game.session.number for event in events} == {0}


def test_a_client_brings_its_own_maze_to_a_silent_server():
    lone = LoneBot(Player, ["tcp", "udp"])
    lone.play_out()
    assert {message.quadrant for message in lone.sent if isinstance(message, m.Init)} == {0, 1, 2, 3}
    assert lone.bot.outcome.startswith("won")


def test_a_client_plays_in_the_maze_that_it_is_sent_and_starts_anew_when_it_is_empty():
    lone = LoneBot(Player, ["tcp", "udp"])
    for quadrant in range(4):
        lone.tell(m.Init(quadrant=quadrant, item="food" if quadrant == 2 else "block", runs=5, x=3, y=2))
    lone.tell(m.ForeignPacmanArrived())
    lone.bot.tick(lone.now + 1)
    lone.tell(m.ForeignPacmanArrived())
    lone.bot.game.ghosts = [type(ghost)(ghost.cell, mode=1) for ghost in lone.bot.game.ghosts]
    lone.bot.game.fright = 100
    lone.play_out()
    assert {cell_of(message) for message in lone.sent if isinstance(message, m.Eat)} == {
        (x, 17) for x in range(1, 6)
    }
    assert {"PACMAN_GO_HOME", "STATUS_UPDATE"} <= {message.type for message in lone.sent}
    assert not any(isinstance(message, m.Init) for message in lone.sent)


def test_a_server_gives_up_when_only_datagrams_come():
    lone = LoneBot(Player, ["udp"], side="server")
    lone.play_out()
    assert lone.bot.outcome == "no game began"


@pytest.mark.parametrize("seed", range(6))
def test_a_bot_outlasts_a_hostile_peer_lawfully(seed):
    random, lone = Random(seed), LoneBot(Player, ["tcp", "udp"], duration=8)

    def heckle(kinds=m.MESSAGES):
        message = random.choice(kinds)
        return message(
            **{name: random.randint(*f.capacity) for name, f in message.declaration.visible.items()}
        )

    for _ in range(60 * seed):
        lone.tell(heckle([m.Init]))
    lone.play_out(heckle)
    assert lone.bot.game is not None
    assert not any(message.faults for message in lone.sent)


def pictured(*said):
    view = MazeView()
    for name, message in said:
        view.apply(Speaker(name, 0, name, None), message, 0.0)
    return view.picture()


def places(picture, form):
    return [(shape.x, shape.y) for shape in picture.shapes if shape.form == form]


FOOD_RUN = ("server", m.Init(quadrant=0, item="food", runs=2, x=3, y=1))


def test_both_peers_get_the_maze_and_eat_from_their_own_copy():
    picture = pictured(
        FOOD_RUN, ("client", eat(1, x=3)), ("client", move(6)), ("client", m.LivesUpdate(lives=2))
    )
    assert places(picture, "dot") == [(2, 1), (STRIDE + 1, 1), (STRIDE + 2, 1)]
    assert places(picture, "wedge") == [(2, 1)]
    assert [caption.text for caption in picture.captions] == ["client 0 ♥♥", "server 0"]


def test_a_visitor_is_drawn_and_eats_in_the_other_maze():
    visit = [m.ForeignPacmanArrived(), eat(2, x=3).replace(is_foreign=1), move(6)]
    picture = pictured(FOOD_RUN, *(("client", message) for message in visit))
    assert places(picture, "dot") == [(1, 1), (2, 1), (STRIDE + 2, 1)]
    assert places(picture, "wedge") == [(STRIDE + 2, 1)]


def test_a_new_level_brings_the_food_back():
    picture = pictured(FOOD_RUN, ("server", eat(1)), ("server", m.StatusUpdate(status="next_level_wait")))
    assert len(places(picture, "dot")) == 4


@pytest.mark.parametrize("protocol", [None, "pacman"])
def test_a_stream_may_begin_or_resume_at_any_byte(protocol):
    runs = list(own_maze().runs())[:60]
    inits = [m.Init(seq=number % 7 + 1, **fields) for number, fields in enumerate(runs)]
    stream = b"".join(init.raw for init in inits)
    for skip in range(1, 100):
        table = Table(quadrants=0, protocol=protocol)
        table.tcp.server(stream[:40]).gap("server", skip).server(stream[40 + skip :])
        assert table.blame == []
        assert table.messages == inits[:10] + inits[10 + (skip + 3) // 4 :]
