from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.output.records import json_lines
from analyzer.output.style import Style
from analyzer.output.timeline import Timeline
from analyzer.sessions.registry import Registry
from tests.support.dialogue import Dialogue
from tests.support.match import decode
from tests.support.packets import read_capture
from tests.support.paths import SAMPLES
from tests.support.recorded import GREETINGS, HIGH_INIT, LOW_INIT, rally

SIDES = ("client", "server")


def play(connection, writes):
    for end, data in writes:
        connection.send(SIDES[end], data)


def test_events_keep_the_order_of_their_packets_while_detection_waits():
    dialogue = Dialogue()
    slow, quick = dialogue.connect(), dialogue.connect()
    slow.client(LOW_INIT)
    play(quick, GREETINGS)
    play(slow, rally(20)[1:])
    assert [event.type for event in dialogue.events[:7]] == [
        None,
        None,
        "INIT",
        "HELO",
        "NAME",
        "SERV",
        "INIT",
    ]


def test_connections_that_are_no_game_are_counted_but_not_shown():
    dialogue = Dialogue()
    dialogue.connect().client(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
    play(dialogue.connect(), GREETINGS)
    assert {(e.channel.link.number, e.channel.game.session.number) for e in dialogue.events} == {(1, 0)}
    assert dialogue.engine.other.flows == {"HTTP": 1}


def test_a_silent_connection_cannot_hold_up_a_game_for_ever(monkeypatch):
    monkeypatch.setattr("analyzer.sessions.context.HELD_STEPS", 50)
    dialogue = Dialogue()
    silent = dialogue.connect()
    play(dialogue.connect(), rally(100))
    assert len(dialogue.engine.drain()) == 103
    play(silent, GREETINGS)
    assert [message.type for message in dialogue.messages] == ["HELO", "NAME", "SERV"]


def test_live_traffic_is_shown_without_waiting_for_more():
    dialogue = Dialogue()
    dialogue.connect(server=("10.0.0.2", 5432)).client(LOW_INIT).server(HIGH_INIT)
    dialogue.engine.tick(dialogue.time + 1)
    assert [event.type for event in dialogue.engine.drain()] == [None, "INIT", "INIT"]


@pytest.mark.parametrize("transport", ["tcp", "udp"])
@pytest.mark.parametrize("from_start", [True, False])
def test_noise_is_no_game(transport, from_start):
    random, dialogue = Random(5), Dialogue()
    for _ in range(60):
        connection = dialogue.connect(transport, from_start=from_start and transport == "tcp")
        for _ in range(random.randint(1, 12)):
            connection.send(random.choice(SIDES), random.randbytes(random.choice([2, 4, 6, 8, 11, 40, 300])))
    assert dialogue.events == []


def test_mail_is_no_game_even_without_its_banner():
    dialogue = Dialogue()
    play(
        dialogue.connect(from_start=False), [(0, b"HELO a.example\r\n"), (1, b"250 Hi\r\n"), (0, b"QUIT\r\n")]
    )
    assert dialogue.events == []


STEPS = st.lists(st.tuples(st.sampled_from(SIDES), st.binary(min_size=1, max_size=24) | st.integers(1, 40)))


@pytest.mark.parametrize("protocol", list(Registry()), ids=lambda protocol: protocol.name)
@given(steps=STEPS, from_start=st.booleans())
def test_every_byte_of_a_forced_protocol_is_shown_once(protocol, steps, from_start):
    dialogue = Dialogue(protocol.name)
    transport = next(iter(protocol.transports))
    connection = dialogue.connect(transport, from_start=from_start or transport == "websocket")
    steps = [step for step in steps if transport != "websocket" or isinstance(step[1], bytes)]
    for side, data in steps:
        (connection.gap if isinstance(data, int) else connection.send)(side, data)
    # A protocol may have controls of its own, which are payloads too.
    shown = [event for event in dialogue.events if event.kind == "data" or event.message is not None]
    for side, port in (("client", 50000), ("server", 7000)):
        sent = b"".join(data for sender, data in steps if sender == side and isinstance(data, bytes))
        assert b"".join(event.raw for event in shown if event.peer.address.port == port) == sent


@pytest.mark.parametrize("capture", sorted(SAMPLES.glob("*/*.pcap*")), ids=lambda path: path.name)
@given(seed=st.integers())
def test_a_damaged_game_still_prints(capture, seed):
    random = Random(seed)
    packets = []
    for time, link_type, data, length, _ in read_capture(capture)[0][:60]:
        damaged = bytearray(data)
        if random.random() < 0.15:
            damaged[-1 - min(int(random.expovariate(0.1)), len(data) - 1)] = random.randrange(256)
        packets += [(time, link_type, bytes(damaged), length, None)] * random.choices([0, 1, 2], [1, 20, 1])[
            0
        ]
    events = decode(packets, show_all=True)
    assert json_lines(events).count(b"\n") == len(events)
    assert all(line.isprintable() for line in Timeline(Style(), verbose=True).render(events))
