"""JSON (RFC 8259), item by item."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import orjson

from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.fields.base import Incomplete, Malformed, brief
from dissectors.toolkit.formats.structured.items import (
    MAX_DEPTH,
    MAX_ITEMS,
    Container,
    Item,
    Notation,
    checked_plain,
)

_BLANKS = rb"[ \t\r\n]*+"
_STRING = rb'"(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+'
_NUMBER = re.compile(rb"-?(?:0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?")
_TOKEN = re.compile(rb'%b([,:]?)%b([\[\]{}]|%b"|[\w.+-]*)' % (_BLANKS, _BLANKS, _STRING))
_OPEN_STRING = re.compile(rb"%b(?:\\(?:u[0-9a-fA-F]{0,3})?)?" % _STRING)
_LEADING_COMMA = re.compile(rb"%b,%b" % (_BLANKS, _BLANKS))
_BETWEEN_VALUES = re.compile(rb"[\]}]%b[\[{]" % _BLANKS)
_OUTLINE = bytes.maketrans(b"123456789{", b"000000000[")
_LONG_NUMBER = b"0" * 19
_CONSTANTS = {b"true": True, b"false": False, b"null": None}
_NOT_NUMBERS = (b"NaN", b"Infinity", b"-Infinity")
"""No part of JSON, but Python's encoder writes them."""
_LONGEST_INTEGER = 40
_BRACKETS = {"array": (b"[", b"]"), "map": (b"{", b"}")}
_PATTERNS = {
    "int": rb"-?\d{1,18}+",
    "float": rb"-?\d{1,18}+(?:\.\d++)?+(?:[eE][+-]?\d++)?+",
    "bool": rb"(?:true|false)",
    "text": _STRING + b'"',
}


class Json(Notation):
    name = "JSON"
    blanks = b" \t\r\n"
    has_one_number_type = True

    def loads(self, data: bytes) -> Any:
        return orjson.loads(data)

    def load(self, data: bytes, start: int, end: int) -> tuple[Any, int]:
        # The library must be told where the value ends. Two brackets meet like this only between values.
        if data.find(b"\n", start, end - 1) >= 0 or data.find(b"}{", start, end) >= 0:
            end = between.start() + 1 if (between := _BETWEEN_VALUES.search(data, start, end)) else end
        body = data[start:end]
        value = orjson.loads(body)
        outline = body.translate(_OUTLINE)
        if _LONG_NUMBER in outline:
            raise ValueError("the library makes a float of an integer over 64 bits")
        if len(body) > MAX_ITEMS or outline.count(b"[") > MAX_DEPTH:
            checked_plain(value)
        return value, end

    def may_repeat_keys(self, data: bytes, keys: int) -> bool:
        return data.count(b":") != keys

    def scan(self, data: bytes, position: int, end: int, parent: Item | None) -> tuple[Item | None, int]:
        match = _TOKEN.match(data, position, end)
        assert match is not None
        separator, token = match.groups()
        start, stop = match.span(2)
        count = len(parent.children) if parent else 0
        is_key = parent is not None and parent.kind == "map" and count % 2 == 0
        follows_key = parent is not None and parent.kind == "map" and not is_key
        if parent and token == _BRACKETS[parent.kind][1] and not (separator or follows_key):
            return None, stop
        expected = b":" if follows_key else b"," if count else b""
        if separator != expected and (separator or start < end):
            raise Malformed(f"{_shown(data, position, end)} stands where {_wanted(expected)} should")
        if start == end or (not token and _OPEN_STRING.fullmatch(data, start, end)):
            raise Incomplete(end + 1)
        if token[:1] == b'"':
            return _read_string(token, start, stop), stop
        if is_key:
            raise Malformed(f"{_shown(data, start, end)} stands where a key should")
        if token in (b"[", b"{"):
            return Item("array" if token == b"[" else "map", start, stop), stop
        if stop == end and parent and token not in (b"]", b"}"):
            raise Incomplete(end + 1)
        if token in _CONSTANTS:
            return Item("null" if token == b"null" else "bool", start, stop, _CONSTANTS[token]), stop
        if token in _NOT_NUMBERS:
            flaw = f"is {token.decode()}, which JSON lacks"
            return Item("float", start, stop, float(token), flaw, lawful=False), stop
        if not (number := _NUMBER.fullmatch(token)):
            raise Malformed(f"{_shown(data, start, end)} stands where a value should")
        if number.lastindex or len(token) > _LONGEST_INTEGER:
            return Item("float", start, stop, float(token)), stop
        return Item("int", start, stop, int(token)), stop

    def opens(self, byte: int, kind: Container) -> bool:
        return byte in self.blanks + _BRACKETS[kind][0]

    def scalar(self, value: Any, old: bytes = b"", bits: int = 64) -> bytes:
        if isinstance(value, bytes) or (isinstance(value, float) and not math.isfinite(value)):
            raise EncodeError(f"JSON can't carry {brief(value)}")
        text = json.dumps(value, ensure_ascii=old.isascii() and b"\\u" in old).encode()
        return text.removesuffix(b".0") if old.lstrip(b"-").isdigit() and text != b"-0.0" else text

    def entry(self, key: str | int, value: bytes) -> bytes:
        return b"%b:%b" % (self.scalar(str(key)), value)

    def container(
        self, kind: Container, entries: Sequence[bytes], head: bytes = b"", tail: bytes = b""
    ) -> bytes:
        parts = [head or _BRACKETS[kind][0]]
        for entry in entries:
            comma = _LEADING_COMMA.match(entry)
            if len(parts) == 1:
                parts.append(entry[comma.end() :] if comma else entry)
            else:
                parts.append(entry if comma else b"," + entry)
        return b"".join(parts) + (tail or _BRACKETS[kind][1])

    def scalar_pattern(self, kind: str) -> bytes:
        return _PATTERNS[kind]

    def tag_pattern(self, kind: str) -> bytes:
        return rb"\d++" if kind == "int" else rb'"[^"\\]*+"'

    def pattern(self, kind: Container, entries: Sequence[tuple[str | int, bytes]], *, whole: bool) -> bytes:
        opening, closing = map(re.escape, _BRACKETS[kind])
        values = [
            _BLANKS.join([re.escape(self.scalar(key)), b":", value]) if kind == "map" else value
            for key, value in entries
        ]
        inside = (b"%b,%b" % (_BLANKS, _BLANKS)).join(values)
        return _BLANKS.join([b"", opening, inside, closing + _BLANKS if whole else rb"[,\]}]"])


def _read_string(token: bytes, start: int, stop: int) -> Item:
    try:
        return Item("text", start, stop, orjson.loads(token))
    except ValueError:
        text = json.loads(token.decode(errors="replace")).encode(errors="replace").decode()
        # JSON's grammar allows half of a surrogate pair as an escape, but no byte that isn't UTF-8.
        is_utf8 = token.decode(errors="replace").encode() == token
        return Item("text", start, stop, text, "isn't valid Unicode", lawful=is_utf8)


def _shown(data: bytes, start: int, end: int) -> str:
    return repr(data[start : min(end, start + 12)].strip().decode(errors="replace"))


def _wanted(separator: bytes) -> str:
    return {b":": "a colon", b",": "a comma", b"": "a key or value"}[separator]
