import json
import math
import os
import threading

from analyzer.output import printer
from analyzer.output.choices import Output
from analyzer.output.printer import LivePrinter
from analyzer.output.records import dump_lines
from analyzer.sessions.registry import Registry
from tests.support.match import decode
from tests.support.recorded import conversation, rally


def test_what_json_lacks_becomes_text():
    values = {
        "a": math.nan,
        "b": [-math.inf],
        "c": b"\xa0",
        "d": 1 << 64,
        "e": None,
        "f": True,
        "g": "\ud800",
    }
    assert json.loads(dump_lines([values])) == {
        **{"a": "nan", "b": ["-inf"], "c": "a0", "d": "18446744073709551616", "e": None, "f": True},
        "g": "\\ud800",
    }


def test_a_slow_reader_of_live_output_loses_events_and_is_told_how_many(monkeypatch):
    events = decode(conversation(rally(3000)))
    near, far = os.pipe()
    monkeypatch.setattr(printer, "BACKLOG_BYTES", 10_000)
    with os.fdopen(near) as reader, os.fdopen(far, "w") as writer:
        monkeypatch.setattr("sys.stdout", writer)
        live = LivePrinter(Output(format="jsonl"), Registry())
        for event in events:
            live.show([event])
        lines = []
        reading = threading.Thread(target=lambda: lines.extend(reader))
        reading.start()
        live.close()
        writer.close()
        reading.join()
    records = list(map(json.loads, lines))
    skipped = [record["count"] for record in records if record["kind"] == "skipped"]
    assert skipped
    assert len(records) - len(skipped) + sum(skipped) == len(events)
