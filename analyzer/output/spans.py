"""The leaves of a message's tree of fields, which together cover each of its bits once."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from dissectors.toolkit import Message, Span
from dissectors.toolkit.paths import Path

SYNTAX = "(syntax)"
"""The name of the bits between leaves: a format's keys, brackets, separators and container headers."""

_INDEX = re.compile(r"\[\d+\]$")


def with_paths(spans: Sequence[Span]) -> Iterator[tuple[Span, str, bool]]:
    """Each span, its path as a filter would write it, and whether it is a leaf."""
    above: list[tuple[Span, str]] = []
    for span, following in zip(spans, (*spans[1:], None), strict=False):
        while above and not _holds(above[-1][0], span):
            above.pop()
        path = span.name
        if above:
            parent, outer = above[-1]
            index = None if isinstance(parent.value, dict) else _INDEX.search(span.name)
            path = outer + (index[0] if index else str(Path(("_", span.name)))[1:])
        above.append((span, path))
        yield span, path, following is None or not _holds(span, following)


def leaves(message: Message) -> list[Span]:
    """They are in wire order, and are named by their paths."""
    found = [span._replace(name=path) for span, path, is_leaf in with_paths(message.spans()) if is_leaf]
    tiles, at, end = [], 0, 8 * len(message.raw)
    for span in sorted(found, key=lambda span: span.start):
        start, stop = max(span.start, at), min(span.start + span.bits, end)
        if start < stop:
            if at < start:
                tiles.append(Span(SYNTAX, at, start - at, None))
            tiles.append(span._replace(start=start, bits=stop - start))
            at = stop
    return [*tiles, Span(SYNTAX, at, end - at, None)] if at < end else tiles


def _holds(outer: Span, inner: Span) -> bool:
    return inner.depth > outer.depth and outer.start <= inner.start <= outer.start + outer.bits - bool(
        inner.bits
    )
