"""Drafting a schema for a format that names its own messages: the types, senders and kinds that were seen."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from math import isfinite
from typing import Any

from analyzer.learn.parts import Call, Class, DraftField, DraftProtocol
from analyzer.learn.source import class_name, identifier, literal, observed
from dissectors.toolkit import Message, Side, UndeclaredProtocol
from dissectors.toolkit.schema import kind_of

MOST_KEYS = 96
"""A map with more keys than this is keyed by data, such as players' ids."""
MOST_PLACES = 16
DEEPEST = 8
MOST_TYPES = 256
_FIELDS = {"bool": "Bool", "int": "Int", "float": "Float", "text": "Text", "bytes": "Bytes"}
_DATA_KEY = re.compile(r"-?\d+|(?=.*\d)(?=.*[a-zA-Z])[\w-]{16,}|(?=(.*[a-z][A-Z]){2})(?=.*\d)[\w-]{8,}")


class ValueSummary:
    """All that one place has held, in bounded memory."""

    def __init__(self) -> None:
        self.kinds: Counter[str] = Counter()
        self.examples: list[Any] = []
        """A few values, among them the least and the greatest number."""
        self.is_finite = True
        self.sizes: set[int] = set()
        self.members: dict[str | int, ValueSummary] = {}
        """What each member has held, by its key or position."""
        self.item: ValueSummary | None = None
        """All its items together, or all the values of a map with too many keys."""

    def add(self, value: Any, depth: int = 0) -> None:
        self.kinds[kind := kind_of(value)] += 1
        if kind in ("map", "list"):
            if len(self.sizes) < MOST_PLACES:
                self.sizes.add(len(value))
            most = MOST_KEYS if kind == "map" else MOST_PLACES
            for key, inner in (
                (value.items() if kind == "map" else enumerate(value)) if depth < DEEPEST else ()
            ):
                if key in self.members or len(self.members) <= most:
                    self.members.setdefault(key, ValueSummary()).add(inner, depth + 1)
                else:
                    self.item = self.item or ValueSummary()
                    self.item.add(inner, depth + 1)
        elif kind == "float" and not isfinite(value):
            self.is_finite = False
        elif kind in ("int", "float", "text"):
            self._note(value[:24] if kind == "text" else value)

    def _note(self, value: Any) -> None:
        examples = self.examples
        if value not in examples and (not examples or isinstance(value, str) == isinstance(examples[0], str)):
            examples.append(value)
            if len(examples) > 4:
                examples.sort()
                del examples[2]

    def absorb(self, other: ValueSummary) -> None:
        self.kinds.update(other.kinds)
        self.is_finite &= other.is_finite
        self.sizes |= other.sizes
        for value in other.examples:
            self._note(value)
        for key, member in other.members.items():
            self.members.setdefault(key, ValueSummary()).absorb(member)
        if other.item:
            self.item = self.item or ValueSummary()
            self.item.absorb(other.item)

    def pooled(self) -> ValueSummary:
        pool = ValueSummary()
        for member in (*self.members.values(), *filter(None, [self.item])):
            pool.absorb(member)
        return pool

    @property
    def kind(self) -> str | None:
        """The one kind of its values, apart from nulls. An integer will do for a float."""
        kinds = self.kinds.keys() - {"null"}
        return "float" if kinds == {"int", "float"} else kinds.pop() if len(kinds) == 1 else None

    def texts(self) -> Iterator[str]:
        yield from (value for value in self.examples if isinstance(value, str))
        for member in self.members.values():
            yield from member.texts()

    def fractional_keys(self) -> Iterator[str | int]:
        for key, member in self.members.items():
            if member.kind == "float" and isinstance(key, str) and not key.isdecimal():
                yield key
            yield from member.fractional_keys()


class TypeSummaries:
    """The shape of each type, as each side sends it."""

    def __init__(self) -> None:
        self.types: dict[tuple[str, Side], ValueSummary] = {}
        self.overflowed = False

    def add(self, message: Message, side: Side) -> None:
        if (message.type, side) in self.types or len(self.types) < MOST_TYPES:
            self.types.setdefault((message.type, side), ValueSummary()).add(message.shown_fields())
        else:
            self.overflowed = True


def draft_schema(shapes: TypeSummaries, format: UndeclaredProtocol) -> DraftProtocol:
    writer = _Writer(shapes, format)
    for name in sorted({name for name, _ in shapes.types}):
        by_side = {side: shape for (one, side), shape in shapes.types.items() if one == name}
        if len(by_side) == 2 and _outline(by_side["client"]) == _outline(by_side["server"]):
            both = ValueSummary()
            for shape in by_side.values():
                both.absorb(shape)
            writer.message(name, name, None, both)
        else:
            for side, shape in sorted(by_side.items()):
                writer.message(f"{side} {name}" if len(by_side) == 2 else name, name, side, shape)
    settings: dict[str, Any] = {"format": format.name}
    settings |= {"format_options": format.chosen} if format.chosen else {}
    settings |= {"partial": True} if shapes.overflowed else {}
    return DraftProtocol(writer.classes, settings, [f"{format.name} messages"], "Schema")


def _outline(shape: ValueSummary) -> object:
    return shape.kind, {key: _outline(member) for key, member in shape.members.items()}


class _Writer:
    def __init__(self, shapes: TypeSummaries, format: UndeclaredProtocol) -> None:
        self.classes: list[Class] = []
        self._format = format
        self._is_sparse = False
        self._taken: set[str] = set()
        self._keys: dict[str | int, str] = {}
        self._names: set[str] = set()
        self._texts = {text for shape in shapes.types.values() for text in shape.texts()}
        self._fractional = {key for shape in shapes.types.values() for key in shape.fractional_keys()}
        """A number that is whole in one type may well have a fraction where its namesake has."""

    def message(self, title: str, type: str, sender: Side | None, shape: ValueSummary) -> None:
        self._keys, self._names, self._is_sparse = {}, set(), self._format.omits_fields(type)
        name = class_name(title, self._taken)
        arguments = shape.members.get("args")
        if arguments and arguments.kinds == {"list": shape.kinds.total()} and arguments.sizes in ({0}, {1}):
            only = arguments.members.get(0, ValueSummary())
            is_plain = only.kinds.keys() == {"map"} and not (
                only.members and self._is_collection(only, False)
            )
            if not only.kinds or (is_plain and only.members.keys().isdisjoint(shape.members)):
                shape.members = only.members | {k: v for k, v in shape.members.items() if k != "args"}
        parts = self._members(name, shape, is_top=True)
        keys = {field: key for key, field in self._keys.items() if field != key}
        options = {"type": type, "sender": sender, "keys": keys or None}
        self.classes.append(
            Class(name, "NamedMessage", parts, f"{shape.kinds.total():,} seen.", options, True)
        )

    def _members(self, owner: str, shape: ValueSummary, *, is_top: bool = False) -> list[DraftField]:
        parts = []
        for key, member in shape.members.items():
            if key in self._format.contextual_keys:
                continue
            if isinstance(key, int):
                name = f"item_{key}"
            elif not (name := self._keys.get(key, "")):
                name = self._keys[key] = identifier(key, self._names)
            present = member.kinds.total() - member.kinds["null"]
            is_arguments = is_top and key == "args" and len(member.sizes) <= 3
            call, note = self._field(owner if is_arguments else f"{owner} {name}", member, key, is_arguments)
            if present < shape.kinds["map"] + shape.kinds["list"] or (
                self._is_sparse and isinstance(key, str)
            ):
                call.options["optional"] = True
            parts.append(DraftField(name, call, note=note, name=name))
        return parts

    def _field(
        self, title: str, shape: ValueSummary, key: str | int, by_position: bool = False
    ) -> tuple[Call, str]:
        kind = "float" if shape.kind == "int" and key in self._fractional else shape.kind
        if kind in _FIELDS:
            finite = True if kind == "float" and shape.is_finite else None
            return Call(_FIELDS[kind], finite=finite), observed(DraftField("", Call(""), shape.examples))
        if kind is None:
            return Call("AnyValue"), " or ".join(sorted(shape.kinds))
        if not shape.members:
            note = "always empty" if shape.sizes == {0} else "nested too deep"
            return Call("List" if kind == "list" else "MapOf", Call("AnyValue")), note
        if self._is_collection(shape, by_position):
            item, note = self._field(f"{title} item", pool := shape.pooled(), key)
            if pool.kinds["null"]:
                item.options["optional"] = True
            examples = ", ".join(literal(str(one)[:12]) for one in list(shape.members)[:2])
            return Call(
                "List" if kind == "list" else "MapOf", item
            ), note if kind == "list" else f"by {examples}"
        name = class_name(f"{title} args" if by_position else title, self._taken)
        if not (members := self._members(name, shape)):
            return Call("AnyValue"), ""
        self.classes.append(Class(name, "Group", members))
        return Call(name), ""

    def _is_collection(self, shape: ValueSummary, by_position: bool) -> bool:
        """Whether its items are all the same sort of thing, and may be any number."""
        members = list(shape.members.values())
        kinds = {"float" if one.kind == "int" else one.kind for one in members}
        if shape.item or len(members) > (MOST_KEYS if shape.kind == "map" else MOST_PLACES):
            return True
        if shape.kind == "list":
            return not by_position and (len(kinds) == 1 or len(shape.sizes) > 2)
        keys = [str(key) for key in shape.members]
        if len(kinds) > 1 or (self._is_sparse and all(map(str.isdecimal, keys))):
            return False
        if all(_DATA_KEY.fullmatch(key) or key in self._texts for key in keys):
            return True
        # The entries of a table come and go, and are alike.
        comes_and_goes = len(shape.sizes) > 1 and all(
            one.kinds.total() < shape.kinds["map"] for one in members
        )
        are_alike = kinds == {"map"} and len({frozenset(one.members) for one in members}) == 1
        return len(members) > 1 and (
            (are_alike and len(shape.sizes) > 1) or (comes_and_goes and len(members) > 8)
        )
