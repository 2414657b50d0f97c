"""The first release could hand a declared message to another process."""

import pickle

import pytest

import netcord
from tests.support.paths import SAMPLES


@pytest.mark.parametrize("game", ["pong", "wspong", "pacman", "panic", "sppbtp"])
def test_the_messages_of_a_recording_survive_pickling(game):
    paths = sorted((SAMPLES / game).glob("*.pcap*"))
    messages = [event.message for path in paths for event in netcord.read(path) if event.message]
    copies = pickle.loads(pickle.dumps(messages))
    assert len(messages) > 10
    assert [(one, one.raw, one.codec.dialect.name, one.spans()[-1].value) for one in copies] == [
        (one, one.raw, one.codec.dialect.name, one.spans()[-1].value) for one in messages
    ]
