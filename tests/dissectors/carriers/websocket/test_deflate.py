import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.carriers.websocket import limits
from dissectors.carriers.websocket.reader import WebSocketReader
from tests.support.websocket_frames import (
    SERVER,
    SPLITS,
    blamed,
    broken,
    deflated,
    feed,
    frame,
    messages,
    opened,
)

hx = bytes.fromhex
PMD = "permessage-deflate"
AGAIN = hx("c105 f200110000")


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize(
    "wire",
    [
        "c107 f248cdc9c90700",
        "4103 f248cd 8900 8004 c9c90700",
        "c10b 000500faff48656c6c6f00",
        "c108 f348cdc9c9070000",
        "c107 f348cdc9c90700",
        "c10d f24805000000ffffcac9c90700",
    ],
)
def test_the_examples_of_the_rfc_leave_their_window_to_the_next_message(wire, how):
    units = feed(opened(PMD), SERVER, hx(wire) + frame(0x81, b"plain") + AGAIN, how)
    assert (messages(units), broken(units)) == ([b"Hello", b"plain", b"Hello"], [])
    assert [unit.compressed for unit in units if unit.kind == "message"] == [True, False, True]


def test_a_message_that_inflates_past_the_limit_is_data_and_the_next_decodes():
    most, too_much = (deflated(bytes(limits.MAX_MESSAGE_BYTES + extra))[0] for extra in (0, 1))
    layer = opened(PMD)
    assert len(layer.feed(SERVER, frame(0xC2, most))[0].payload) == limits.MAX_MESSAGE_BYTES
    units = layer.feed(SERVER, frame(0xC2, too_much) + frame(0xC2, *deflated(b"next")))
    assert (broken(units), messages(units)) == (["limit"], [b"next"])


def test_endless_final_blocks_are_refused():
    assert broken(opened(PMD).feed(SERVER, frame(0xC2, b"\x03\x00" * 100_000))) == ["limit"]


def test_a_message_that_needs_lost_history_is_data():
    units = WebSocketReader(handshake=False).feed(SERVER, AGAIN)
    assert ([unit.kind for unit in units], broken(units)) == (["data"], ["capture.resync", "history"])


def test_a_damaged_message_is_one_fault_and_no_cascade():
    units = opened(PMD).feed(SERVER, frame(0xC1, b"\x07") + AGAIN * 3)
    assert len(blamed(units)) == 1


def test_without_takeover_a_gap_costs_only_its_own_message():
    layer = opened(f"{PMD}; server_no_context_takeover")
    layer.gap(SERVER, 9)
    assert messages(layer.feed(SERVER, hx("c107 f248cdc9c90700"))) == [b"Hello"]


def test_a_gap_inside_an_uncompressed_message_keeps_the_history():
    layer = opened(PMD)
    layer.feed(SERVER, hx("c107 f248cdc9c90700 8203 00"))
    layer.gap(SERVER, 2)
    assert messages(layer.feed(SERVER, AGAIN)) == [b"Hello"]


def test_everything_inflates_again_once_the_unknown_window_has_passed():
    noise = random.Random(1).randbytes(40_000)
    layer = WebSocketReader(handshake=False)
    units = [layer.feed(SERVER, frame(0xC2, each))[0] for each in deflated(b"lost", noise, noise[-99:])[1:]]
    assert messages(units) == [noise, noise[-99:]]


WORDS = st.sampled_from([bytes(9), b"\xff" * 9, b"left pad", b"right pad", b"ball"]) | st.binary(max_size=9)


@given(st.lists(st.lists(WORDS, max_size=5).map(b"".join), min_size=2, max_size=12), st.integers(1, 4))
def test_joining_midway_never_makes_up_a_byte(payloads, missed):
    layer = WebSocketReader(handshake=False)
    for payload, wire in list(zip(payloads, deflated(*payloads), strict=True))[missed:]:
        (unit,) = layer.feed(SERVER, frame(0xC2, wire))
        assert unit.payload == payload or "history" in broken([unit])
        assert not blamed([unit])
