"""The example protocol, against mcstatus as the client and a server that shares no code with netcord."""

import json
import socket
import socketserver
import threading
import zlib

import pytest
from mcstatus import JavaServer

import netcord
from analyzer.sessions.registry import Registry
from netcord.testing import assert_round_trip, assert_splits_anywhere
from tests.support.dialogue import Dialogue
from tests.support.live import PATIENCE, listening
from tests.support.paths import OUTSIDE, needs_outside_captures

STATUS = {
    "version": {"name": "1.8", "protocol": 47},
    "players": {"max": 9, "online": 2},
    "description": "é" * 70,
}


def with_length(data):
    size = len(data)
    return (bytes([size]) if size < 128 else bytes([size & 127 | 128, size >> 7])) + data


class StatusHandler(socketserver.StreamRequestHandler):
    def handle(self):
        while size := self.rfile.read(1):
            packet = self.rfile.read(size[0])
            self.server.packets.append(packet)
            if packet == b"\0":
                self.wfile.write(with_length(b"\0" + with_length(json.dumps(STATUS).encode())))
            elif packet[0] == 1:
                self.wfile.write(size + packet)


@pytest.fixture
def server():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), StatusHandler) as running:
        running.packets, running.daemon_threads = [], True
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        yield running
        running.shutdown()


def proxy_to(server, *arguments):
    target = f"127.0.0.1:{server.server_address[1]}"
    return listening("proxy", "--load", "minecraft", "--to", target, "--format", "jsonl", *arguments)


def test_a_real_client_is_detected_and_decoded_through_the_proxy(server):
    with proxy_to(server, "-Y", "kind == message", "-c", 6) as proxy:
        client = JavaServer("127.0.0.1", proxy.port, PATIENCE)
        assert client.status(tries=1).players.online == 2
        assert client.ping(tries=1, ping_token=77) >= 0
        records = proxy.result().records
    handshake = {"protocol_version": 47, "address": "127.0.0.1", "port": proxy.port, "intent": 1}
    assert [
        (one["from"], one["type"], one["fields"]) for one in sorted(records, key=lambda one: one["conn"])
    ] == [
        ("client", "HANDSHAKE", handshake),
        ("client", "STATUS_REQUEST", {}),
        ("server", "STATUS_RESPONSE", {"json": json.dumps(STATUS)}),
        ("client", "HANDSHAKE", handshake),
        ("client", "PING", {"token": 77}),
        ("server", "PING", {"token": 77}),
    ]
    assert not any(one["findings"] for one in records)


def test_rules_change_what_each_side_hears(server):
    crowded = json.dumps({**STATUS, "players": {"max": 9, "online": 9}, "description": ""})
    rules = [
        "--rule",
        'set address = "mc.test", protocol_version = -1',
        "--rule",
        f"set json = {json.dumps(crowded)}",
    ]
    with proxy_to(server, *rules) as proxy:
        assert JavaServer("127.0.0.1", proxy.port, PATIENCE).status(tries=1).players.online == 9
    assert server.packets[0] == b"\0\xff\xff\xff\xff\x0f\7mc.test" + proxy.port.to_bytes(2) + b"\1"


def test_its_messages_have_their_wire_forms():
    minecraft = Registry(["minecraft"])["minecraft"]
    handshake = minecraft.message_class("HANDSHAKE")(
        protocol_version=767, address="a", port=25565, intent="status"
    )
    request = minecraft.message_class("STATUS_REQUEST")()
    assert_round_trip(type(minecraft), handshake, "08 00 ff05 0161 63dd 01")
    assert_splits_anywhere(type(minecraft), "08 00 ff05 0161 63dd 01  01 00", [handshake, request])


@needs_outside_captures
def test_a_recorded_game_is_framed_completely_and_checks_clean():
    capture = OUTSIDE / "stacks" / "minecraft" / "minecraft.pcap"
    sent = json.loads(capture.with_suffix(".expected.json").read_text())["messages"]
    events = [one for one in netcord.read(capture, load="minecraft") if one.kind in ("message", "data")]
    assert {(one.kind, *one.findings) for one in events} == {("message",)}
    assert sorted(len(one.raw) for one in events) == sorted(one["length"] for one in sent)
    assert {one["packet_hex"] for one in sent if "packet_hex" in one} <= {one.raw.hex() for one in events}
    assert netcord.check(capture, load="minecraft", strict=True)


LOGIN = b"\0\xfd\5\1a\x63\xdd\2", b"\0\2bo" + bytes(16)
SUCCESS = b"\2" + bytes(16) + b"\2bo\0"
HEALTH = bytes.fromhex("5b 418c0000 13 40000000")


def packet(body, threshold=None):
    if threshold is None:
        return with_length(body)
    return with_length(
        with_length(body)[: -len(body)] + zlib.compress(body) if len(body) >= threshold else b"\0" + body
    )


def heard(dialogue):
    assert dialogue.blame == []
    return [
        getattr(one.message, "type", "data") for one in dialogue.events if one.kind in ("message", "data")
    ]


def test_compression_begins_in_the_middle_of_a_write_and_unlisted_packets_are_data():
    dialogue = Dialogue(extra=["minecraft"])
    game = dialogue.connect().client(*map(packet, LOGIN)).server(packet(b"\3\x10"), packet(SUCCESS, 16))
    game.client(packet(b"\3", 16), packet(b"\2", 16)).server(
        packet(b"\x25" + bytes(99), 16), packet(HEALTH, 16)
    )
    assert heard(dialogue) == [
        *("HANDSHAKE", "LOGIN_START", "SET_COMPRESSION", "LOGIN_SUCCESS"),
        *("LOGIN_ACKNOWLEDGED", "CONFIGURATION_ACKNOWLEDGED", "data", "SET_HEALTH"),
    ]


@pytest.mark.parametrize("threshold", [None, 4, 256])
def test_a_capture_that_begins_in_play_works_out_whether_there_is_compression(threshold):
    dialogue = Dialogue(extra=["minecraft"])
    game = dialogue.connect(server=("10.0.0.2", 25565), from_start=False)
    for _ in range(4):
        game.server(packet(HEALTH, threshold))
    assert heard(dialogue) == ["SET_HEALTH"] * 4


def receive(stream, threshold):
    """One packet, which must be compressed exactly if the threshold says so."""

    def varint(read):
        first = read(1)[0]
        return first if first < 128 else first & 127 | read(1)[0] << 7

    data = stream.read(varint(stream.read))
    if threshold is None:
        return data
    body = zlib.decompress(data[1 + (data[0] > 127) :]) if data[0] else data[1:]
    assert data == packet(body, threshold)[-len(data) :]
    return body


def plugin_message(channel, size):
    return b"\x18\1" + channel + b"z" * size


@pytest.mark.parametrize(
    ("rule", "threshold"),
    [("set threshold = 64", 64), ("set threshold = 300", 300), ("drop if type == SET_COMPRESSION", None)],
)
def test_each_peer_is_written_to_by_the_threshold_that_it_knows(rule, threshold, tmp_path):
    rules = [rule, f'set data = hex:{"7a" * 400} if channel == "s"', 'set data = hex:7a if channel == "l"']
    with socket.create_server(("127.0.0.1", 0)) as listener:
        arguments = ["--load", "minecraft", "--to", f"127.0.0.1:{listener.getsockname()[1]}"]
        arguments += ["-w", tmp_path / "game.pcapng"]
        with (
            listening("proxy", *arguments, *(word for one in rules for word in ("--rule", one))) as proxy,
            proxy.connect() as client,
            listener.accept()[0] as server,
            client.makefile("rb") as at_client,
            server.makefile("rb") as at_server,
        ):
            server.settimeout(PATIENCE)
            client.sendall(b"".join(map(packet, LOGIN)))
            assert (receive(at_server, None), receive(at_server, None)) == LOGIN
            server.sendall(packet(b"\3\x80\2") + packet(SUCCESS, 256))
            if threshold:
                assert receive(at_client, None) == b"\3" + with_length(bytes(threshold))[:-threshold]
            assert receive(at_client, threshold) == SUCCESS
            unlisted = b"\x10" + bytes(280)
            client.sendall(b"".join(packet(body, threshold) for body in (b"\3", b"\2", unlisted)))
            assert [receive(at_server, 256) for _ in range(3)] == [b"\3", b"\2", unlisted]
            sizes = {b"s": (1, 400), b"l": (400, 1), b"m": (100, 100)}
            server.sendall(
                b"".join(packet(plugin_message(name, sent), 256) for name, (sent, _) in sizes.items())
            )
            for name, (_, delivered) in sizes.items():
                assert receive(at_client, threshold) == plugin_message(name, delivered)
            proxy.process.terminate()
            proxy.result()
    recorded = [one for one in netcord.read(tmp_path / "game.pcapng", load="minecraft") if one.raw]
    assert [one.raw for one in recorded if not one.message] == [unlisted]
    assert [finding for one in recorded for finding in one.findings] == []


GAME = [
    ("client", b"".join(map(packet, LOGIN))),
    ("server", packet(b"\3\x10") + packet(SUCCESS, 16)),
    ("client", packet(b"\3", 16) + packet(b"\2", 16)),
    ("server", packet(plugin_message(b"c", 50), 16) + packet(HEALTH, 16)),
]


@pytest.mark.parametrize("size", [1, 2, 3, 7, 1000])
def test_the_messages_are_the_same_however_the_bytes_are_split(size):
    dialogue = Dialogue(extra=["minecraft"])
    game = dialogue.connect()
    for side, data in GAME:
        for start in range(0, len(data), size):
            getattr(game, side)(data[start : start + size])
    assert heard(dialogue) == [
        *("HANDSHAKE", "LOGIN_START", "SET_COMPRESSION", "LOGIN_SUCCESS"),
        *("LOGIN_ACKNOWLEDGED", "CONFIGURATION_ACKNOWLEDGED", "PLUGIN_MESSAGE", "SET_HEALTH"),
    ]


def test_an_encrypted_game_is_data_and_blames_nobody():
    dialogue = Dialogue(extra=["minecraft"])
    game = dialogue.connect().client(*map(packet, LOGIN)).server(packet(b"\1\0\1k\1t"))
    game.client(packet(b"\1\1s\1t") + b"\xff" * 9).server(b"\1\3" + b"\xff" * 9)
    assert heard(dialogue) == ["HANDSHAKE", "LOGIN_START", "data", "ENCRYPTION_RESPONSE", "data", "data"]


def test_another_versions_play_packets_are_not_misread():
    dialogue = Dialogue(extra=["minecraft"])
    game = dialogue.connect().client(packet(b"\0\x2f\1a\x63\xdd\2"), packet(b"\0\2bo"))
    game.server(packet(b"\3\x10"), *(packet(body, 16) for body in (b"\2\1u\2bo", b"\3\7", HEALTH)))
    assert heard(dialogue) == ["HANDSHAKE", "data", "SET_COMPRESSION", "OTHER_LOGIN_SUCCESS", "data", "data"]
