"""The example of a user's own carrier."""

import ast
import json
from collections import Counter

import pytest

from analyzer.sessions.registry import Registry
from netcord import Carrier, NetcordError
from tests.support.damage import blame, packets_of, with_loss
from tests.support.match import decode_file, save
from tests.support.paths import OUTSIDE, ROOT, SAMPLES, needs_outside_captures
from tests.support.relayed import Bench

LOGIN = SAMPLES / "minetest" / "login.cap"


def payloads(events):
    return [(one.peer.side, one.raw) for one in events if one.unit and one.unit.kind == "message"]


def test_it_uses_only_the_public_names():
    tree = ast.parse((ROOT / "plugins" / "minetest.py").read_text())
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert modules == {"collections", "collections.abc", "dataclasses", "netcord"}


@needs_outside_captures
def test_it_reads_the_chat_and_the_split_forms_that_the_server_logged():
    path = OUTSIDE / "stacks" / "minetest" / "game.pcap"
    names = {
        "TOCLIENT_CHAT_MESSAGE": "CHAT",
        "TOSERVER_CHAT_MESSAGE": "SAY",
        "TOCLIENT_SHOW_FORMSPEC": "SHOW_FORMSPEC",
    }
    logged = Counter(
        (one["conn"], names[one["name"]], one["value"].get("text") or one["value"]["formspec"])
        for one in json.loads(path.with_suffix(".expected.json").read_text())["messages"]
        if one["name"] in names
    )
    # The server logged this one as its receiver was leaving, and never sent it.
    del logged[1, "CHAT", "<red> digging 5"]
    events = decode_file(path, load=["minetest"])
    read = [
        (one.channel.link.number, one.type, one.fields.get("text") or one.fields.get("formspec"))
        for one in events
    ]
    assert Counter(one for one in read if one in logged) == logged
    assert [one.findings for one in events if one.findings] == []


def test_it_reads_from_mid_game_and_through_loss(tmp_path):
    packets, whole = packets_of(LOGIN), payloads(decode_file(LOGIN, load=["minetest"]))
    later = payloads(decode_file(save(packets[13:], tmp_path / "later"), load=["minetest"]))
    assert later == whole[-len(later) :]
    assert len(later) == len(whole) - 6
    events = decode_file(save(with_loss(packets, 1, 0.2), tmp_path / "lossy"), load=["minetest"])
    assert Counter(payloads(events)) < Counter(whole)
    assert "gap" in {event.kind for event in events}
    assert not blame(events)


def test_the_proxy_passes_on_a_carrier_that_it_can_only_read_and_says_so():
    bench = Bench('set name = "x" if type == INIT', load=["minetest"])
    line, sent = bench.connect("udp"), ([], [])
    for _, _, frame, _, _ in packets_of(LOGIN):
        end = frame[34:36] == (30000).to_bytes(2)
        sent[end].append(frame[42:])
        (line.server if end else line.client)(frame[42:])
    assert (line.got("server"), line.got("client")) == sent
    assert bench.notices == [
        "connection 0: a message passed that no rule could act on: netcord reads minetest, but can't write it"
    ]


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({}, "runs_on: list what"),
        ({"runs_on": "udp"}, "runs_on: list what"),
        ({"runs_on": ("udp",)}, "needs a method"),
    ],
)
def test_a_mistake_in_a_carrier_is_named(members, words):
    with pytest.raises(NetcordError, match=words):
        Registry([type("Mine", (Carrier,), {"name": "mine", **members})])
