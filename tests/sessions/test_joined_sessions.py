"""One Socket.IO session over many connections, as it is read and as the proxy relays it."""

import json
from functools import partial
from pathlib import Path

import pytest

import netcord
from analyzer.proxy.injection import inject
from analyzer.sessions import joined
from dissectors.carriers.websocket import WebSocket
from tests.support.dialogue import Dialogue
from tests.support.openings import PAGE
from tests.support.polling import get, opening, post, response, upgrade
from tests.support.relayed import Bench
from tests.support.websocket_frames import KEY, REPLY, cut, frame

RECORDED = Path(__file__).parents[3] / "shared/captures/stacks"
OK = response(b"ok")
SKIN, PNG = b'451-["skin",{"_placeholder":true,"num":0}]', b"bAQID"


def event(name, *args):
    return b"42" + json.dumps([name, *args], separators=(",", ":")).encode()


def say(connection, *writes, how="whole"):
    for end, data in writes:
        for piece in cut(data, how):
            connection.wire(("client", "server")[end], piece)
    return connection


def handshake(sid):
    return [(0, get()), (1, response(opening(sid)))]


def upgrading(sid):
    probe = [(0, frame(0x81, b"2probe", KEY)), (1, frame(0x81, b"3probe"))]
    return [(0, upgrade(sid)), (1, REPLY), *probe, (0, frame(0x81, b"5", KEY))]


def story(dialogue):
    shown = [one for one in dialogue.events if one.kind in ("open", "message", "close", "gap")]
    return [(one.channel.game.session.number, one.type or one.kind) for one in shown]


@pytest.mark.parametrize("protocol", [None, "socketio"])
@pytest.mark.parametrize("how", ["whole", 1])
def test_polls_pages_and_an_upgrade_on_any_connections_are_one_session(how, protocol):
    dialogue = Dialogue(protocol)
    first, second = dialogue.connect(), dialogue.connect()
    dialogue.connect().close("client")
    say(first, *PAGE, *handshake("a"), (0, get("a")), how=how)
    say(second, (0, post("a", b"40", b'421["join"]')), (1, OK), *PAGE, how=how).close("client")
    say(first, (1, response(b"40", b"431[7]")), *upgrading("a"), (1, frame(0x81, event("state"))), how=how)
    first.close("server")
    assert story(dialogue) == [(0, name) for name in ("open", "join", "ACK", "state", "close")]
    assert dialogue.messages[1].fields["ack_of"] == "join"
    assert {one.channel.link.number for one in dialogue.events} == {0}
    layers = [one.channel.layers for one in dialogue.events if one.kind == "message"]
    assert layers == [("http", "engineio")] * 2 + [("websocket", "engineio")]


def test_two_sessions_that_share_a_connection_stay_apart():
    dialogue = Dialogue()
    posts = [write for sid in "aba" for write in ((0, post(sid, event(sid))), (1, OK))]
    say(dialogue.connect(), *handshake("a"), *handshake("b"), *posts)
    assert story(dialogue) == [(0, "open"), (1, "open"), (0, "a"), (1, "b"), (0, "a")]
    assert len({one.channel.link.number for one in dialogue.events}) == 2


def test_a_failed_probe_leaves_the_session_open():
    dialogue = Dialogue()
    polls = say(dialogue.connect(), *handshake("a"))
    say(dialogue.connect(), *upgrading("a")[:3]).close("client").close("server")
    say(polls, (0, post("a", event("on"), b"1")))
    assert story(dialogue) == [(0, "open"), (0, "on"), (0, "close")]


def test_a_capture_that_begins_with_a_response_finds_the_polls_after_it():
    dialogue = Dialogue()
    writes = [(1, response(event("unasked"))), (0, get("a")), (1, response(b"435[1]", event("state")))]
    say(dialogue.connect(from_start=False), *[(1 - end, data) for end, data in writes])
    assert [(one.peer.side, one.type) for one in dialogue.events[1:]] == [
        ("server", "ACK"),
        ("server", "state"),
    ]
    assert not dialogue.findings()


def test_a_websocket_that_is_joined_midway_is_known_by_its_packets():
    dialogue = Dialogue()
    connection = dialogue.connect("websocket", from_start=False)
    say(connection, *[(1, frame(0x81, event("state", tick))) for tick in range(9)])
    assert [message.fields["args"] for message in dialogue.messages] == [[tick] for tick in range(9)]


def test_a_gap_in_a_poll_is_the_sessions_gap():
    dialogue = Dialogue()
    connection = say(dialogue.connect(), *handshake("a"), (0, get("a")), (1, response(event("cut"))[:-4]))
    say(connection.gap("server", 4), (0, get("a")), (1, response(event("next"))))
    assert (story(dialogue), dialogue.blame) == ([(0, "open"), (0, "gap"), (0, "next")], [])


def test_only_so_many_sessions_are_remembered(monkeypatch):
    monkeypatch.setattr(joined, "JOINED_SESSIONS", 2)
    dialogue = Dialogue()
    say(dialogue.connect(), *handshake("a"), *handshake("b"), *handshake("c"), (0, post("a", event("x"))))
    assert story(dialogue)[-1] == (3, "x")


@pytest.mark.parametrize("name", ["socketio", "socketio-browser", "socketio-msgpack", "socketio-python"])
def test_recorded_games_give_what_their_programs_logged(name):
    if not RECORDED.is_dir():
        pytest.skip("the recordings are absent")
    logged = json.loads((RECORDED / name / f"{name}.expected.json").read_text())["messages"]
    wanted = [(one["conn"], one["from"], one["name"], one["namespace"], one.get("ack_of")) for one in logged]
    events = list(netcord.read(RECORDED / name / f"{name}.pcap"))
    got = [
        (
            one.session,
            one.side,
            one.type.replace("ACK", "ack"),
            one.fields["namespace"],
            one.fields.get("ack_of"),
        )
        for one in events
        if one.kind == "message"
    ]
    assert sorted(got, key=lambda one: one[:2]) == sorted(wanted, key=lambda one: one[:2])
    assert not any(one.findings for one in events)


class Polling:
    """A client that opens a connection for each request, as Node's does."""

    def __init__(self, *rules):
        self.bench = Bench(*rules)
        assert self.exchange(get(), response(opening("a"))) == (get(), response(opening("a")))

    def exchange(self, request, reply, how="whole"):
        line = self.bench.connect()
        line.client(*cut(request, how))
        if line.got("server"):
            line.server(*cut(reply, how))
        self.bench.wait(0.1)
        delivered = line.stream("server"), line.stream("client")
        line.hang_up("client"), line.hang_up("server")
        self.bench.wait(0.1)
        return delivered

    def poll(self, *packets, how="whole"):
        """The packets that the client gets in their place."""
        return self.exchange(get("a"), response(*packets), how)[1].partition(b"\r\n\r\n")[2].split(b"\x1e")

    def upgrade(self):
        line = self.bench.connect()
        for end, data in upgrading("a"):
            (line.client, line.server)[end](data)
        return line


@pytest.mark.parametrize("how", ["whole", 1, 7])
def test_polls_pass_byte_for_byte_when_no_rule_acts(how):
    game = Polling("drop if type == never")
    for exchange in (
        (post("a", event("x"), SKIN, PNG), OK),
        (get("a"), response(b"2", event("y"))),
        [w for _, w in PAGE],
    ):
        assert game.exchange(*exchange, how) == tuple(exchange)


@pytest.mark.parametrize("how", ["whole", 7])
def test_a_rule_edits_one_packet_of_a_body(how):
    game = Polling("set hp = 1 if type == state")
    assert game.poll(event("x"), event("state", {"hp": 100}), how=how) == [
        event("x"),
        event("state", {"hp": 1}),
    ]


def test_a_rule_counts_over_all_the_connections_of_a_session():
    game = Polling("drop if type == n every 2")
    assert [game.poll(event("n", n)) for n in range(3)] == [[event("n", 0)], [b"6"], [event("n", 2)]]
    assert game.upgrade().server(frame(0x81, event("n", 3))) is None
    assert game.bench.actions == [None, ["drop"]] * 2


def test_the_proxy_answers_a_request_that_it_has_emptied():
    sent, answer = Polling("drop if type == x").exchange(post("a", event("x")), OK)
    assert (sent, answer[:15], answer[-2:]) == (b"", b"HTTP/1.1 200 OK", b"ok")


def test_a_message_and_its_attachment_are_repeated_together_from_two_polls():
    game = Polling("duplicate if type == skin")
    assert [game.poll(SKIN), game.poll(PNG)] == [[b"6"], [SKIN, PNG] * 2]


def test_an_injection_never_parts_a_message_from_its_attachment():
    game = Polling()
    assert game.poll(SKIN) == [SKIN]
    line = game.bench.connect()
    line.client(get("a"))
    assert inject(game.bench.core, '["gift"]', "client", None, game.bench.time).is_waiting
    line.server(response(PNG))
    assert (line.got("client"), game.poll(b"2")) == ([response(PNG)], [event("gift"), b"2"])


def test_reordered_messages_change_places_between_polls():
    game = Polling("reorder if type == x")
    assert [game.poll(event("x")), game.poll(event("y"))] == [[b"6"], [event("y"), event("x")]]


def test_an_injection_to_the_server_rides_on_the_next_request_with_no_rule():
    game = Polling()
    game.bench.connect().client(get("a"))
    inject(game.bench.core, '["cheat",1]', "server", 0, game.bench.time)
    assert game.exchange(post("a", b"3"), OK)[0].endswith(event("cheat", 1) + b"\x1e3")


def test_what_waited_for_a_poll_goes_out_at_the_upgrade():
    game = Polling('inject ["gift"] to client if type == join')
    game.exchange(post("a", event("join")), OK)
    line = game.upgrade()
    game.bench.wait(0.1)
    assert line.got("client")[-1] == frame(0x81, event("gift"))


def test_an_injection_after_the_upgrade_takes_the_websocket():
    game = Polling()
    line = game.upgrade()
    game.bench.connect().client(get("a"))
    assert not inject(game.bench.core, '["gift"]', "client", None, game.bench.time).is_waiting
    assert line.got("client")[-1] == frame(0x81, event("gift"))


def test_polls_and_the_upgrade_meet_the_rules_where_the_user_has_named_websocket():
    game = Polling("set hp = 1 if type == state")
    game.bench.core.open = partial(
        lambda open, *given, carriers: open(*given, carriers=[WebSocket()]), game.bench.core.open
    )
    assert game.exchange(PAGE[0][1], PAGE[1][1]) == (PAGE[0][1], PAGE[1][1])
    assert game.poll(event("state", {"hp": 9})) == [event("state", {"hp": 1})]
    line = game.upgrade()
    line.server(frame(0x81, event("state", {"hp": 9})))
    assert line.got("client")[-1] == frame(0x81, event("state", {"hp": 1}))
    assert {one.channel.link.number for one in game.bench.events} == {0}


def test_a_rule_that_closes_ends_the_session_and_not_just_one_poll():
    game = Polling("close if type == x")
    game.exchange(post("a", event("x")), OK)
    assert game.poll(b"2") == [b"1", b"2"]
