"""Detection's quick looks at a first write lose nothing that a full weighing finds."""

import re
from collections import defaultdict
from itertools import islice
from random import Random

import cbor2
import msgpack
import pytest

from analyzer.pipeline import Pipeline
from analyzer.sessions import connection, detection
from analyzer.sessions.choices import Decoding
from dissectors.carriers.framing import frames
from dissectors.formats.values.protocols import ValueProtocol
from dissectors.pacman import detection as pacman
from dissectors.pong import detection as pong
from dissectors.toolkit import SIDES
from tests.support.dialogue import Dialogue
from tests.support.paths import SAMPLES

HELLO = {"type": "hello", "name": "alice", "x": 1.5}
JSON = b'{"type":"hello","name":"alice"}\n'
VALUES = [HELLO, {"t": 1, "x": 2.5, "y": 7}, ["привет", "мир"], [0.1, 2.7, 300.3, 41.9, 5.5], ["welcome"]]
VALUES += [{"join": "José"}, {"login": 1}, {"name": "Zoë"}, ["move", "True", "b'x'"]]
WRITES = [
    *(JSON, b"\xef\xbb\xbf" + JSON, b"WELCOME\r\n" + JSON, b"\x05\x01\x00", b"SSH-2.0-x\r\n", b"[1, 2, 3]"),
    *(write(value) for value in VALUES for write in (msgpack.packb, cbor2.dumps)),
    *(b"".join(write([kind, 300, True]) for kind in range(12)) for write in (msgpack.packb, cbor2.dumps)),
    *(b"GET / HTTP/1.1\r\n\r\n", b"PROXY UNKNOWN\r\n" + JSON, b"\x08\x01\x12\x0bhello world"),
]
UNFRAMED = [
    bytes.fromhex("200080002004860020088c00200c9200"),
    bytes.fromhex("41000007410700078064013000070003"),
]
"""Pacman and Pong. Behind a length they are no longer those games, and a glance may well say so."""


def made_up(random):
    message = random.choice(WRITES + 2 * UNFRAMED)
    write = message * random.randint(1, 2)
    write = random.choice([write, write, write[:-3], write + random.randbytes(4), random.randbytes(24)])
    if message not in UNFRAMED and (size := random.choice([0, 0, 0, 1, 2, 4])):
        write = (len(write) % 256).to_bytes(size) + write
    transport = random.choice(["tcp", "tcp", "udp"])
    return transport, [(random.choice(SIDES), write) for _ in range(random.choice([1, 1, 2]))]


def cut_from_games(random):
    """A few writes in a row, from the start or from anywhere in each sample recording."""
    for path in sorted(SAMPLES.glob("*/*.pcap*")):
        writes = defaultdict(list)
        pipeline = Pipeline(Decoding(protocol="raw").settings(), print)
        for event in islice(
            (one for batch in pipeline.run(pipeline.open([str(path)])) for one in batch), 200
        ):
            if event.raw:
                writes[event.channel.transport, event.channel.number].append((event.peer.side, event.raw))
        for (transport, _), sent in list(writes.items())[:2]:
            for start in (0, 0, random.randrange(len(sent)), random.randrange(len(sent))):
                yield transport, sent[start : start + random.randint(1, 4)]


def outcomes():
    random, found = Random(1), []
    for transport, writes in [*(made_up(random) for _ in range(400)), *cut_from_games(random)]:
        dialogue = Dialogue()
        ends = dialogue.connect(transport, server=("10.0.0.2", 9000), from_start=random.random() < 0.7)
        for side, write in writes:
            ends.send(side, write)
        found.append([(event.kind, event.raw, event.channel.protocol.name) for event in dialogue.events])
    return found


def test_short_connections_are_read_alike_without_the_glances(monkeypatch):
    quick = outcomes()
    names = {name for events in quick for _, _, name in events}
    assert {"json", "msgpack", "cbor", "protobuf", "pong", "pacman", "sppbtp", "raknet"} <= names
    monkeypatch.setattr(connection, "may_begin_opening", lambda *_: True)
    monkeypatch.setattr(detection, "_is_marked", lambda _: True)
    monkeypatch.setattr(detection.Detector, "_is_too_soon", lambda _: False)
    monkeypatch.setattr(detection.Detector, "_has_no_evidence", lambda *_: False)
    monkeypatch.setattr(frames, "_small_bytes", lambda _: frozenset(range(frames.SHORT, 8)))
    monkeypatch.setattr(ValueProtocol, "_is_worth_reading", lambda *_: True)
    monkeypatch.setattr(pacman, "_lawful_heads", lambda: re.compile(b""))
    monkeypatch.setattr(pacman, "GLANCED_MESSAGES", 1)
    monkeypatch.setattr(pong, "_START", re.compile(b""))
    assert quick == outcomes()


@pytest.mark.parametrize("write", [cbor2.dumps, msgpack.packb])
def test_a_key_of_bytes_is_no_evidence_of_text(write):
    dialogue = Dialogue()
    ends = dialogue.connect("tcp", server=("10.0.0.2", 9000))
    for key in (b"0IE!\xb9\xa8&\x0f", b"\xed\xc4\x7f\xd2\xbe\x96"):
        ends.send("client", write({key: [1] * 12}))
    assert dialogue.events == []
