"""One packet as it is read: its fields, and the parts of its bytes that they come from.

The same reading serves the timeline, the spans and edits. An edit splices new bytes over the parts whose
values have changed, and mends each size that covers them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

from dissectors.formats.variant import Kinds, VariantItem, VariantReader, VariantWriter, item_spans
from dissectors.toolkit import EncodeError, Fault, Incomplete, Malformed, Path, Rule, Span, brief, count_bytes

ADDRESSES = ("from_peer", "to_peer")
UNREAD = Rule("unread-bytes", "note", "A packet ends where the engine stops reading it.")
BY_PATH = 1 << 31
"""In a call's node id, the rest is the offset of its path. In a synchronizer's id, the rest is a path id."""

Values = dict[str, Any]
Place = tuple[str | int, ...]
Form = Literal["byte", "flag", "short", "id", "peer", "mask", "text", "bytes"]
Layout = Sequence[tuple[str, Form]]
"""The fields of a message that has nothing but fixed ones."""
Question = tuple[Any, ...]
Ask = Callable[[int, Question], Any]
"""Given the peer that made a packet, answers what its bytes don't say. `Memory.ask` lists the questions."""
_SIZES = {"byte": 1, "flag": 1, "short": 2, "id": 4, "peer": 4, "mask": 8}


class Part(NamedTuple):
    name: str
    start: int
    stop: int
    value: Any
    form: Form | VariantItem
    place: Place | None
    """Where it is among the fields, if it can be edited."""


class Packet(VariantReader):
    __slots__ = (
        "body",
        "call",
        "codec",
        "faults",
        "fields",
        "origin",
        "parts",
        "sizes",
        "spawned",
        "states",
        "type",
    )

    def __init__(self, kinds: Kinds, data: bytes) -> None:
        super().__init__(kinds, data)
        self.type = ""
        self.fields: Values = {}
        self.faults: list[Fault] = []
        self.parts: list[Part] = []
        self.sizes: list[tuple[int, int, int]] = []
        """The offset of each 32-bit size, and the start and stop of what it measures."""
        self.body = 0
        """Where the command begins, after any addresses."""
        self.origin = 0
        """The peer that made it, if the server only relays it."""
        self.codec: Any = None
        """Reads it again in the same way."""
        self.call: Call | None = None
        self.states: list[tuple[int, dict[int, VariantItem]]] = []
        """The id of each synchronizer in it, and its values by their places."""
        self.spawned: Any = None
        """What a project says about a spawn."""

    def read(self, name: str, form: Form, place: Place | None = None) -> Any:
        start = self.position
        value: Any
        if form == "text":
            if (stop := self.data.find(b"\0", start, self.end)) < 0:
                raise Incomplete(self.end + 1)
            value = self.take(stop + 1 - start)[:-1].decode(errors="replace")
        elif form == "bytes":
            value = self.take(self.end - start)
        else:
            value = int.from_bytes(self.take(_SIZES[form]), "little", signed=form == "peer")
            value = bool(value) if form == "flag" else value
        self.parts.append(Part(name, start, self.position, value, form, place))
        return value

    def field(self, name: str, form: Form) -> Any:
        value = self.fields[name] = self.read(name, form, (name,))
        return value

    def fixed(self, type: str, layout: Layout) -> None:
        self.type = type
        for name, form in layout:
            self.field(name, form)

    def placed(self, item: VariantItem, place: Place) -> Any:
        """Note where a Variant that has been read is among the fields, and return its value."""
        self.parts.append(Part("", item.start, item.stop, item.value, item, place))
        return item.value

    def arguments(self, count: int) -> list[VariantItem]:
        items = [self.argument() for _ in range(count)]
        self.fields["args"] = [self.placed(item, ("args", index)) for index, item in enumerate(items)]
        return items

    def remaining(self) -> list[VariantItem]:
        items = []
        while self.position < self.end:
            items.append(self.argument())
        return items

    def enter(self, size: int, size_at: int) -> int:
        """Read only the next `size` bytes. Returns the outer end, which the caller puts back."""
        outer, self.end = self.end, self.position + size
        if self.end > outer:
            raise Incomplete(self.end)
        self.sizes.append((size_at, self.position, self.end))
        return outer

    def skip_rest(self) -> None:
        if self.position < self.end:
            rest = self.read("unread", "bytes")
            self.faults.append(Fault(UNREAD, f"the engine ignores {count_bytes(len(rest))} of it"))

    def spans(self) -> list[Span]:
        spans = []
        for name, start, stop, value, form, place in sorted(self.parts, key=lambda part: part.start):
            if isinstance(form, VariantItem):
                spans += item_spans(form, str(Path(place or ())), 0)
            elif start < stop:
                spans.append(Span(name, 8 * start, 8 * (stop - start), value))
        return spans

    def spliced(self, old: Values, new: Values) -> bytes:
        """The command's bytes, with the new values."""
        parts = {part.place: part for part in self.parts if part.place}
        changes = sorted(self._changes(parts, old, new, ()), key=lambda change: change[0])
        data = bytearray(self.data)
        for at, start, stop in self.sizes:
            growth = sum(len(put) - (last - first) for first, last, put in changes if start <= first < stop)
            size = int.from_bytes(data[at : at + 4], "little")
            data[at : at + 4] = written("a size", "id", size + growth)
        for start, stop, put in reversed(changes):
            data[start:stop] = put
        return bytes(data[self.body :])

    def _changes(
        self, parts: dict[Place, Part], old: Any, new: Any, place: Place
    ) -> Iterator[tuple[int, int, bytes]]:
        # Unlike ==, this takes a NaN for itself, and tells 1 from true.
        if repr(old) == repr(new):
            return
        if part := parts.get(place):
            if isinstance(part.form, VariantItem):
                yield part.start, part.stop, VariantWriter(self.kinds).argument(new, part.form)
            else:
                yield part.start, part.stop, written(part.name, part.form, new)
        elif isinstance(old, dict) and isinstance(new, dict):
            if odd := sorted(old.keys() ^ new.keys()):
                name = Path((*place, odd[0]))
                raise EncodeError(f"this {self.type} {'needs its' if odd[0] in old else 'has no'} {name}")
            for key in old:
                yield from self._changes(parts, old[key], new[key], (*place, key))
        elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            for index, pair in enumerate(zip(old, new, strict=True)):
                yield from self._changes(parts, *pair, (*place, index))
        else:
            raise EncodeError(f"{Path(place)} of a {self.type} can't be changed to {brief(new)}")


class Call(NamedTuple):
    """What a call is written from, besides its arguments."""

    node: int | str
    """A path id, or the path itself."""
    method: int | str
    likes: Sequence[VariantItem] = ()
    """The arguments whose types the new ones take."""
    first: int = 0
    """Its first byte, which in Godot 4 says how wide the ids are."""
    is_raw: bool = False
    """Whether its only argument is bytes that travel with no type."""


def written(name: str, form: Form, value: Any) -> bytes:
    if form == "text":
        if not isinstance(value, str) or "\0" in value:
            raise EncodeError(f"{name} takes text with no NUL in it, not {brief(value)}")
        return value.encode() + b"\0"
    if form == "bytes":
        if not isinstance(value, bytes):
            raise EncodeError(f"{name} takes bytes, such as hex:0102, not {brief(value)}")
        return value
    size = _SIZES[form]
    low = -(1 << 31) if form == "peer" else 0
    if not (isinstance(value, int) and low <= value < low + (1 << 8 * size)):
        raise EncodeError(f"{name} takes {low} to {low + (1 << 8 * size) - 1}, not {brief(value)}")
    return value.to_bytes(size, "little", signed=form == "peer")


def check_names(type: str, fields: Values, required: Sequence[str], optional: Sequence[str] = ()) -> None:
    for name in fields:
        if name not in (*required, *optional, *ADDRESSES):
            raise EncodeError(f"{type} has no {name}; it has {', '.join([*required, *optional])}")
    for name in required:
        if name not in fields:
            raise EncodeError(f"{type} needs {name}=...")


def write_fixed(type: str, layout: Layout, fields: Values) -> bytes:
    check_names(type, fields, [name for name, _ in layout])
    return b"".join(written(name, form, fields[name]) for name, form in layout)


def write_arguments(kinds: Kinds, values: Any, likes: Sequence[VariantItem]) -> list[bytes]:
    if not isinstance(values, list) or len(values) > 255:
        raise EncodeError(f"args is a list of at most 255 values, not {brief(values)}")
    writer = VariantWriter(kinds)
    return [writer.argument(one, likes[at] if at < len(likes) else None) for at, one in enumerate(values)]


def read_node(packet: Packet, form: Form) -> int | str:
    """A call's path id, or the path at its end, before which the arguments then stop."""
    target: int = packet.read("node id", form)
    if not target & BY_PATH:
        return target
    resume, offset = packet.position, packet.body + (target ^ BY_PATH)
    if not resume <= offset < packet.end:
        raise Malformed(f"the node's path is said to begin at byte {offset:,}, which is outside the call")
    packet.parts[-1] = packet.parts[-1]._replace(name="path offset", value=target ^ BY_PATH)
    packet.sizes.append((resume - 4, packet.body, offset))
    packet.position = offset
    path: str = packet.read("node", "text")
    packet.skip_rest()
    packet.position, packet.end = resume, offset
    return path


def with_path(first: int, path: str, rest: bytes) -> bytes:
    """A call that ends with its node's path, and begins with the offset of that."""
    return (
        bytes([first]) + written("node", "id", BY_PATH | 5 + len(rest)) + rest + written("node", "text", path)
    )
