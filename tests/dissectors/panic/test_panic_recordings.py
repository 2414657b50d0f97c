from collections import Counter
from functools import cache

import pytest

from tests.support.damage import blame, packets_of, payload_of, recut, said, sent_by, with_loss
from tests.support.match import decode, decode_file
from tests.support.paths import OUTSIDE, SAMPLES, needs_outside_captures

PADDED = {("layout", "error", "server"): 1, ("byte-order", "note", "client"): 2}
HABITS = {("shot-order", "note", "server"): 1, ("game-over-twice", "note", "server"): 1}
FINDINGS = {
    "padded-2p-game": PADDED | HABITS,
    "padded-reconnect": PADDED
    | {("reconnect", "error", "server"): 1, ("session.abandoned", "warning", "client"): 1},
    "spec-2p-game": HABITS,
}
each_recording = pytest.mark.parametrize("name", FINDINGS)


@cache
def recording(name):
    packets = packets_of(SAMPLES / "panic" / f"{name}.pcap")
    return packets, decode(packets)


def assert_decodes_all_and_blames_nobody_newly(name, packets):
    events, whole = decode(packets), recording(name)[1]
    assert blame(events) <= blame(whole)
    assert not Counter(said(events)) - Counter(said(whole))
    # Each of these packets holds whole messages.
    assert sum(len(event.raw) for event in events if event.message) == sum(map(len, map(payload_of, packets)))


@each_recording
def test_a_recording_is_one_match_with_these_findings(name):
    events = recording(name)[1]
    found = Counter((f.rule.removeprefix("panic."), f.level, f.peer) for e in events for f in e.findings)
    assert found == FINDINGS[name]
    assert {event.dialect for event in events if event.message} == {name.split("-")[0]}
    (session,) = {event.channel.game.session for event in events}
    assert session.result() == "player1 (red) won"


@each_recording
def test_a_late_start(name):
    packets = recording(name)[0]
    for start in [*range(1, 45, 2), *range(45, len(packets) - 40, 37)]:
        assert_decodes_all_and_blames_nobody_newly(name, packets[start : start + 120])


@each_recording
def test_an_early_end(name):
    packets = recording(name)[0]
    for stop in [*range(12, 82, 3), len(packets) - 9, len(packets) - 3]:
        assert_decodes_all_and_blames_nobody_newly(name, packets[:stop])


@each_recording
@pytest.mark.parametrize("side", ["client", "server"])
def test_one_direction_only(name, side):
    assert_decodes_all_and_blames_nobody_newly(name, sent_by(side, recording(name)[0]))


@each_recording
@pytest.mark.parametrize("seed", range(6))
def test_lost_packets(name, seed):
    assert_decodes_all_and_blames_nobody_newly(name, with_loss(recording(name)[0], seed, 0.05 * (1 + seed)))


@each_recording
@pytest.mark.parametrize("most", [1, 7, 13])
def test_other_segment_boundaries_change_nothing(name, most):
    packets, whole = recording(name)
    events = recut(packets, most, most)
    assert (said(events), blame(events)) == (said(whole), blame(whole))


@needs_outside_captures
def test_no_other_traffic_is_taken_for_panic_or_sppbtp():
    paths = [path for path in (OUTSIDE / "public").iterdir() if ".pcap" in path.name]
    found = {event.channel.protocol.name for path in paths for event in decode_file(path)}
    assert paths
    assert not found & {"panic", "sppbtp"}
