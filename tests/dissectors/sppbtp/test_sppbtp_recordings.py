from collections import Counter
from functools import cache

import pytest

from tests.support.damage import blame, packets_of, payload_of, recut, said, sent_by, with_loss
from tests.support.match import decode
from tests.support.paths import SAMPLES

FINDINGS = {
    "crlf-clean-full-game": [],
    "done-instead-of-last-miss": ["error done-for-miss client", "warning missing-err server"],
    "fixed-buffers-binary-ball-full-game": [
        *("error fixed-buffer server", "error fixed-buffer client"),
        *("error framing client", "error framing server") * 3,
        *("warning missing-err server", "warning missing-err client"),
    ],
    "lf-only-reconnecting-full-game": [
        *("error line-end client", "error line-end server", "error roles client", "error reconnect client"),
        *("error unterminated client", "error unterminated server", "warning net-position client"),
    ],
    "nul-after-crlf-full-game": [
        *("error stray-nul server", "error stray-nul client", "error done-unacknowledged server")
    ],
}
each_recording = pytest.mark.parametrize("name", FINDINGS)


@cache
def recording(name):
    packets = packets_of(SAMPLES / "sppbtp" / f"{name}.pcap")
    return packets, decode(packets)


def assert_decodes_all_and_blames_nobody_newly(name, packets):
    whole = recording(name)[1]
    commands = {event.raw for event in whole if event.message}
    kept = Counter(payload for payload in map(payload_of, packets) if payload in commands)
    for protocol in (None, "sppbtp"):
        events = decode(packets, protocol)
        assert blame(events) <= blame(whole)
        decoded = Counter(event.raw for event in events if event.message)
        assert not decoded - kept
        if protocol:
            # A capture that stops right after a command with no line end may have cut it.
            assert set(kept - decoded) <= {b"MISS"}
        elif kept.total() > 5:
            # Nor can detection go by the one or two commands of a first, short connection.
            assert (kept - decoded).total() <= 2


@each_recording
def test_a_recording_is_one_game_with_these_findings(name):
    events = recording(name)[1]
    found = [f"{f.level} {f.rule.removeprefix('sppbtp.')} {f.peer}" for e in events for f in e.findings]
    assert sorted(found) == sorted(FINDINGS[name])
    assert len({event.channel.game for event in events}) == 1


@each_recording
def test_a_late_start(name):
    packets = recording(name)[0]
    for start in range(1, len(packets)):
        assert_decodes_all_and_blames_nobody_newly(name, packets[start:])


@each_recording
def test_an_early_end(name):
    packets = recording(name)[0]
    for stop in range(1, len(packets)):
        assert_decodes_all_and_blames_nobody_newly(name, packets[:stop])


@each_recording
@pytest.mark.parametrize("side", ["client", "server"])
def test_one_direction_only(name, side):
    assert_decodes_all_and_blames_nobody_newly(name, sent_by(side, recording(name)[0]))


@each_recording
def test_lost_packets(name):
    packets = recording(name)[0]
    for lost in range(len(packets)):
        assert_decodes_all_and_blames_nobody_newly(name, packets[:lost] + packets[lost + 1 :])
    for seed in range(10):
        assert_decodes_all_and_blames_nobody_newly(name, with_loss(packets, seed, 0.2))


@each_recording
@pytest.mark.parametrize("most", [1, 3, 7, 50])
def test_other_segment_boundaries_change_nothing(name, most):
    packets, whole = recording(name)
    events = recut(packets, most, most)
    assert (said(events), blame(events)) == (said(whole), blame(whole))
