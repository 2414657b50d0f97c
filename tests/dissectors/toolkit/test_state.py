"""Phases, transitions and partial declarations, read without any capture."""

import pytest

from dissectors.toolkit import DeclarationError, Length, Link, Message, Protocol, Tag, UInt
from netcord.testing import assert_splits_anywhere


class Hello(Message, phase="greeting"):
    tag = Tag(1)
    version = UInt(8)


class Login(Message, phase="play"):
    tag = Tag(1)
    user = UInt(8)


class Move(Message, phase="play"):
    tag = Tag(2)
    x = UInt(8)


class Banner(Message, phase="greeting"):
    tag = Tag(3)


class TwoPhases(Protocol):
    name = "two"
    transports = {"tcp": None, "udp": None}
    messages = [Hello, Login, Move, Banner]
    transitions = {"greeting": {Hello: "play"}}


def hear(protocol, *writes, transport="tcp", from_start=True):
    """Each write is hex, from the client unless it begins with <. A number is a gap."""
    link = Link.nowhere(transport)
    link.from_start = from_start
    instance = protocol()
    client, server = instance.reader(link.client), instance.reader(link.server)
    pieces = []
    for write in writes:
        if isinstance(write, int):
            pieces += client.gap(write)
        else:
            pieces += (server if write[0] == "<" else client).feed(bytes.fromhex(write.lstrip("<")))
    return [" ".join([getattr(one, "type", "data"), *(f.rule.name for f in one.faults)]) for one in pieces]


def test_each_message_takes_effect_before_the_next_is_cut():
    assert hear(TwoPhases, "0105 0107") == hear(TwoPhases, "0105", "0107") == ["HELLO", "LOGIN"]
    assert_splits_anywhere(TwoPhases, "0105 0107 0203", [Hello(version=5), Login(user=7), Move(x=3)])


def test_one_sides_message_moves_both_unless_phases_are_per_side():
    class Apart(TwoPhases):
        phase_per_side = True

    assert hear(TwoPhases, "0105", "<0107") == ["HELLO", "LOGIN"]
    assert hear(Apart, "0105", "<0107", "<0107") == ["HELLO", "HELLO", "LOGIN"]


def test_a_field_can_choose_the_next_phase():
    class Choosy(TwoPhases):
        transitions = {"greeting": {Hello: lambda fields: "play" if fields["version"] else None}}

    assert hear(Choosy, "0100 0101 0100") == ["HELLO", "HELLO", "LOGIN"]


def test_a_skipped_phase_is_one_finding():
    assert hear(TwoPhases, "0201 0202 0203 0107") == ["MOVE phase", "MOVE", "MOVE", "LOGIN"]


def test_a_capture_that_begins_late_or_has_a_gap_blames_nobody():
    assert hear(TwoPhases, "0107", from_start=False) == ["LOGIN capture.resync"]
    assert hear(TwoPhases, "03", 2, "0201", "0107") == ["BANNER", "MOVE capture.resync", "LOGIN"]


def test_lost_and_late_datagrams_blame_nobody():
    heard = hear(TwoPhases, "0201", "0202", "0203", "0204", "03", "0205", transport="udp")
    assert heard == ["MOVE"] * 4 + ["BANNER", "MOVE"]


def test_a_peer_that_a_proxy_kept_a_transition_from_stays_in_its_phase():
    protocol, link = TwoPhases(), Link.nowhere("tcp")
    link.defers_delivery = True
    assert protocol.reader(link.client).feed(b"\1\5") == [Hello(version=5)]
    assert protocol.reader(link.client).feed(b"\1\5") == [Login(user=5)]
    assert protocol.reader(link.server).feed(b"\1\5") == [Hello(version=5)]


@pytest.mark.parametrize(
    ("table", "hint"),
    [
        ({"greeting": {Hello: "plya"}}, "nothing leads to the phase play of Login"),
        ({"greeting": {Move: "play"}}, "Move isn't sent in the phase greeting"),
        ({"greeting": {"HELLO": "play"}}, "isn't one of the classes"),
        ({Hello: "play"}, "map each phase"),
        ({}, "nothing leads to the phase greeting"),
    ],
)
def test_a_mistake_in_the_table_is_named(table, hint):
    with pytest.raises(DeclarationError, match=hint):
        type("Wrong", (TwoPhases,), {"transitions": table})


class Counted(Message):
    length = Length(UInt(8))
    tag = Tag(1)
    x = UInt(8)


class Whole(Protocol):
    name = "whole"
    transports = {"tcp": None, "udp": None}
    messages = [Counted]


class Partial(Whole):
    partial = True


def test_what_a_partial_declaration_lacks_is_nobodys_fault():
    assert hear(Partial, "020105 020909 03010203 020106") == ["COUNTED", "data", "data", "COUNTED"]
    assert hear(Partial, "020909", transport="udp") == ["data"]


def test_without_the_mark_it_is_an_error_that_names_the_mark():
    (piece,) = Whole().decode([b"\2\11\11"], "client")
    assert piece.faults[0].rule.level == "error"
    assert "partial = True" in piece.faults[0].text
