import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer import limits
from analyzer.transport import udp
from tests.support.packets import (
    ACK,
    CLIENT,
    CLIENT6,
    FIN,
    RST,
    SERVER,
    SERVER6,
    START,
    SYN,
    Dialogue,
    Run,
    ethernet,
    ip_udp,
    packet,
    reassemble,
)


def datagram(payload, time=0.0, source=CLIENT, destination=SERVER, snaplen=None, **options):
    return packet(ethernet(ip_udp(payload, source, destination, **options)), time, snaplen=snaplen)


def test_a_flow_joins_both_directions_and_outlasts_a_long_pause():
    run = reassemble([datagram(b"a"), datagram(b"", 1), datagram(b"b", 3600, SERVER, CLIENT)])
    (stream,) = run.streams
    assert (stream.ends, stream.events) == ((CLIENT, SERVER), [("data", 0, b"a"), ("data", 1, b"b")])
    assert (run.table.packets, run.table.first_time, run.table.last_time) == (3, START, START + 3600)


@pytest.mark.parametrize(
    ("packets", "expected"),
    [
        ([(b"a", 0, 7), (b"a", 10e-6, 7), (b"a", 0.02, 7)], b"aa"),
        ([(b"a", 0, 7), (b"a", 10e-6, 8)], b"aa"),
        ([(b"a", 0, 7), (b"b", 10e-6, 8), (b"a", 0.002, 7), (b"b", 0.002, 8)], b"ab"),
        ([(b"a", 0, 0), (b"a", 10e-6, 0), (b"a", 0.001, 0)], b"aa"),
        ([(b"a", 0, 1), (b"b", 0.001, 1), (b"b", 0.002, 1)], b"abb"),
    ],
    ids=["copy and repeat", "new id", "burst", "id 0", "constant id"],
)
def test_a_datagram_captured_twice_counts_once(packets, expected):
    run = reassemble(datagram(payload, time, ident=ident) for payload, time, ident in packets)
    assert run.streams[0].sent(0) == expected


def test_in_ipv6_only_time_tells_a_copy_from_a_repeat():
    run = reassemble(datagram(b"a", time, CLIENT6, SERVER6) for time in (0, 10e-6, 0.001))
    assert run.streams[0].sent(0) == b"aa"


@pytest.mark.parametrize("ends", [(CLIENT, SERVER), (CLIENT6, SERVER6)], ids=["4", "6"])
def test_copies_that_a_second_interface_writes_later_count_once(ends):
    burst = [datagram(b"a", n / 100, *ends, ident=n + 1) for n in range(100)]
    copies = [(time + 20e-6, *rest) for time, *rest in burst]
    assert reassemble(burst + copies).streams[0].sent(0) == b"a" * 100


def test_only_the_latest_datagrams_are_remembered(monkeypatch):
    monkeypatch.setattr(udp, "REMEMBERED_DATAGRAMS", 2)
    run = reassemble(datagram(bytes([letter]), ident=letter) for letter in b"abcdedca")
    assert run.streams[0].sent(0) == b"abcdea"


def test_such_copies_of_segments_are_no_resends():
    talk = Dialogue()
    start, burst = talk.handshake(), [talk.send(0, n, b"a") for n in range(100)]
    (stream,) = reassemble(start + burst + burst).streams
    assert (stream.sent(0), stream.health.resends) == (b"a" * 100, [0, 0])


def test_a_cut_datagram_gives_its_beginning_a_gap_and_one_warning():
    run = reassemble(datagram(b"abcdef", time, snaplen=46) for time in (0, 1))
    assert run.streams[0].events == [("data", 0, b"abcd"), ("gap", 0, 2)] * 2
    assert ["cut packets to 46 bytes" in warning for warning in run.warnings] == [True]


def test_an_unwanted_flow_is_only_counted():
    run = Run([datagram(b"a")])
    run.streams[0].wanted = False
    run.table.feed([datagram(b"bcd", 1), datagram(b"efgh", 2, snaplen=-1)])
    assert (run.streams[0].sent(0), run.streams[0].unwanted_bytes) == (b"a", 7)


def test_every_packet_is_reported_with_its_stream_even_after_the_close():
    talk, seen = Dialogue(), []
    packets = [*talk.handshake(), talk.send(0, 0, flags=FIN | ACK), talk.send(1, 0, acked=1, flags=FIN | ACK)]
    packets += [talk.send(0, 1, acked=1), packet(ethernet(bytes(28), 0x0806))]
    run = reassemble(packets, on_packet=lambda *call: seen.append(call))
    assert seen == list(zip(range(1, 8), packets, [*run.streams * 6, None], strict=True))


def test_a_paused_game_outlasts_a_flood_of_short_flows(monkeypatch):
    monkeypatch.setattr(limits, "TRACKED_FLOWS", 16)
    run = Run(datagram(bytes([n]), n / 100) for n in range(20))
    for port in range(200):
        run.table.feed([datagram(b"x", 1 + port, ("10.0.0.9", port))])
        assert sum(not stream.finished for stream in run.streams) <= 16
    run.table.feed([datagram(b"!", 300)])
    assert run.streams[0].sent(0) == bytes(range(20)) + b"!"
    assert run.streams[1].events[-1] == ("fault", 0, "capture.flow-limit")


def test_unwanted_flows_are_forgotten_first_and_without_a_note(monkeypatch):
    monkeypatch.setattr(limits, "TRACKED_FLOWS", 4)
    run = Run(datagram(b"x", port, ("10.0.0.9", port)) for port in range(4))
    run.streams[2].wanted = False
    run.table.feed([datagram(b"x", 9)])
    assert [(stream.finished, len(stream.events)) for stream in run.streams] == [
        (n == 2, 1) for n in range(5)
    ]


def test_only_the_latest_ended_connections_are_remembered(monkeypatch):
    monkeypatch.setattr(limits, "ENDED_CONNECTIONS", 2)
    talks = [Dialogue(ends=(("10.0.0.9", port), SERVER)) for port in range(3)]
    run = Run(talk.send(end, 0, flags=RST) for talk in talks for end in (0, 1))
    run.table.feed([talk.send(0, 0) for talk in reversed(talks)])
    assert [stream.ends[0].port for stream in run.streams] == [0, 1, 2, 0]


OFFSETS = st.integers(-2, 12) | st.sampled_from([70_000, 2**27, 2**31 - 1, 2**31, -(2**27)])
SEGMENTS = st.tuples(
    st.integers(0, 1),
    OFFSETS,
    st.binary(max_size=4),
    OFFSETS,
    st.sampled_from([ACK] * 6 + [0, SYN, SYN | ACK, FIN | ACK, RST, RST | ACK, SYN | FIN | RST]),
    st.sampled_from([0, 0.001, 0.001, 0.2, 7, 300, -5]),
    st.sampled_from([None, None, None, -1]),
)


@given(st.booleans(), st.lists(SEGMENTS, min_size=10, max_size=60), st.integers(0, 99))
def test_any_run_of_segments_ends_cleanly(handshake, segments, unwanted_at):
    talk = Dialogue()
    run = Run(talk.handshake() if handshake else [])
    for number, (end, offset, payload, acked, flags, after, snaplen) in enumerate(segments):
        run.table.feed(
            [talk.send(end, offset, payload, acked=acked, flags=flags, after=after, snaplen=snaplen)]
        )
        if number == unwanted_at:
            run.streams[-1].wanted = False
    run.table.finish()
    for stream in run.streams:
        assert stream.finished
        for end in (0, 1):
            kinds = [kind for kind, sender, _ in stream.events if sender == end and kind != "fault"]
            assert "close" not in kinds[:-1]
