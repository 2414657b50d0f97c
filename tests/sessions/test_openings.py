"""Whatever is said before a game, the game is read whole, nobody is blamed, and no rule touches it."""

import pytest

from tests.support.dialogue import Dialogue
from tests.support.openings import OPENINGS, PAGE
from tests.support.relayed import BALL, BAT, INIT, Bench, bat
from tests.support.tls_sessions import Conversation
from tests.support.websocket_frames import KEY, REPLY, REQUEST, cut, frame

PONG = [(0, INIT), (1, INIT[:-1] + b"\x63"), *[(0, BAT), (1, BAT)] * 20]
PONG_TYPES = ["INIT"] * 2 + ["BAT_UPDATE"] * 40
STATE = b'{"type":"state","hp":%d}'
WEB_GAME = [(0, REQUEST), (1, REPLY), (0, frame(0x81, b'{"type":"hi"}', KEY)), (1, frame(0x81, STATE % 9))]
BEFORE_WEB_GAME = {**OPENINGS, "page": PAGE, "socks and page": OPENINGS["socks5"] + PAGE}


def read(writes, how="whole", protocol=None, keys=None):
    dialogue = Dialogue(protocol)
    dialogue.engine.settings.keys = keys
    connection = dialogue.connect()
    for end, data in writes:
        for piece in cut(data, how):
            connection.wire(("client", "server")[end], piece)
    assert not dialogue.blame
    assert not [event for event in dialogue.events if event.kind == "data"]
    return [message.type for message in dialogue.messages]


def relay(writes, *rules, how="whole", protocol=None):
    """What the server and the client are sent. Each write must be through before the next is made."""
    line = Bench(*rules, protocol=protocol).connect()
    delivered = []
    for end, data in writes:
        log = line.logs[1 - end]
        log.clear()
        (line.client, line.server)[end](*cut(data, how))
        delivered.append((end, b"".join(write for _, write in log)))
    assert not line.bench.notices
    return delivered


@pytest.mark.parametrize(("how", "protocol"), [("whole", None), (1, None), ("whole", "pong")])
@pytest.mark.parametrize("name", OPENINGS)
def test_a_game_after_an_opening_is_read_whole(name, how, protocol):
    assert read(OPENINGS[name] + PONG, how, protocol) == PONG_TYPES


@pytest.mark.parametrize("how", ["whole", 1])
@pytest.mark.parametrize("name", BEFORE_WEB_GAME)
def test_an_upgrade_after_an_opening_is_read(name, how):
    assert read(BEFORE_WEB_GAME[name] + WEB_GAME, how) == ["hi", "state"]


@pytest.mark.parametrize(
    ("outside", "inside"), [("socks5", []), ("connect", PAGE), ("proxy2", OPENINGS["connect"])]
)
def test_an_opening_is_read_before_tls_and_inside_it(outside, inside, tmp_path):
    secure = Conversation(tmp_path)
    for end, data in inside + WEB_GAME:
        secure.say(end, data)
    assert read(OPENINGS[outside] + secure.chunks, keys=secure.keys()) == ["hi", "state"]


@pytest.mark.parametrize("first", [b"\x05\x01\x00\x00\x00\x2a", b"\x04\x01\x00\x00\x00\x2a"])
def test_a_game_that_only_begins_like_an_opening_loses_nothing(first):
    dialogue = Dialogue(show_all=True)
    dialogue.connect().client(first).server(INIT).client(BALL)
    assert b"".join(event.raw for event in dialogue.events) == first + INIT + BALL
    assert not [event for event in dialogue.events if event.kind == "control"]


@pytest.mark.parametrize("protocol", [None, "pong"])
@pytest.mark.parametrize("name", OPENINGS)
def test_no_rule_touches_an_opening(name, protocol):
    opening = OPENINGS[name]
    assert relay([*opening, (0, INIT)], "drop", protocol=protocol) == [*opening, (0, b"")]


@pytest.mark.parametrize("name", OPENINGS)
def test_rules_act_on_the_first_messages_after_an_opening(name):
    start = OPENINGS[name] + PONG[:2]
    assert relay([*start, (0, BAT)], "set position = 7 if type == BAT_UPDATE") == [*start, (0, bat(7))]


@pytest.mark.parametrize("how", ["whole", 7])
@pytest.mark.parametrize("name", ["page", "connect", "proxy1", "socks and page"])
def test_rules_act_after_an_upgrade_on_a_used_connection(name, how):
    *start, _ = writes = BEFORE_WEB_GAME[name] + WEB_GAME
    delivered = relay(writes, "set hp = 1 if type == state", how=how)
    assert delivered == [*start, (1, frame(0x81, STATE % 1))]


def test_a_slow_socks_server_is_waited_for():
    bench = Bench("drop")
    line, [(_, request), (_, reply)] = bench.connect(), OPENINGS["socks4"]
    line.client(request, every=2)
    line.server(reply)
    assert (line.got("server"), line.got("client")) == ([request], [reply])


def test_a_page_makes_no_events_in_the_proxy():
    bench = Bench("drop")
    line = bench.connect()
    line.client(PAGE[0][1])
    line.server(PAGE[1][1])
    bench.wait(10)
    line.hang_up("client"), line.hang_up("server")
    bench.wait()
    assert (line.stream("server"), line.stream("client"), bench.events) == (PAGE[0][1], PAGE[1][1], [])
