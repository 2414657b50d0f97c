"""The proxy over real sockets, through the Python API, on uvloop and on plain asyncio."""

import asyncio
import contextlib
import os
import socket
import threading
import time

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect
from websockets.sync.server import serve

from analyzer.api.proxy import Proxy
from analyzer.proxy import service
from analyzer.proxy.sockets import udp
from dissectors.toolkit import NetcordError
from tests.support.proxied import PATIENCE, abort, eventually, listener, pair, receive, target
from tests.support.relayed import BALL, BAT, INIT, bat


@pytest.fixture(autouse=True, params=["uvloop", "asyncio"])
def each_loop(request, monkeypatch, caplog):
    if request.param == "asyncio":
        monkeypatch.setattr(service, "new_loop", asyncio.SelectorEventLoop)
    yield
    assert [record.getMessage() for record in caplog.get_records("call") if record.name == "asyncio"] == []


@pytest.fixture
def server():
    with listener() as bound:
        yield bound


@pytest.fixture
def dual_localhost(monkeypatch):
    """Makes `localhost` stand for both loopback addresses, as it does on most machines."""
    real = socket.getaddrinfo

    def getaddrinfo(host, *rest, **options):
        hosts = ["::1", "127.0.0.1"] if host == "localhost" else [host]
        return [found for one in hosts for found in real(one, *rest, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)


def test_the_server_may_speak_first_and_a_half_close_keeps_the_way_back_open(server):
    with Proxy(target(server), rules="delay 50ms") as proxy, pair(proxy.address, server) as (near, far):
        far.sendall(b"HELO 1.0 50 16 ann\r\n")
        assert receive(near, 20) == b"HELO 1.0 50 16 ann\r\n"
        began = time.monotonic()
        near.sendall(b"QUIT\r\n")
        near.shutdown(socket.SHUT_WR)
        assert receive(far) == b"QUIT\r\n"
        assert time.monotonic() - began >= 0.05
        far.sendall(b"DONE\r\n")
        far.close()
        assert receive(near) == b"DONE\r\n"


def test_a_client_that_sends_and_leaves_before_the_server_is_reached_is_still_heard(server):
    with Proxy(target(server)) as proxy:
        with socket.create_connection(proxy.address) as near:
            near.sendall(INIT + BAT)
        with server.accept()[0] as far:
            assert receive(far) == INIT + BAT


@pytest.mark.parametrize("who", [0, 1])
def test_a_reset_arrives_as_a_reset(server, who):
    with Proxy(target(server)) as proxy, pair(proxy.address, server) as ends:
        ends[who].sendall(BAT)
        assert receive(ends[1 - who], 4) == BAT
        abort(ends[who])
        with pytest.raises(ConnectionResetError):
            receive(ends[1 - who])
        assert proxy.wait_for("kind == close").record()["how"] == "reset"


def test_both_peers_may_reset_while_a_message_is_delayed(server):
    with Proxy(target(server), rules="delay 100ms") as proxy, pair(proxy.address, server) as (near, far):
        near.sendall(BAT)
        far.sendall(BAT)
        eventually(lambda: proxy._service.core.log.frame >= 3)
        abort(near)
        abort(far)
        eventually(lambda: not proxy._service.call(proxy._service.connections))


def test_the_close_and_reset_actions_reach_both_peers(server):
    rules = ["close if type == BAT_UPDATE", "reset if type == BALL_UPDATE"]
    with Proxy(target(server), rules=rules) as proxy:
        with pair(proxy.address, server) as (near, far):
            near.sendall(BAT)
            assert (receive(far), receive(near)) == (BAT, b"")
        with pair(proxy.address, server) as (near, far):
            near.sendall(BALL)
            for end in (near, far):
                with pytest.raises(ConnectionResetError):
                    receive(end)


def test_a_refused_server_is_named_and_the_proxy_lives_on():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        with Proxy(target(server)) as proxy:
            with (
                pytest.raises(ConnectionResetError),
                socket.create_connection(proxy.address, PATIENCE) as near,
            ):
                receive(near)
            assert f"can't connect to {target(server)}: the connection was refused" in proxy.notices[0]
            server.listen()
            with pair(proxy.address, server) as (near, far):
                near.sendall(BAT)
                assert receive(far, 4) == BAT


def test_a_busy_port_and_a_route_to_itself_are_refused(server):
    port = server.getsockname()[1]
    with pytest.raises(NetcordError, match="address already in use"), Proxy(target(server), listen=port):
        pass
    server.close()
    with pytest.raises(NetcordError, match="the proxy itself"), Proxy(f"localhost:{port}", listen=port):
        pass


def test_a_reader_that_stops_holds_up_only_its_own_direction_and_loses_nothing(server):
    block = os.urandom(1 << 16)
    with Proxy(target(server), protocol="raw") as proxy, pair(proxy.address, server) as (near, far):
        near.settimeout(0.3)
        sent = 0
        with contextlib.suppress(TimeoutError):
            while sent < 1 << 28:
                sent += near.send(block[sent % len(block) :])
        assert sent < 1 << 26
        near.settimeout(PATIENCE)
        far.sendall(b"back")
        assert receive(near, 4) == b"back"
        near.shutdown(socket.SHUT_WR)
        assert receive(far) == (block * (sent // len(block) + 1))[:sent]


def test_many_clients_keep_to_their_own_connections_and_leave_nothing_behind(server):
    with Proxy(target(server), rules="set velocity = 5") as proxy:
        with contextlib.ExitStack() as stack:
            pairs = [stack.enter_context(pair(proxy.address, server)) for _ in range(100)]
            for number, (near, _) in enumerate(pairs):
                near.sendall(bat(number)[:2] + b"\0\0")
            assert [receive(far, 4) for _, far in pairs] == [bat(number) for number in range(100)]
        eventually(lambda: not proxy._service.call(proxy._service.connections))


def test_rules_and_injections_can_be_added_while_a_game_runs(server):
    with Proxy(target(server), protocol="pong") as proxy, pair(proxy.address, server) as (near, far):
        number = proxy.add_rule("set position = 1")
        near.sendall(BAT)
        assert receive(far, 4) == bat(1)
        proxy.remove_rule(number)
        proxy.inject("BAT_UPDATE position=2 velocity=5", to="server")
        near.sendall(BAT)
        assert receive(far, 8) == bat(2) + BAT
        with pytest.raises(TimeoutError):
            proxy.wait_for("type == INIT", timeout=0.05)
    assert [event.row()["proxy"] for event in proxy.events("type == BAT_UPDATE")] == [["set"], ["inject"], []]
    with pytest.raises(NetcordError, match="isn't running"):
        proxy.add_rule("drop")


def test_each_udp_client_keeps_one_source_port_and_empty_datagrams_pass(monkeypatch):
    monkeypatch.setattr(udp, "UDP_FLOWS", 2)
    with contextlib.ExitStack() as stack:
        server, *clients = (stack.enter_context(listener(socket.SOCK_DGRAM)) for _ in range(4))
        proxy = stack.enter_context(Proxy(target(server)))

        def source_of(client, data):
            client.sendto(data, proxy.address)
            heard, source = server.recvfrom(65535)
            server.sendto(heard, source)
            assert client.recvfrom(65535) == (data, proxy.address)
            return source

        first, second = source_of(clients[0], b"one"), source_of(clients[1], b"")
        assert source_of(clients[0], bytes(60_000)) == first != second
        source_of(clients[2], b"one too many")
        assert source_of(clients[0], b"still here") == first


def test_a_udp_server_that_starts_late_is_reached():
    with listener(socket.SOCK_DGRAM) as taken:
        address, where = taken.getsockname(), target(taken)
        # A connected socket refuses everybody else, and keeps the port for the test.
        taken.connect(address)
        with Proxy(where) as proxy, listener(socket.SOCK_DGRAM) as client:
            client.sendto(b"early", proxy.address)
            assert "is the server running?" in eventually(lambda: list(proxy.notices))[0]
            taken.close()
            with socket.socket(type=socket.SOCK_DGRAM) as server:
                server.settimeout(PATIENCE)
                server.bind(address)
                client.sendto(b"later", proxy.address)
                data, source = server.recvfrom(100)
                server.sendto(data, source)
                assert client.recv(100) == b"later"


@pytest.mark.parametrize("compression", [None, "deflate"])
def test_an_independent_websocket_peer_sees_edits_drops_and_close_codes(compression):
    hellos = [b"\x83\x03\x74" + b"the same long name %d" % number + b"\x00" for number in range(3)]
    heard = []

    def handle(connection):
        heard.extend([connection.recv(), connection.recv()])
        connection.close(4001, "enough")

    with serve(handle, "127.0.0.1", 0, compression=compression) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        rules = ["drop once if from == client", "set game_mode = 1 every 2"]
        with (
            Proxy(f"ws://{target(server.socket)}", rules=rules, protocol="wspong") as proxy,
            connect(f"ws://{proxy.address}/", compression=compression, proxy=None) as client,
        ):
            for hello in hellos:
                client.send(hello)
            with pytest.raises(ConnectionClosed) as closed:
                client.recv(PATIENCE)
    assert (closed.value.rcvd.code, closed.value.rcvd.reason) == (4001, "enough")
    assert heard == [hellos[1], hellos[2][:-1] + b"\x01"]


@pytest.mark.parametrize("wildcard", ["0.0.0.0", "[::]"])
def test_a_wildcard_udp_listener_answers_from_the_address_that_was_used(wildcard):
    with (
        listener(socket.SOCK_DGRAM) as far,
        listener(socket.SOCK_DGRAM) as near,
        Proxy(target(far), listen=f"{wildcard}:0") as proxy,
    ):
        for host in ("127.0.0.2", "127.0.0.1"):
            near.sendto(b"ping", (host, proxy.address.port))
            far.sendto(b"pong", far.recvfrom(9)[1])
            assert near.recvfrom(9) == (b"pong", (host, proxy.address.port))


@pytest.mark.parametrize("host", ["::1", "127.0.0.1"])
def test_datagrams_find_the_server_on_either_address_of_localhost(dual_localhost, host):
    with listener(socket.SOCK_DGRAM, host) as far, listener(socket.SOCK_DGRAM) as near:
        with Proxy(f"udp://localhost:{far.getsockname()[1]}") as proxy:
            sent = [b"%d" % number for number in range(20)]
            for data in sent:
                near.sendto(data, proxy.address)
            received = [far.recvfrom(9) for _ in sent]
            assert [data for data, _ in received] == sent
            far.sendto(b"pong", received[0][1])
            assert near.recv(9) == b"pong"
        assert not proxy.notices


def test_a_refusal_is_reported_once_every_address_has_refused(dual_localhost):
    with listener(socket.SOCK_DGRAM) as gone:
        port = gone.getsockname()[1]
    with listener(socket.SOCK_DGRAM) as near, Proxy(f"udp://localhost:{port}") as proxy:
        near.sendto(b"early", proxy.address)
        assert "refused a datagram" in eventually(lambda: proxy.notices)[0]
        with listener(socket.SOCK_DGRAM, "::1", port) as far:
            near.sendto(b"late", proxy.address)
            assert far.recv(9) == b"late"


def test_stopping_resets_a_receiver_that_has_not_taken_everything_and_says_so(server):
    with contextlib.ExitStack() as stack:
        with Proxy(target(server)) as proxy:
            near, far = stack.enter_context(pair(proxy.address, server))
            near.settimeout(0.5)
            with contextlib.suppress(TimeoutError):
                while True:
                    near.sendall(b"\xff" * (1 << 20))
        assert "bytes undelivered" in proxy.notices[-1]
        with pytest.raises(ConnectionResetError):
            receive(far)
