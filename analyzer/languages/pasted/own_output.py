"""netcord's own lines and records, pasted back."""

from __future__ import annotations

import json
import re
from typing import Any

from analyzer.languages.pasted.digits import PastedWrite, read_digits, refusal

TIMELINE_START = re.compile(r"\s*(?:-?\d+\.\d{3} +\d+ +)?(?P<arrow>[→←]|->|<-) \S+ +")
"""The time, the connection and the sender, which come before a timeline's message."""

_DATA = re.compile(
    rf"(?:{TIMELINE_START.pattern}|\s*)(?:data|ping|pong) [\d,]+ bytes?:\s+hex:(?P<digits>[0-9a-f\s]+?)"
    r"(?:(?P<cut>\.\.\.)|\s+[\"✗↳·!]|\s*\Z)"
)
_DUMP_ROW = re.compile(r"^ +0000  [0-9a-f]{2}", re.MULTILINE)


def sender_of(line: re.Match[str]) -> str:
    return {"→": "client", "->": "client", "←": "server", "<-": "server"}.get(line["arrow"], "")


def records_in(text: str) -> list[dict[str, Any]]:
    """The JSON records of events that make up this text, or none if it is anything else."""
    decoder, records = json.JSONDecoder(), []
    position, space = 0, re.compile(r"\s*")
    while (position := space.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            record, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError):
            return []
        if not is_record(record):
            return []
        records.append(record)
    return records


def is_record(value: Any) -> bool:
    return isinstance(value, dict) and {"kind", "no", "from", "findings"} <= value.keys()


def read_own_output(text: str) -> list[PastedWrite] | None:
    """The bytes of JSON records, or of a timeline's line of undecoded data."""
    if records := records_in(text):
        carrying = [record for record in records if record["kind"] in ("message", "data")]
        if not carrying:
            raise refusal("only the record of a message or of data has bytes to take", text)
        return [PastedWrite(read_digits(str(one.get("raw", ""))), str(one["from"])) for one in carrying]
    if (line := _DATA.match(text)) and not _DUMP_ROW.search(text):
        if line["cut"]:
            raise refusal("the timeline shows only the first bytes; -x shows all", text, line.start("cut"))
        if any(map(TIMELINE_START.match, text[line.end() :].split("\n")[1:])):
            raise refusal("paste one line of the timeline, or add -x for several", text, line.end())
        return [PastedWrite(bytes.fromhex("".join(line["digits"].split())), sender_of(line))]
    return None
