import socket

import pytest

from tests.support import openings
from tests.support.intercepted import accept, listener, proxy, receive, slam, until
from tests.support.websocket_frames import REPLY, frame
from tests.support.websocket_frames import REQUEST as UPGRADE

BALL = bytes.fromhex("820001000005fffd")
REQUEST, PAGE = b"GET /index.html HTTP/1.1\r\nHost: localhost\r\n\r\n", b"HTTP/1.1 200 OK\r\n\r\n<p>hello"


def test_plain_tcp_is_decoded_and_what_came_with_the_request_is_kept(folder):
    with (
        listener() as (listening, port),
        proxy(folder, rules=["set x = 1 if type == BALL_UPDATE"]) as running,
    ):
        client, code = running.tunnel("localhost", port, early=BALL)
        with client, accept(listening) as server:
            assert (code, receive(server, 8).hex()) == (0, "800101000005fffd")
            assert until(lambda: running.events)[0].channel.link.server.address.port == port


@pytest.mark.parametrize("first", [b"\x16", b"\x16\x03\x01\x00\x05\x01", b"\x16\x03\x09", b"GET /sword"])
def test_what_only_begins_like_tls_or_http_is_relayed(folder, first):
    with (
        listener() as (listening, port),
        proxy(folder) as running,
        running.tunnel("127.0.0.1", port, first)[0],
        accept(listening) as server,
    ):
        assert server.recv(99) == first


def test_a_server_that_speaks_first_a_half_close_and_a_reset_pass(folder):
    with listener() as (listening, port), proxy(folder) as running:
        with running.tunnel("127.0.0.1", port)[0] as client, accept(listening) as server:
            server.sendall(b"HELO\r\n")
            assert client.recv(99) == b"HELO\r\n"
        with running.tunnel("127.0.0.1", port)[0] as client, accept(listening) as server:
            client.shutdown(socket.SHUT_WR)
            assert server.recv(9) == b""
            server.sendall(b"late")
            assert client.recv(9) == b"late"
        with running.tunnel("127.0.0.1", port)[0] as client, accept(listening) as server:
            slam(client)
            with pytest.raises(ConnectionResetError):
                server.recv(9)
        until(lambda: running.events and not running.service.core.relays)


@pytest.mark.parametrize("secure", [False, True])
def test_pages_pass_by_the_rules_and_the_timeline(folder, identity, meanwhile, secure):
    page = PAGE + bytes(3 << 20)
    with listener() as (listening, port), proxy(folder, rules=["drop"], ca=identity.file) as running:
        accepted = meanwhile(accept, listening, identity.context() if secure else None)
        client = running.tunnel("localhost", port)[0]
        client = running.trusting().wrap_socket(client, server_hostname="localhost") if secure else client
        with client, accepted.result() as server:
            client.sendall(REQUEST)
            assert receive(server, len(REQUEST)) == REQUEST
            meanwhile(lambda: (server.sendall(page), server.close()))
            assert receive(client, len(page) + 1) == page
        running.said("--all includes them")
    assert running.events == []


@pytest.mark.parametrize("secure", [False, True])
def test_a_game_that_follows_a_page_on_its_connection_meets_the_rules(folder, identity, meanwhile, secure):
    rules = ["set hp = 1 if type == state"]
    state, edited = (frame(0x81, b'{"type":"state","hp":%d}' % hp) for hp in (9, 1))
    with listener() as (listening, port), proxy(folder, rules=rules, ca=identity.file) as running:
        accepted = meanwhile(accept, listening, identity.context() if secure else None)
        client = running.tunnel("localhost", port)[0]
        client = running.trusting().wrap_socket(client, server_hostname="localhost") if secure else client
        with client, accepted.result() as server:
            for end, data in [*openings.PAGE, (0, UPGRADE), (1, REPLY), (1, state)]:
                (client, server)[end].sendall(data)
                assert receive((server, client)[end], len(data)) == (edited if data == state else data)
    assert not any(b"config" in event.raw for event in running.events)


def test_all_shows_pages(folder):
    with (
        listener() as (listening, port),
        proxy(folder, show_all=True) as running,
        running.tunnel("localhost", port, REQUEST)[0],
        accept(listening) as server,
    ):
        assert receive(server, len(REQUEST)) == REQUEST
        until(lambda: any(event.raw == REQUEST for event in running.events))


def test_bad_requests_are_answered_and_explained(folder):
    with proxy(folder) as running, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for host, words, expected in (("127.0.0.1", "refused", 5), ("a..b", "no host name", 4)):
            client, code = running.tunnel(host, closed.getsockname()[1])
            client.close()
            assert code == expected
            running.said(words)
        with running.connect() as client:
            client.sendall(REQUEST)
            assert client.recv(9) == b""
            running.said("this port takes SOCKS5")


@pytest.mark.parametrize(
    ("sent", "answer", "words"),
    [
        ("05 02 01 02", "05 ff", "authentication"),
        ("05 00", "05 ff", "authentication"),
        ("04 01 0050 7f000001 00", "", "SOCKS4"),
        ("05 01 00  05 02 00 01 7f000001 0050", "05 00  05 07 00 01 00000000 0000", "BIND"),
        ("05 01 00  05 03 00 01 00000000 0000", "05 00  05 07 00 01 00000000 0000", "UDP ASSOCIATE"),
        ("05 01 00  05 01 00 09 00", "05 00  05 08 00 01 00000000 0000", "unknown type 9"),
    ],
)
def test_refusals_are_those_of_rfc_1928(folder, sent, answer, words):
    with proxy(folder) as running, running.connect() as client:
        client.sendall(bytes.fromhex(sent))
        assert receive(client, 99) == bytes.fromhex(answer)
        running.said(words)


def test_a_request_may_come_byte_by_byte_and_the_reply_names_the_proxys_own_end(folder):
    with listener() as (listening, port), proxy(folder) as running, running.connect() as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in bytes.fromhex("05 02 02 00  05 01 00 01 7f000001") + port.to_bytes(2):
            client.sendall(bytes([byte]))
        with accept(listening) as server:
            own_port = server.getpeername()[1].to_bytes(2)
            assert receive(client, 12) == bytes.fromhex("05 00  05 00 00 01 7f000001") + own_port


def test_stopping_closes_connections_that_are_still_being_set_up(folder):
    with listener() as (listening, port), proxy(folder) as running:
        client, server = running.tunnel("127.0.0.1", port)[0], accept(listening)
    with client, server:
        assert (client.recv(1), server.recv(1)) == (b"", b"")
