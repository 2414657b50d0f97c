"""MessagePack as the msgpackr library writes it, with its extension for records.

The first object of a shape is `d4 72`, an id from 40 to 7f, an array of its keys, and then its values. A
later one is just that id and its values, so the id no longer stands for a small integer.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from dissectors.toolkit import MSGPACK, Fault, Incomplete, Malformed, PastLimit, Path, Span, brief

_DEFINITION = b"\xd4r"
_MAX_DEPTH, _MAX_ITEMS = 30, 65_536
_ARRAYS, _MAPS = {0xDC: 2, 0xDD: 4}, {0xDE: 2, 0xDF: 4}


class _Item(NamedTuple):
    value: Any
    start: int
    stop: int
    children: dict[Any, _Item] | None = None


class _Parser:
    def __init__(self, data: bytes) -> None:
        self.shapes: dict[int, list[str]] = {}
        self._data = data
        self._count = 0
        try:
            self.root = self._item(0, 0)
        except (Incomplete, IndexError):
            raise Malformed("the MessagePack ends in the middle of a value") from None
        if self.root.stop != len(data):
            raise Malformed(f"{brief(data[self.root.stop :])} follows the MessagePack value")

    def _item(self, start: int, depth: int) -> _Item:
        data, at = self._data, start
        self._count += 1
        if depth > _MAX_DEPTH or self._count > _MAX_ITEMS:
            raise PastLimit(f"it nests over {_MAX_DEPTH} levels deep, or holds over {_MAX_ITEMS:,} items")
        first, at = data[at], at + 1
        if data.startswith(_DEFINITION, start):
            first, keys = data[at + 1], self._item(at + 2, depth + 1)
            if not (0x40 <= first < 0x80 and isinstance(keys.value, list)):
                raise Malformed("a record has no id from 40 to 7f, or no array of keys")
            self.shapes[first], at = [str(key) for key in keys.value], keys.stop
        is_map = first & 0xF0 == 0x80 or first in _MAPS
        names: Sequence[Any]
        if first in self.shapes:
            names = self.shapes[first]
        elif is_map or first & 0xF0 == 0x90 or first in _ARRAYS:
            size = _MAPS.get(first) or _ARRAYS.get(first, 0)
            names, at = range(int.from_bytes(data[at : at + size]) if size else first & 0x0F), at + size
        else:
            item, at = MSGPACK.notation.scan(data, start, len(data), None)
            assert item is not None
            return _Item(item.value, start, at)
        children = {}
        for name in names:
            key = self._item(at, depth + 1) if is_map else None
            child = children[str(key.value) if key else name] = self._item(key.stop if key else at, depth + 1)
            at = child.stop
        values = {name: child.value for name, child in children.items()}
        return _Item(values if is_map or first in self.shapes else list(values.values()), start, at, children)


def read(data: bytes) -> tuple[Any, Sequence[Fault]]:
    """Raises Malformed, or PastLimit."""
    return (_Parser(data).root.value, ()) if _DEFINITION in data else MSGPACK.read(data)


def rewrite(data: bytes, value: Any) -> bytes:
    """What is equal keeps its bytes. If a shape changes, all is written anew, since others may share it."""
    parser = _Parser(data) if _DEFINITION in data else None
    if not (parser and parser.shapes):
        return MSGPACK.rewrite(data, value)
    try:
        edits = sorted(_edits(parser.root, value), key=lambda edit: edit[0].start)
    except LookupError:
        return MSGPACK.write(value)
    parts, at = [], 0
    for item, new in edits:
        written = MSGPACK.rewrite(data[item.start : item.stop], new)
        parts += [data[at : item.start], b"\xcc" * (0x40 <= written[0] < 0x80), written]
        at = item.stop
    return b"".join([*parts, data[at:]])


def spans(data: bytes, *, is_argument: bool) -> list[Span]:
    """A map's values have their keys' names, unless the map `is_argument`. Anything else is `args[0]`."""
    root = _Parser(data).root
    if isinstance(root.value, dict) and root.children and not is_argument:
        return [span for key, item in root.children.items() for span in _spans(item, Path([key]), 0)]
    return list(_spans(root, Path(["args", 0]), 0))


def _spans(item: _Item, path: Path, depth: int) -> Iterator[Span]:
    yield Span(str(path), 8 * item.start, 8 * (item.stop - item.start), item.value, depth=depth)
    for key, child in (item.children or {}).items():
        yield from _spans(child, Path([*path, key]), depth + 1)


def _edits(item: _Item, value: Any) -> Iterator[tuple[_Item, Any]]:
    """The scalars that differ. Raises LookupError where more than a scalar does."""
    if item.children is None and not isinstance(value, dict | list):
        if type(value) is not type(item.value) or value != item.value:
            yield item, value
    elif item.children is None or type(value) is not type(item.value) or len(value) != len(item.value):
        raise LookupError
    else:
        for key, child in item.children.items():
            yield from _edits(child, value[key])
