"""Detection's quick looks at a first write lose nothing that a full weighing finds."""

from random import Random

import cbor2
import msgpack

from analyzer.sessions import connection, detection
from dissectors.carriers.framing import frames
from dissectors.formats.values.protocols import ValueProtocol
from dissectors.pacman import detection as pacman
from tests.support.dialogue import Dialogue

HELLO = {"type": "hello", "name": "alice", "x": 1.5}
JSON = b'{"type":"hello","name":"alice"}\n'
WRITES = [
    *(JSON, b"\xef\xbb\xbf" + JSON, b"WELCOME\r\n" + JSON, b"\x05\x01\x00", b"SSH-2.0-x\r\n"),
    *(msgpack.packb(HELLO), cbor2.dumps(HELLO), b"GET / HTTP/1.1\r\n\r\n", b"PROXY UNKNOWN\r\n" + JSON),
    bytes.fromhex("200080002004860020088c00200c9200"),
]


def outcomes():
    random, found = Random(1), []
    for _ in range(200):
        write = random.choice(WRITES) * random.randint(1, 2)
        write = random.choice([write, write, write[:-3], write + random.randbytes(4), random.randbytes(24)])
        if size := random.choice([0, 0, 0, 1, 2, 4]):
            write = len(write).to_bytes(size) + write
        dialogue = Dialogue()
        ends = dialogue.connect("tcp", server=("10.0.0.2", 9000), from_start=random.random() < 0.7)
        for _ in range(random.choice([1, 1, 2])):
            ends.send(random.choice(["client", "server"]), write)
        found.append([(event.kind, event.raw, event.channel.protocol.name) for event in dialogue.events])
    return found


def test_short_connections_are_read_alike_without_the_glances(monkeypatch):
    quick = outcomes()
    assert {"json", "msgpack", "cbor"} <= {name for events in quick for _, _, name in events}
    monkeypatch.setattr(connection, "may_begin_opening", lambda *_: True)
    monkeypatch.setattr(detection, "_is_marked", lambda _: True)
    monkeypatch.setattr(detection.Detector, "_is_lone_write", lambda _: False)
    monkeypatch.setattr(frames, "_small_bytes", lambda _: frozenset(range(frames.SHORT, 8)))
    monkeypatch.setattr(ValueProtocol, "_may_hold_message", lambda *_: True)
    monkeypatch.setattr(ValueProtocol, "_is_false_start", lambda *_: False)
    monkeypatch.setattr(pacman, "GLANCED_MESSAGES", 1)
    assert quick == outcomes()
