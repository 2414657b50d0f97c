"""Decoding ENet's range coder: carry-less, with an adaptive model of the last two bytes.

A byte is looked up in the context of the two bytes before it, then of one, then of none. Each context
that hasn't seen it codes an escape. An escape from the last context ends the data.
"""

from __future__ import annotations

from bisect import insort

from dissectors.toolkit.fields.base import Malformed

_MASK = 0xFFFFFFFF
_TOP = 1 << 24
_BOTTOM = 1 << 16
_MOST_SYMBOLS = 4094
"""The encoder forgets its model when it has this many symbols."""


class _Context:
    """How often each byte has followed some bytes."""

    __slots__ = ("counts", "escapes", "floor", "total", "values")

    def __init__(self, floor: int = 0) -> None:
        self.floor = floor
        """Every byte has this weight before it is seen. It is 1 in the last context, and 0 in the others."""
        self.escapes = floor
        self.total = 257 * floor
        self.counts: dict[int, int] = {}
        self.values: list[int] = []

    def find(self, code: int) -> tuple[int, int, int]:
        """The byte whose interval has `code`, and that interval's start and width."""
        floor, below = self.floor, self.escapes
        for value in self.values:
            start = below + value * floor
            if code < start:
                break
            count = self.counts[value]
            if code < start + count + floor:
                return value, start, count + floor
            below += count
        if not floor or code - below > 255:
            raise Malformed("this isn't the range coder's data")
        return code - below, code, 1

    def count(self, value: int) -> bool:
        """Learn from a byte, and say whether it is new here."""
        before = self.counts.get(value, 0)
        step = 2 + self.floor
        self.counts[value] = before + step
        self.total += step
        if not before:
            insort(self.values, value)
            if not self.floor:
                self.escapes += 5
                self.total += 5
        if before > 255 - 2 * step or self.total > _BOTTOM - 256:
            self.counts = {value: count - count // 2 for value, count in self.counts.items()}
            self.escapes -= self.escapes // 2
            self.total = sum(self.counts.values()) + self.escapes + 256 * self.floor
        return not before


def first_byte(data: bytes) -> int:
    """This is far cheaper than decoding, and rules out most data that is something else."""
    return int.from_bytes(data[:4].ljust(4, b"\0")) // (_MASK // 257) - 1


def decode(data: bytes, limit: int) -> bytes:
    """Decode up to the end mark, or until there are `limit` bytes."""
    source = iter(data[4:])
    low, span, code = 0, _MASK, int.from_bytes(data[:4].ljust(4, b"\0"))
    plain = bytearray()
    symbols = _MOST_SYMBOLS
    while len(plain) < limit:
        if symbols >= _MOST_SYMBOLS:
            root, symbols, previous = _Context(1), 1, -1
            contexts: dict[int, _Context] = {}
            chain = [root]
        value, tried = -1, 0
        for context in chain:
            tried += 1
            if not context.escapes:
                continue
            span //= context.total
            if not span:
                raise Malformed("this isn't the range coder's data")
            point = ((code - low) & _MASK) // span & 0xFFFF
            value, start, width = (-1, 0, context.escapes) if point < context.escapes else context.find(point)
            low = (low + start * span) & _MASK
            span *= width
            while True:
                if low ^ ((low + span) & _MASK) >= _TOP:
                    if span >= _BOTTOM:
                        break
                    span = -low & (_BOTTOM - 1)
                code = (code << 8 | next(source, 0)) & _MASK
                low, span = low << 8 & _MASK, span << 8 & _MASK
                if not span:
                    raise Malformed("this isn't the range coder's data")
            if value >= 0:
                break
        if value < 0:
            break
        for context in chain[:tried]:
            symbols += context.count(value)
        plain.append(value)
        chain = [contexts.get(value) or contexts.setdefault(value, _Context()), root]
        if previous >= 0:
            pair = (previous + 1) << 8 | value
            chain.insert(0, contexts.get(pair) or contexts.setdefault(pair, _Context()))
        previous = value
    return bytes(plain)
