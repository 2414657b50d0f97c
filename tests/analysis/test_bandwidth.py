"""Every expected size is counted from the text of the messages."""

import json

import pytest

from analyzer.analysis import bandwidth
from analyzer.analysis.bandwidth_table import rows, sentences, size_text
from analyzer.analysis.field_costs import field_costs
from analyzer.analysis.stats import Stats
from tests.support.cli import run
from tests.support.dialogue import Dialogue
from tests.support.paths import SAMPLES
from tests.support.rally import Rally, hit


def session(values, transport="udp"):
    talk = Dialogue("json")
    connection = talk.connect(transport).client(b'{"type":"hi"}', after=0)
    for value in values:
        connection.server(json.dumps(value, separators=(",", ":")).encode(), after=0.1)
    stats = Stats()
    stats.add(talk.events)
    return next(iter(stats.sessions.values())).record()


def fields(record):
    return {field["name"]: field for field in record["bandwidth"][1]["types"][0]["fields"]}


def state(tick, order=1):
    players = [{"id": 1, "name": "annabella", "x": tick % 10}, {"id": 2, "name": "bartholom", "x": 5}]
    return {"type": "state", "players": players[::order]}


def test_a_field_costs_its_key_and_value_and_the_fields_add_up_to_their_type():
    record = session(map(state, range(10)))
    found = fields(record)
    assert found["players.name"]["bytes"] == 20 * len(',"name":"annabella"')
    assert found["players.name"]["rate"] == pytest.approx(380)
    size = 10 * len(json.dumps(state(0), separators=(",", ":")))
    assert sum(field["bytes"] for field in found.values()) == size == record["bandwidth"][1]["bytes"]
    assert [(one["type"], one["bytes"]) for one in record["types"]] == [("hi", 13), ("state", size)]
    assert next(sentences(record["bandwidth"])) == (
        f"players.name in state is {380 / (size + 13):.0%} of the traffic, and never changes."
    )


def test_an_item_is_compared_with_the_one_of_the_same_id_wherever_it_lies():
    found = fields(session(state(tick, order=(-1) ** tick) for tick in range(10)))
    assert (found["players.name"]["repeated"], found["players.name"]["constant"]) == (0.9, True)
    assert (found["players.x"]["repeated"], found["players.x"]["constant"]) == (0.45, False)
    assert found["players.id"]["repeated"] is found["type"]["repeated"] is None


def test_a_message_is_compared_with_the_last_about_the_same_thing():
    found = fields(session({"type": "at", "d": {"id": n % 2, "team": n % 2}} for n in range(10)))
    assert (found["team"]["repeated"], found["team"]["constant"]) == (0.8, True)


def test_things_under_their_ids_share_a_row_and_named_parts_do_not():
    value = {
        "type": "s",
        "players": {"ann": {"hp": 1}, "bo": {"hp": 2}},
        "car": {"at": {"x": 1}, "to": {"x": 2}},
    }
    assert set(fields(session([value]))) == {"type", "players.*.hp", "car.at.x", "car.to.x", "(syntax)"}


def test_overhead_is_apart():
    (_, udp), (_, websocket) = (session([state(0)] * 5, one)["bandwidth"] for one in ("udp", "websocket"))
    assert udp["overhead"] == {"layers": [], "layer_bytes": 0, "header_bytes": 5 * (20 + 8)}
    longer = session([state(0)] * 9, "websocket")["bandwidth"][1]
    assert longer["overhead"]["layer_bytes"] - websocket["overhead"]["layer_bytes"] == 4 * 2
    assert [row.name for row in rows([websocket]) if row.kind == "overhead"] == [
        "+ websocket",
        "+ headers, at least",
    ]


def test_a_sample_agrees_with_the_whole_and_says_that_it_is_one(monkeypatch):
    whole = fields(session(map(state, range(600))))
    monkeypatch.setattr(bandwidth, "EXACT_MESSAGES", 100)
    record = session(map(state, range(600)))
    assert record["bandwidth"][1]["types"][0]["sampled"]
    assert "never changed in a sample" in next(sentences(record["bandwidth"]))
    for name, field in fields(record).items():
        assert field["bytes"] == pytest.approx(whole[name]["bytes"], rel=0.01)
        assert field["repeated"] == pytest.approx(whole[name]["repeated"], abs=0.02)


def test_bytes_that_are_no_message_have_a_row():
    talk = Dialogue("rally", extra=[Rally])
    talk.connect().client(hit(1)).client(b"\xff\xff\xff")
    stats = Stats()
    stats.add(talk.events)
    (direction,) = next(iter(stats.sessions.values())).record()["bandwidth"]
    assert {one["type"]: one["bytes"] for one in direction["types"]} == {"HIT": len(hit(1)), "(undecoded)": 3}


def test_the_command_sums_raw_by_type_and_leaves_overhead_out_under_a_filter():
    sample = SAMPLES / "json" / "arena.pcap"
    due = {}
    for one in run("read", sample, "-Y", "session == 0", "--format", "jsonl").records:
        if one["kind"] == "message":
            due[one["from"], one["type"]] = due.get((one["from"], one["type"]), 0) + len(one["raw"]) // 2
    first = run("stats", sample, "-Y", "session == 0", "--format", "json").records[0]["sessions"][0]
    assert {(one["from"], one["type"]): one["bytes"] for one in first["types"]} == due
    assert [one["overhead"] for one in first["bandwidth"]] == [None, None]


def test_sizes_have_three_digits_at_most():
    sizes = (0.25, 12, 999.6, 1540, 123_456, 2e9)
    assert list(map(size_text, sizes)) == ["0.2 B", "12 B", "1 kB", "1.5 kB", "123 kB", "2 GB"]


def test_a_protobuf_field_includes_its_tag_and_every_item_shares_a_row():
    # Field 2 holds two items. Each has the varint field 1, and field 2 as a float.
    item = "12 07 08 {:02x} 15 0000803f"
    talk = Dialogue("protobuf")
    connection = talk.connect("udp")
    for tick in range(4):
        connection.client(f"08 {tick + 1:02x} {item.format(1)} {item.format(2)}")
    costs = field_costs(talk.messages[0]).values()
    sizes = {name: sum(cost.bits // 8 for cost in costs if cost.name == name) for name, *_ in costs}
    assert sizes == {"1": 2, "2.1": 4, "2.2": 10, "(syntax)": 4}


def test_keys_that_are_sent_together_are_not_charged_to_the_first_field():
    talk = Dialogue("msgpack")
    talk.connect("udp").client(bytes.fromhex("d47240 92 a178 a179 01 02"))
    costs = {cost.name: cost.bits // 8 for cost in field_costs(talk.messages[0]).values()}
    assert costs == {"(keys)": 8, "x": 1, "y": 1}
