"""Each action of the rule language, and how rules combine."""

import pytest

from analyzer.output.records import record
from analyzer.proxy.relay.queues import REORDER_SECONDS
from dissectors.toolkit import NetcordError
from tests.support.relayed import BALL, BAT, INIT, Bench, bat


def delivered(rules, *writes, **choices):
    bench = Bench(*rules, **choices)
    line = bench.connect()
    line.client(*writes, every=0.02)
    bench.wait()
    return line.got("server")


def test_set_edits_the_very_first_message_and_records_both_versions():
    bench = Bench("set y = 1023 - y, vy = -vy if type == BALL_UPDATE")
    line = bench.connect()
    line.client(BALL)
    assert line.got("server") == [bytes.fromhex("82 00 02 ff 00 05 00 03")]
    shown = record(bench.traffic[0])
    assert (shown["raw"], shown["fields"]["y"]) == (BALL.hex(), 256)
    assert (shown["proxy"]["actions"], shown["proxy"]["raw"]) == (["set"], "820002ff00050003")
    assert shown["proxy"]["rules"] == ["set y = 1023 - y, vy = -vy if type == BALL_UPDATE"]


def test_the_assignments_of_one_set_are_simultaneous():
    assert delivered(["set vx = vy, vy = vx"], BALL) == [bytes.fromhex("82 00 01 00 ff fd 00 05")]


def test_later_rules_see_earlier_edits():
    rules = ["set position = 5", "set position = position * 2 if position == 5"]
    assert delivered(rules, BAT) == [bat(10)]
    assert delivered(["set position = 5", "drop if position == 256"], BAT) == [bat(5)]


def test_set_keeps_reserved_bits():
    assert delivered(["set position = 1"], INIT, bytes.fromhex("7d 00 00 05"))[1] == bytes.fromhex(
        "7c 01 00 05"
    )


def test_a_value_that_does_not_fit_is_reported_and_the_original_goes_through():
    bench = Bench("set position = position * 100, velocity = 0")
    line = bench.connect()
    line.client(BAT, BAT)
    assert line.got("server") == [BAT, BAT]
    assert ["position can't be 25600" in notice for notice in bench.notices] == [True]
    assert "25600" in bench.traffic[0].proxy.notes[0]
    assert not line.relay.peer(1).misled


@pytest.mark.parametrize("ending", [b"\r\n", b"\n", b"\r\n\0"])
def test_edits_and_injections_keep_a_text_peers_line_ending(ending):
    rules = ["set balls = 9", 'inject MISS text="ha" to server if type == SERV']
    assert delivered(rules, b"SERV 3" + ending) == [b"SERV 9" + ending, b"MISS ha" + ending]


def test_a_line_with_no_end_is_edited_once_its_sender_pauses():
    assert delivered(["set balls = 9"], b"SERV 3") == [b"SERV 9"]


def test_a_plain_delay_does_not_wait_for_the_end_of_a_message():
    bench = Bench("delay 50ms", protocol="sppbtp")
    line = bench.connect()
    line.client(b"SERV 3")
    bench.wait()
    assert (line.got("server"), line.times("server")) == ([b"SERV 3"], [0.05])
    assert bench.actions == [["delay"]]


def test_an_edit_and_an_injection_keep_the_padded_layout():
    bench = Bench(
        "set value = 7 if type == EVENT",
        "inject EVENT event_type=update_health direction=0 value=2 piece_id=3 if type == EVENT",
    )
    line = bench.connect()
    line.server(
        bytes.fromhex("01 01 01 ee 0100 01 ee 00000003"), bytes.fromhex("21 00 eeee 05000000 03000000")
    )
    assert line.got("client")[1:] == [
        bytes.fromhex("21 00 eeee 07000000 03000000"),
        bytes.fromhex("21 00 0000 02000000 03000000"),
    ]


def test_delay_does_not_add_up():
    bench = Bench("delay 200ms", protocol="pong")
    line = bench.connect()
    line.client(*[BALL] * 100, every=0.01)
    bench.wait()
    assert line.times("server") == pytest.approx([0.2 + n / 100 for n in range(100)], abs=2e-4)


def test_jitter_keeps_tcp_in_order_and_lets_datagrams_overtake():
    bench = Bench("delay 100ms jitter 80ms", protocol="raw")
    stream, datagrams = bench.connect(), bench.connect("udp")
    sent = [bytes([n]) for n in range(50)]
    for data in sent:
        stream.client(data)
        datagrams.client(data, every=0.01)
    bench.wait()
    assert stream.got("server") == sent
    assert sorted(datagrams.got("server")) == sent != datagrams.got("server")
    for data, time in zip(datagrams.got("server"), datagrams.times("server"), strict=True):
        assert 0.019 <= time - data[0] / 100 <= 0.181


def test_nothing_overtakes_a_delayed_message_on_tcp():
    assert delivered(["delay 1s if type == BALL_UPDATE"], BALL, BAT) == [BALL, BAT]


def test_drop_takes_a_message_out_of_the_middle_of_a_write():
    assert delivered(["drop if type == BALL_UPDATE"], BAT + BALL + bat(1)) == [BAT + bat(1)]


def test_duplicate_replace_and_split():
    assert delivered(["duplicate"], BAT, protocol="pong") == [BAT, BAT]
    assert delivered(["replace de ad if type == BAT_UPDATE"], BAT, BALL) == [b"\xde\xad", BALL]
    assert delivered(["split 3"], BALL, protocol="pong") == [BALL[:3], BALL[3:6], BALL[6:]]


def test_the_pieces_of_a_split_leave_apart_without_falling_behind():
    bench = Bench("split 1", protocol="pong")
    line = bench.connect()
    line.client(*[BALL] * 200, every=0.001)
    bench.wait()
    assert len(set(line.times("server")[:8])) == 8
    assert line.times("server")[-1] < 0.25


def test_a_later_rule_sees_the_message_that_replace_made():
    assert delivered(["replace 41000005 if type == BALL_UPDATE", "set position = 2"], BALL) == [bat(2)]


def test_reorder_swaps_a_message_with_the_next():
    sent = [bat(n) for n in range(4)]
    assert delivered(["reorder"], *sent, protocol="pong") == [sent[1], sent[0], sent[3], sent[2]]
    assert b"".join(delivered(["reorder if type == BAT_UPDATE"], BAT + BALL + BALL)) == BALL + BAT + BALL


def test_reorder_gives_up_waiting_and_never_loses_the_last_message():
    bench = Bench("reorder", protocol="pong")
    line = bench.connect()
    line.client(BAT)
    bench.wait()
    assert line.times("server") == [REORDER_SECONDS]
    line.client(BALL)
    line.hang_up("client")
    assert line.got("server") == [BAT, BALL, "fin"]


def test_injection_lands_between_whole_messages_and_sets_off_no_rule():
    bench = Bench("inject BAT_UPDATE position=256 velocity=5 if type == BAT_UPDATE")
    line = bench.connect()
    line.client(BAT + BALL[:3], BALL[3:])
    assert line.stream("server") == BAT + BAT + BALL
    assert bench.actions == [None, ["inject"], None]
    assert [event.no for event in bench.events] == [1, 2, 3, 4]


def test_injection_into_the_other_direction_goes_before_its_unfinished_message():
    line = Bench("inject BAT_UPDATE position=1 velocity=5 to client if type == BAT_UPDATE").connect()
    line.server(BALL[:3])
    line.client(BAT)
    line.server(BALL[3:])
    assert line.got("client") == [bat(1), BALL]


def test_mutate_puts_a_boundary_value_in_one_field():
    results = delivered(["mutate position"], *[BAT] * 40)
    assert set(results) == {bat(0), bat(1), bat(1023)}
    for result in delivered(["mutate"], *[BAT] * 20, protocol="pong"):
        assert (result[:2] == BAT[:2]) != (result[2:] == BAT[2:])


@pytest.mark.parametrize(("action", "how"), [("close", "fin"), ("reset", "reset")])
def test_close_and_reset_end_both_sides_after_the_message(action, how):
    bench = Bench(f"{action} if type == BALL_UPDATE")
    line = bench.connect()
    line.client(BAT + BALL + BAT, BAT)
    bench.wait()
    assert (line.stream("server"), line.got("server")[-1], line.got("client")) == (BAT + BALL, how, [how])
    assert line.is_done
    assert bench.actions == [None, [action], ["drop"]]


def test_hold_stops_a_direction_until_the_message_is_edited_and_forwarded():
    bench = Bench("hold once if type == BAT_UPDATE", "set velocity = 5")
    line = bench.connect()
    line.client(INIT, bytes.fromhex("7d 00 00 05"), BALL)
    line.server(BALL)
    bench.wait(60)
    assert (line.got("server"), line.got("client")) == ([INIT], [BALL])
    [held] = bench.core.breakpoints.held()
    assert (held.text, held.rule) == ("BAT_UPDATE position=256 velocity=5", "hold once if type == BAT_UPDATE")
    with pytest.raises(NetcordError, match="position can't be 5000"):
        bench.core.breakpoints.forward(held.number, "BAT_UPDATE position=5000 velocity=5", bench.time)
    bench.core.breakpoints.forward(held.number, "BAT_UPDATE position=1 velocity=5", bench.time)
    assert line.got("server") == [INIT, bytes.fromhex("7c 01 00 05"), BALL]
    assert bench.actions == [None, ["hold", "set"], None, None, ["inject", "hold"]]


def test_a_held_datagram_stops_no_other_and_can_be_dropped():
    bench = Bench("hold if length == 1", protocol="raw")
    line = bench.connect("udp")
    line.client(b"a", b"b", b"other")
    first, second = bench.core.breakpoints.held()
    bench.core.breakpoints.forward(second.number, None, bench.time)
    bench.core.breakpoints.drop(first.number, bench.time)
    assert line.got("server") == [b"other", b"b"]
    with pytest.raises(NetcordError, match="is held"):
        bench.core.breakpoints.drop(first.number, bench.time)


def test_a_reset_gets_past_a_held_message():
    bench = Bench("hold", protocol="pong")
    line = bench.connect()
    line.client(BAT)
    line.hang_up("client", "reset")
    bench.wait()
    assert (line.got("server"), bench.core.breakpoints.held(), line.is_done) == (["reset"], [], True)


def test_once_and_every_count_per_connection():
    bench = Bench("drop every 3", "set position = 1 once", protocol="pong")
    for _ in range(2):
        line = bench.connect()
        line.client(BALL, *[BAT] * 5)
        assert line.got("server") == [BALL, bat(1), BAT, BAT]
    assert [status.hits for status in bench.chain.statuses()] == [4, 2]


def test_a_rule_that_names_nothing_applies_before_detection_and_is_shown_on_the_messages():
    bench = Bench("delay 100ms")
    line = bench.connect()
    line.client(INIT, BAT + BALL, *[BAT, BALL] * 6, every=0.01)
    bench.wait()
    assert line.times("server")[:2] == [0.1, 0.11]
    assert [event.type for event in bench.traffic[:3]] == ["INIT", "BAT_UPDATE", "BALL_UPDATE"]
    assert bench.actions == [["delay"]] * 15
    assert all(event.proxy.raw == event.raw for event in bench.traffic)


def test_a_rule_that_names_nothing_applies_to_an_unknown_protocol():
    bench = Bench("drop every 2")
    line = bench.connect()
    line.client(b"\xf1one", b"\xf2two", b"\xf3three", every=0.5)
    assert line.got("server") == [b"\xf1one", b"\xf3three"]
    assert bench.actions == [None, ["drop"], None]


def test_random_choices_repeat_with_the_seed_whatever_else_goes_on():
    def survivors(seed, *other_rules, chatter=False):
        bench = Bench(*other_rules, "drop chance 50%", protocol="pong", seed=seed)
        line = bench.connect()
        for n in range(200):
            line.client(bat(n))
            if chatter:
                line.server(BAT)
        bench.wait()
        return line.got("server")

    assert survivors(7) == survivors(7, "delay 5ms jitter 5ms", chatter=True) != survivors(8)
    assert 70 < len(survivors(7)) < 130


def test_only_a_peer_that_was_told_something_else_counts_as_misled():
    line = Bench("split 1 if from == server", "set position = 1 if from == client").connect()
    line.server(BAT)
    line.client(BAT)
    assert [line.relay.peer(end).misled for end in (0, 1)] == [False, True]
    assert line.relay.channel.link.misled_names == {line.relay.peer(1).name}


def test_rules_that_fit_several_protocols_ask_for_one():
    with pytest.raises(NetcordError, match="say which with -p"):
        Bench("drop if type == INIT")
    with pytest.raises(NetcordError, match="is for sppbtp, but the protocol is pong"):
        Bench("set balls = 1", protocol="pong")


def test_a_reload_keeps_unchanged_rules_and_a_bad_one_keeps_them_all(tmp_path):
    path = tmp_path / "game.rules"
    path.write_text("# first\nset velocity = 6 once\n")
    bench = Bench(rules_file=str(path))
    line = bench.connect()
    line.client(BAT)
    path.write_bytes("set velocity = 6 once\r\nset position = 1  # added\r\n".encode("utf-16"))
    assert bench.chain.reload() == 2
    line.client(BAT)
    path.write_text("drop\nset positon = 2\n")
    with pytest.raises(NetcordError, match=r"(?s)line 2: .*Did you mean position"):
        bench.chain.reload()
    line.client(BAT)
    assert line.got("server") == [bytes.fromhex("41 00 00 06"), bat(1), bat(1)]


def test_a_rule_can_be_switched_off_and_removed():
    bench = Bench("drop", protocol="pong")
    line = bench.connect()
    bench.chain.switch(1, False)
    line.client(BAT)
    bench.chain.switch(1, True)
    line.client(BALL)
    assert (line.got("server"), bench.chain.statuses()) == ([BAT], [(1, "drop", True, 1)])
    bench.chain.remove(1)
    with pytest.raises(NetcordError, match="no rule number 1"):
        bench.chain.remove(1)


PACMAN_EAT = bytes.fromhex("10 00 00")
PACMAN_LIVES = bytes.fromhex("14 60")


def test_one_message_of_a_datagram_is_edited_and_the_datagram_stays_whole():
    line = Bench("set lives = 5").connect("udp")
    line.client(PACMAN_EAT + PACMAN_LIVES + PACMAN_EAT)
    assert line.got("server") == [PACMAN_EAT + bytes.fromhex("14 a0") + PACMAN_EAT]


def test_a_duplicated_datagram_is_two_datagrams():
    line = Bench("duplicate if type == EAT").connect("udp")
    line.client(PACMAN_EAT, PACMAN_LIVES)
    assert line.got("server") == [PACMAN_EAT, PACMAN_EAT, PACMAN_LIVES]


def test_a_value_is_doubted_for_the_protocol_in_use():
    assert Bench("set x = 100", protocol="pong").notices == []
    assert "0 to 63" in Bench("set x = 100", protocol="pacman").notices[0]
    assert "0 to 1023" in Bench("set x = 1024", protocol="pong").notices[0]
