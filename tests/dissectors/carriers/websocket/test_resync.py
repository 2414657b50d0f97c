import random
import struct

import pytest

from dissectors.carriers.websocket import limits
from dissectors.carriers.websocket.reader import WebSocketReader
from dissectors.carriers.websocket.resync import guess_client_end
from tests.support.websocket_frames import (
    CLIENT,
    KEY,
    SERVER,
    blamed,
    broken,
    feed,
    frame,
    messages,
    opened,
)

# CBOR arrays start with bytes that are also the first bytes of frames.
PAYLOADS = {
    SERVER: [
        b"\x85\x00" + struct.pack(">BfBf", 0xFA, n / 7, 0xFA, n / 3) + b"\x82\x02\x00" for n in range(12)
    ],
    CLIENT: [bytes([0x82, n % 3, 0]) for n in range(12)],
}


def framed(end):
    chance = random.Random(end)
    return [frame(0x82, payload, chance.randbytes(4) if end == CLIENT else b"") for payload in PAYLOADS[end]]


@pytest.mark.parametrize("how", ["whole", "bytes"])
@pytest.mark.parametrize("end", [CLIENT, SERVER])
def test_joining_at_any_offset_finds_the_following_frames(end, how):
    frames = framed(end)
    for offset in range(1, len(frames[0]) + 1):
        units = feed(WebSocketReader(handshake=False), end, b"".join(frames)[offset:], how)
        assert messages(units) == PAYLOADS[end][1:]
        assert broken(units) == ["capture.skipped"] * (offset < len(frames[0])) + ["capture.resync"]


@pytest.mark.parametrize("end", [CLIENT, SERVER])
def test_a_cut_that_imitates_a_frame_costs_at_most_one_more_message(end):
    for seed in range(300):
        units = feed(WebSocketReader(handshake=False), end, b"".join(framed(end))[1 + seed % 8 :], seed)
        assert (messages(units)[-10:], blamed(units)) == (PAYLOADS[end][-10:], [])


def test_a_segment_that_is_one_frame_decodes_at_once_as_a_guess():
    (unit,) = WebSocketReader(handshake=False).feed(SERVER, framed(SERVER)[0])
    assert unit.kind == "message"
    assert "guess" in unit.faults[0].text


def test_the_last_frame_is_found_when_the_stream_ends():
    layer = WebSocketReader(handshake=False)
    assert layer.feed(SERVER, b"xyz" + frame(0x82, b"abc")) == []
    assert [unit.payload for unit in layer.finish(SERVER)] == [b"xyz", b"abc"]


def test_a_wrong_guess_is_taken_back_without_blame():
    layer = WebSocketReader(handshake=False)
    units = layer.feed(SERVER, b"\x82\x01a") + layer.feed(SERVER, b"\xb7\x33" + b"".join(framed(SERVER)))
    assert (messages(units)[1:], blamed(units)) == (PAYLOADS[SERVER], [])


def test_a_gap_inside_a_frame_needs_no_guess():
    layer, wire = opened(), frame(0x82, b"abcdefghij", KEY)
    units = layer.feed(CLIENT, wire[:8]) + layer.gap(CLIENT, 3) + layer.feed(CLIENT, wire[11:] + wire)
    assert [(unit.kind, unit.payload) for unit in units] == [
        ("data", b"ab"),
        ("data", b"fghij"),
        ("message", b"abcdefghij"),
    ]
    assert broken(units) == ["incomplete"]


@pytest.mark.parametrize("excess", range(1, 8))
def test_a_gap_whose_length_is_overstated_blames_nobody(excess):
    layer, wire = opened(), b"".join(framed(SERVER))
    units = layer.feed(SERVER, wire[:4]) + layer.gap(SERVER, 2 + excess) + layer.feed(SERVER, wire[6:])
    assert (messages(units)[-10:], blamed(units)) == (PAYLOADS[SERVER][-10:], [])


def test_a_client_that_never_masks_is_found_midway_and_told_once():
    units = WebSocketReader(handshake=False).feed(CLIENT, b"".join(framed(SERVER)))
    assert (messages(units), broken(units)) == (PAYLOADS[SERVER], ["capture.resync", "mask"])


def test_no_loss_is_blamed_on_the_peer_or_gives_a_false_message():
    parts = [frame(1, b"caf\xc3"), frame(0x89, b"hi"), frame(0, b"\xa9 au"), frame(0x80, b" lait")]
    wire = b"".join([*parts, *parts, *framed(SERVER)])
    true = {"café au lait".encode(), *PAYLOADS[SERVER]}
    for start in range(30):
        for length in (1, 2, 5, 11, 23):
            layer = opened()
            units = layer.feed(SERVER, wire[:start]) + layer.gap(SERVER, length)
            units += layer.feed(SERVER, wire[start + length :])
            assert blamed(units) == []
            assert set(PAYLOADS[SERVER][1:]) <= set(messages(units)) <= true


def test_bytes_without_frames_are_not_held_for_ever():
    layer = WebSocketReader(handshake=False)
    units = layer.feed(SERVER, b"z" * 3 * limits.MAX_SEARCH_BYTES)
    assert set(broken(units)) == {"capture.skipped"}
    assert layer.pending(SERVER) < limits.MAX_SEARCH_BYTES


def test_masks_show_which_end_is_the_client():
    chunks = [(0, wire) for wire in framed(SERVER)] + [(1, wire) for wire in framed(CLIENT)]
    assert guess_client_end(chunks) == 1
    assert guess_client_end(chunks[:4]) == 1
    assert guess_client_end([(0, b"".join(framed(CLIENT))[3:])]) == 0


@pytest.mark.parametrize(
    "chunk",
    [
        "820001000005fffd",
        "820001000005fffd" * 9,
        "8206010000050003",
        "41000005",
        "00" * 60,
        b"BALL 1 2 3\r\n".hex(),
    ],
)
def test_other_games_are_not_taken_for_frames(chunk):
    chunks = [(0, bytes.fromhex(chunk)), (1, bytes.fromhex("41000005"))] * 4
    assert guess_client_end(chunks) is None


def test_noise_is_not_taken_for_frames():
    chance = random.Random(1)
    for _ in range(200):
        assert guess_client_end([(n % 2, chance.randbytes(chance.randint(1, 60))) for n in range(6)]) is None


def test_a_guessed_frame_that_does_not_inflate_is_nobodys_fault():
    units = WebSocketReader(handshake=False).feed(1, bytes.fromhex("c202ffff" + "8203820200" * 4))
    assert [fault.rule.name for fault in units[0].faults] == ["capture.resync", "capture.skipped"]
    assert [unit.payload for unit in units[1:]] == [bytes.fromhex("820200")] * 4
