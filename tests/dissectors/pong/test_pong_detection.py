import struct
from random import Random

import pytest

from tests.support.dialogue import Dialogue
from tests.support.scripted_pong import ball, bat, begun, init


def detected(*writes, port=7000, from_start=True):
    """The protocols found in writes that alternate between client and server."""
    dialogue = Dialogue()
    connection = dialogue.connect(server=("10.0.0.2", port), from_start=from_start)
    for number, write in enumerate(writes):
        if write:
            connection.send("server" if number % 2 else "client", write)
    return {event.channel.protocol.name for event in dialogue.events}


@pytest.mark.parametrize(
    "writes",
    [
        [init(42), init(99)],
        [init(0), init(0), init(1, 1), init(2, 1), bat(5)],
        [init(42), None, bat(256)],
        ["00 00 00", "00 00 00", "00 00 2a", "00 00 63"],
        [bat(512, 0), init(99), init(42)],
        [None, ball(600), None, ball(605)],
        [init(42), b"GET /pong please\r\n", bat(256), None, bat(261)],
        [init(42), init(99), "7d 00 00 05", "7d 00 00 05", "7d 05 00 05", "7d 05 00 05"],
        [init(42), init(99), ball(1023, 32767, 0, -32768), bat(0, -32768)],
    ],
)
def test_short_one_sided_and_faulty_games_are_found_on_any_port(writes):
    assert detected(*writes) == {"pong"}


@pytest.mark.parametrize("from_start", [True, False])
@pytest.mark.parametrize(
    "writes",
    [
        [bytes(6), bytes(6)],
        [bytes(600)],
        [b"A" * 400, b"B" * 400],
        [struct.pack("!100I", *range(100))],
        [b"Q\0\0\0\x0dSELECT 1\0", b"C\0\0\0\x0dSELECT 1\0Z\0\0\0\x05I"] * 5,
        [b"B\0\0\0\x0c" + bytes(8) + b"S\0\0\0\x04", b"2\0\0\0\x04C\0\0\0\x0aBEGIN\0Z\0\0\0\x05T"] * 5,
        [b"\0\0\0\x05hello", b"\0\0\0\x05world"] * 5,
        [struct.pack("!f", 2 + step / 100) for step in range(60)],
        [struct.pack("!8f", *(3, 50, 8, 200, 12, 90, 4, 300))],
        [struct.pack("!HHHBBHH", step // 2, 0, 6, 1, 6, 1, step // 2) for step in range(40)],
        [b"    "] * 30,
        [b"@@@@"] * 30,
        [b'"'] * 40,
        [struct.pack("!100H", *range(100))],
    ],
    ids=lambda writes: writes[0][:6].hex(),
)
def test_other_traffic_on_the_usual_port_is_not_pong(writes, from_start):
    assert detected(*writes, port=5432, from_start=from_start).isdisjoint({"pong", "pacman"})


def test_round_floats_are_no_swapped_ball():
    assert detected(*[struct.pack("!ff", 1, 2), struct.pack("!ffI", 1, 2, 3)] * 2, port=5432) == set()


def test_random_bytes_are_no_game():
    random, dialogue = Random(2), Dialogue()
    for number in range(1500):
        transport, port = random.choice([("tcp", 5432), ("tcp", 5433), ("udp", 5432)])
        connection = dialogue.connect(transport, server=("10.0.0.2", port), from_start=bool(number % 2))
        for _ in range(random.randint(1, 6)):
            connection.send(
                random.choice(["client", "server"]), random.randbytes(random.choice([12, 24, 100]))
            )
    assert dialogue.events == []


@pytest.mark.parametrize("skip", range(12))
@pytest.mark.parametrize("vy", [-3, 0, 3])
def test_a_capture_may_begin_at_any_byte(skip, vy):
    updates = [part for n in range(20) for part in (ball(100 + 5 * n, 5, 300 + vy * n, vy), bat(200 + 5 * n))]
    dialogue = Dialogue()
    dialogue.connect(from_start=False).client(b"".join(update.raw for update in updates)[skip:])
    assert dialogue.messages == updates[0 if skip == 0 else 1 if skip <= 8 else 2 :]
    assert dialogue.blame == []


@pytest.mark.parametrize("length", range(1, 17))
def test_framing_is_found_again_after_any_gap(length):
    updates = [ball(100 + 5 * step, vy=0) for step in range(20)]
    stream = b"".join(update.raw for update in updates)
    dialogue, game = begun(None)
    game.client(stream[:43]).gap("client", length).client(stream[43 + length :])
    assert dialogue.messages[2:] == updates[:5] + updates[(43 + length + 7) // 8 :]
    assert dialogue.blame == []
