"""The pcapng writer and made-up conversations, read back by netcord and by tshark."""

import shutil
import subprocess

import pytest

from analyzer.capture.files import Capture
from analyzer.capture.packets import PacketExtras
from analyzer.capture.writer import PcapngWriter
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.toolkit import NetcordError
from dissectors.toolkit.peers import Address
from tests.support.packets import START, ethernet, ip_udp, packet, read_capture, reassemble

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is absent")
HOSTS = [
    ("10.0.0.1", "10.0.0.2"),
    ("::1", "fe80::2%eth0"),
    ("127.0.0.1", "::1"),
    ("localhost", "game.example"),
]
BIG = bytes(range(251)) * 1000


def write(path, packets, comments=()):
    with path.open("wb") as file:
        writer = PcapngWriter(file)
        writer.secrets(b"# none")
        for each in packets:
            writer.packet(each, comments)
    return path


def tshark(path, *fields, options=()):
    command = ["tshark", "-n", "-r", path, *options, "-T", "fields", *(f"-e{field}" for field in fields)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def conversation(client, server, time=START):
    ends = Address(client, 50001), Address(server, 50002)
    tcp, udp = TcpConversation(*ends), UdpConversation(*ends)
    packets = tcp.handshake(time) + tcp.data(0, BIG, time) + tcp.data(1, b"odd", time)
    packets += udp.data(0, b"same", time) + udp.data(0, b"same", time) + udp.data(1, b"reply", time)
    return packets + tcp.close(0, "fin", time) + tcp.close(1, "fin", time)


def test_packets_and_secrets_come_back_as_they_were(tmp_path):
    packets = [
        packet(b"abcde", 0.020051, snaplen=3),
        (START + 0.167647291, 101, b"x", 1, PacketExtras("tun0", ("é",))),
        packet(b"", 2),
    ]
    secrets = []
    capture = Capture([str(write(tmp_path / "a", packets))], warn=pytest.fail, on_secrets=secrets.append)
    assert ([each for batch in capture for each in batch], secrets) == (packets, [b"# none\n"])


def test_a_comment_that_a_packet_already_has_is_not_added_again(tmp_path):
    packets, _ = read_capture(
        write(tmp_path / "a", [(1.0, 1, b"x", 1, PacketExtras(None, ("a",)))], ["a", "b", "b"])
    )
    assert packets[0][4].comments == ("a", "b", "b")


@needs_tshark
def test_tshark_sees_exact_times_interfaces_and_comments(tmp_path):
    packets = [packet(ethernet(ip_udp(b"a")), 0.020051), (1.5, 101, ip_udp(b"b"), 29, PacketExtras("tun0"))]
    path = write(tmp_path / "a", packets, ["BAT x=1"])
    assert tshark(path, "frame.time_epoch", "frame.comment", "udp.payload", "frame.interface_name") == [
        "1766000000.020051000\tBAT x=1\t61\tunknown",
        "1.500000000\tBAT x=1\t62\ttun0",
    ]


@needs_tshark
def test_a_mass_of_comments_is_cut_to_what_tshark_reads(tmp_path):
    path = write(tmp_path / "a", [packet(ethernet(ip_udp(b"a")))], ["é" * 40_000] * 20)
    assert tshark(path, "frame.comment") == [("é" * 32_767 + ",") * 15 + "and 5 more"]


@pytest.mark.parametrize("hosts", HOSTS)
def test_a_conversation_reassembles_to_its_bytes_also_on_reused_ports(hosts):
    first, udp, second = reassemble(conversation(*hosts) + conversation(*hosts, START + 1)).streams
    for tcp in (first, second):
        assert (tcp.from_start, tcp.sent(0), tcp.sent(1), tcp.health.resends) == (True, BIG, b"odd", [0, 0])
        assert tcp.events[-2:] == [("close", 0, "fin"), ("close", 1, "fin")]
    assert (udp.sent(0), udp.sent(1)) == (b"same" * 4, b"reply" * 2)


@needs_tshark
def test_tshark_has_no_complaint_about_a_conversation(tmp_path):
    packets = [each for hosts in HOSTS for each in conversation(*hosts)]
    options = [f"-o{layer}.check_checksum:TRUE" for layer in ("ip", "tcp", "udp")]
    options += ["-Y", "(tcp.checksum.status == 1 || udp.checksum.status == 1) && !tcp.analysis.flags"]
    severities = tshark(write(tmp_path / "a", packets), "_ws.expert.severity", options=options)
    assert len(severities) == len(packets)
    warning = 0x600000
    assert max(int(level) for line in severities for level in line.split(",") if level) < warning


def test_a_datagram_that_ip_cannot_carry_is_refused():
    with pytest.raises(NetcordError, match="at most 65,507"):
        UdpConversation(Address("10.0.0.1", 1), Address("10.0.0.2", 2)).data(0, bytes(65_508), 0)
