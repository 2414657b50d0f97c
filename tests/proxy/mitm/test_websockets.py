"""The `websockets` library on both ends of ws://, wss:// and SOCKS."""

import contextlib
import queue
import socket
import ssl

import cbor2
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support.intercepted import proxy, until, websocket_server

HELLO = cbor2.dumps([3, "sam", 1])
START = cbor2.dumps([1_766_000_000_000])
POSITION = cbor2.dumps([0, 0.5, 0.5, 0.625, 0.25])


@pytest.fixture(params=["ws", "wss", "socks ws", "socks wss"])
def through(request, folder, identity):
    scheme, socks = request.param.split()[-1], "socks" in request.param
    with contextlib.ExitStack() as stack:

        def through(handler, rules=(), **serving):
            context = identity.context() if scheme == "wss" else None
            port = stack.enter_context(websocket_server(handler, context, **serving))
            target = f"{scheme}://localhost:{port}"
            running = stack.enter_context(
                proxy(folder, None if socks else target, ca=identity.file, rules=rules)
            )
            below = running.tunnel("localhost", port)[0] if socks else running.connect()
            trusting = running.trusting() if context else None
            if trusting:
                # This client now and then hangs on TLS 1.3's session tickets, with or without a proxy.
                trusting.maximum_version = ssl.TLSVersion.TLSv1_2
            client = connect(f"{target}/play?x=1", sock=below, ssl=trusting, subprotocols=["chat", "game"])
            return running, stack.enter_context(client)

        yield through


def echo(peer):
    with contextlib.suppress(ConnectionClosed):
        for message in peer:
            peer.send(message)


def test_path_subprotocol_and_compression_are_negotiated_end_to_end(through):
    def describe(peer):
        peer.send(peer.request.path)
        echo(peer)

    _, client = through(describe, subprotocols=["game"])
    assert (client.recv(20), client.subprotocol) == ("/play?x=1", "game")
    assert "permessage-deflate" in client.response.headers["Sec-WebSocket-Extensions"]
    large = bytes(range(256)) * 2000
    client.send([b"frag", b"ments"])
    client.send(large)
    assert (client.recv(20), client.recv(20)) == (b"fragments", large)
    assert client.ping(b"there?").wait(20)


def test_a_close_code_passes_and_a_dropped_connection_stays_dropped(through):
    _, client = through(lambda peer: peer.close(4321, "bye"))
    with pytest.raises(ConnectionClosed):
        client.recv(20)
    assert (client.close_code, client.close_reason) == (4321, "bye")
    _, client = through(lambda peer: socket.socket.shutdown(peer.socket, socket.SHUT_RDWR))
    with pytest.raises(ConnectionClosed):
        client.recv(20)
    assert client.close_code == 1006


def test_a_refused_upgrade_reaches_the_client(through):
    with pytest.raises(InvalidStatus, match="403"):
        through(echo, rules=["delay 1ms"], process_request=lambda peer, request: peer.respond(403, "no"))


def test_later_compressed_messages_decode_after_the_first_is_dropped(through):
    heard = queue.Queue()
    _, client = through(lambda peer: [heard.put(message) for message in peer], rules=["drop once"])
    first, second, third = (b"the same words over and over " * 9 + end for end in (b"1", b"2", b"3"))
    client.send(first)
    # The library compresses everything, so the middle one goes round it, with a mask of zeros.
    client.socket.sendall(b"\x82\xfe" + len(second).to_bytes(2) + bytes(4) + second)
    client.send(third)
    assert [heard.get(timeout=20), heard.get(timeout=20)] == [second, third]


def test_a_field_of_wspong_is_rewritten(through):
    def serve(peer):
        assert peer.recv() == HELLO
        peer.send(START)
        peer.send(POSITION)
        echo(peer)

    running, client = through(serve, rules=["set ball_x = 0.125 if type == POSITION_UPDATE"])
    client.send(HELLO)
    assert client.recv(20) == START
    assert cbor2.loads(client.recv(20)) == [0, 0.5, 0.5, 0.125, 0.25]
    until(lambda: any(event.proxy for event in running.events))
    types = [event.type for event in running.events if event.message]
    assert types == ["HELLO", "LOCAL_GAME_START", "POSITION_UPDATE"]
