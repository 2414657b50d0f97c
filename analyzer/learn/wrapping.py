"""Finding what is wrapped around the fields of a message: a checksum, and compression."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from analyzer.learn.parts import Call, Name
from analyzer.learn.strings import Prefix
from dissectors.carriers.framing.compression import Compression
from dissectors.toolkit import Malformed, UInt, VarUInt
from dissectors.toolkit.dialects import PLAIN, ByteOrder
from dissectors.toolkit.fields.checksums import CHECKSUMS
from dissectors.toolkit.inflating import METHODS

FARTHEST = 24
"""How many bytes may stand before a checksum in a header, or before a compressed body."""
LARGEST_BODY = 1 << 20
ORDERS: tuple[ByteOrder, ByteOrder] = ("big", "little")


class FoundChecksum(NamedTuple):
    """A checksum. Its `offset` is None if it ends the message."""

    name: str
    form: Prefix
    offset: int | None
    covers: Literal["before", "after", "whole"]
    skip: int

    def holds(self, raw: bytes) -> bool:
        size = self.form.width
        at = len(raw) - size if self.offset is None else self.offset
        before, stated, after = raw[:at], raw[at : at + size], raw[at + size :]
        if at < 0 or len(stated) < size:
            return False
        covered = (
            before
            if self.covers == "before"
            else after
            if self.covers == "after"
            else before + bytes(size) + after
        )
        value = CHECKSUMS[self.name].function(covered[self.skip :])
        return value % (1 << 8 * size) == int.from_bytes(stated, self.form.order)

    def call(self, order: ByteOrder) -> Call:
        return Call(
            "Checksum",
            self.form.call(order),
            self.name,
            covers=None if self.covers == "before" else self.covers,
            skip=self.skip or None,
            trailing=True if self.offset is None else None,
        )


def find_checksum(messages: Sequence[bytes]) -> FoundChecksum | None:
    """It must hold for nine in ten distinct messages, since some may have been damaged."""
    distinct = sorted(set(messages), key=lambda raw: (len(raw), raw))
    if len(distinct) < 6:
        return None
    tried = distinct[:: len(distinct) // 60 + 1]
    probes = tried[len(tried) // 3], tried[len(tried) // 2]
    for one in _checksums(len(tried[0])):
        if any(map(one.holds, probes)) and sum(map(one.holds, tried)) >= 0.9 * len(tried):
            stated = {
                raw[-one.form.width :] if one.offset is None else raw[one.offset :][:4] for raw in tried
            }
            if len(stated) > 3:
                return one
    return None


def _checksums(shortest: int) -> Iterator[FoundChecksum]:
    kinds = [(name, algorithm.bits // 8) for name, algorithm in CHECKSUMS.items()]
    kinds += [("sum", 2), ("sum", 4), ("crc32", 2)]
    for name, width in sorted(kinds, key=lambda kind: -kind[1]):
        for order in ORDERS[: min(width, 2)]:
            form = Prefix(width, order)
            yield from (
                FoundChecksum(name, form, None, "before", skip)
                for skip in range(min(shortest - width, 12) + 1)
            )
            for offset in range(min(shortest - width, FARTHEST) + 1):
                yield FoundChecksum(name, form, offset, "after", 0)
                yield FoundChecksum(name, form, offset, "whole", 0)
                if offset > 3:
                    yield FoundChecksum(name, form, offset, "before", 0)


class FoundCompression(NamedTuple):
    """How bodies are compressed. The `flag` is a bit of the header's byte at `flag_offset`."""

    method: str
    header: int
    size: Prefix | None = None
    flag: int = 0
    flag_offset: int = 0
    threshold: int | None = None
    types: tuple[int, ...] = ()
    """If only some types are compressed, their values of the byte at `flag_offset`."""

    def _flag(self, order: ByteOrder) -> int:
        return self.flag << 8 * (
            self.flag_offset if order == "little" else self.header - 1 - self.flag_offset
        )

    def inflated(self, raw: bytes) -> bytes | None:
        if self.types and not (len(raw) >= self.header and raw[self.flag_offset] in self.types):
            return raw
        size = self.size and (
            UInt(8 * self.size.width, order=self.size.order) if self.size.width else VarUInt()
        )
        flag = self._flag("big") if self.flag else 0
        carrier = Compression(self.method, header=self.header, flag=flag, size=size, threshold=self.threshold)
        carrier.dialect = replace(PLAIN, order="big")
        try:
            return carrier.unpack(raw)[0]
        except Malformed:
            return None

    def call(self, order: ByteOrder) -> Call:
        test = f"in {self.types}" if len(self.types) != 1 else f"== {self.types[0]}"
        return Call(
            "Compression",
            self.method,
            header=self.header or None,
            flag=self._flag(order) if self.flag else None,
            size=self.size and self.size.call(order),
            threshold=self.threshold,
            when=Name(f"lambda header: header[{self.flag_offset}] {test}") if self.types else None,
        )


def compressed_at(raw: bytes, offsets: range = range(FARTHEST)) -> Iterator[tuple[str, int, bytes]]:
    """Each method and offset from which the rest of the bytes inflate, and what they give."""
    for name, method in sorted(METHODS.items(), key=lambda item: not item[1].magic):
        for at in offsets:
            if len(raw) - at > 4 and (raw.startswith(method.magic, at) or not method.magic):
                try:
                    body = method.inflate(raw[at:], LARGEST_BODY)
                except (Malformed, ImportError):
                    continue
                # With no magic number, only a real saving shows that it is no chance.
                if len(body) <= LARGEST_BODY and (method.magic or len(body) > len(raw) - at > 12):
                    yield name, at, body


def find_compression(messages: Sequence[bytes]) -> FoundCompression | None:
    by_size = sorted({len(raw): raw for raw in messages}.values(), key=len, reverse=True)
    magics = [magic for method in METHODS.values() for magic in method.magic]
    marked = [raw for raw in by_size if any(magic in raw[:FARTHEST] for magic in magics)]
    tried = marked[:50] + by_size[:200] + list(messages[:: len(messages) // 200 + 1])
    for raw in marked[:6] + by_size[:: len(by_size) // 6 + 1]:
        for method, at, body in compressed_at(raw):
            for packing in _packings(method, at, raw, len(body), tried):
                if sum(packing.inflated(one) is None for one in tried) <= len(tried) // 50:
                    return packing
    return None


def _packings(
    method: str, at: int, raw: bytes, size: int, tried: Sequence[bytes]
) -> Iterator[FoundCompression]:
    forms = [*(Prefix(width, order) for width in (4, 2) for order in ORDERS), Prefix(0)]
    sized = [(start, form) for form in forms for start in range(at) if form.read(raw, start) == (size, at)]
    for header, form in [*sized[:1], (at, None)]:
        always = FoundCompression(method, header, form)
        yield always
        packed = {one for one in tried if always.inflated(one) is not None}
        plain = [one for one in tried if one not in packed]
        if not (packed and plain):
            continue
        for offset in range(min(header, *map(len, plain))):
            with_flag, without = {one[offset] for one in packed}, {one[offset] for one in plain}
            for flag in (128, 64, 32, 16, 8, 4, 2, 1):
                # A bit that only one type happens to have is no flag.
                is_flag = flag >= 64 or any(value ^ flag in without for value in with_flag)
                if is_flag and all(v & flag for v in with_flag) and not any(v & flag for v in without):
                    yield always._replace(flag=flag, flag_offset=offset)
        if form:
            yield always._replace(threshold=max(map(len, plain)) - header - (form.width or 1) + 1)
        # A length of the compressed bytes would be wrong after an edit, so those stay a field.
        if not any(
            one.read(raw, start) == (len(raw) - at, at) for one in (*forms, Prefix(1)) for start in range(at)
        ):
            for offset in range(header):
                types = {one[offset] for one in packed}
                if len(types) <= 8 and not any(one[offset] in types for one in plain if len(one) > offset):
                    yield always._replace(flag_offset=offset, types=tuple(sorted(types)))
