"""The tree that JSON, MessagePack and CBOR have in common, with the offsets that libraries don't give."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from dissectors.toolkit.fields.base import Incomplete, PastLimit

MAX_DEPTH = 32
"""How deep arrays and maps may nest, with the message itself as the first level."""
MAX_ITEMS = 65_536
"""How many keys and values one message may hold."""
MAX_SIZE = 1 << 20
"""How many bytes one message may have."""

Container = Literal["array", "map"]
ItemKind = Literal["int", "float", "bool", "null", "text", "bytes", "array", "map"]
_SCALARS = frozenset([int, float, bool, str, bytes, type(None)])
_TEXT = frozenset([str])


class Item:
    """One value. Its offsets count from the start of the outermost one."""

    __slots__ = ("body", "children", "flaw", "kind", "lawful", "size", "start", "stop", "value")

    def __init__(
        self, kind: ItemKind, start: int, stop: int, value: Any = None, flaw: str = "", *, lawful: bool = True
    ) -> None:
        self.kind = kind
        self.start = start
        self.stop = stop
        self.body = stop
        """Where a container's head ends."""
        self.value = value
        self.flaw = flaw
        """What is wrong with a value that could be read all the same, as in "x ...": "isn't UTF-8"."""
        self.lawful = lawful
        """Whether the format allows it. Tags and extensions are flaws only where a field wants none."""
        self.children: list[Item] = []
        """An array's items, or a map's keys and values in turn."""
        self.size: int | None = None
        """How many children the head announces, if it does."""

    def plain(self) -> Any:
        """The item as Python data that can be shown as JSON, in which every key is text."""
        if self.kind == "array":
            return [child.plain() for child in self.children]
        if self.kind == "map":
            pairs = zip(self.children[::2], self.children[1::2], strict=True)
            return {key.label(): value.plain() for key, value in pairs}
        return self.value

    def label(self) -> str:
        return f"({self.kind})" if self.kind in ("array", "map") else str(self.value)


def checked_plain(value: Any) -> Any:
    """A library's value, if it is plain data within the limits. Otherwise this raises ValueError."""
    level, count = [value], 0
    for _ in range(MAX_DEPTH):
        inner: list[Any] = []
        for one in level:
            if type(one) is dict:
                if not _TEXT.issuperset(map(type, one)):
                    raise ValueError("a key is no text")
                count += len(one)
                inner += one.values()
            elif type(one) is list:
                inner += one
            elif type(one) not in _SCALARS:
                raise ValueError("a value isn't plain")
        if (count := count + len(inner)) >= MAX_ITEMS:
            break
        if _SCALARS.issuperset(map(type, inner)):
            return value
        level = inner
    raise ValueError("it is too deep or large")


class _Progress:
    """A parse that can go on when more bytes have come."""

    __slots__ = ("count", "done", "open", "root")

    def __init__(self) -> None:
        self.done = b""
        self.count = 0
        self.open: list[Item] = []
        self.root: Item | None = None


class Notation(ABC):
    """How one format spells items."""

    name: ClassVar[str]
    blanks: ClassVar[bytes] = b""
    """Bytes that may stand around an item."""
    has_one_number_type: ClassVar[bool] = False

    def __init__(self) -> None:
        # A list, since taking from one is atomic: no two threads get the same parse.
        self._latest: list[_Progress] = []

    def parse(self, data: bytes, start: int, end: int) -> Item:
        """The item that begins at `start`. Raises Incomplete or Malformed.

        The latest parse is kept, since each type of message in turn asks about the same bytes, and a
        stream asks again with every segment.
        """
        try:
            progress = self._latest.pop()
        except IndexError:
            progress = _Progress()
        if not data.startswith(progress.done, start, end):
            progress = _Progress()
        try:
            root = progress.root or self._advance(progress, data, start, min(end, start + MAX_SIZE))
        except Incomplete as incomplete:
            if incomplete.needed - start > MAX_SIZE:
                raise PastLimit(f"it is over {MAX_SIZE:,} bytes long") from None
            self._latest = [progress]
            raise
        self._latest = [progress]
        return root

    def _advance(self, progress: _Progress, data: bytes, base: int, end: int) -> Item:
        position, opened = base + len(progress.done), progress.open
        try:
            while True:
                parent = opened[-1] if opened else None
                item, position = self.scan(data, position, end, parent)
                if item is None:
                    item = opened.pop()
                else:
                    progress.count += 1
                    if progress.count > MAX_ITEMS:
                        raise PastLimit(f"it holds over {MAX_ITEMS:,} items")
                    item.start -= base
                    item.body -= base
                    if parent:
                        parent.children.append(item)
                    if item.kind in ("array", "map"):
                        if len(opened) == MAX_DEPTH:
                            raise PastLimit(f"it nests over {MAX_DEPTH} levels deep")
                        opened.append(item)
                        continue
                item.stop = position - base
                if not opened:
                    progress.root = item
                    return item
        finally:
            progress.done = data[base:position]

    @abstractmethod
    def loads(self, data: bytes) -> Any:
        """A library's decoder, unguarded. It is given only bytes that `pattern` has matched."""

    @abstractmethod
    def load(self, data: bytes, start: int, end: int) -> tuple[Any, int]:
        """The value that begins at `start`, and the offset after it, by a library's decoder.

        Raises ValueError unless `parse` would give the same value, and find no flaw in it.
        """

    def may_repeat_keys(self, data: bytes, keys: int) -> bool:
        """Whether `load`, which found this many keys in these bytes, may have hidden a repeated one."""
        return False

    @abstractmethod
    def scan(self, data: bytes, position: int, end: int, parent: Item | None) -> tuple[Item | None, int]:
        """The next scalar or container head, or None where `parent` ends, and the offset after it."""

    @abstractmethod
    def opens(self, byte: int, kind: Container) -> bool:
        """Whether a container of this kind can begin with this byte."""

    @abstractmethod
    def scalar(self, value: Any, old: bytes = b"", bits: int = 64) -> bytes:
        """Spell a value in the manner of the bytes `old` that it replaces. `bits` is a float's width."""

    @abstractmethod
    def entry(self, key: str | int, value: bytes) -> bytes:
        """A map's key, and its spelled value."""

    @abstractmethod
    def container(
        self, kind: Container, entries: Sequence[bytes], head: bytes = b"", tail: bytes = b""
    ) -> bytes:
        """Join entries. In an edit, `head` and `tail` are the old ones, and a kept entry begins with
        whatever stood between it and the one before."""

    @abstractmethod
    def scalar_pattern(self, kind: str) -> bytes:
        """A regular expression for the usual, flawless spellings of a kind of scalar."""

    @abstractmethod
    def tag_pattern(self, kind: str) -> bytes:
        """A pattern for only those spellings that `scalar` gives, so that other bytes are another value."""

    @abstractmethod
    def pattern(self, kind: Container, entries: Sequence[tuple[str | int, bytes]], *, whole: bool) -> bytes:
        """A regular expression for a container of these keys and value patterns in order, or if not
        `whole`, for the beginning of one."""
