"""The leaves of a message's tree of fields, which together cover each of its bits once."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

from dissectors.toolkit import Message, Span, UInt
from dissectors.toolkit.paths import Path

SYNTAX = "(syntax)"
"""The name of the bits between leaves: a format's keys, brackets, separators and container headers."""

_INDEX = re.compile(r"\[\d+\]$")
_PART = re.compile(r"\w+(\[\d+\])*( tag| length)?")
"""A name that is a path already, perhaps with the part of the field that it is."""


def with_paths(spans: Sequence[Span], fields: object = None) -> Iterator[tuple[Span, str, bool]]:
    """Each span, its path as a filter would write it, and whether it is a leaf."""
    above: list[tuple[Span, str]] = []
    items: Counter[str] = Counter()
    for span, following in zip(spans, (*spans[1:], None), strict=False):
        while above and not _holds(above[-1][0], span):
            above.pop()
        path = span.name
        if above:
            parent, outer = above[-1]
            is_in_map = isinstance(parent.value, dict)
            path = outer + _step(span.name, is_in_map, is_in_map and span.name in parent.value)
        holder = above[-1][0].value if above else fields
        if isinstance(holder, dict) and type(holder.get(span.name)) is list and type(span.value) is not list:
            # A format may send each item of a list as a field of its own.
            items[path] += 1
            path += f"[{items[path] - 1}]"
        above.append((span, path))
        yield span, path, following is None or not _holds(span, following)


def leaves(message: Message) -> list[Span]:
    """They are in wire order, and are named by their paths."""
    tiles, at, end = [], 0, 8 * len(message.raw)
    for span, _ in keyed_leaves(message):
        if at < span.start:
            tiles.append(Span(SYNTAX, at, span.start - at, None))
        tiles += _with_length(span, message.raw)
        at = span.start + span.bits
    return [*tiles, Span(SYNTAX, at, end - at, None)] if at < end else tiles


def _with_length(span: Span, raw: bytes) -> list[Span]:
    """Counted text or bytes are one field, and two leaves."""
    prefix = getattr(span.field, "length", None)
    if not isinstance(prefix, UInt):
        return [span]
    head = raw[span.start // 8 :][:10]
    bits = 8 * (prefix.known_size or 1 + next((n for n, byte in enumerate(head) if byte < 128), 0))
    length = Span(f"{span.name} length", span.start, min(bits, span.bits), None, prefix, span.depth)
    return [length, span._replace(start=span.start + bits, bits=span.bits - bits)][: 1 + (span.bits > bits)]


def keyed_leaves(message: Message) -> Iterator[tuple[Span, int]]:
    """Each leaf that isn't syntax, and how many bits of syntax lead up to it within what holds it."""
    found, edges = [], [0]
    for span, path, is_leaf in with_paths(message.spans(), message.fields):
        if is_leaf:
            found.append((span, path))
        else:
            edges += span.start, span.start + span.bits
    edges.sort()
    at, end = 0, 8 * len(message.raw)
    for span, path in sorted(found, key=lambda pair: pair[0].start):
        start, stop = max(span.start, at), min(span.start + span.bits, end)
        if start < stop:
            lead = start - max(at, edges[bisect_right(edges, start) - 1])
            yield Span(path, start, stop - start, span.value, span.field, span.depth), lead
            at = stop


@lru_cache(maxsize=4096)
def _step(name: str, is_in_map: bool, is_key: bool) -> str:
    if not is_in_map and (index := _INDEX.search(name)):
        return index[0]
    return f".{name}" if not is_key and _PART.fullmatch(name) else str(Path(("_", name)))[1:]


def _holds(outer: Span, inner: Span) -> bool:
    return inner.depth > outer.depth and outer.start <= inner.start <= outer.start + outer.bits - bool(
        inner.bits
    )
