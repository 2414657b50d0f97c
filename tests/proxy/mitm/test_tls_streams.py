"""Once both handshakes are done, each peer must see what it would have seen without the proxy."""

import contextlib
import os
import random
import socket
import ssl

import pytest

from tests.support.intercepted import accept, listener, proxy, receive, slam, until

BAT, BALL = bytes.fromhex("41000005"), bytes.fromhex("820001000005fffd")


@pytest.fixture(params=[ssl.TLSVersion.TLSv1_3, ssl.TLSVersion.TLSv1_2, "socks"], ids=["1.3", "1.2", "socks"])
def connected(request, folder, identity, meanwhile):
    with contextlib.ExitStack() as stack:

        def connect(**options):
            listening, port = stack.enter_context(listener())
            target = None if request.param == "socks" else f"tls://127.0.0.1:{port}"
            running = stack.enter_context(proxy(folder, target, ca=identity.file, **options))
            serving, trusting = identity.context(), running.trusting()
            if target:
                serving.maximum_version = trusting.maximum_version = request.param
            for context in (serving, trusting):
                context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
            server = meanwhile(accept, listening, serving)
            below = running.connect() if target else running.tunnel("localhost", port)[0]
            client = trusting.wrap_socket(below, server_hostname="localhost", suppress_ragged_eofs=False)
            return running, stack.enter_context(client), stack.enter_context(server.result())

        yield connect


def send_close_notify(connection):
    """Without waiting for the answer."""
    connection.setblocking(False)
    with contextlib.suppress(ssl.SSLWantReadError):
        connection.unwrap()
    connection.settimeout(20)


def ends_cleanly(connection):
    with contextlib.suppress(ssl.SSLZeroReturnError):
        return connection.recv(1) == b""
    return True


def test_the_server_may_speak_first_and_records_keep_their_boundaries(connected):
    _, client, server = connected()
    writes = [b"HELO 1.0 20 16 sam\r\n", b"a", b"bc", bytes(16384), b"d"]
    for sender, receiver in ((server, client), (client, server)):
        for data in writes:
            sender.sendall(data)
        assert [receiver.recv(1 << 16) for _ in writes] == writes


def test_a_rule_rewrites_the_plaintext(connected):
    running, client, server = connected(rules=["set x = 1 if type == BALL_UPDATE"])
    client.sendall(BAT + BALL)
    assert receive(server, 12) == BAT + bytes.fromhex("800101000005fffd")
    event = until(lambda: next((event for event in running.events if event.proxy), None))
    assert (event.raw, event.channel.over) == (BALL, "tls")


def test_delayed_data_comes_before_close_notify_and_the_reply_still_arrives(connected):
    _, client, server = connected(rules=["delay 50ms"], protocol="sppbtp")
    client.sendall(b"QUIT\r\n")
    send_close_notify(client)
    assert server.recv(99) == b"QUIT\r\n"
    assert ends_cleanly(server)
    server.sendall(b"DONE\r\n")
    server.unwrap()
    assert client.recv(99) == b"DONE\r\n"
    assert ends_cleanly(client)


def test_a_bare_fin_stays_bare_and_the_other_direction_stays_open(connected):
    _, client, server = connected()
    client.sendall(b"last")
    socket.socket.shutdown(client, socket.SHUT_WR)
    assert server.recv(99) == b"last"
    # Peeking below TLS: OpenSSL gives up on a connection once it has seen it end like this.
    assert socket.socket.recv(server, 1, socket.MSG_PEEK) == b""
    server.sendall(b"reply")
    assert client.recv(99) == b"reply"


def test_fin_follows_close_notify_only_when_the_peer_sends_it(connected):
    _, client, server = connected()
    send_close_notify(client)
    assert ends_cleanly(server)
    server.sendall(b"still here")
    assert client.recv(99) == b"still here"
    with pytest.raises(BlockingIOError):
        os.read(server.fileno(), 1)
    socket.socket.shutdown(client, socket.SHUT_WR)
    assert socket.socket.recv(server, 1) == b""


@pytest.mark.parametrize("by", ["client", "server"])
def test_a_reset_stays_a_reset(connected, by):
    running, client, server = connected()
    server.sendall(b"hi")
    assert client.recv(9) == b"hi"
    quitter, other = (client, server) if by == "client" else (server, client)
    slam(quitter)
    with pytest.raises(ConnectionResetError):
        socket.socket.recv(other, 1)
    until(lambda: not running.service.core.relays)


def test_a_slow_reader_stalls_only_its_own_direction_and_loses_nothing(connected, meanwhile):
    _, client, server = connected(protocol="raw")
    block, sent = random.Random(1).randbytes(16384), 0
    server.settimeout(0.3)
    with pytest.raises(TimeoutError):
        while sent < 64 << 20:
            sent += server.send(block)
    server.settimeout(20)
    client.sendall(b"ping")
    assert server.recv(9) == b"ping"
    retried = meanwhile(server.send, block)
    assert receive(client, sent + len(block)) == block * (sent // len(block) + 1)
    assert retried.result() == len(block)


def test_a_damaged_record_is_reported_and_resets_the_other_side(connected):
    running, client, server = connected()
    client.sendall(b"hi")
    assert server.recv(9) == b"hi"
    socket.socket.sendall(client, b"\x17\x03\x03\x00\x20" + bytes(32))
    assert "bad record mac" in running.said("TLS with the client")
    with pytest.raises(ConnectionResetError):
        socket.socket.recv(server, 1)


def test_the_alert_with_which_openssl_answers_a_bare_fin_is_no_failure(connected):
    running, client, server = connected()
    socket.socket.shutdown(server, socket.SHUT_WR)
    with contextlib.suppress(ssl.SSLEOFError):
        client.recv(1)
    client.close()
    assert socket.socket.recv(server, 1) == b""
    assert running.notices == []
