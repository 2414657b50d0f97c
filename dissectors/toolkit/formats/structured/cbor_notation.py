"""CBOR (RFC 8949), item by item."""

from __future__ import annotations

import io
import math
import re
import struct
from collections.abc import Sequence
from typing import Any

import cbor2

from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.fields.base import Incomplete, Malformed, PastLimit, brief
from dissectors.toolkit.formats.structured.items import (
    MAX_DEPTH,
    MAX_ITEMS,
    Container,
    Item,
    Notation,
    checked_plain,
)

UNSIGNED, NEGATIVE, BYTES, TEXT, ARRAY, MAP, TAG, SIMPLE = range(8)
INDEFINITE = 31
BREAK = 0xFF

_ARGUMENT_SIZES = {24: 1, 25: 2, 26: 4, 27: 8}
_FLOAT_HEADS = {16: 0xF9, 32: 0xFA, 64: 0xFB}
_FLOATS = {0xF9: struct.Struct(">e"), 0xFA: struct.Struct(">f"), 0xFB: struct.Struct(">d")}
_HARMLESS_TAGS = {55799: None, 24: "bytes", 64: "bytes", 259: "map"}
"""Tags that only repeat what their item is, and that some encoders add unasked: CBOR's magic number,
embedded CBOR, an array of bytes and a map."""
_PATTERNS = {
    "int": rb"[\x00-\x17\x20-\x37]|[\x18\x38].|[\x19\x39].{2}|[\x1a\x3a].{4}|[\x1b\x3b].{8}",
    "float": rb"\xfb.{8}|\xf9.{2}|\xfa.{4}",
    "bool": rb"[\xf4\xf5]",
    "text": b"|".join(rb"\x%02x.{%d}" % (0x60 + size, size) for size in range(24)),
    "bytes": b"|".join(rb"\x%02x.{%d}" % (0x40 + size, size) for size in range(24)),
}


class _NoTags(dict[int, Any]):
    """Refuses every tag. The library would build objects from them, and some of those at great cost."""

    def __missing__(self, tag: int) -> Any:
        raise ValueError(f"tag {tag}")


_NO_TAGS = _NoTags()


class Cbor(Notation):
    name = "CBOR"

    def loads(self, data: bytes) -> Any:
        try:
            return cbor2.loads(data)
        except cbor2.CBORDecodeError as error:
            raise ValueError(error) from None

    def load(self, data: bytes, start: int, end: int) -> tuple[Any, int]:
        stream = io.BytesIO(data if end == len(data) else data[:end])
        stream.seek(start)
        try:
            value = cbor2.load(
                stream, semantic_decoders=_NO_TAGS, max_depth=MAX_DEPTH, allow_duplicate_keys=False
            )
        except cbor2.CBORDecodeError as error:
            raise ValueError(error) from None
        return checked_plain(value), stream.tell()

    def scan(self, data: bytes, position: int, end: int, parent: Item | None) -> tuple[Item | None, int]:
        if parent:
            if parent.size == len(parent.children):
                return None, position
            if parent.size is None and position < end and data[position] == BREAK:
                if parent.kind == "map" and len(parent.children) % 2:
                    raise Malformed("a map ends after a key")
                return None, position + 1
        major, argument, stop = _read_head(data, position, end)
        tags = []
        while major == TAG and argument is not None:
            tags.append(argument)
            if len(tags) > MAX_DEPTH:
                raise PastLimit(f"its tags nest over {MAX_DEPTH} levels deep")
            position = stop
            major, argument, stop = _read_head(data, position, end)
        if major in (ARRAY, MAP):
            item = Item("array" if major == ARRAY else "map", position, stop)
            item.size = argument if argument is None or major == ARRAY else 2 * argument
        elif major in (BYTES, TEXT):
            item = _read_string(data, position, end)
        elif argument is None:
            raise Malformed(f"no item begins with {data[position]:02x}")
        elif major == SIMPLE:
            item = _read_simple(data, position, stop, argument)
        else:
            item = Item("int", position, stop, argument if major == UNSIGNED else -1 - argument)
        for tag in tags:
            if _HARMLESS_TAGS.get(tag, "") not in (None, item.kind):
                item.flaw = f"has tag {tag}"
        return item, item.stop

    def opens(self, byte: int, kind: Container) -> bool:
        return byte >> 5 in (TAG, ARRAY if kind == "array" else MAP)

    def scalar(self, value: Any, old: bytes = b"", bits: int = 64) -> bytes:
        if value is None or isinstance(value, bool):
            return {False: b"\xf4", True: b"\xf5", None: b"\xf6"}[value]
        if isinstance(value, float):
            if not (old and old[0] >> 5 <= NEGATIVE and value.is_integer() and 0 <= value < 1 << 53):
                return _write_float(value, old, bits)
            value = int(value)
        if isinstance(value, int):
            if not -(1 << 64) <= value < 1 << 64:
                raise EncodeError(f"{brief(value)} doesn't fit in CBOR's 64 bits")
            return _write_head(UNSIGNED, value, old) if value >= 0 else _write_head(NEGATIVE, -1 - value, old)
        major, data = (TEXT, value.encode()) if isinstance(value, str) else (BYTES, value)
        return _write_head(major, len(data), old) + bytes(data)

    def entry(self, key: str | int, value: bytes) -> bytes:
        return self.scalar(key) + value

    def container(
        self, kind: Container, entries: Sequence[bytes], head: bytes = b"", tail: bytes = b""
    ) -> bytes:
        if not tail:
            head = _write_head(ARRAY if kind == "array" else MAP, len(entries), head)
        return b"".join([head, *entries, tail])

    def scalar_pattern(self, kind: str) -> bytes:
        return b"(?:%b)" % _PATTERNS[kind]

    def tag_pattern(self, kind: str) -> bytes:
        return rb"[\x00-\x17]" if kind == "int" else self.scalar_pattern(kind)

    def pattern(self, kind: Container, entries: Sequence[tuple[str | int, bytes]], *, whole: bool) -> bytes:
        major = ARRAY if kind == "array" else MAP
        any_short = rb"[\x%02x-\x%02x]" % (major << 5 | 1, major << 5 | 23)
        head = re.escape(_write_head(major, len(entries))) if whole else any_short
        return head + b"".join(
            re.escape(self.scalar(key)) + value if kind == "map" else value for key, value in entries
        )


def _read_head(data: bytes, position: int, end: int) -> tuple[int, int | None, int]:
    """The major type, the argument (None for an indefinite length) and the offset after them."""
    if position >= end:
        raise Incomplete(position + 1)
    major, extra = divmod(data[position], 32)
    if extra < 24 or extra == INDEFINITE:
        return major, None if extra == INDEFINITE else extra, position + 1
    if extra not in _ARGUMENT_SIZES:
        raise Malformed(f"no item begins with {data[position]:02x}")
    stop = position + 1 + _ARGUMENT_SIZES[extra]
    if stop > end:
        raise Incomplete(stop)
    return major, int.from_bytes(data[position + 1 : stop]), stop


def _read_string(data: bytes, start: int, end: int) -> Item:
    major, size, position = _read_head(data, start, end)
    chunked = size is None
    chunks: list[bytes] = []
    while chunked or not chunks:
        if chunked:
            chunk_major, size, position = _read_head(data, position, end)
            if chunk_major == SIMPLE and size is None:
                break
            if len(chunks) == MAX_ITEMS:
                raise PastLimit(f"a string has over {MAX_ITEMS:,} chunks")
            if chunk_major != major:
                size = None
        if size is None:
            raise Malformed("a string's chunk is no string of its kind")
        if position + size > end:
            raise Incomplete(position + size)
        chunks.append(data[position : position + size])
        position += size
    if major == BYTES:
        return Item("bytes", start, position, b"".join(chunks))
    try:
        return Item("text", start, position, "".join(chunk.decode() for chunk in chunks))
    except UnicodeError:
        return Item(
            "text",
            start,
            position,
            b"".join(chunks).decode(errors="replace"),
            "isn't valid UTF-8",
            lawful=False,
        )


def _read_simple(data: bytes, start: int, stop: int, argument: int) -> Item:
    if form := _FLOATS.get(data[start]):
        return Item("float", start, stop, form.unpack_from(data, start + 1)[0])
    if stop - start == 2 and argument < 32:
        raise Malformed("a simple value under 32 is written in two bytes")
    if argument in (20, 21):
        return Item("bool", start, stop, argument == 21)
    # JavaScript's encoders write `undefined` (23) for what is left out.
    return Item("null", start, stop, None, "" if argument in (22, 23) else f"is simple value {argument}")


def _write_head(major: int, argument: int, old: bytes = b"") -> bytes:
    """The shortest head that is no shorter than the old one."""
    least = _ARGUMENT_SIZES.get(old[0] & 31, 0) if old and old[0] >> 5 != SIMPLE else 0
    if argument < 24 and not least:
        return bytes([major << 5 | argument])
    extra = next(extra for extra, size in _ARGUMENT_SIZES.items() if size >= least and argument < 256**size)
    return bytes([major << 5 | extra]) + argument.to_bytes(_ARGUMENT_SIZES[extra])


def _write_float(value: float, old: bytes, bits: int) -> bytes:
    """A float has the declared width, or that of the old one, widened as far as the value needs."""
    widest = _FLOAT_HEADS[bits]
    for head in range(old[0], widest) if old and old[0] in _FLOATS else ():
        try:
            packed = _FLOATS[head].pack(value)
        except OverflowError:
            continue
        if math.isnan(value) or _FLOATS[head].unpack(packed)[0] == value:
            return bytes([head]) + packed
    head = max(widest, old[0]) if old and old[0] in _FLOATS else widest
    return bytes([head]) + _FLOATS[head].pack(value)
