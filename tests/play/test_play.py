import asyncio
import re
import signal
import socket
import ssl
import struct
import threading
import time
from random import Random

import pytest
from websockets.sync.client import connect
from websockets.sync.server import serve

from analyzer.addresses import parse_listen
from analyzer.net.endpoints import assign, bind_all, endpoints_of
from analyzer.net.network import Network
from analyzer.net.supervision import surface_errors
from analyzer.play.host import PROBE_SECONDS, Host
from analyzer.play.seats import BotFactory, next_tick, play_client
from analyzer.sessions.registry import Registry
from tests.support.cli import run
from tests.support.live import PATIENCE, listening, read_to_end
from tests.support.tls_sessions import write_certificate

PROTOCOLS = ["pong", "pacman", "sppbtp", "panic", "wspong"]


async def hosting(name, visit, duration=1.0, **options):
    """The outcomes of a server's bot, and what `visit` returned."""
    protocol, outcomes = Registry()[name], []
    lineup = BotFactory(protocol, 1, duration)
    async with Network(print) as network:
        ports = bind_all(lineup, assign(lineup, [parse_listen("0")]))
        serving = asyncio.create_task(Host(network, lineup, outcomes.append, **options).serve(ports))
        visited = await visit(network, lineup, endpoints_of(ports))
        await serving
    return outcomes, visited


def for_every_protocol(visit, **options):
    """At once, as these matches mostly wait."""

    async def all_of_them():
        async with asyncio.timeout(PATIENCE):
            return await asyncio.gather(*(hosting(name, visit, **options) for name in PROTOCOLS))

    return dict(zip(PROTOCOLS, asyncio.run(surface_errors(all_of_them())), strict=True))


def test_every_protocol_plays_a_match_to_its_end_with_empty_seats_filled():
    async def visit(network, lineup, targets):
        return await play_client(network, lineup, targets)

    for name, ([server], client) in for_every_protocol(visit, fill_after=0.1).items():
        assert server and client, name
        assert not re.search("left|silent|quit", server + client), (name, server, client)


@pytest.mark.parametrize("ending", ["fin", "reset"])
def test_a_server_outlives_a_client_that_talks_nonsense_and_dies(ending):
    def babble(targets):
        noise = Random(3)
        if "websocket" in targets:
            with connect(str(targets["websocket"]), open_timeout=PATIENCE, close_timeout=0.1) as peer:
                peer.send(noise.randbytes(50))
            return
        with socket.create_connection(targets["tcp"].address) as stream:
            if "udp" in targets:
                with socket.socket(type=socket.SOCK_DGRAM) as datagrams:
                    datagrams.sendto(noise.randbytes(200), targets["udp"].address)
            stream.sendall(noise.randbytes(3000))
            threading.Event().wait(0.6)
            if ending == "reset":
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    async def visit(network, lineup, targets):
        await asyncio.to_thread(babble, targets)

    for name, (outcomes, _) in for_every_protocol(visit, fill_after=0.1).items():
        assert len(outcomes) == 1 and outcomes[0], name


def test_the_commands_play_each_other_and_agree_on_the_score():
    with listening("play", "sppbtp", "--duration", "300ms") as server:
        client = run("play", "sppbtp", *server.to, "--duration", "300ms", "--seed", 4)
        served = server.result()
    assert (client.code, served.code) == (0, 0)
    assert "--seed 4" in client.err
    assert re.findall(r"\d", client.out) == re.findall(r"\d", served.out)[::-1] != []


def test_a_port_check_is_no_match_and_a_slow_client_is_waited_for():
    with listening("play", "sppbtp") as server:
        server.connect().close()
        server.hear("still listening")
        with server.connect() as client, client.makefile("rb") as lines:
            assert lines.readline().startswith(b"HELO 1.0 ")
            for byte in b"NAME 1.0 slow\r\n":
                client.sendall(bytes([byte]))
                threading.Event().wait(0.01)
            assert lines.readline() == b"SERV 5\r\n"
            with server.connect() as late:
                assert read_to_end(late) == b""
            client.sendall(b"QUIT\r\n")
        assert server.result()[:2] == (0, "match over: the other player quit\n")


def test_keep_serving_plays_matches_at_once_until_it_is_stopped():
    with listening("play", "sppbtp", "--keep-serving") as server:
        with server.connect() as one, server.connect() as other:
            assert one.recv(4) == other.recv(4) == b"HELO"
            server.process.send_signal(signal.SIGTERM)
            assert read_to_end(one).endswith(b"\r\n")
        assert server.result().code == 0


def test_pacmans_second_port_goes_with_the_first():
    with listening("play", "pacman", "--duration", "300ms", ports=2) as server:
        assert server.urls[1] == f"udp://127.0.0.1:{server.port - 1}"
        client = run("play", "pacman", "--to", f"localhost:{server.port}", "--duration", "300ms")
        assert (client.code, server.result().code) == (0, 0)


def test_an_independent_websocket_client_gets_a_game():
    hello = bytes.fromhex("83 03 63 616e6e 01")
    with listening("play", "wspong", "--duration", "1") as server:
        with connect(server.urls[0], subprotocols=["pong"], open_timeout=PATIENCE) as client:
            assert client.ping(b"there?").wait(PATIENCE)
            client.send([hello[:3], hello[3:]])
            heard = list(client)
        assert (client.subprotocol, client.close_code, server.result().code) == ("pong", 1000, 0)
    assert heard[0][:2] == b"\x81\x1b"
    assert heard[1][:2] == b"\x85\x00"
    assert heard[-1] in (b"\x82\x02\x00", b"\x82\x02\x01")


def test_plain_http_is_refused_and_the_server_goes_on():
    with listening("play", "wspong") as server, server.connect() as browser:
        browser.sendall(b"GET / HTTP/1.1\r\nHost: game\r\n\r\n")
        assert read_to_end(browser).startswith(b"HTTP/1.1 426 ")
        assert server.process.poll() is None


@pytest.fixture
def secure(tmp_path):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(write_certificate(tmp_path))
    return context


def test_a_client_plays_over_wss_and_verifies_the_certificate_unless_told_not_to(secure):
    heard = []

    def game(peer):
        heard.append((peer.request.path, peer.recv()))
        peer.send(b"\x81\x03")

    with serve(game, "127.0.0.1", 0, ssl=secure) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        target = f"wss://127.0.0.1:{server.socket.getsockname()[1]}/pong?room=1"
        refused = run("play", "wspong", "--to", target)
        played = run("play", "wspong", "--to", target, "--insecure")
    assert (refused.code, played.code) == (2, 0)
    assert "isn't trusted" in refused.err
    [(path, hello)] = heard
    assert (path, hello[1]) == ("/pong?room=1", 3)


def test_a_client_plays_over_tls(secure):
    heard = []

    def game():
        with secure.wrap_socket(listener.accept()[0], server_side=True) as peer:
            peer.sendall(b"HELO 1.0 50 16 ann\r\n")
            heard.append(peer.recv(100))
            peer.sendall(b"QUIT\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=game, daemon=True).start()
        played = run("play", "sppbtp", "--to", f"tls://127.0.0.1:{listener.getsockname()[1]}", "--insecure")
    assert (played.out, heard[0][:9]) == ("match over: the other player quit\n", b"NAME 1.0 ")


def test_a_refusal_and_a_busy_port_are_said_plainly():
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        refused, busy = run("play", "pong", "--to", port), run("play", "pong", "--listen", port)
    assert (refused.code, busy.code) == (2, 2)
    assert "is the server running?" in refused.err
    assert "already in use" in busy.err


def test_ticks_keep_their_grid_and_a_stall_is_not_made_up_for():
    assert next_tick(10.0, 10.001, 0.02) == pytest.approx(10.02)
    assert next_tick(10.0, 11.005, 0.02) == pytest.approx(11.02)


def test_a_client_too_many_watches_where_the_protocol_has_spectators():
    with listening("play", "panic", "--no-fill") as server, server.connect() as one, server.connect() as two:
        assert (one.recv(1), two.recv(1)) == (b"\x01", b"\x01")
        time.sleep(PROBE_SECONDS)
        with server.connect() as third:
            assert third.recv(1) == b"\x01"
