"""The example protocol, against mcstatus as the client and a server that shares no code with netcord."""

import json
import socketserver
import threading

import pytest
from mcstatus import JavaServer

from analyzer.sessions.registry import Registry
from netcord.testing import assert_round_trip, assert_splits_anywhere
from tests.support.live import PATIENCE, listening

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
