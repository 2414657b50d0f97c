"""Writing the listed events to a file, a page at a time."""

from __future__ import annotations

from collections.abc import Generator
from pathlib import Path

from analyzer.output.files import output_file, output_path, refuse_capture
from analyzer.output.records import json_lines
from analyzer.output.style import Style
from analyzer.output.timeline import Timeline
from analyzer.viewer.history import History
from dissectors.toolkit import NetcordError

RECORD_SUFFIXES = (".jsonl", ".ndjson", ".json")


def check_name(name: str) -> str:
    """Raises if nothing may be saved there, and otherwise says what would be."""
    if Path(name).suffix.lower() in (".pcap", ".pcapng", ".csv"):
        raise NetcordError(
            "The viewer saves .jsonl or text. `netcord read` has -w for packets, and --format csv."
        )
    path = output_path(name)
    refuse_capture(name)
    form = "JSON records" if _wants_records(name) else "the timeline's text (.jsonl gives records)"
    return f"Enter {'REPLACES that file with' if path.exists() else 'saves'} the listed events, as {form}."


def save(history: History, name: str) -> Generator[int, None, None]:
    """Yields how many events it has written. Closing it early leaves any old file as it was."""
    store, listing = history.store, history.listing
    timeline = Timeline(Style())
    timeline.start = history.start_time
    row, end, count = store.first, store.end, 0
    with output_file(name) as file:
        while (row := max(row, store.first)) < end:
            start, page = store.page_at(row)
            events = [event for event in page[row - start : end - start] if listing.lists(event)]
            if _wants_records(name):
                file.write(json_lines(events))
            else:
                file.write("".join(f"{line}\n" for line in timeline.render(events)).encode(errors="replace"))
            row, count = start + len(page), count + len(events)
            yield count


def _wants_records(name: str) -> bool:
    return Path(name).suffix.lower() in RECORD_SUFFIXES
