"""Finding text in binary messages: counted, terminated or padded."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from analyzer.learn.parts import Call
from dissectors.toolkit.dialects import ByteOrder

_CONTROL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_USUAL_SIZES = frozenset([8, 10, 12, 16, 20, 24, 30, 32, 40, 48, 50, 64, 80, 100, 128, 256])


class Prefix(NamedTuple):
    """A count or a length on the wire. A `width` of 0 is a varint."""

    width: int
    order: ByteOrder = "big"

    def read(self, data: bytes, at: int) -> tuple[int, int] | None:
        """Its value and its end, unless the data has none there."""
        if self.width:
            stop = at + self.width
            return (int.from_bytes(data[at:stop], self.order), stop) if stop <= len(data) else None
        value = 0
        for index, byte in enumerate(data[at : at + 10]):
            value |= (byte & 127) << 7 * index
            if byte < 128:
                return (value, at + index + 1) if (byte or not index) and value < 1 << 64 else None
        return None

    def call(self, order: ByteOrder | None = None) -> Call:
        """Its declaration, in a protocol of this byte order."""
        if not self.width:
            return Call("VarUInt")
        is_other = order and self.width > 1 and order != self.order
        return Call("UInt", bits=8 * self.width, order=self.order if is_other else None)


def as_text(data: bytes, encoding: str = "utf-8") -> str | None:
    try:
        text = data.decode(encoding)
    except UnicodeError:
        return None
    # Almost any two bytes are a character in UTF-16, so most must be Latin.
    if encoding != "utf-8" and 2 * sum(letter > "\xff" for letter in text) > len(text):
        return None
    return None if _CONTROL.search(text) else text


def text_evidence(texts: Sequence[str]) -> float | None:
    """A score for strings that are all printable, or None if numbers would often look as good."""
    distinct = set(texts)
    joined = "".join(distinct)
    longest, letters = max(map(len, distinct)), sum(map(str.isalnum, joined))
    if longest < 2 or 3 * letters < len(joined) or (longest == 2 and (letters < len(joined) or letters > 12)):
        return None
    return min(0.7 * letters - 2, 8.0) + 1.2 * min(sum(map(len, texts)) / len(texts), 200)


class TextForm(NamedTuple):
    """A way in which text says where it ends: by a prefix, a NUL, or both."""

    prefix: Prefix | None
    has_nul: bool = False
    encoding: str = "utf-8"
    scale: int = 1

    def read(self, data: bytes, at: int) -> tuple[str, int] | None:
        if self.prefix is None:
            stop = data.find(0, at) + 1
        elif head := self.prefix.read(data, at):
            at, stop = head[1], head[1] + head[0] * self.scale
        else:
            return None
        if not at + self.has_nul <= stop <= len(data) or (self.has_nul and data[stop - 1]):
            return None
        text = as_text(data[at : stop - self.has_nul], self.encoding)
        return None if text is None else (text, stop)

    def read_all(self, rows: Sequence[bytes], starts: Sequence[int]) -> tuple[list[str], list[int]] | None:
        texts, stops = [], []
        for row, at in zip(rows, starts, strict=True):
            if not (found := self.read(row, at)):
                return None
            texts.append(found[0])
            stops.append(found[1])
        return texts, stops

    @property
    def evidence(self) -> float:
        return 4 + 0.8 * self.prefix.width + 3 * self.has_nul if self.prefix else 1.5

    def call(self) -> Call:
        return Call(
            "Text",
            length=self.prefix and self.prefix.call(),
            end=b"\0" if self.has_nul else None,
            scale=self.scale if self.scale > 1 else None,
            encoding=None if self.encoding == "utf-8" else self.encoding,
        )


@cache
def prefixes(order: ByteOrder) -> list[Prefix]:
    return [Prefix(width, order) for width in (1, 2, 4, 0)]


@cache
def forms(order: ByteOrder) -> list[TextForm]:
    wide = "utf-16-le" if order == "little" else "utf-16-be"
    return [
        *(TextForm(prefix, has_nul) for has_nul in (False, True) for prefix in prefixes(order)),
        TextForm(None, has_nul=True),
        *(TextForm(prefix, False, wide, scale) for prefix in prefixes(order)[:3] for scale in (2, 1)),
    ]


def padded(rows: Sequence[bytes], starts: Sequence[int]) -> Iterator[tuple[float, Call, list[str], int]]:
    """Each size at which these places hold text and then padding: its score, field and values."""
    for pad, pattern in ((0, rb"([^\0-\x1f]*)\0*"), (32, rb"((?: ?[^\0- ])*) *")):
        match, heads, room = re.compile(pattern).match, [], 1024
        for row, at in zip(rows, starts, strict=True):
            found = match(row, at, at + room)
            assert found is not None
            heads.append(found[1])
            if (room := found.end() - at) < 3:
                break
        else:
            longest = max(map(len, heads))
            if pad and longest + 2 > room and len({len(head[:room]) for head in heads}) == 1:
                continue
            sizes = {*range(min(longest, room), min(longest + 2, room) + 1), *range(room - 4, room + 1)}
            for size in sorted(sizes | _USUAL_SIZES):
                if not max(min(longest, room - 4), 3) <= size <= room:
                    continue
                texts = [as_text(head[:size].rstrip(bytes([pad]))) for head in heads]
                if None not in texts and (evidence := text_evidence(texts)) is not None:  # type: ignore[arg-type]
                    filling = size - sum(min(len(head), size) for head in heads) / len(heads)
                    # With no padding, nothing but the letters speaks for it.
                    score = (
                        evidence
                        + 0.9 * filling
                        + 3 * (size in _USUAL_SIZES and filling > 1)
                        - 6 * (not filling)
                    )
                    yield score, Call("Text", size=size, pad=b" " if pad else None), texts, size  # type: ignore[misc]
