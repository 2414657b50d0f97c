import json

import pytest

from analyzer.transport.tls.keylog import KeyLog
from analyzer.transport.tls.layer import TlsLayer
from dissectors.carriers.websocket.reader import WebSocketReader
from tests.support.followed_streams import followed_stream
from tests.support.paths import OUTSIDE, SAMPLES, needs_outside_captures
from tests.support.tls_sessions import decrypt
from tests.support.websocket_frames import broken, messages


def plaintext(capture, keylog, stream=0):
    keys = KeyLog()
    keys.load(keylog)
    return [b"".join(side) for side in decrypt(TlsLayer(keys), followed_stream(capture, stream))]


@pytest.mark.parametrize("conn", [0, 1])
def test_the_recorded_wss_game_gives_all_its_messages(conn):
    base = SAMPLES / "wspong" / "wss-tls13"
    expected = json.loads(base.with_suffix(".expected.json").read_text())["messages"]
    client, server = plaintext(base.with_suffix(".pcap"), base.with_suffix(".keylog"), conn)
    layer = WebSocketReader(handshake=True)
    units = layer.feed(0, client) + layer.feed(1, server)
    assert (len(messages(units)), broken(units)) == (sum(each["conn"] == conn for each in expected), [])


@needs_outside_captures
@pytest.mark.parametrize("name", ["tls12-keylog", "tls13-keylog"])
def test_other_programs_connections_decrypt(name):
    folder = OUTSIDE / "public"
    assert plaintext(folder / f"{name}.pcap", folder / f"{name}.keys.txt") == [b"ping", b"pong"]
