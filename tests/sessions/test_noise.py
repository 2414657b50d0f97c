from random import Random

import msgpack

from analyzer.sessions.signatures import is_noise
from tests.support.dialogue import Dialogue


def test_encrypted_traffic_is_noise():
    random = Random(1)
    assert sum(is_noise([random.randbytes(size) for size in (90, 1250, 1250)]) for _ in range(100)) > 90


def test_a_game_that_begins_with_compressed_maps_is_still_found():
    random, dialogue = Random(1), Dialogue()
    connection = dialogue.connect("udp")
    for side in ("client", "server") * 4:
        connection.send(side, msgpack.packb({"type": "chunk", "data": random.randbytes(1200)}))
    assert [message.type for message in dialogue.messages] == ["chunk"] * 8
