"""Recordings of the real libraries, against what their programs logged."""

import json
import warnings
from collections import Counter
from functools import cache

import pytest

from dissectors.toolkit import NetcordError
from tests.support.damage import blame, packets_of, with_loss
from tests.support.match import decode, decode_file
from tests.support.paths import OUTSIDE, SAMPLES, needs_outside_captures

CARRIERS = {"enet", "kcp", "raknet"}
FOLDERS = [
    *(SAMPLES / name for name in CARRIERS),
    *(OUTSIDE / "stacks" / name for name in (*CARRIERS, "bedrock", "godot3", "godot4")),
]
RECORDINGS = sorted(path for folder in FOLDERS for path in folder.glob("*.pcap"))
LOSSY = [path for path in RECORDINGS if path.stem in ("loss", "arena", "midgame-wrap")]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parent.name}/{path.stem}")


@cache
def logged(path):
    expected = json.loads(next(path.parent.glob(f"{path.stem}.*.json")).read_text())
    messages = expected["messages"] + expected.get("engine_messages", [])
    return expected, sorted(messages, key=lambda message: message["n"])


def payloads(events):
    """Each as its client's port, its sender, its channel, whether it is reliable, and its bytes."""
    return [
        (event.channel.link.client.address.port, event.peer.side, *event.delivery, event.raw.hex())
        for event in events
        if event.unit and event.unit.kind == "message"
    ]


@each(RECORDINGS)
def test_all_that_was_received_is_read_once_and_in_order_and_nothing_else(path):
    (expected, messages), events = logged(path), decode_file(path)
    read = payloads(events)
    ports = list(dict.fromkeys(event.channel.link.client.address.port for event in events))

    def told(some):
        return [
            (ports[one["conn"]], one["from"], one["channel"], one["reliable"], one["hex"]) for one in some
        ]

    arrived = told(one for one in messages if one["received"] and one.get("in_capture", True))
    assert Counter(arrived) <= Counter(read) <= Counter(told(messages))
    for stream in {one[:4] for one in read if one[3]}:
        sent = iter(told(messages))
        assert all(one in sent for one in read if one[:4] == stream)
    assert {event.channel.layers for event in events} == {(expected["carrier"],)}
    assert [event.findings for event in events if event.findings] == []


@each(LOSSY)
def test_a_capture_that_begins_anywhere_has_the_rest_of_the_game(path):
    packets = packets_of(path)
    whole = decode(packets)
    for start in 1, 3, 12, len(packets) // 5, len(packets) // 2:
        events = decode(packets[start:])
        settled = packets[start][0] + 1
        later = payloads(event for event in whole if event.time > settled)
        assert Counter(later) <= Counter(payloads(events)) <= Counter(payloads(whole)), start
        assert not blame(events)


@each(LOSSY)
def test_what_the_capture_lacks_is_a_gap_and_no_peers_fault(path):
    packets = packets_of(path)
    whole = Counter(payloads(decode(packets)))
    for seed in range(3):
        # Mid-game, nothing shows that the first piece on a channel was missed and not earlier.
        events = decode(packets[:40] + with_loss(packets[40:], seed, 0.15))
        sure = [event for event in events if not event.findings]
        read = Counter(payloads(sure))
        assert read <= whole
        assert read.total() > whole.total() / 2
        assert not blame(events)
        # No later piece shows that a direction's last ones are missing, and their acknowledgement may not.
        lacking = Counter(one[:2] for one in (whole - Counter(payloads(events))).elements() if one[3])
        told = {(one.channel.link.client.address.port, one.peer.side) for one in events if one.findings}
        assert {direction for direction, count in lacking.items() if count > 1} <= told


@needs_outside_captures
def test_no_other_traffic_is_taken_for_reliable_udp():
    found = {}
    for path in [*OUTSIDE.glob("public*/*cap*"), *OUTSIDE.glob("stacks/[mu][id][np]*/*.pcap")]:
        try:
            with warnings.catch_warnings(action="ignore"):
                events = decode_file(path)
        except NetcordError:
            continue
        if layers := {name for event in events for name in event.channel.layers} & CARRIERS:
            found[path.name] = layers, blame(events)
    assert found == {"kcp.pcap": ({"kcp"}, set()), "raknet.pcap": ({"raknet"}, set())}
