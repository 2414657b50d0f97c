"""JSON, MessagePack and CBOR as plain values: read, written, edited in place and laid out in spans."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from dissectors.toolkit.fields.base import Incomplete, Malformed, PastLimit, Span, brief
from dissectors.toolkit.findings import Fault
from dissectors.toolkit.formats.structured.cbor_notation import Cbor
from dissectors.toolkit.formats.structured.items import MAX_SIZE, Item, Notation
from dissectors.toolkit.formats.structured.json_notation import Json
from dissectors.toolkit.formats.structured.msgpack_records import Msgpackr
from dissectors.toolkit.formats.structured.reading import item_spans
from dissectors.toolkit.formats.structured.rewriting import Rewriting
from dissectors.toolkit.paths import Path, Step
from dissectors.toolkit.undeclared import SYNTAX


class ValueFormat:
    """Every key in a value that it gives is text, even where the wire has a number."""

    def __init__(self, notation: Notation) -> None:
        self.notation = notation
        self.name = notation.name

    def read(self, raw: bytes) -> tuple[Any, Sequence[Fault]]:
        """The value that is the whole of `raw`. Raises Malformed, or PastLimit."""
        try:
            value, faults, stop = self.read_first(raw, 0, len(raw))
        except Incomplete:
            raise Malformed(f"the {self.name} ends in the middle of a value") from None
        if stop < len(raw) and raw[stop:].strip(self.notation.blanks):
            raise Malformed(f"{brief(raw[stop:])} follows the {self.name} value")
        return value, faults

    def load(self, raw: bytes) -> tuple[Any] | None:
        """The value that is the whole of `raw`, if there is a flawless one. This is quick to say no."""
        try:
            value, stop = self.notation.load(raw, 0, min(len(raw), MAX_SIZE))
        except ValueError:
            return None
        return (value,) if stop == len(raw) else None

    def read_first(self, data: bytes, start: int, end: int) -> tuple[Any, Sequence[Fault], int]:
        """The value that begins at `start`, and where it ends. Also raises Incomplete."""
        try:
            value, stop = self.notation.load(data, start, min(end, start + MAX_SIZE))
        except ValueError:
            return self.read_slowly(data, start, end)
        return value, (), stop

    def read_slowly(self, data: bytes, start: int, end: int) -> tuple[Any, Sequence[Fault], int]:
        """Like `read_first`, by our own parser, which can say what is wrong and can resume."""
        try:
            item = self.notation.parse(data, start, end)
        except PastLimit:
            raise
        except Malformed as error:
            raise Malformed(f"this is no {self.name}: {error}") from None
        flaw = next(_unlawful(item, ()), None)
        return item.plain(), [flaw] if flaw else (), start + item.stop

    def write(self, value: Any) -> bytes:
        return self._rewriting().value(value)

    def rewrite(self, raw: bytes, value: Any) -> bytes:
        """`raw`, which begins with a value, with this one in its place. What is equal keeps its bytes."""
        item = self.notation.parse(raw, 0, len(raw))
        return raw[: item.start] + self._rewriting(raw).value(value, item) + raw[item.stop :]

    def _rewriting(self, old: bytes = b"") -> Rewriting:
        notation = self.notation
        return notation.rewriting(old) if isinstance(notation, Msgpackr) else Rewriting(notation, old)

    def spans(self, raw: bytes, name: str | None = None, offset: int = 0, depth: int = 0) -> list[Span]:
        """The spans of the value that `raw` begins with, for a message that holds `raw` at byte `offset`.

        With no name the value is the message itself, and only what it holds has spans.
        """
        spans = item_spans(self.notation.parse(raw, 0, len(raw)), name, depth)
        return [span._replace(start=span.start + 8 * offset) for span in spans]

    def argument_spans(self, raw: bytes, *, named: bool) -> list[Span]:
        """The spans of an array's items, or of a lone value, as `args`. If `named`, the first is the type."""
        item = self.notation.parse(raw, 0, len(raw))
        items = item.children if item.kind == "array" else [item]
        names = ["type"] * named + [f"args[{index}]" for index in range(len(items) - named)]
        return [span for one, name in zip(items, names, strict=True) for span in item_spans(one, name, 0)]


def _unlawful(item: Item, place: tuple[Step, ...]) -> Iterator[Fault]:
    if not item.lawful:
        yield Fault(SYNTAX, f"{Path(place) or 'the value'} {item.flaw}", str(Path(place)) or None)
    for index, child in enumerate(item.children):
        if child.children or not child.lawful:
            step = item.children[index - index % 2].label() if item.kind == "map" else index
            yield from _unlawful(child, (*place, step))


JSON = ValueFormat(Json())
MSGPACK = ValueFormat(Msgpackr())
CBOR = ValueFormat(Cbor())
