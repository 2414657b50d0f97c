"""The changes that are tried on one message, each in a tier that says how soon."""

from __future__ import annotations

import contextlib
import json
import math
import re
from collections.abc import Iterator
from enum import IntEnum
from itertools import islice
from typing import Any

from analyzer.fuzz.changes import END, Change, JoinWrites, Remove, SetValue, Splice, SplitWrite
from analyzer.fuzz.script import ScriptLine
from dissectors.toolkit import Codec, Field, Message, NetcordError, Protocol, UInt
from dissectors.toolkit.fields.base import Span
from dissectors.toolkit.fields.editing import boundaries_like
from dissectors.toolkit.paths import Path

PLACES = 48
"""How many of a message's values are varied, and how many of its spans."""
BYTES = 32
"""How many of the first bytes are varied, where nothing says what they are."""

_INTEGERS = [-1, 0, 1, 2, 7, 16, 64, 100, 127, 128, 255, 256, 1000, -128, -129, 32767, 32768, -32768, 65535]
_INTEGERS += [65536, 2**31 - 1, 2**31, -(2**31), 2**32 - 1, 2**32, 2**53 + 1, 2**63 - 1, -(2**63), 2**64 - 1]
_FLOATS = [0.0, -0.0, -1.0, 0.5, 1e-30, 1e9, -1e9, 3e38, math.inf, -math.inf, math.nan]
_TEXTS = [
    "",
    "é",
    "日本語😀",
    " ",
    "a b",
    "0",
    "-1",
    "%s%s%s%s%n",
    "'\"\\",
    "\0",
    "a\nb",
    "{0}${x}",
    "__proto__",
]
_LENGTHS = (17, 33, 65, 129, 255, 256, 1025, 4097, 60_000)
_KINDS: list[Any] = [None, "x", 0, -1, 0.5, True, [], {}, [[]], [None], {"x": None}]
_WORDS = [
    b"",
    b"x",
    b"-1",
    b"0",
    b"1.5",
    b"null",
    b"[]",
    b"{}",
    b'"x"',
    b"9" * 30,
    b"1e999",
    b"\xff\xfe",
    b"\0",
]
_WORDS += [b"%s%s%s%n", b"A" * 300, b"A" * 5000]


class Tier(IntEnum):
    LAWFUL = 0
    WELL_FORMED = 1
    """The value is of the right kind, in a format with no declaration to say more."""
    UNLAWFUL = 2


def variations(line: ScriptLine, protocol: Protocol | None) -> Iterator[tuple[Tier, ScriptLine]]:
    """Each change to a line that its format can carry, and that makes a difference."""
    seen = {line.payload}
    for hint, change in _changes(line, protocol):
        if (varied := line.with_changes([change])) is None:
            continue
        if isinstance(change, SplitWrite | JoinWrites) or (isinstance(change, Splice) and change.on_wire):
            yield hint, varied
        elif varied.payload not in seen:
            seen.add(varied.payload)
            yield _tier(varied, hint), varied


def _tier(line: ScriptLine, hint: Tier) -> Tier:
    message = line.message
    if message is None or not message.declaration.fields:
        return hint
    try:
        return Tier.UNLAWFUL if message.codec.reread(line.payload).faults else min(hint, Tier.LAWFUL)
    except NetcordError:
        return Tier.UNLAWFUL


def _changes(line: ScriptLine, protocol: Protocol | None) -> Iterator[tuple[Tier, Change]]:
    message, raw = line.message, line.recorded
    if line.track.profile.socket == "tcp":
        size = len(line.like.bottom.wire) if line.like else len(raw)
        for first in dict.fromkeys([1, 2, 3, size // 2, -2, -1]):
            yield Tier.LAWFUL, SplitWrite(first)
        yield Tier.LAWFUL, SplitWrite(max(size // 32, 1), once=False)
        yield Tier.LAWFUL, JoinWrites()
    if message is not None:
        yield from ((Tier.LAWFUL, change) for change in _spellings(message, protocol))
        yield from _of_values(message)
        yield from ((Tier.UNLAWFUL, change) for change in _of_spans(message))
    yield from ((Tier.UNLAWFUL, change) for change in (*_of_bytes(raw, message is None), *_of_frame(line)))


def _spellings(message: Message, protocol: Protocol | None) -> Iterator[Splice]:
    def whole(raw: bytes, about: str) -> Iterator[Splice]:
        with contextlib.suppress(NetcordError):
            read = message.codec.reread(raw)
            if read == message and not read.faults:
                yield Splice(0, END, raw, about, is_respelling=True)

    raw = message.raw
    if protocol and not message.codec.textual:
        with contextlib.suppress(NetcordError):
            yield from whole(
                protocol.build(message.type, dict(reversed(message.fields.items()))).raw, "written anew"
            )
    with contextlib.suppress(ValueError, RecursionError):
        value, end = json.loads(raw), raw[len(raw.rstrip()) :]
        yield from whole(json.dumps(value, separators=(" , ", " : ")).encode() + end, "with blanks in it")
        yield from whole(json.dumps(value, separators=(",", ":")).encode() + end, "with no blanks")
        if isinstance(value, dict):
            yield from whole(
                json.dumps(dict(reversed(value.items()))).encode() + end, "with its keys reversed"
            )
        return
    if message.codec.textual:
        keyword, blank, rest = raw.partition(b" ")
        yield from whole(keyword.swapcase() + blank + rest, "with its keyword in the other case")
        yield from whole(raw.replace(b" ", b"  "), "with two blanks between words")


def _of_values(message: Message) -> Iterator[tuple[Tier, Change]]:
    for name, absent in message.declaration.visible.items():
        if name not in message.fields:
            yield from (
                (Tier.LAWFUL, SetValue(Path([name]), value)) for value in _like(_sample(absent), absent)
            )
    for path, value in islice(_places(message.fields), PLACES):
        field = message.field_at(path)
        yield Tier.UNLAWFUL, Remove(path)
        yield from ((Tier.WELL_FORMED, SetValue(path, other)) for other in _like(value, field))
        if not _is_fixed(message):
            yield from (
                (Tier.UNLAWFUL, SetValue(path, other)) for other in _KINDS if type(other) is not type(value)
            )


def _is_fixed(message: Message) -> bool:
    """Whether each field has one kind, because nothing on the wire could say another."""
    return type(message.codec).from_plain is Codec.from_plain and bool(message.declaration.fields)


def _places(values: Any, place: tuple[Any, ...] = ()) -> Iterator[tuple[Path, Any]]:
    """Each value, the outer ones first. The first and last items of a list stand for all."""
    items = list(values.items() if isinstance(values, dict) else enumerate(values))
    if isinstance(values, list) and len(items) > 8:
        items = [items[0], items[-1]]
    yield from ((Path((*place, step)), value) for step, value in items)
    for step, value in items:
        if isinstance(value, dict | list):
            yield from _places(value, (*place, step))


def _sample(field: Field[Any]) -> Any:
    plain = {"int": 1, "float": 1.0, "bool": False, "text": "a", "bytes": b"a", "list": [], "group": {}}
    return plain[field.kind] if field.default is None else field.default


def _like(value: Any, field: Field[Any] | None) -> list[Any]:
    """Values of the same kind at which programs tend to break."""
    edges = field.boundaries() if field else boundaries_like(value)
    if isinstance(value, bool):
        return [True, False]
    if isinstance(value, int):
        return [*edges, value, *(field.names if field else ()), value - 1, value + 1, *_INTEGERS]
    if isinstance(value, float):
        return [*edges, *_FLOATS]
    if isinstance(value, list):
        return [*edges, value[:-1], *(value[:1] * count for count in (17, 255, 256, 1025))]
    if not isinstance(value, str | bytes):
        return edges
    prefix = getattr(field, "length", None)
    longest = getattr(field, "size", None) or (prefix.capacity[1] if isinstance(prefix, UInt) else 0)
    lengths = [*_LENGTHS, *([longest, longest - 1] if 1 < longest <= 1 << 16 else [])]
    if isinstance(value, bytes):
        return [*edges, value, *(b"A" * length for length in lengths)]
    return [*edges, value, *_TEXTS, *("A" * length for length in lengths), "é" * (longest // 2 or 200)]


def _of_spans(message: Message) -> Iterator[Splice]:
    raw = message.raw
    for span in islice(message.spans(), PLACES):
        start, stop, path = span.start // 8, -(-(span.start + span.bits) // 8), Path([span.name])
        if message.codec.textual:
            for word in _WORDS:
                yield Splice(start, stop, word, f"with {span.name} written as {show(word)}", path)
            continue
        is_run = isinstance(span.value, str | bytes | list)
        if 0 < span.bits <= 64 and not is_run:
            yield from _of_bits(raw, span)
        elif span.bits:
            # A length or a count stands at the start of what it measures.
            for at in range(start, min(start + 2, stop)):
                for byte in {0, 0x7F, 0xFF, raw[at] + 1 & 255, raw[at] - 1 & 255}:
                    about = f"with byte {at - start} of {span.name} set to {byte:#04x}"
                    yield Splice(at, at + 1, bytes([byte]), about, path)
            yield Splice(stop - 1, stop, b"\xff", f"with the last byte of {span.name} set to 0xff", path)
            yield Splice(start, stop, b"A" * (stop - start), f"with all of {span.name} filled", path)


def _of_bits(raw: bytes, span: Span) -> Iterator[Splice]:
    """These changes also reach what no edit may touch: tags, lengths, counts, reserved bits and checksums."""
    start, stop = span.start // 8, -(-(span.start + span.bits) // 8)
    shift, top = 8 * stop - span.start - span.bits, (1 << span.bits) - 1
    around = int.from_bytes(raw[start:stop])
    old, low_byte = around >> shift & top, 1 << max(span.bits - 8, 0)
    for new in dict.fromkeys([0, 1, top, top >> 1, old + 1, old - 1, old + low_byte, old - low_byte]):
        data = (around & ~(top << shift) | (new & top) << shift).to_bytes(stop - start)
        about = f"with {span.name} written as hex:{(new & top).to_bytes(-(-span.bits // 8)).hex()}"
        yield Splice(start, stop, data, about, Path([span.name]))


def _of_bytes(raw: bytes, is_opaque: bool) -> Iterator[Splice]:
    size = len(raw)
    for kept in dict.fromkeys([*range(min(size, 12)), size // 2, size - 2, size - 1]):
        if 0 <= kept < size:
            yield Splice(kept, END, b"", f"cut to {kept} of its {size} bytes")
    end = len(raw.rstrip(b"\r\n"))
    for extra in (b"\0", b" x", b"A" * 300, b"A" * 5000):
        yield Splice(end, end, extra, f"with {show(extra)} added")
    for at in range(min(size, BYTES) if is_opaque else 0):
        for data in (b"\0", b"\1", b"\x7f", b"\x80", b"\xff", b"\0\0", b"\xff\xff", b"\0" * 4, b"\xff" * 4):
            if at + len(data) <= size:
                yield Splice(at, at + len(data), data, f"with hex:{data.hex()} at byte {at}")
    for word in islice(re.finditer(rb"[\w.-]+", raw), BYTES if is_opaque and raw.isascii() else 0):
        for other in _WORDS:
            yield Splice(*word.span(), other, f"with {show(other)} for {show(word[0])}")


def _of_frame(line: ScriptLine) -> Iterator[Splice]:
    """A frame that lies about its length, or ends too soon."""
    if line.like is None or (line.track.profile.socket == "udp" and not line.track.is_bare_udp):
        return
    wire = line.like.bottom.wire
    for kept in dict.fromkeys([1, len(wire) // 2, len(wire) - 1]):
        yield Splice(kept, END, b"", f"with its frame cut to {kept} of its {len(wire)} bytes", on_wire=True)
    head = 0 if wire.startswith(line.recorded) else min(max(len(wire) - len(line.recorded), 1), 4)
    for data in (bytes(head), b"\xff" * head) if head else ():
        yield Splice(0, head, data, f"with its frame beginning hex:{data.hex()}", Path(["frame"]), True)
    for at in range(min(head, len(wire))):
        for byte in {0, 0x7F, 0xFF, wire[at] + 1 & 255, wire[at] - 1 & 255} - {wire[at]}:
            about = f"with byte {at} of its frame set to {byte:#04x}"
            yield Splice(at, at + 1, bytes([byte]), about, Path(["frame"]), True)


def show(data: bytes) -> str:
    if len(data) > 20 and len(set(data)) == 1:
        return f"{len(data):,} × {show(data[:1])}"
    is_text = data.isascii() and data.decode().isprintable()
    return json.dumps(data.decode()) if is_text else f"hex:{data[:24].hex()}{'...' * (len(data) > 24)}"
