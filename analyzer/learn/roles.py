"""Telling from its values what a number is for: a sequence number, an acknowledgement or a clock."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from analyzer.learn.parts import DraftField, SampleMessage

_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
Track = list[tuple[float, float]]
"""The time and value of each message of one side of one connection."""


def name_roles(parts: Sequence[DraftField], messages: Sequence[SampleMessage]) -> None:
    """Rename the fields whose role shows. Each has one value for each message."""
    numbers = [
        part
        for part in parts
        if part.stem in ("uint", "int", "varint", "float") and len(part.values) == len(messages)
    ]
    for part in numbers:
        _name_alone(part, list(_tracks(part, messages).values()))
    for sequence in [part for part in numbers if part.stem == "sequence"]:
        for part in numbers:
            if part.stem in ("counter", "uint", "int", "sequence", "clock") and _acknowledges(
                part, sequence, messages
            ):
                _rename(part, "ack", f"a recent {sequence.stem} of the other side")


def _tracks(part: DraftField, messages: Sequence[SampleMessage]) -> dict[tuple[int, str], Track]:
    tracks: defaultdict[tuple[int, str], Track] = defaultdict(list)
    for message, value in zip(messages, part.values, strict=True):
        tracks[message.connection, message.side].append((message.time, value))
    return tracks


def _rename(part: DraftField, stem: str, note: str = "") -> None:
    part.stem, part.exact, part.note = stem, True, note
    part.call.options.pop("unit", None)
    part.call.options["volatile"] = True
    if part.call.function == "Int":
        part.call.function = "UInt"
        part.values = [value % (1 << 8 * (part.size or 8)) for value in part.values]


def _name_alone(part: DraftField, tracks: Sequence[Track]) -> None:
    modulus = 1 << 8 * (part.size or 8)
    pairs = [(b[0] - a[0], b[1] - a[1]) for track in tracks for a, b in pairwise(track)]
    if part.stem != "float":
        pairs = [(wait, (step + modulus // 2) % modulus - modulus // 2) for wait, step in pairs]
    moves = [step for _, step in pairs if step]
    if len(moves) < 5 or sum(step > 0 for step in moves) < 0.9 * len(moves):
        if part.stem == "uint" and part.size == 1 and set(part.values) == {0, 1} and len(part.values) > 8:
            part.stem = "flag"
        return
    if moves.count(1) >= 0.8 * len(pairs):
        _rename(part, "sequence", "rises by 1")
        return
    rate = sum(step for _, step in pairs) / (sum(wait for wait, _ in pairs) or 1)
    for unit, per_second in _UNITS.items():
        errors = [abs(step / per_second - wait) for wait, step in pairs]
        if 0.93 < rate / per_second < 1.07 and median(errors) < max(0.03, 1 / per_second):
            _rename(part, "clock")
            part.call.options["unit"] = unit
            return
    if part.stem != "float" and len(moves) >= 8 and min(moves) > 0:
        part.stem, part.note = "counter", "only rises"


def _acknowledges(part: DraftField, sequence: DraftField, messages: Sequence[SampleMessage]) -> bool:
    """Whether it follows, a little behind, the sequence number of what its sender receives."""
    if part is sequence or part.size != sequence.size or len(set(part.values)) < 4:
        return False
    latest: dict[tuple[int, bool], int] = {}
    lags, own = [], []
    ordered = sorted(zip(messages, part.values, sequence.values, strict=True), key=lambda row: row[0].time)
    for message, value, number in ordered:
        is_client = message.side == "client"
        latest[message.connection, is_client] = number
        if (heard := latest.get((message.connection, not is_client))) is not None:
            lags.append((heard + 1 - value) % (1 << 8 * (part.size or 8)))
            own.append(value == number)
    return len(lags) >= 8 and sum(lag <= 12 for lag in lags) >= 0.85 * len(lags) and not all(own)
