"""Against the websockets library, as a peer that shares no code with us."""

import random

import pytest
from websockets.client import ClientProtocol
from websockets.extensions.permessage_deflate import (
    ClientPerMessageDeflateFactory,
    ServerPerMessageDeflateFactory,
)
from websockets.server import ServerProtocol
from websockets.uri import parse_uri

from dissectors.carriers.websocket.frames import FrameWriter
from dissectors.carriers.websocket.reader import WebSocketReader
from dissectors.toolkit import EncodeError
from tests.support.websocket_frames import CLIENT, SERVER, broken, feed, messages

OPTIONS = [
    {},
    {"server_no_context_takeover": True, "client_no_context_takeover": True},
    {"server_max_window_bits": 9, "client_max_window_bits": 10},
]
PAYLOADS = [b"", b"ball" * 9, random.Random(1).randbytes(2000) * 2, b"ball" * 9, bytes(70_000)]


def sent(peer):
    return b"".join(peer.data_to_send())


def received(peer, data):
    peer.receive_data(data)
    assert peer.parser_exc is None
    return [bytes(frame.data) for frame in peer.events_received()]


def connected(**options):
    client = ClientProtocol(
        parse_uri("ws://game.test/"), extensions=[ClientPerMessageDeflateFactory(**options)]
    )
    server = ServerProtocol(extensions=[ServerPerMessageDeflateFactory()])
    client.send_request(client.connect())
    server.receive_data(request := sent(client))
    server.send_response(server.accept(server.events_received()[0]))
    client.receive_data(reply := sent(server))
    client.events_received()
    layer = WebSocketReader(handshake=True)
    assert broken(layer.feed(CLIENT, request) + layer.feed(SERVER, reply)) == []
    return (client, server), layer


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("end", [CLIENT, SERVER])
def test_we_read_what_the_library_writes(end, options):
    peers, layer = connected(**options)
    peer = peers[end]
    for payload in PAYLOADS:
        peer.send_binary(payload)
    peer.send_binary(b"ba", fin=False)
    peer.send_ping(b"?")
    peer.send_continuation(b"ll", fin=True)
    peer.send_close(1000)
    units = feed(layer, end, sent(peer), 1) + layer.finish(end, closed=True)
    assert (messages(units), broken(units)) == ([*PAYLOADS, b"ball"], [])


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("end", [CLIENT, SERVER])
@pytest.mark.parametrize("compress", [False, True])
def test_the_library_reads_what_we_write(end, options, compress):
    peers, layer = connected(**options)
    writer = FrameWriter(end == CLIENT, layer.deflate if compress else None)
    wire = (
        b"".join(map(writer.message, PAYLOADS)) + writer.message(b"hi", "text") + writer.control("PING", b"?")
    )
    assert received(peers[1 - end], wire) == [*PAYLOADS, b"hi", b"?"]


def test_messages_written_anew_reach_the_peer_after_the_first_is_dropped():
    (client, server), layer = connected()
    server.send_binary(b"the ball is here")
    wire = sent(server) + FrameWriter(False).message(b"plain")
    server.send_binary(b"the ball is here")
    _, plain, last = layer.feed(SERVER, wire + sent(server))
    assert len(last.wire) < 10, "the last message must refer to the first"
    rewritten = FrameWriter(False, layer.deflate).message(last.payload)
    assert received(client, plain.wire + rewritten) == [b"plain", b"the ball is here"]


def test_a_frame_that_would_be_unlawful_is_refused():
    with pytest.raises(EncodeError, match="125 bytes"):
        FrameWriter(False).control("PING", bytes(126))
    with pytest.raises(EncodeError, match="Did you mean PING"):
        FrameWriter(False).control("PINGG")
