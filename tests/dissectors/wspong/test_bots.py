import contextlib
from random import Random

import cbor2
import pytest
from websockets.exceptions import ConnectionClosedOK
from websockets.sync.client import connect

from dissectors.toolkit import Link, Message
from dissectors.wspong import Wspong
from tests.support.dialogue import START
from tests.support.live import PATIENCE, listening
from tests.support.match import Match, decode

REMOTE, LOCAL = [3, "ann", 0], [3, "ann", 1]


class Table:
    """One bot and its clock, facing peers that the test plays."""

    def __init__(self, side, duration=3.0):
        self.bot, self.now = Wspong.bot(side, Random(1), duration), START

    def join(self, *says):
        peer = FakePeer(self)
        self.bot.lines.append(peer)
        self.bot.connected(peer, self.now)
        return peer.say(*says)

    def run(self, seconds, step=0.01, each=lambda: None):
        end = self.now + seconds
        while self.now < end and not self.bot.finished:
            self.now += step
            each()
            self.bot.tick(self.now)


class FakePeer:
    transport = "websocket"

    def __init__(self, table):
        self.table, self.heard, self.is_closed = table, [], False
        self.reader = Wspong().reader(Link.nowhere("websocket").peer(table.bot.side).other)

    def send(self, *messages):
        assert not self.is_closed
        self.heard += [cbor2.loads(message.raw) for message in messages]

    def close(self):
        self.is_closed = True

    def say(self, *values):
        for value in values:
            (piece,) = self.reader.feed(cbor2.dumps(value))
            if not (bot := self.table.bot).finished:
                (bot.received if isinstance(piece, Message) else bot.garbled)(self, piece, self.table.now)
        return self

    def leave(self):
        self.is_closed = True
        self.table.bot.closed(self, self.table.now)


@pytest.mark.parametrize("seed", range(12))
def test_a_match_is_lawful_and_lasts_about_its_duration(seed):
    latency, jitter = [(0.001, 0), (0.03, 0.03), (0.1, 0.1), (0.3, 0.2)][seed % 4]
    match = Match("wspong", seed=seed, duration=6, latency=latency, jitter=jitter, tap=seed % 3 / 2)
    events = decode(match.packets)
    assert [one for event in events for one in event.findings if one.level != "note"] == []
    assert {event.channel.game.session.result() for event in events} == {match.server.outcome}
    assert sorted(client.outcome.split()[0] for client in match.clients) == ["lost", "won"]
    assert 4.5 < match.now - START < 11


def test_the_bots_rally_and_one_seed_gives_one_match():
    first, again = (
        [e for e in decode(Match("wspong", seed=3, duration=15).packets) if e.message] for _ in "12"
    )
    assert [event.raw for event in first] == [event.raw for event in again]
    points = sum(event.type == "POINT_SCORED" for event in first) / 2
    assert 2 <= points <= 8, "with no returns, there would be 25"


@pytest.mark.parametrize("as_map", [False, True])
def test_the_server_plays_a_local_game_in_its_clients_shape(as_map):
    table = Table("server")
    client = table.join({"version": 3, "id": "ann", "game_mode": 1} if as_map else LOCAL)
    assert not table.bot.wants("websocket")
    table.run(1)
    client.say([-1, 1])
    table.run(60)
    assert all(isinstance(value, dict) == as_map for value in client.heard)
    start, *_, update, end = [list(value.values()) if as_map else value for value in client.heard]
    assert (start, update[:3], end[0]) == ([round(1000 * START) + 750], [0, 0.0, 0.9], 2)
    assert client.is_closed
    assert table.bot.finished


def test_leaving_in_the_grace_period_requeues_the_opponent():
    table = Table("server")
    stays, leaves = table.join(REMOTE), table.join([3, "bob", 0])
    leaves.leave()
    assert stays.heard[1:] == [[1]]
    assert table.bot.wants("websocket")
    table.join([3, "cy", 0])
    table.run(60)
    assert (stays.heard[2][0], stays.heard[3], stays.heard[-1][0]) == ("cy", [0], 2)


@pytest.mark.parametrize("fault", [None, [2], [True], [1, 0], REMOTE, "hi"])
def test_leaving_or_breaking_the_protocol_forfeits(fault):
    table = Table("server")
    winner, loser = table.join(REMOTE), table.join([3, "bob", 0])
    table.run(1)
    loser.say(fault) if fault else loser.leave()
    assert (winner.heard[-1], winner.is_closed, loser.is_closed) == ([3], True, True)
    assert table.bot.outcome.startswith("ann won, as bob")


def test_a_match_ends_even_if_the_pads_never_miss():
    table = Table("server")
    client = table.join(LOCAL)

    def follow():
        if len(update := client.heard[-1]) == 5:
            client.say([1 if pad + 0.04 < update[4] else -1 for pad in update[1:3]])

    table.run(12, each=follow)
    assert client.heard[-1][0] == 2
    assert table.now > START + 5


@pytest.mark.parametrize(
    ("side", "says", "outcome"),
    [
        ("server", [], "the client never said HELLO"),
        ("server", [REMOTE], "ann found no opponent"),
        ("server", [[4, "ann", 0]], "the client broke the protocol with its HELLO"),
        ("client", [], "no game began"),
        ("client", [["bob", 0, 2**64 - 1], [0]], "no game began"),
        ("client", [["bob", 0, 0], [0, 0.5, 0.5, 0.5, 0.5]], "the server fell silent"),
        ("client", [["bob", 0, 0], [3]], "won, as the opponent left"),
    ],
)
def test_a_bot_gives_up_on_a_silent_peer(side, says, outcome):
    table = Table(side)
    table.join(*says)
    table.run(400, step=1)
    assert table.bot.outcome == outcome


@pytest.mark.parametrize("seed", range(3))
def test_the_client_stays_lawful_and_leaves_a_server_that_talks_nonsense_for_ever(seed):
    table, random = Table("client"), Random(seed)
    server = table.join(["bob", 1, 0])
    odd = [None, "a", float("nan"), float("inf"), -1, 2**64 - 1, [], 0.0, 1e-320, 1]

    def babble():
        position = [random.choice(odd) if random.random() < 0.05 else random.random() for _ in range(3)]
        server.say(
            [0, position[0], 0.5, *position[1:]], [1, random.choice(odd)][: random.choice([0] * 9 + [2])]
        )

    table.run(100, step=0.1, each=babble)
    assert table.bot.outcome == "left a game that never ended"
    assert {movement for (movement,) in server.heard[1:]} == {-1, 0, 1}


def test_an_independent_client_plays_a_local_game_over_a_socket():
    heard = []
    with listening("play", "wspong", "--duration", 1) as server:
        url = f"ws://127.0.0.1:{server.port}"
        with (
            connect(url, proxy=None, open_timeout=PATIENCE) as socket,
            contextlib.suppress(ConnectionClosedOK),
        ):
            socket.send(cbor2.dumps(LOCAL))
            while True:
                heard.append(cbor2.loads(socket.recv(PATIENCE)))
        assert " won 1 to 0" in server.result().out
    assert ([len(value) for value in heard[:2]], heard[-1][0]) == ([1, 5], 2)
