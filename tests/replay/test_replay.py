import asyncio
import math
import select
import socket
import threading
import time
from dataclasses import replace

import cbor2
import pytest
from websockets.sync.client import connect
from websockets.sync.server import serve

from analyzer.addresses import parse_listen, parse_target
from analyzer.diff.focus import Focus
from analyzer.diff.transcript import Transcript
from analyzer.net.endpoints import assign
from analyzer.net.network import Trust
from analyzer.net.supervision import surface_errors
from analyzer.pipeline import Pipeline
from analyzer.proxy.offline_rules import decode_next_as, make_chain
from analyzer.proxy.plan import RuleSet
from analyzer.proxy.relay.core import ProxyCore
from analyzer.recordings.writes import writes_of
from analyzer.replay.live_run import LiveRun
from analyzer.replay.outcome import compare
from analyzer.replay.player import ReplayTiming
from analyzer.replay.recording import choose
from analyzer.replay.running import replay_side
from analyzer.sessions.choices import Decoding
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.toolkit.peers import Address
from tests.support.cli import run
from tests.support.live import PATIENCE, listening, read_to_end
from tests.support.match import Match, decode_file, save
from tests.support.paths import SAMPLES
from tests.support.scripted_captures import BAT, ball, game, init, packets

RECORDINGS = sorted(SAMPLES.glob("*/*.pcap*"))
GREETING = [(1, b"HELO 1.0 50 16 ann\r\n"), (0, b"NAME 1.0 bo\r\n"), (1, b"SERV 3\r\n"), (0, b"QUIT\r\n")]


async def play_side(path, side, endpoint, pace, notice, decoding):
    """How many messages were alike, and how many not."""
    settings = decoding.settings()
    pipeline = Pipeline(settings, print)
    recording = choose(writes_of(pipeline.engine, pipeline.run(pipeline.open([str(path)]))), (), ())
    chain = make_chain(RuleSet(), replace(decoding, protocol=None), print, ())
    decode_next_as(chain, recording.protocol)
    focus = Focus(settings.registry)
    with Transcript("recorded", focus) as expected, Transcript("live", focus) as heard:
        live = LiveRun(recording, side, focus, expected, heard)
        live.attach(ProxyCore(chain, live.take, print))
        await replay_side(live, pace, assign(recording, [endpoint]), Trust(), notice)
        comparison = compare(live)
        assert (live.problems, dict(comparison.changes), comparison.dialects) == ([], {}, {}), (
            side,
            live.problems,
            comparison.changes,
        )
        return comparison.same


def against_itself(path, speed=math.inf, **decoding):
    async def both():
        pace, said, chosen = ReplayTiming(speed, PATIENCE), asyncio.Queue(), Decoding(**decoding)
        server = asyncio.create_task(
            play_side(path, "server", parse_listen("0"), pace, said.put_nowait, chosen)
        )
        target = parse_target((await said.get()).split()[-1])
        return await asyncio.gather(play_side(path, "client", target, pace, print, chosen), server)

    return asyncio.run(surface_errors(both()))


class Scripted:
    """A server in a thread. `play` gets the accepted socket."""

    def __init__(self, play):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(PATIENCE)
        self.port = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._serve, args=[play], daemon=True)
        self._thread.start()

    def _serve(self, play):
        with self._listener, self._listener.accept()[0] as peer:
            self._result = play(peer)

    def result(self):
        self._thread.join(PATIENCE)
        return self._result


@pytest.fixture
def replay(tmp_path):
    """Replays a client to a scripted server, and returns the command's result and the server's."""

    def to_server(capture, play, *flags):
        server = Scripted(play)
        result = run("replay", save(capture, tmp_path / "in"), "--as", "client", "--to", server.port, *flags)
        return result, server.result()

    return to_server


def greeter(serv=b"SERV 3\r\n"):
    def play(peer):
        peer.sendall(GREETING[0][1])
        heard = peer.recv(100)
        peer.sendall(serv)
        return heard + read_to_end(peer)

    return play


@pytest.mark.parametrize("path", RECORDINGS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_two_sides_of_each_sample_satisfy_each_other(path):
    keylog = [str(one) for one in [path.with_suffix(".keylog")] if one.exists()]
    assert all(against_itself(path, keylog=keylog))


@pytest.mark.parametrize("name", ["pong", "pacman", "sppbtp", "panic", "wspong"])
def test_a_bot_match_replays_on_a_scaled_clock(name, tmp_path):
    path = save(Match(name, duration=2).packets, tmp_path / "match")
    messages = sum(event.kind == "message" for event in decode_file(path))
    assert sum(against_itself(path, speed=8)) >= messages


def test_bytes_that_are_no_game_replay_as_raw(tmp_path):
    path = save(packets([(0, b"ping\n"), (1, b"pong\n"), (0, b"bye\n")], close=(0, "fin")), tmp_path / "in")
    assert against_itself(path, protocol="raw") == [1, 1]


def test_a_protocol_of_ones_own_replays_on_udp(tmp_path):
    source = tmp_path / "tally.py"
    source.write_text(
        "from netcord import Message, Protocol, Tag, UInt\n"
        "class Count(Message):\n    kind = Tag(7)\n    n = UInt(8)\n"
        "class Tally(Protocol):\n    name = 'tally'\n    transports = {'udp': None}\n    messages = [Count]\n"
    )
    flow = UdpConversation(Address("10.0.0.1", 50000), Address("10.0.0.2", 9))
    made = [packet for n in range(6) for packet in flow.data(n % 2, bytes([7, n]), 1000 + n / 100)]
    assert against_itself(save(made, tmp_path / "in"), 1, protocol="tally", load=[str(source)]) == [3, 3]


def test_pacman_with_a_udp_flow_each_way_is_played_over_one(tmp_path):
    made, flows = [], {}
    match = decode_file(save(Match("pacman", duration=1).packets, tmp_path / "match"))
    hosts = ["10.0.0.1", "10.0.0.2"]
    stream = TcpConversation(Address(hosts[0], 50000), Address(hosts[1], 5433))
    made += stream.handshake(match[0].time)
    said = [event for event in match if event.kind == "message"]
    for event in said:
        end = int(event.peer.side == "server")
        if event.channel.transport == "tcp":
            made += stream.data(end, event.raw, event.time)
        else:
            flow = flows.setdefault(
                end, UdpConversation(Address(hosts[end], 40000), Address(hosts[1 - end], 5432))
            )
            made += flow.data(0, event.raw, event.time)
    assert sum(against_itself(save(made, tmp_path / "in"), 2)) == len(said)


def test_a_server_that_keeps_to_the_recording_passes(replay, tmp_path):
    result, heard = replay(packets(GREETING, close=(0, "fin")), greeter(), "-w", tmp_path / "live.pcapng")
    assert (result.code, heard) == (0, b"NAME 1.0 bo\r\nQUIT\r\n")
    assert result.out.endswith("\nthe server kept to the recording: 2 messages alike\n")
    assert run("diff", tmp_path / "in", tmp_path / "live.pcapng").code == 0


def test_the_first_departure_is_shown_and_the_rest_is_still_played(replay):
    result, heard = replay(packets(GREETING), greeter(b"SERV 5\r\n"), "--format", "jsonl")
    assert (result.code, heard[-6:]) == (1, b"QUIT\r\n")
    assert "first departure: sppbtp session 0, connection 0, from the server" in result.err
    assert "balls is 5, not 3" in result.err
    assert [one["type"] for one in result.records if "type" in one] == ["HELO", "NAME", "SERV", "QUIT"]
    assert replay(packets(GREETING), greeter(b"SERV 5\r\n"), "--ignore", "balls")[0].code == 0


@pytest.mark.parametrize(
    ("serv", "code", "verdict"),
    [(b"SERV 5\r\n", 0, "made no new error in 2 messages"), (b"SERV 5\n", 1, "the server broke sppbtp.")],
)
def test_in_free_play_only_the_spec_counts(replay, serv, code, verdict):
    result, _ = replay(packets(GREETING), greeter(serv), "--free-play")
    assert (result.code, verdict in result.out) == (code, True)


def test_in_free_play_an_error_that_was_recorded_too_is_excused(replay):
    said = [*GREETING[:2], (1, b"SERV 3\n"), GREETING[3]]
    assert replay(packets(said), greeter(b"SERV 5\n"), "--free-play")[0].code == 0


@pytest.mark.parametrize(("farewell", "code"), [(b"QUIT\r\n", 0), (b"", 1)])
def test_in_free_play_a_server_may_leave_once_the_game_is_over(replay, farewell, code):
    def leave(peer):
        peer.sendall(GREETING[0][1])
        peer.recv(100)
        peer.sendall(b"SERV 3\r\n")
        peer.recv(100)
        peer.sendall(farewell)

    said = [*GREETING[:3], *[(end, b"BALL 5 20 40 1\r\n") for end in (0, 1, 0)]]
    assert replay(packets(said), leave, "--free-play")[0].code == code


def test_a_real_time_game_that_goes_its_own_way_is_played_to_the_end(replay):
    def keep_the_ball(peer):
        peer.sendall(bytes.fromhex(init(1)))
        heard = peer.recv(6)
        while len(heard) < 14:
            peer.sendall(bytes.fromhex(ball(100)) * 20)
            heard += (peer.recv(100) or bytes(14)) if select.select([peer], [], [], 0.02)[0] else b""
        return heard[6:]

    said = [(0, init(9)), (1, init(5)), (1, ball(500)), (1, ball(515)), (0, ball(520))]
    result, heard = replay(packets(said, step=0.2), keep_the_ball, "-p", "pong", "--timeout", "500ms")
    assert (result.code, heard.hex()) == (1, ball(520))


def test_a_write_that_begins_with_what_needs_no_cue_goes_out_whole(replay):
    said = [(1, init(9)), (0, init(0) + BAT)]
    _, heard = replay(packets(said), read_to_end, "-p", "pong", "--timeout", "100ms")
    assert heard.hex() == init(0) + BAT


def test_nothing_is_sent_out_of_turn_to_a_silent_server_and_it_times_out(replay):
    result, heard = replay(packets(GREETING), read_to_end, "--timeout", "200ms")
    assert (result.code, heard) == (1, b"")
    assert "this HELO is missing" in result.out
    assert "timed out waiting for the server on connection 0" in result.out


def test_a_server_that_dies_is_a_departure_even_if_it_had_nothing_more_to_say(replay):
    def die(peer):
        peer.sendall(bytes.fromhex(init(2)))
        peer.recv(6)

    said = [(0, init(1)), (1, init(2)), *[(0, ball(x)) for x in range(100, 200)]]
    result, _ = replay(packets(said, close=(0, "fin")), die, "-p", "pong", "--ignore", "routine")
    assert result.code == 1
    assert "the server closed connection 0 while the client had more to say" in result.out


def test_rules_change_what_is_delivered(replay):
    rules = ["--rule", 'set name = "cy" if type == NAME', "--rule", "delay 300ms if type == QUIT"]
    result, heard = replay(packets(GREETING), greeter(), *rules, "--rule", "drop if type == BALL")
    assert (result.code, heard) == (0, b"NAME 1.0 cy\r\nQUIT\r\n")
    assert "`drop if type == BALL` matched nothing" in result.err


def test_writes_dialect_and_undecoded_bytes_are_kept(replay):
    writes = [b"NAME 1.", b"0 bo\n", b"\x01\x02 no command\n", b"MISS\nQUIT\n"]

    def take_writes(peer):
        peer.sendall(GREETING[0][1])
        return list(iter(lambda: peer.recv(100), b""))

    capture = packets([GREETING[0], *[(0, data) for data in writes]], step=0.4)
    assert replay(capture, take_writes, "-p", "sppbtp")[1] == writes


@pytest.mark.parametrize(("flags", "least", "most"), [(["--speed", 100], 0.55, 30), (["--lockstep"], 0, 30)])
def test_the_clock_is_scaled_or_ignored(replay, flags, least, most):
    def clock(peer):
        start = time.monotonic()
        greeter()(peer)
        return time.monotonic() - start

    assert least < replay(packets(GREETING, step=20), clock, *flags)[1] < most


@pytest.mark.parametrize(("recorded", "live"), [((5, 9), 3), ((9, 5), 2**32 - 2), ((5, 9), 5)])
def test_pongs_roles_come_out_as_recorded(replay, recorded, live):
    def draw(peer):
        theirs = peer.recv(6)
        peer.sendall(bytes.fromhex(init(live)))
        return theirs, read_to_end(peer)

    said = [(0, init(recorded[0])), (1, init(recorded[1])), (0, BAT)]
    result, (lot, rest) = replay(packets(said), draw, "-p", "pong")
    assert (result.code, rest.hex()) == (0, BAT)
    assert int.from_bytes(lot) != live
    assert (int.from_bytes(lot) < live) == (recorded[0] < recorded[1])


def test_a_live_tie_in_pong_gets_another_round(replay):
    def tie(peer):
        peer.sendall(bytes.fromhex(init(0)))
        lots = peer.recv(12, socket.MSG_WAITALL)
        peer.sendall(bytes.fromhex("000100000007"))
        return (lots + read_to_end(peer)).hex()

    result, heard = replay(packets([(0, init(5)), (1, init(9)), (0, BAT)]), tie, "-p", "pong")
    assert (result.code, heard) == (0, f"000000000000000100000000{BAT}")


def test_pongs_ball_is_not_played_until_it_is_passed(replay):
    def keep_the_ball(peer):
        peer.sendall(bytes.fromhex(init(1) + ball(500)))
        return read_to_end(peer)[6:]

    said = [(0, init(9)), (1, init(5)), (1, ball(500)), (0, BAT), (1, ball(515)), (0, ball(520))]
    result, heard = replay(packets(said, step=0.2), keep_the_ball, "-p", "pong", "--timeout", "300ms")
    assert (result.code, heard.hex()) == (1, BAT)


def test_panics_actions_carry_the_ids_of_the_live_server(replay):
    def opening(player, tank):
        return f"010101{player:04x}01{tank:08x}" + "24000000000000000000"

    def serve(peer):
        peer.sendall(bytes.fromhex(opening(8, 77)))
        return read_to_end(peer).hex()

    result, heard = replay(packets([(1, opening(1, 3)), (0, "0001020100000003")]), serve, "-p", "panic")
    assert (result.code, heard) == (0, "000802010000004d")


def test_a_second_client_connects_though_the_start_was_recorded_before_it(tmp_path):
    def seat(player, port, step):
        return packets([(1, f"010101{player:04x}01{player:08x}" + "24" + "00" * 9)], port=port, step=step)

    late = [(packet[0] + 0.002, *packet[1:]) for packet in seat(2, 50001, 0.001)]
    path = save(seat(1, 50000, 0.001) + late, tmp_path / "in")
    with listening("play", "panic", "--no-fill") as bot:
        result = run("replay", path, "-p", "panic", "--conn", 0, "--conn", 1, *bot.to, "--format", "jsonl")
    assert [one["conn"] for one in result.records if one["kind"] == "open"] == [0, 1]


def test_an_independent_websocket_client_gets_the_recorded_game_starting_today():
    path = SAMPLES / "wspong" / "local-game.pcap"
    said = [event for event in decode_file(path) if event.kind == "message"]
    with listening("replay", path, "--speed", 20, "--ignore", "LOCAL_INPUT", "--ignore", "close") as server:
        before = time.time()
        with connect(server.urls[0], open_timeout=PATIENCE) as client:
            client.send(said[0].raw)
            recorded = [event.raw for event in said if event.peer.side == "server"]
            heard = [client.recv(PATIENCE) for _ in recorded]
        assert server.result().code == 0
    assert before - 1 < cbor2.loads(heard[0])[0] / 1000 < time.time() + 1
    assert heard[1:] == recorded[1:]


def test_a_lone_client_gets_its_part_of_a_compressed_recording_compressed(tmp_path):
    path, live = SAMPLES / "wspong" / "deflate.pcap", tmp_path / "live.pcapng"
    said = [one for one in decode_file(path) if one.kind == "message" and one.channel.link.number == 0]
    recorded = [event.raw for event in said if event.peer.side == "server"]
    with listening("replay", path, "--speed", 50, "--timeout", 2, "--free-play", "-w", live) as server:
        with connect(server.urls[0], open_timeout=PATIENCE) as client:
            client.send(said[0].raw)
            assert [client.recv(PATIENCE) for _ in recorded][1:] == recorded[1:]
        assert "connection 1 never came" in server.result().out
    assert all(event.unit.compressed for event in decode_file(live) if event.kind == "message")


def test_a_client_that_compressed_offers_it_again():
    heard = []

    def take_hello(peer):
        heard.append(([one.name for one in peer.protocol.extensions], cbor2.loads(peer.recv())[1]))

    with serve(take_hello, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        run(
            "replay", SAMPLES / "wspong" / "deflate.pcap", "--conn", 1, "--to", server.socket.getsockname()[1]
        )
    assert heard == [(["permessage-deflate"], "bob")]


def test_a_port_check_is_not_taken_for_the_client(tmp_path):
    with listening("replay", save(packets(GREETING), tmp_path / "in"), "--as", "server") as server:
        server.connect().close()
        time.sleep(0.3)
        with server.connect() as client:
            assert client.recv(100) == GREETING[0][1]
            client.sendall(b"NAME 1.0 bo\r\nQUIT\r\n")
            assert read_to_end(client) == b"SERV 3\r\n"
        assert server.result().code == 0


def test_a_recording_of_a_bot_passes_against_that_bot_and_fails_against_another(tmp_path):
    path = save(
        packets([(1, b"HELO 1.0 50 16 Ada\r\n"), GREETING[1], (1, b"SERV 5\r\n"), GREETING[3]]),
        tmp_path / "in",
    )
    with listening("play", "sppbtp", "--keep-serving") as bot:
        assert run("replay", path, *bot.to).code == 0
        other = run("replay", save(packets(GREETING), tmp_path / "other"), *bot.to)
    assert (other.code, 'name is "Ada", not "ann"' in other.out) == (1, True)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--as", "server", "--to", "9"], "--as server goes with --listen"),
        (["--listen", "0", "--session", "4"], "no traffic in that session"),
        (["--listen", "0", "--speed", "nan"], "--speed takes a factor"),
        (["--listen", "udp://0"], "doesn't travel on udp://"),
        (["--listen", "0", "--rule", "hold"], "nobody could release"),
        (["--listen", "0", "--timeout", "50ms"], "timed out"),
    ],
)
def test_what_cannot_be_played_is_refused(tmp_path, flags, complaint):
    result = run("replay", save(packets(game()), tmp_path / "in"), *flags)
    assert (result.code, complaint in result.err) == (2, True)
