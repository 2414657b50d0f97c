"""The relay's short paths for a lone message give the writes and the records that the general path gives."""

import random
import secrets

import pytest
from websockets.frames import Frame, Opcode

from analyzer.output.records import record
from analyzer.proxy.relay.forwarder import Forwarder
from analyzer.proxy.relay.rebuilding import Rebuilder
from tests.support.relayed import BALL, INIT, Bench, bat

ACTIONS = [
    "set {field} = 1",
    "set {field} = 1 every 3",
    "set {field} = {field} * 1000",
    "drop chance 20%",
    "delay 30ms",
    "delay 30ms jitter 25ms",
    "duplicate every 4",
    "reorder every 5",
    "split 1 every 3",
]


def pong_message(chance, _side):
    return chance.choice([bat(chance.randrange(1024)), bat(5), BALL, INIT])


def json_message(chance, _side):
    return chance.choice([b'{"type":"move","x":%d}' % chance.randrange(1024), b'{"type":"stop"}'])


def json_frame(chance, side):
    opcode = Opcode.TEXT if chance.random() < 0.9 else Opcode.PING
    frame = Frame(opcode, json_message(chance, side)).serialize(mask=False)
    # A mask of zeros changes no byte.
    return frame if side == "server" else bytes([frame[0], frame[1] | 0x80]) + bytes(4) + frame[2:]


GAMES = {
    "tcp": ("pong", "position", pong_message),
    "udp": ("json", "x", json_message),
    "ws": ("json", "x", json_frame),
}


def play(transport, seed):
    protocol, field, message = GAMES[transport]
    chance = random.Random(seed)
    rules = [action.format(field=field) for action in chance.sample(ACTIONS, chance.randint(1, 3))]
    bench = Bench(*rules, protocol=protocol, seed=seed)
    line = bench.connect(transport)
    for _ in range(60):
        side = chance.choice(["client", "server"])
        data, odds = message(chance, side), chance.random()
        writes = [data[:2], data[2:]] if odds < 0.1 else [data * 2] if odds < 0.2 else [data]
        getattr(line, side)(*writes, every=chance.choice([0, 0.001, 0.02, 0.02, 1]))
    bench.wait()
    return line.logs, [record(event) for event in bench.events], bench.notices


@pytest.mark.parametrize("transport", GAMES)
@pytest.mark.parametrize("seed", range(15))
def test_a_short_path_changes_nothing(monkeypatch, transport, seed):
    # An edited frame gets a new mask, which must be the same in both runs.
    monkeypatch.setattr(secrets, "token_bytes", bytes)
    owner, name = (Rebuilder, "is_alone") if transport == "ws" else (Forwarder, "take_alone")
    guard, answers = getattr(owner, name), []

    def watched(*arguments):
        answers.append(guard(*arguments))
        return answers[-1]

    monkeypatch.setattr(owner, name, watched)
    short = play(transport, seed)
    assert any(answers)
    monkeypatch.setattr(owner, name, lambda *_: False)
    assert play(transport, seed) == short
