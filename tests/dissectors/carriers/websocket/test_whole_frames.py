"""A write that is one whole frame takes a short path, which gives what the general one does."""

import pytest

from dissectors.carriers.websocket.frames import apply_mask
from dissectors.carriers.websocket.reader import WebSocketReader


def frames(first, payload):
    for key in (b"", b"mask"):
        size, mask = len(payload), 0x80 * bool(key)
        heads = [bytes([mask | 126]) + size.to_bytes(2), bytes([mask | 127]) + size.to_bytes(8)]
        for head in heads + [bytes([mask | size % 126])] * (size < 126):
            yield bytes([first]) + head + key + apply_mask(payload, key)


def read(end, writes):
    reader = WebSocketReader(handshake=True)
    reader.feed(0, b"GET / HTTP/1.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n")
    reader.feed(1, b"HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n")
    units = [unit for write in writes for unit in reader.feed(end, write)]
    return [(unit.kind, unit.type, unit.payload, unit.wire, list(unit.faults)) for unit in units]


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("first", [0x81, 0x82])
def test_a_frame_reads_alike_whole_and_in_two(first, end):
    messages = 0
    for payload in [b"", b"a", b"a" * 125, b"a" * 126, b"a" * 127, "é".encode() * 200, b"\xff" * 3]:
        for frame in frames(first, payload):
            whole = read(end, [frame])
            assert whole == read(end, [frame[:1], frame[1:]])
            messages += [unit[:3:2] for unit in whole] == [("message", payload)]
    assert messages >= 7
