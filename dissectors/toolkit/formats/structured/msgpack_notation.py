"""MessagePack (github.com/msgpack/msgpack, spec.md), item by item."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Sequence
from typing import Any

from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.fields.base import Incomplete, Malformed, brief
from dissectors.toolkit.formats.structured.items import Container, Item, Notation, checked_plain

FIXMAP, FIXARRAY, FIXSTR, NIL, FALSE, TRUE, FLOAT32, FLOAT64 = 0x80, 0x90, 0xA0, 0xC0, 0xC2, 0xC3, 0xCA, 0xCB
NEGATIVE_FIXINT = 0xE0
TIMESTAMP = -1
UNDEFINED = b"\xd4\0\0"
"""What JavaScript's encoders write for `undefined`."""

_HEADS = {
    "uint": {0xCC: 1, 0xCD: 2, 0xCE: 4, 0xCF: 8},
    "int": {0xD0: 1, 0xD1: 2, 0xD2: 4, 0xD3: 8},
    "float": {FLOAT32: 4, FLOAT64: 8},
    "text": {0xD9: 1, 0xDA: 2, 0xDB: 4},
    "bytes": {0xC4: 1, 0xC5: 2, 0xC6: 4},
    "extension": {0xC7: 1, 0xC8: 2, 0xC9: 4},
    "array": {0xDC: 2, 0xDD: 4},
    "map": {0xDE: 2, 0xDF: 4},
}
"""For each family, its first bytes, and the size of the number that follows each."""
_FAMILIES = {byte: (family, size) for family, heads in _HEADS.items() for byte, size in heads.items()}
_FIXED = {"map": (FIXMAP, 16), "array": (FIXARRAY, 16), "text": (FIXSTR, 32), "uint": (0, 128)}
"""The families whose first byte can hold the number itself, and how many numbers it can."""
_FIXED_EXTENSIONS = {0xD4: 1, 0xD5: 2, 0xD6: 4, 0xD7: 8, 0xD8: 16}
_CONSTANTS = {NIL: None, FALSE: False, TRUE: True}
_FLOATS = {FLOAT32: struct.Struct(">f"), FLOAT64: struct.Struct(">d")}
_LONGEST_LOADED_ARRAY = 4096
"""The library makes room for as many items as a head claims, at each of up to 1,024 levels."""
_PATTERNS = {
    "int": rb"[\x00-\x7f\xe0-\xff]|[\xcc\xd0].|[\xcd\xd1].{2}|[\xce\xd2].{4}|[\xcf\xd3].{8}",
    "float": rb"\xcb.{8}|\xca.{4}",
    "bool": rb"[\xc2\xc3]",
    "text": b"|".join(rb"\x%02x.{%d}" % (FIXSTR + size, size) for size in range(32)),
    "bytes": b"|".join(rb"\xc4\x%02x.{%d}" % (size, size) for size in range(33)),
}


class Msgpack(Notation):
    name = "MessagePack"

    def loads(self, data: bytes) -> Any:
        import msgpack

        return msgpack.unpackb(data)

    def load(self, data: bytes, start: int, end: int) -> tuple[Any, int]:
        import msgpack

        body = data[start:end]
        try:
            value = msgpack.unpackb(
                body, object_pairs_hook=_unique, max_ext_len=0, max_array_len=_LONGEST_LOADED_ARRAY
            )
        except msgpack.ExtraData as more:
            value, end = more.unpacked, end - len(more.extra)
        return checked_plain(value), end

    def scan(self, data: bytes, position: int, end: int, parent: Item | None) -> tuple[Item | None, int]:
        if parent and parent.size == len(parent.children):
            return None, position
        family, number, stop = _read_head(data, position, end)
        first = data[position]
        if family in ("array", "map"):
            item = Item("array" if family == "array" else "map", position, stop)
            item.size = number if family == "array" else 2 * number
        elif family in ("text", "bytes", "extension"):
            body, stop = stop, stop + number + (family == "extension")
            if stop > end:
                raise Incomplete(stop)
            item = _read_string(family, data[body:stop], position, stop)
        elif family == "float":
            item = Item("float", position, stop, _FLOATS[first].unpack_from(data, position + 1)[0])
        elif family == "constant":
            item = Item("null" if first == NIL else "bool", position, stop, _CONSTANTS[first])
        else:
            item = Item("int", position, stop, number)
        return item, stop

    def opens(self, byte: int, kind: Container) -> bool:
        return byte & 0xF0 == _FIXED[kind][0] or byte in _HEADS[kind]

    def scalar(self, value: Any, old: bytes = b"", bits: int = 64) -> bytes:
        family, _, body = _read_head(old, 0, len(old)) if old else ("", 0, 0)
        if value is None or isinstance(value, bool):
            return bytes([NIL if value is None else TRUE if value else FALSE])
        if family == "extension" and old != UNDEFINED and (extension := _write_extension(value, old[body])):
            return extension
        if isinstance(value, float):
            if not (family in ("int", "uint") and value.is_integer() and 0 <= value < 1 << 53):
                return _write_float(value, old, bits)
            value = int(value)
        if isinstance(value, int):
            return _write_integer(value, old)
        data = value.encode() if isinstance(value, str) else bytes(value)
        return _write_head("text" if isinstance(value, str) else "bytes", len(data), old) + data

    def entry(self, key: str | int, value: bytes) -> bytes:
        return self.scalar(key) + value

    def container(
        self, kind: Container, entries: Sequence[bytes], head: bytes = b"", tail: bytes = b""
    ) -> bytes:
        return b"".join([_write_head(kind, len(entries), head), *entries])

    def scalar_pattern(self, kind: str) -> bytes:
        return b"(?:%b)" % _PATTERNS[kind]

    def tag_pattern(self, kind: str) -> bytes:
        return rb"[\x00-\x7f]" if kind == "int" else self.scalar_pattern(kind)

    def pattern(self, kind: Container, entries: Sequence[tuple[str | int, bytes]], *, whole: bool) -> bytes:
        any_short = rb"[\x%02x-\x%02x]" % (_FIXED[kind][0] + 1, _FIXED[kind][0] + 15)
        head = re.escape(_write_head(kind, len(entries))) if whole else any_short
        return head + b"".join(
            re.escape(self.scalar(key)) + value if kind == "map" else value for key, value in entries
        )


def _unique(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        raise ValueError("a key appears twice")
    return entries


def _read_head(data: bytes, position: int, end: int) -> tuple[str, int, int]:
    """The family, the number in the head (a value, length or count) and the offset after it."""
    if position >= end:
        raise Incomplete(position + 1)
    first = data[position]
    if first in _FAMILIES:
        family, size = _FAMILIES[first]
        if (stop := position + 1 + size) > end:
            raise Incomplete(stop)
        return family, int.from_bytes(data[position + 1 : stop], signed=family == "int"), stop
    for family, (base, count) in _FIXED.items():
        if base <= first < base + count:
            return family, first - base, position + 1
    if first >= NEGATIVE_FIXINT:
        return "int", first - 256, position + 1
    if first in _FIXED_EXTENSIONS:
        return "extension", _FIXED_EXTENSIONS[first], position + 1
    if first in _CONSTANTS:
        return "constant", 0, position + 1
    raise Malformed(f"no item begins with {first:02x}")


def _read_string(family: str, body: bytes, start: int, stop: int) -> Item:
    if family == "bytes":
        return Item("bytes", start, stop, body)
    if family == "extension":
        return _read_extension(int.from_bytes(body[:1], signed=True), body[1:], start, stop)
    try:
        return Item("text", start, stop, body.decode())
    except UnicodeError:
        return Item("text", start, stop, body.decode(errors="replace"), "isn't valid UTF-8", lawful=False)


def _read_extension(type: int, data: bytes, start: int, stop: int) -> Item:
    if type == 0 and data == b"\0":
        return Item("null", start, stop)
    if type != TIMESTAMP or len(data) not in (4, 8, 12):
        return Item("bytes", start, stop, data, f"is extension type {type}")
    if len(data) == 12:
        nanoseconds, seconds = struct.unpack(">Iq", data)
    else:
        nanoseconds, seconds = divmod(int.from_bytes(data), 1 << 34)
    return Item("float", start, stop, seconds + nanoseconds / 1e9)


def _write_extension(value: Any, type: int) -> bytes | None:
    """The value as an extension of the type that it replaces, if it can be one."""
    if type == TIMESTAMP % 256 and isinstance(value, int | float) and abs(value) < 1 << 62:
        seconds = math.floor(value)
        nanoseconds = min(round((value - seconds) * 1e9), 10**9 - 1)
        short = 0 <= seconds < 1 << 34
        value = (
            (nanoseconds << 34 | seconds).to_bytes(8) if short else struct.pack(">Iq", nanoseconds, seconds)
        )
    if not isinstance(value, bytes):
        return None
    fixed = bytes(byte for byte, size in _FIXED_EXTENSIONS.items() if size == len(value))
    return (fixed or _write_head("extension", len(value))) + bytes([type]) + value


def _write_head(family: str, number: int, old: bytes = b"") -> bytes:
    """The shortest head that is no shorter than an old one of the same family."""
    least = _HEADS[family].get(old[0], 0) if old else 0
    base, count = _FIXED.get(family, (0, 0))
    if number < count and not least:
        return bytes([base + number])
    byte, size = next(head for head in _HEADS[family].items() if head[1] >= least and number < 256 ** head[1])
    return bytes([byte]) + number.to_bytes(size)


def _write_integer(value: int, old: bytes) -> bytes:
    if not -(1 << 63) <= value < 1 << 64:
        raise EncodeError(f"{brief(value)} doesn't fit in MessagePack's 64 bits")
    least = _HEADS["int"].get(old[0], 0) if old else 0
    if value >= 1 << 63 or (value >= 0 and not least):
        return _write_head("uint", value, old)
    if value >= -32 and not least:
        return bytes([value % 256])
    needed = max(least, (~value if value < 0 else value).bit_length() // 8 + 1)
    byte, size = next(head for head in _HEADS["int"].items() if head[1] >= needed)
    return bytes([byte]) + value.to_bytes(size, signed=True)


def _write_float(value: float, old: bytes, bits: int) -> bytes:
    """A float has the declared width, or that of the old one, unless the value needs more than that."""
    head = old[0] if old and old[0] in _FLOATS else FLOAT64 if bits == 64 else FLOAT32
    try:
        packed = _FLOATS[head].pack(value)
        if bits < 64 or math.isnan(value) or _FLOATS[head].unpack(packed)[0] == value:
            return bytes([head]) + packed
    except OverflowError:
        pass
    return bytes([FLOAT64]) + _FLOATS[FLOAT64].pack(value)
