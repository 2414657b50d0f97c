"""Live capture, on loopback and of the test's own port alone."""

import socket
import sys
from contextlib import closing

import pytest

from analyzer.capture import sniffer, taps
from analyzer.capture.sniffer import Sniffer, list_interfaces
from dissectors.toolkit import NetcordError
from tests.support.packets import reassemble

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="written for Linux's loopback")


@pytest.fixture
def own():
    """A UDP socket that talks to itself."""
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.connect(udp.getsockname())
        yield udp


def sniff(own, warn=pytest.fail):
    try:
        return closing(Sniffer(["lo"], f"udp port {own.getsockname()[1]}", warn=warn))
    except NetcordError as error:
        if "privileges." in str(error).split("Or go")[0] or "libpcap" in str(error):
            pytest.skip(str(error))
        raise


def until(live, last):
    packets = []
    for batch in live:
        packets += batch
        if packets and packets[-1][2].endswith(last):
            return packets
    return packets


def test_loopback_packets_appear_once_and_whole(own):
    payloads = [b"one", bytes(65507), b"last"]
    with sniff(own) as live:
        assert next(iter(live)) == []
        for payload in payloads:
            own.send(payload)
        packets = until(live, b"last")
    assert [packet[2][42:] for packet in packets] == payloads
    assert {packet[4].interface for packet in packets} == {"lo"}
    assert reassemble(packets).streams[0].sent(0) == b"".join(payloads)


def test_the_portable_tap_gives_the_same_frames(own, monkeypatch):
    monkeypatch.setattr(sniffer, "LinuxTap", lambda name, bpf, _: taps.Tap(name, bpf, False))
    with sniff(own) as live:
        own.send(b"last")
        assert reassemble(until(live, b"last")).streams[0].sent(0) == b"last"


def test_kernel_drops_are_reported(own, monkeypatch):
    monkeypatch.setattr(taps, "_KERNEL_BUFFER_BYTES", 4096)
    warnings = []
    with sniff(own, warnings.append):
        for _ in range(200):
            own.send(bytes(1000))
    assert len(warnings) == 1
    assert "The kernel dropped" in warnings[0]


def test_loopback_is_listed_with_its_address():
    assert any(each.up and "127.0.0.1" in each.addresses for each in list_interfaces())


def test_an_unknown_interface_gets_a_suggestion():
    with pytest.raises(NetcordError, match=r"no interface 'loo'\. Did you mean lo"):
        Sniffer(["loo"], "port 1", warn=pytest.fail)


def test_a_display_filter_is_told_from_a_capture_filter():
    with pytest.raises(NetcordError, match=r"(bad capture filter|needs libpcap).*-Y"):
        Sniffer(["lo"], "tcp.port == 5432", warn=pytest.fail)


@pytest.mark.parametrize(
    ("error", "advice"),
    [(PermissionError(1, "Operation not permitted"), "sudo.*netcord proxy"), (ImportError(), "apt install")],
)
def test_a_refusal_says_what_to_do(monkeypatch, error, advice):
    def refuse(*_):
        raise error

    monkeypatch.setattr(sniffer, "LinuxTap", refuse)
    with pytest.raises(NetcordError, match=advice):
        Sniffer(["lo"], "port 1", warn=pytest.fail)
