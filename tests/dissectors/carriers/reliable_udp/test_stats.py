import json

from tests.dissectors.carriers.reliable_udp.test_reading import kcp
from tests.support.cli import run
from tests.support.packets import CLIENT, SERVER, ethernet, ip_udp, packet, pcap


def sent(end, number, stamp, time, payload=None):
    """A segment with this payload, or with none the acknowledgement of one."""
    data = bytearray(kcp(number, payload or b""))
    data[4], data[8] = 81 if payload else 82, stamp
    ends = (SERVER, CLIENT) if end else (CLIENT, SERVER)
    return packet(ethernet(ip_udp(bytes(data), *ends, ident=round(time * 1000))), time)


def test_stats_tell_the_round_trip_the_loss_and_each_channels_bytes(tmp_path):
    packets = [
        sent(0, 0, 1, 0.0, b"\xc1abc"),
        sent(1, 0, 1, 0.04),
        sent(0, 1, 2, 0.1, b"\xc1d"),
        sent(0, 1, 3, 0.3, b"\xc1d"),
        sent(1, 1, 3, 0.36),
        sent(0, 2, 4, 0.4, b"\xc1"),
        sent(1, 2, 4, 0.45),
        sent(1, 0, 9, 0.5, b"\xc1e"),
        sent(0, 0, 9, 0.51),
    ]
    (path := tmp_path / "game.pcap").write_bytes(pcap(packets))
    (connection,) = json.loads(run("stats", path, "--format", "json").out)["sessions"][0]["connections"]
    assert connection["round_trip"] == {"min": 0.05, "median": 0.06}
    assert connection["resends"] == {"client": 1, "server": 0}
    assert connection["loss"] == {"client": 0.25, "server": 0.0}
    assert connection["channels"] == [
        {"channel": 0, "from": "client", "messages": 3, "bytes": 7},
        {"channel": 0, "from": "server", "messages": 1, "bytes": 2},
    ]
    text = " ".join(run("stats", path).out.split())
    assert "1 resend by the client (25.0% lost) channel 0: client 3 messages, 7 bytes; server" in text
