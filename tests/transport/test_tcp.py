import random

import pytest

from analyzer import limits
from analyzer.transport import flows
from analyzer.transport.round_trips import ROUND_TRIP_SAMPLES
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
    reassemble,
)

BAT = bytes.fromhex("41000005")
BALL = bytes.fromhex("820001000005fffd")


def events(packets):
    (stream,) = reassemble(packets).streams
    assert stream.finished
    return stream.events


def data(end, payload):
    return ("data", end, payload)


@pytest.fixture(params=[(CLIENT, SERVER), (CLIENT6, SERVER6)], ids=["ipv4", "ipv6"])
def talk(request):
    return Dialogue(ends=request.param)


def test_ethernet_padding_is_no_data(talk):
    packets = [*talk.handshake(), talk.send(0, 0), talk.send(0, 0, BAT)]
    padded = [(time, 1, frame + bytes(6), length + 6, None) for time, _, frame, length, _ in packets]
    assert events(padded) == [data(0, BAT)]


def test_an_ip_length_of_zero_means_the_whole_frame(talk):
    assert events([*talk.handshake(), talk.send(0, 0, BALL * 250, length=0)]) == [data(0, BALL * 250)]


@pytest.mark.parametrize("handshake", [True, False])
def test_resends_reordering_and_overlap_across_the_wrap(handshake):
    talk, sent = Dialogue(isns=(2**32 - 11, 5)), bytes(range(24))
    packets = talk.handshake() if handshake else []
    packets += [talk.send(0, start, sent[start:stop]) for start, stop in [(0, 8), (16, 24), (4, 16), (0, 8)]]
    assert events(packets) == [data(0, sent[:8]), data(0, sent[8:16]), data(0, sent[16:])]


def test_held_bytes_take_the_time_of_the_packet_that_completes_them(talk):
    packets = [
        *talk.handshake(),
        talk.send(0, 1, b"b"),
        talk.send(1, 0, b"x"),
        talk.send(0, 0, b"a", after=9),
    ]
    (stream,) = reassemble(packets).streams
    assert stream.events == [data(1, b"x"), data(0, b"a"), data(0, b"b")]
    assert stream.stamps[1:] == [(packets[-1][0], 6)] * 2


def test_a_capture_with_no_handshake_and_a_lost_segment(talk):
    packets = [talk.send(0, 3, BALL[3:])] + [talk.send(0, 8 * n, BALL) for n in range(1, 42) if n != 21]
    (stream,) = reassemble(packets).streams
    assert not stream.from_start
    assert stream.events == [data(0, BALL[3:]), *[data(0, BALL)] * 20, ("gap", 0, 8), *[data(0, BALL)] * 20]
    assert stream.stamps[22:] == [(packets[n][0], n + 1) for n in range(21, 41)]


def test_reordering_at_the_very_start(talk):
    assert events([talk.send(0, 2, b"cd"), talk.send(0, 0, b"ab")]) == [data(0, b"ab"), data(0, b"cd")]


def test_a_joined_dialogue_flows_as_soon_as_both_ends_have_spoken(talk):
    run = Run([talk.send(0, 0, b"ab"), talk.send(1, 0, b"xy", acked=2)])
    assert run.streams[0].events == [data(0, b"ab"), data(1, b"xy")]
    assert [frame for _, frame in run.streams[0].stamps] == [1, 2]


def test_the_syn_ack_may_come_first(talk):
    syn, syn_ack, ack = talk.handshake()
    (stream,) = reassemble([syn_ack, syn, ack, talk.send(0, 0, BAT)]).streams
    assert (stream.ends, stream.from_start, stream.events) == (talk.ends, True, [data(0, BAT)])


def test_data_may_come_before_the_handshake(talk):
    packets = [talk.send(0, 2, b"cd"), *talk.handshake(), talk.send(0, 0, b"ab")]
    assert events(packets) == [data(0, b"ab"), data(0, b"cd")]


def test_a_lost_syn_ack_does_not_hide_a_lost_greeting(talk):
    syn, _, ack = talk.handshake()
    assert events([syn, ack, talk.send(1, 4, b"late")]) == [("gap", 1, 4), data(1, b"late")]


def test_data_on_a_syn_is_fed_once(talk):
    packets = [talk.send(0, -1, b"hi", flags=SYN), talk.send(1, -1, flags=SYN | ACK), talk.send(0, 0, b"hi!")]
    assert events(packets) == [data(0, b"hi"), data(0, b"!")]


def test_a_reply_captured_before_its_request_follows_it(talk):
    packets = [*talk.handshake(), talk.send(1, 0, b"pong", acked=4), talk.send(0, 0, b"ping")]
    (stream,) = reassemble(packets).streams
    assert stream.events == [data(0, b"ping"), data(1, b"pong")]
    assert [frame for _, frame in stream.stamps] == [5, 5]


def test_an_acknowledged_hole_is_given_up_before_the_reply_to_it(talk):
    packets = [*talk.handshake(), talk.send(0, 2, b"cd"), talk.send(1, 0, b"ok", acked=4)]
    run = Run([*packets, talk.send(0, 4, b"ef", acked=2, after=0.2)])
    assert run.streams[0].events == [("gap", 0, 2), data(0, b"cd"), data(1, b"ok"), data(0, b"ef")]
    assert [frame for _, frame in run.streams[0].stamps] == [4, 4, 5, 6]


def test_a_request_known_only_from_its_reply_is_a_gap_before_it(talk):
    assert events([*talk.handshake(), talk.send(1, 0, b"ok", acked=4)]) == [("gap", 0, 4), data(1, b"ok")]


@pytest.mark.parametrize("witness", [(1, 0, 8), (0, 8, 0)])
def test_lost_last_bytes_are_a_gap(talk, witness):
    end, offset, acked = witness
    assert events([*talk.handshake(), talk.send(end, offset, acked=acked)]) == [("gap", 0, 8)]


def test_an_old_loss_does_not_take_a_fresh_reordering_with_it(talk):
    packets = [*talk.handshake(), talk.send(1, 0, b"ok", acked=2), talk.send(0, 4, b"ef", after=0.09)]
    packets += [talk.send(0, 2, b"cd", after=0.02)]
    assert events(packets) == [("gap", 0, 2), data(1, b"ok"), data(0, b"cd"), data(0, b"ef")]


def test_a_lost_fin_is_no_gap(talk):
    packets = [*talk.handshake(), talk.send(1, 0, b"bye", acked=1), talk.send(0, 1, acked=3)]
    assert events(packets) == [data(1, b"bye")]


def test_one_direction_alone_has_no_gaps_for_the_other(talk):
    packets = [
        talk.send(1, -1, flags=SYN | ACK),
        talk.send(1, 0, b"a", acked=50),
        talk.send(1, 1, b"b", acked=90),
    ]
    assert Run(packets).streams[0].events == events(packets) == [data(1, b"a"), data(1, b"b")]


def test_a_hole_that_nobody_acknowledges_is_given_up_in_time(talk):
    run = Run(
        [*talk.handshake(), talk.send(0, 1, b"b"), talk.send(0, 2, b"c", after=limits.HOLE_SECONDS - 1)]
    )
    assert run.streams[0].events == []
    run.table.feed([talk.send(0, 3, b"d", after=2)])
    assert run.streams[0].events == [("gap", 0, 1), data(0, b"b"), data(0, b"c"), data(0, b"d")]


def test_a_silent_live_source_gives_up_a_hole(talk, monkeypatch):
    monkeypatch.setattr(flows, "monotonic", lambda: 100)
    run = Run([*talk.handshake(), talk.send(0, 1, b"b")])
    run.table.idle()
    assert run.streams[0].events == []
    monkeypatch.setattr(flows, "monotonic", lambda: 101 + limits.HOLE_SECONDS)
    run.table.idle()
    assert run.streams[0].events == [("gap", 0, 1), data(0, b"b")]


def test_bytes_that_come_after_their_gap_are_noted(talk):
    packets = [*talk.handshake(), talk.send(0, 2, b"cd"), talk.send(0, 0, b"ab", after=100)]
    assert events(packets) == [("gap", 0, 2), data(0, b"cd"), ("fault", 0, "capture.late-bytes")]


def test_a_keep_alive_byte_is_neither_data_nor_a_resend(talk):
    packets = [
        *talk.handshake(),
        talk.send(0, 0, b"ab"),
        talk.send(1, 0, acked=2),
        talk.send(0, 1, b"\0", after=9),
    ]
    (stream,) = reassemble(packets).streams
    assert (stream.events, stream.health.resends) == ([data(0, b"ab")], [0, 0])


def test_a_keep_alive_byte_does_not_fill_a_hole(talk):
    packets = [*talk.handshake(), talk.send(1, 0, acked=4), talk.send(0, 3, b"\0", after=9)]
    assert events(packets) == [("gap", 0, 4)]


def test_a_payload_cut_by_the_snaplen_is_its_bytes_and_a_gap(talk):
    packets = [*talk.handshake(), talk.send(0, 0, BALL, snaplen=-5), talk.send(0, 8, BAT)]
    assert events(packets) == [data(0, BALL[:3]), ("gap", 0, 5), data(0, BAT)]


def test_a_fin_waits_for_its_data_and_the_last_one_finishes_the_stream(talk):
    packets = [*talk.handshake(), talk.send(0, 2, flags=FIN | ACK), talk.send(0, 0, b"ab")]
    run = Run([*packets, talk.send(1, 0, b"ok", acked=3, flags=FIN | ACK)])
    assert run.streams[0].events == [data(0, b"ab"), ("close", 0, "fin"), data(1, b"ok"), ("close", 1, "fin")]
    assert run.streams[0].finished
    run.table.feed(
        [talk.send(0, 3, acked=3), talk.send(1, 0, b"ok", flags=FIN | ACK), talk.send(0, 3, flags=RST)]
    )
    assert len(run.streams) == 1


def test_data_in_flight_at_a_reset_is_kept(talk):
    run = Run([*talk.handshake(), talk.send(0, 0, b"why", flags=RST), talk.send(1, 0, b"ok")])
    assert run.streams[0].events == [("close", 0, "reset"), data(1, b"ok")]
    run.table.feed([talk.send(1, 0, b"ok", after=2)])
    assert [stream.finished for stream in run.streams] == [True]


def test_a_reset_that_the_peers_ignored_loses_nothing(talk):
    packets = [*talk.handshake(), talk.send(0, 0, flags=RST), talk.send(0, 0, BAT), talk.send(0, 4, BAT)]
    assert b"".join(stream.sent(0) for stream in reassemble(packets).streams) == BAT * 2


@pytest.mark.parametrize("late_at", range(5, 10))
@pytest.mark.parametrize("late", [0, 1, 3, 4], ids=["syn", "syn-ack", "data", "reset"])
def test_reused_ports_make_two_connections_whatever_comes_late(late, late_at):
    first, second = Dialogue(), Dialogue(isns=(5000, 7000), time=0.01)
    packets = [*first.handshake(), first.send(0, 0, BAT), first.send(0, 4, flags=RST)]
    packets += [*second.handshake(), second.send(1, 0, b"HELO"), second.send(0, 0, b"NAME", acked=4)]
    packets.insert(late_at, (packets[late_at][0], *packets[late][1:]))
    assert [stream.events for stream in reassemble(packets).streams] == [
        [data(0, BAT), ("close", 0, "reset")],
        [data(1, b"HELO"), data(0, b"NAME")],
    ]


@pytest.mark.parametrize("isns", [(1000, 900_000), (2**31, 2**30)])
@pytest.mark.parametrize("handshake", [True, False])
def test_a_second_connection_is_known_by_a_handshake_or_by_its_numbers(isns, handshake):
    first, second = Dialogue(), Dialogue(isns=isns, time=0.01)
    packets = [*first.handshake(), first.send(0, 0, BAT), first.send(0, 4, flags=RST)]
    packets += [*second.handshake()[: 3 * handshake], second.send(0, 0, BAT)]
    is_resend = isns == first.isns and not handshake
    assert [stream.sent(0) for stream in reassemble(packets).streams] == [BAT] * (1 if is_resend else 2)


@pytest.mark.parametrize("offset", [2**30, 2**31, -(2**30)])
def test_a_fin_with_a_wild_number_changes_nothing(talk, offset):
    packets = [*talk.handshake(), talk.send(0, offset, flags=FIN | ACK), talk.send(0, 0, BAT, after=99)]
    assert events(packets) == [data(0, BAT)]


def test_data_after_a_wild_jump_starts_a_new_connection(talk):
    packets = [*talk.handshake(), talk.send(0, 0, BAT), talk.send(0, 4 + limits.SEQUENCE_JUMP, BALL)]
    assert [stream.events for stream in reassemble(packets).streams] == [[data(0, BAT)], [data(0, BALL)]]


def test_resends_are_counted_and_packets_captured_twice_are_not(talk):
    packets = [*talk.handshake(), talk.send(0, 0, BAT)]
    packets += [packets[-1], talk.send(0, 0, BAT, after=0.2)]
    (stream,) = reassemble(packets).streams
    assert (stream.events, stream.health.resends) == ([data(0, BAT)], [1, 0])


def test_round_trips_are_a_bounded_sample(talk):
    packets = talk.handshake()
    for n in range(2000):
        packets += [talk.send(0, n, b"x"), talk.send(1, 0, acked=n + 1, after=0.03 if n < 1000 else 0.05)]
    samples = [round(sample, 3) for sample in reassemble(packets).streams[0].health.round_trips[0]]
    assert len(samples) <= ROUND_TRIP_SAMPLES
    assert min(samples.count(0.03), samples.count(0.05)) > 40


def test_an_unwanted_stream_is_only_counted_and_closed(talk):
    run = Run(talk.handshake())
    stream = run.streams[0]
    stream.wanted = False
    run.table.feed(
        [talk.send(0, 0, BALL), talk.send(0, 8, BAT, flags=FIN | ACK), talk.send(1, 0, flags=FIN | ACK)]
    )
    assert (stream.sent(0), stream.unwanted_bytes, stream.finished) == (b"", 12, True)


@pytest.mark.parametrize("limit", ["HELD_BYTES_PER_CONNECTION", "HELD_BYTES"])
def test_too_much_behind_a_hole_gets_a_note_and_the_rest_goes_on(talk, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10_000)
    run = Run([*talk.handshake(), *(talk.send(0, 1000 * n, bytes(1000)) for n in range(1, 20))])
    expected = [("fault", 0, "capture.reassembly-limit"), ("gap", 0, 1000), *[data(0, bytes(1000))] * 19]
    assert run.streams[0].events == expected


@pytest.mark.parametrize("seed", range(150))
def test_a_bad_capture_of_a_good_dialogue_keeps_every_byte_in_its_place(seed):
    """Whatever is lost, doubled or swapped, each captured byte is fed at its offset, in causal order."""
    chance = random.Random(seed)
    talk = Dialogue(isns=(2**32 - chance.randrange(400), chance.randrange(2**32)))
    sent, captured, packets, needs = [b"", b""], [set(), set()], talk.handshake(), {}
    loss = chance.choice([0, 0.05, 0.4])
    for number in range(80):
        end, payload = chance.randrange(2), chance.randbytes(chance.choice([0, 2, 3, 20]))
        offset, flags = len(sent[end]), ACK
        if number >= 78:
            end, offset, flags = number % 2, len(sent[number % 2]), FIN | ACK
        packet = talk.send(
            end, offset, payload, acked=len(sent[1 - end]), flags=flags, after=chance.random() / 100
        )
        needs[end, offset] = len(sent[1 - end])
        sent[end] += payload
        if flags & FIN or chance.random() >= loss:
            captured[end].update(range(offset, offset + len(payload)))
            packets += [packet] * chance.choice([1, 1, 2])
    times = [packet[0] for packet in packets]
    packets.sort(key=lambda packet: packet[0] + (packet[0] > START + 0.004) * chance.random() * 0.03)
    position, fed = [0, 0], [set(), set()]
    for kind, end, value in events(
        [(time, *packet[1:]) for time, packet in zip(times, packets, strict=True)]
    ):
        if kind == "data":
            assert sent[end].startswith(value, position[end])
            assert position[1 - end] >= needs[end, position[end]]
            fed[end].update(range(position[end], position[end] + len(value)))
        position[end] += len(value) if kind == "data" else value if kind == "gap" else 0
    assert (fed, position) == (captured, [len(sent[0]), len(sent[1])])
