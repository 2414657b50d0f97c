"""With no rule the proxy is invisible, and with rules it still keeps to the stream's order and ends."""

import gc
import random
import tracemalloc

import pytest

from analyzer.proxy.injection import inject
from analyzer.proxy.relay.core import ProxyCore
from analyzer.proxy.relay.forwarder import STALL_SECONDS
from analyzer.proxy.relay.queues import QUEUED_BYTES
from dissectors.toolkit import Message, NetcordError, Protocol, Session, Tag, UInt
from tests.support.relayed import BALL, BAT, INIT, Bench, bat

HELO = b"HELO 1.0 50 16 ann\r\n"


@pytest.mark.parametrize("protocol", [None, "pong", "raw"])
def test_with_no_rule_each_write_goes_through_at_once_as_it_is(protocol):
    line = Bench(protocol=protocol).connect()
    writes = [INIT[:1], INIT[1:] + BAT + BALL[:3], BALL[3:], b"\xff\xff"]
    for count, data in enumerate(writes, 1):
        line.client(data)
        assert line.got("server") == writes[:count]


@pytest.mark.parametrize("rules", [(), ("drop chance 0%",), ("drop if type == SERV",)])
def test_a_server_that_speaks_first_is_forwarded_at_once(rules):
    line = Bench(*rules).connect()
    line.server(HELO)
    assert line.got("client") == [HELO]


def test_an_unknown_protocol_is_relayed_and_shown_as_data():
    bench = Bench()
    line = bench.connect()
    line.client(b"\xde\xad\xbe\xef")
    bench.wait(1)
    assert [(event.kind, event.raw) for event in bench.traffic] == [("data", b"\xde\xad\xbe\xef")]


def test_writes_keep_their_boundaries_under_a_rule():
    bench = Bench("set position = 1", "delay 100ms")
    line = bench.connect()
    line.client(INIT, BAT + BALL + BAT, BALL, every=0.01)
    bench.wait()
    assert line.got("server") == [INIT, bat(1) + BALL + bat(1), BALL]


def test_a_half_close_follows_the_delayed_data_and_the_reply_still_arrives():
    bench = Bench("delay 200ms", protocol="sppbtp")
    line = bench.connect()
    line.client(b"QUIT\r\n")
    line.hang_up("client")
    bench.wait(0.19)
    assert line.got("server") == []
    bench.wait(0.1)
    assert line.got("server") == [b"QUIT\r\n", "fin"]
    line.server(b"DONE bye\r\n")
    line.hang_up("server")
    assert not line.is_done
    bench.wait()
    assert line.got("client") == [b"DONE bye\r\n", "fin"]
    assert line.is_done
    assert not bench.core.relays


def test_a_reset_stays_a_reset_and_follows_the_data():
    bench = Bench("delay 50ms")
    line = bench.connect()
    line.client(BAT)
    line.server(BALL)
    line.hang_up("client", "reset")
    bench.wait()
    assert line.got("server") == [BAT, "reset"]
    assert line.got("client") == []
    assert line.is_done


def test_a_reset_after_a_fin_passes_too():
    bench = Bench()
    line = bench.connect()
    line.hang_up("client")
    line.hang_up("client", "reset")
    bench.wait()
    assert line.got("server") == ["fin", "reset"]
    assert line.is_done


def test_part_of_a_message_is_delivered_before_the_close():
    line = Bench("set x = 1", protocol="pong").connect()
    line.client(BALL[:3])
    line.hang_up("client")
    assert line.got("server") == [BALL[:3], "fin"]


def test_a_message_that_never_ends_is_passed_on_and_the_next_is_edited_again():
    bench = Bench("set position = 1")
    line = bench.connect()
    line.client(INIT, BAT[:3])
    line.server(BAT)
    assert line.got("client") == [bat(1)]
    bench.wait(STALL_SECONDS + 0.01)
    assert line.got("server") == [INIT, BAT[:3]]
    line.client(BAT[3:] + BAT)
    assert line.stream("server") == INIT + BAT + bat(1)


@pytest.mark.parametrize("seed", range(20))
def test_edits_do_not_depend_on_where_tcp_cuts_the_stream(seed):
    chooser = random.Random(seed)
    messages = [INIT, *chooser.choices([BAT, BALL], k=30)]
    stream = b"".join(messages)
    cuts = [0, *sorted(chooser.sample(range(1, len(stream)), 25)), len(stream)]
    bench = Bench("set position = 7", "duplicate if type == BALL_UPDATE")
    line = bench.connect()
    line.client(*(stream[a:b] for a, b in zip(cuts, cuts[1:], strict=False)), every=0.01)  # noqa: RUF007
    expected = {INIT: INIT, BAT: bat(7), BALL: BALL * 2}
    assert line.stream("server") == b"".join(expected[one] for one in messages)


@pytest.mark.parametrize("seed", range(30))
def test_no_byte_is_lost_while_rules_come_and_go_and_peers_stall(seed):
    chooser = random.Random(seed)
    bench = Bench(protocol=chooser.choice([None, "pong", "sppbtp", "panic"]))
    line = bench.connect()
    parts = [BAT, BALL, INIT, HELO, b"SERV 3", b"\xff", b"\0" * 9]
    sent = {"client": b"", "server": b""}
    rules = []
    for _ in range(60):
        side = chooser.choice(list(sent))
        data = b"".join(chooser.choices(parts[: chooser.choice([2, 2, 7])], k=3))
        cut = chooser.randrange(1, len(data))
        getattr(line, side)(data[:cut], data[cut:], every=chooser.choice([0, 0.01, 0.01, 1.5]))
        sent[side] += data
        if chooser.random() < 0.15:
            rules.append(bench.chain.add(chooser.choice(["delay 30ms", "split 3", "delay 5ms every 2"])))
        while rules and chooser.random() < 0.15:
            bench.chain.remove(rules.pop())
    line.hang_up("client")
    line.hang_up("server")
    bench.wait()
    assert (line.stream("server"), line.stream("client")) == (sent["client"], sent["server"])
    assert line.is_done
    for side, data in sent.items():
        shown = b"".join(event.raw for event in bench.traffic if event.peer.side == side)
        assert shown.endswith(data[-8:])


def test_a_rule_added_in_the_middle_of_a_message_begins_with_the_next():
    bench = Bench(protocol="pong")
    line = bench.connect()
    line.client(INIT, BAT[:2])
    bench.chain.add("set position = 1")
    line.client(BAT[2:] + BAT)
    assert line.stream("server") == INIT + BAT + bat(1)


def test_a_rule_added_later_names_the_protocol_of_an_undecided_connection():
    bench = Bench()
    line = bench.connect()
    line.client(BAT, every=1)
    bench.chain.add("set position = 1")
    bench.core.rules_changed(bench.time)
    line.client(BAT)
    assert line.got("server") == [BAT, bat(1)]


def test_a_typed_injection_waits_for_the_end_of_a_forwarded_part():
    bench = Bench(protocol="pong")
    line = bench.connect()
    line.client(INIT, BALL[:3])
    injected = inject(bench.core, "BAT_UPDATE position=9 velocity=5", "server", None, bench.time)
    assert injected == (0, bat(9), True)
    line.client(BALL[3:5], BALL[5:] + BALL)
    assert line.stream("server") == INIT + BALL + bat(9) + BALL


def test_injection_asks_for_a_connection_only_where_several_fit():
    bench = Bench()
    with pytest.raises(NetcordError, match="no open connection"):
        inject(bench.core, "00", "client", None, bench.time)
    pong, text = bench.connect(), bench.connect()
    pong.client(INIT, *[BAT, BALL] * 6, every=0.02)
    text.server(HELO)
    text.client(b"NAME 1.0 bob\r\n", every=1)
    inject(bench.core, 'MISS text="hi"', "server", None, bench.time)
    assert text.got("server")[-1] == b"MISS hi\r\n"
    with pytest.raises(NetcordError, match=r"2 connections fit: choose one with --conn N\n  0: pong"):
        inject(bench.core, "41 00 00 05", "client", None, bench.time)
    with pytest.raises(NetcordError, match="connection 5 isn't open"):
        inject(bench.core, "41", "client", 5, bench.time)
    inject(bench.core, "41 00 00 05", "client", 0, bench.time)
    assert pong.got("client") == [BAT]
    assert bench.traffic[-1].type == "BAT_UPDATE"


def test_a_full_queue_pauses_only_its_own_sender_until_it_has_drained():
    bench = Bench("delay 1s if from == client", protocol="raw")
    line = bench.connect()
    sent = 0
    while not line.paused[0]:
        line.client(bytes(60_000))
        sent += 60_000
        assert sent < 2 * QUEUED_BYTES
    line.server(b"still flowing")
    assert (line.got("client"), line.paused[1]) == ([b"still flowing"], False)
    bench.wait()
    assert (len(line.stream("server")), line.paused) == (sent, [False, False])


def test_a_slow_reader_pauses_only_who_writes_to_it():
    line = Bench().connect()
    line.relay.blocked(1, True)
    assert line.paused == [True, False]
    line.relay.blocked(1, False)
    assert line.paused == [False, False]


def test_delayed_datagrams_past_the_limit_are_dropped_with_a_notice():
    bench = Bench("delay 1s", protocol="raw")
    line = bench.connect("udp")
    line.client(*[bytes(60_000)] * 100)
    bench.wait()
    assert QUEUED_BYTES <= len(line.stream("server")) + 60_000 < QUEUED_BYTES + 130_000
    assert ["being dropped" in notice for notice in bench.notices] == [True]


def test_a_udp_game_outlives_a_long_pause():
    bench = Bench()
    line = bench.connect("udp")
    line.client(b"before", b"", every=3600)
    line.client(b"after")
    assert (line.got("server"), line.is_done) == ([b"before", b"", b"after"], False)


@pytest.mark.parametrize("rules", [(), ("set position = 1", "delay 30ms jitter 10ms")])
def test_memory_stays_flat_however_many_messages_pass(rules):
    bench = Bench(*rules, protocol="pong")
    bench.core = ProxyCore(bench.chain, lambda events: None, print)
    line = bench.connect()
    line.write = lambda end, data: None

    def retained_after(count):
        line.client(*[BAT] * count, every=0.002)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    line.client(INIT)
    tracemalloc.start()
    try:
        before, after = retained_after(500), retained_after(5000)
    finally:
        tracemalloc.stop()
    assert after - before < 20_000


def test_stopping_delivers_what_was_only_delayed():
    bench = Bench("delay 10s", "hold if from == server")
    line = bench.connect()
    line.client(BAT)
    line.server(BALL)
    bench.core.finish(bench.time)
    assert (line.got("server"), line.got("client"), line.is_done) == ([BAT], [], True)


def test_a_fault_in_a_protocols_own_code_leaves_the_bytes_flowing():
    class Ping(Message):
        kind = Tag(1, bits=8)
        n = UInt(bits=8)

    class Touchy(Session):
        def message(self, peer, message, time):
            1 / message.n

    class Game(Protocol):
        name, messages, session = "game", [Ping], Touchy

    bench = Bench("set n = n + 1 if n > 0", load=[Game])
    line = bench.connect()
    line.client(b"\x01\x01\x01", b"\x00", b"\x01\x05")
    assert line.stream("server") == b"\x01\x02\x01\x00\x01\x05"
    assert "ZeroDivisionError" in bench.notices[0]


def test_an_injected_message_names_the_protocol_and_so_finds_the_boundary():
    bench = Bench()
    line = bench.connect()
    line.client(BALL[:3], every=1)
    inject(bench.core, "BAT_UPDATE position=9 velocity=5", "server", None, bench.time)
    line.client(BALL[3:])
    assert line.stream("server") == BALL + bat(9)


def test_a_direction_that_no_rule_can_touch_waits_for_no_message():
    line = Bench("set action_type = quit").connect()
    line.server(b"\x01\x01")
    assert line.got("client") == [b"\x01\x01"]


def test_a_message_that_only_the_next_write_ends_still_leaves_in_a_write_of_its_own():
    line = Bench("set xttm = 9").connect()
    line.client(*[b"BALL 3 4 5 1\0".ljust(64, b"z")] * 2, every=0.03)
    assert line.got("server") == [b"BALL 3 9 5 1\0".ljust(64, b"z")] * 2
