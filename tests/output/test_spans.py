"""The `spans` of a record name every bit of `raw` once."""

from itertools import accumulate

import pytest

from analyzer.output.spans import leaves
from tests.support.cli import run
from tests.support.every_part import NUMBERS, SHAPES, Every
from tests.support.paths import SAMPLES


def spans(protocol, data):
    (record,) = run("decode", protocol, data.hex(), "-V", "--format", "jsonl").records
    return [(span["name"], span["bit"], span["bits"]) for span in record["spans"]]


def test_bit_fields_and_their_tag_are_listed():
    found = spans("pong", bytes.fromhex("820001000005fffd"))
    assert [(bit, bits) for _, bit, bits in found] == [
        (0, 2),
        (2, 4),
        (6, 10),
        (16, 6),
        (22, 10),
        (32, 16),
        (48, 16),
    ]
    assert [name for name, *_ in found[::2]] == ["kind", "x", "y", "vy"]


def test_a_nested_value_is_named_by_its_path_and_the_rest_is_syntax():
    data = b'{"type":"a","d":{"odd key":[1,{"hp":22}]}}'
    found = [(name, data[bit // 8 : (bit + bits) // 8]) for name, bit, bits in spans("json", data)]
    assert [one for one in found if one[0] != "(syntax)"] == [
        ("type", b'"a"'),
        ('d["odd key"][0]', b"1"),
        ('d["odd key"][1].hp', b"22"),
    ]
    assert b"".join(part for _, part in found) == data


def test_lengths_counts_and_split_fields_are_leaves():
    numbers, shapes = (Every().decode([data], "client")[0] for data in (NUMBERS, SHAPES))
    # The little-endian word 0x4321 is sent as 21 43, and its top four bits are the first field.
    assert [(span.name, span.bits) for span in leaves(numbers)][6:9] == [("high", 8), ("low", 4), ("high", 4)]
    assert [span.name for span in leaves(shapes)] == [
        *("magic", "size", "kind", "flags", "name length", "name", "fixed", "wide_text", "total"),
        *("points[0].x", "points[0].label", "points[1].x", "points[1].label", "odd"),
        *("grid.count", "grid[0][0]", "grid[0][1]", "grid[1][0]", "grid[1][1]", "end"),
    ]


@pytest.mark.parametrize(
    "folder", sorted({one.parent for one in SAMPLES.glob("*/*.pcap*")}), ids=lambda one: one.name
)
def test_the_spans_of_every_sample_protocol_cover_raw_in_order(folder):
    sample = min(folder.glob("*.pcap*"))
    records = run("read", sample, "-V", "--format", "jsonl", "-c", 200).records
    messages = [record for record in records if record["kind"] == "message"]
    assert messages or any(record["kind"] == "data" for record in records)
    for record in messages:
        ends = list(accumulate((span["bits"] for span in record["spans"]), initial=0))
        assert ends == [*(span["bit"] for span in record["spans"]), 4 * len(record["raw"])]


def test_records_have_no_spans_unless_asked():
    assert "spans" not in run("decode", "pong", "41000005", "--format", "jsonl").records[0]
