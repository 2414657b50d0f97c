from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.pong import Pong
from dissectors.pong.messages import BallUpdate, BatUpdate, Init
from dissectors.toolkit import EncodeError
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.dialogue import Dialogue

WIRE = [
    (Init(round=0, random=42), "00 00 00 00 00 2a"),
    (Init(round=16383, random=2**32 - 1), "3f ff ff ff ff ff"),
    (BatUpdate(position=256, velocity=5), "41 00 00 05"),
    (BatUpdate(position=1023, velocity=-32768), "43 ff 80 00"),
    (BatUpdate(position=256, velocity=0x4105), "41 00 41 05"),
    (BallUpdate(x=512, y=256, vx=5, vy=-3), "82 00 01 00 00 05 ff fd"),
    (BallUpdate(x=1023, y=1023, vx=32767, vy=-1), "83 ff 03 ff 7f ff ff ff"),
]
place, speed = st.integers(0, 1023), st.integers(-32768, 32767)


@pytest.mark.parametrize(("message", "wire"), WIRE)
def test_messages_have_the_bytes_of_the_diagrams(message, wire):
    assert_round_trip(Pong, message, wire)


def test_a_stream_decodes_wherever_it_is_cut():
    assert_splits_anywhere(Pong, " ".join(wire for _, wire in WIRE), [message for message, _ in WIRE])


@given(place, place, speed, speed)
def test_any_update_survives_the_round_trip(x, y, vx, vy):
    words = [0x8000 | x, y, vx & 0xFFFF, vy & 0xFFFF]
    assert_round_trip(Pong, BallUpdate(x=x, y=y, vx=vx, vy=vy), b"".join(word.to_bytes(2) for word in words))
    assert_round_trip(
        Pong, BatUpdate(position=x, velocity=vx), (0x4000 | x).to_bytes(2) + words[2].to_bytes(2)
    )


@pytest.mark.parametrize("top_speed", [8, 300, 32767])
def test_lawful_streams_in_random_pieces_are_never_taken_for_a_dialect(top_speed):
    random = Random(top_speed)
    for _ in range(150):
        messages = [Init(round=0, random=random.getrandbits(32))]
        for _ in range(8):
            x, y = random.randrange(1024), random.randrange(1024)
            vx, vy = random.randint(-top_speed, top_speed), random.randint(-top_speed, top_speed)
            messages.append(
                random.choice([BatUpdate(position=x, velocity=vx), BallUpdate(x=x, y=y, vx=vx, vy=vy)])
            )
        rest, chunks = b"".join(message.raw for message in messages), []
        while rest:
            size = random.randint(1, 9)
            chunks, rest = [*chunks, rest[:size]], rest[size:]
        assert Pong().decode(chunks, "client") == messages


def test_a_value_that_does_not_fit_is_refused():
    with pytest.raises(EncodeError, match="0 to 1023"):
        BatUpdate(position=1024, velocity=0)


def test_an_edit_keeps_unused_bits():
    (message,) = Pong().decode([bytes.fromhex("7d 00 00 05")], "client")
    assert message.replace(position=1).raw.hex(" ") == "7c 01 00 05"


@pytest.mark.parametrize("from_start", [True, False])
def test_every_byte_of_noise_is_shown_once(from_start):
    random = Random(1)
    parts = [bytes.fromhex(wire) for _, wire in WIRE] + [b"\0\x41\5\0", b"\x41\0", b"\x82\0\1", b"\0\0"]
    for _ in range(60):
        dialogue, sent = Dialogue("pong"), {"client": b"", "server": b""}
        connection = dialogue.connect(from_start=from_start)
        for _ in range(30):
            side = random.choice(list(sent))
            if random.random() < 0.05:
                connection.gap(side, random.randint(1, 9))
            data = random.choice(parts) if random.random() < 0.8 else random.randbytes(random.randint(1, 9))
            connection.send(side, data, after=random.choice([0, 0.02, 2]))
            sent[side] += data
        shown = [b"".join(event.raw for event in dialogue.events if event.peer.side == side) for side in sent]
        assert sorted(shown) == sorted(sent.values())
