"""Reading declared fields out of a tree of CBOR or JSON items."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from dissectors.toolkit.fields.base import Field, Mismatch, Span, Values, brief
from dissectors.toolkit.fields.containers import Group, List
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.markers import Tag
from dissectors.toolkit.findings import Fault, Rule
from dissectors.toolkit.formats.structured.fields import AnyValue, TextTag
from dissectors.toolkit.formats.structured.items import Item, Notation

TYPE = Rule("type", "error", "Each value is of its field's type.")
MISSING_FIELD = Rule("missing-field", "error", "A message has every field that isn't optional.")
EXTRA_FIELD = Rule("extra-field", "warning", "A message has no further keys or items.")
DUPLICATE_KEY = Rule("duplicate-key", "error", "No key appears twice in a map.")

MAX_FAULTS = 16
"""The most faults reported for one message, which may hold a long list of bad items."""
_NOUNS = {
    "int": "an integer",
    "float": "a float",
    "bool": "a boolean",
    "text": "text",
    "bytes": "bytes",
    "array": "an array",
    "list": "an array",
    "map": "a map",
    "group": "a map or an array",
}
_ITEM_KINDS = {"float": ("float", "int"), "list": ("array",), "group": ("map", "array")}

Keys = Mapping[str, str | int]


class Reading:
    """One message being read. A value of the wrong type is kept as it came, with a fault."""

    def __init__(self, notation: Notation, keys: Keys, spans: list[Span] | None = None) -> None:
        self.notation = notation
        self.keys = keys
        self.faults: list[Fault] = []
        self.spans = spans
        """Filled if given, with offsets from the start of the outermost item."""

    def members(
        self, fields: Sequence[Field[Any]], item: Item, path: str = "", depth: int = 0
    ) -> tuple[Values, dict[str, int]]:
        """The fields' values, and which child of `item` holds each. Raises Mismatch at another's tag."""
        children, is_map = item.children, item.kind == "map"
        by_key = self._index(item, path) if is_map else {}
        values: Values = {}
        places: dict[str, int] = {}
        missing = []
        for field in fields:
            if not field.applies(values):
                continue
            key = self.keys.get(field.name, field.name)
            place = by_key.get(key, len(children)) if is_map else len(places)
            child = children[place] if place < len(children) else None
            if isinstance(field, Tag | TextTag) and not depth and not _carries(child, field):
                raise Mismatch
            if child is None:
                missing += [] if field.optional else [path + field.name]
                continue
            places[field.name] = place
            if field.optional and child.kind == "null" and not child.flaw:
                self._note_span(field.name, child, None, None, depth)
                continue
            value = self.value(field, field.name, child, path, depth, values)
            if field.visible:
                values[field.name] = value
        if missing:
            self._fault(MISSING_FIELD, f"the {item.kind} lacks {', '.join(missing)}", missing[0])
        self._note_extras(item, set(places.values()), set(by_key.values()), path, depth)
        return values, places

    def value(self, field: Field[Any], name: str, item: Item, path: str, depth: int, earlier: Values) -> Any:
        slot = len(self.spans or ())
        label = path + name
        value: Any
        if item.flaw:
            noun = "a plain value" if isinstance(field, AnyValue) else _NOUNS[field.kind]
            self._fault(TYPE, f"{label} {item.flaw}; expected {noun}", label)
        if isinstance(field, AnyValue):
            value = item.plain()
        elif not self._fits(field, item):
            value = item.plain()
            if not item.flaw:
                self._fault(TYPE, f"{label} is {_described(item)}; expected {_NOUNS[field.kind]}", label)
        elif isinstance(field, Group):
            value, _ = self.members(field.members, item, f"{label}.", depth + 1)
        elif isinstance(field, List):
            value = [
                self.value(field.item, f"{name}[{index}]", child, path, depth + 1, earlier)
                for index, child in enumerate(item.children)
            ]
            count = earlier.get(field.count) if isinstance(field.count, str) else field.count
            if type(count) is int and count != len(value):
                self._fault(field.rule, f"{label} has {len(value)} items; expected {count}", label)
        else:
            convert = {"int": int, "float": float}.get(field.kind)
            value = convert(item.value) if convert else item.value
            if not item.flaw and (expected := _unmet(field, value)):
                self._fault(field.rule, f"{label} is {brief(value)}; expected {expected}", label)
        self._note_span(name, item, value, field, depth, slot)
        return value

    def _fits(self, field: Field[Any], item: Item) -> bool:
        if field.kind == "int" and item.kind == "float":
            return self.notation.has_one_number_type and bool(item.value.is_integer())
        return item.kind in _ITEM_KINDS.get(field.kind, (field.kind,))

    def _index(self, item: Item, path: str) -> dict[str | int, int]:
        """Where each key's value is. Of two the last counts, as it does for most decoders."""
        by_key: dict[str | int, int] = {}
        for place in range(1, len(item.children), 2):
            key = item.children[place - 1]
            if key.kind in ("text", "int") and not key.flaw:
                if key.value in by_key:
                    text = f"the key {brief(key.value)} appears twice, and its last value is shown"
                    self._fault(DUPLICATE_KEY, text, path + key.label())
                by_key[key.value] = place
        return by_key

    def _note_extras(self, item: Item, read: set[int], last: set[int], path: str, depth: int) -> None:
        children, is_map = item.children, item.kind == "map"
        extras = []
        for place in range(is_map, len(children), 1 + is_map):
            if place not in read:
                key = children[place - 1]
                name = key.label() if is_map else f"[{place}]"
                self._note_span(name, children[place], children[place].plain(), None, depth)
                if not is_map or place in last or key.kind not in ("text", "int") or key.flaw:
                    extras.append((name, children[place]))
        if extras:
            name, first = extras[0]
            seen = f"{brief(name)}: {brief(first.plain())}" if is_map else brief(first.plain())
            more = f" and {len(extras) - 1} more" if len(extras) > 1 else ""
            owner = path.removesuffix(".") or f"the {item.kind}"
            self._fault(EXTRA_FIELD, f"{owner} also holds {seen}{more}, which no field declares", None)

    def _fault(self, rule: Rule, text: str, field: str | None) -> None:
        if len(self.faults) < MAX_FAULTS:
            self.faults.append(Fault(rule, text, field))

    def _note_span(
        self, name: str, item: Item, value: Any, field: Field[Any] | None, depth: int, slot: int | None = None
    ) -> None:
        if self.spans is not None:
            span = Span(name, 8 * item.start, 8 * (item.stop - item.start), value, field, depth)
            self.spans.insert(len(self.spans) if slot is None else slot, span)
            if field is None or isinstance(field, AnyValue):
                self.spans += item_spans(item, name, depth)[1:]


def item_spans(item: Item, name: str | None, depth: int) -> list[Span]:
    """The span of an item that no field declares, unless it has no name, and then those of all it holds."""
    spans = []
    if name is not None:
        spans.append(Span(name, 8 * item.start, 8 * (item.stop - item.start), item.plain(), None, depth))
    children, inner = item.children, depth + (name is not None)
    if item.kind == "map":
        if children and item.start + 1 < children[0].start == children[0].stop:
            # The keys take no room beside their values, since they were all sent at the head.
            keys = " ".join(key.label() for key in children[::2])
            spans.append(
                Span("(keys)", 8 * item.start, 8 * (children[0].start - item.start), keys, None, inner)
            )
        named = zip((key.label() for key in children[::2]), children[1::2], strict=True)
    else:
        named = zip((f"{name or ''}[{index}]" for index in range(len(children))), children, strict=True)
    for label, child in named:
        spans += item_spans(child, label, inner)
    return spans


def _carries(item: Item | None, tag: Tag | TextTag) -> bool:
    # By kind first, since Python takes true and 1.0 for 1.
    return item is not None and item.kind == tag.kind and item.value in tag.values


def _unmet(field: Field[Any], value: Any) -> str:
    """What the field expects, if the value isn't that."""
    if isinstance(field, TextTag) and value not in field.values:
        return field.accepted()
    if not field.accepts(value):
        return field.accepted() or "another value"
    if isinstance(field, UInt) and not field.capacity[0] <= value <= field.capacity[1]:
        return "{} to {}".format(*field.capacity)
    return ""


def _described(item: Item) -> str:
    if item.kind in ("null", "bool"):
        return "null" if item.value is None else str(item.value).lower()
    return _NOUNS[item.kind] if item.kind in ("array", "map") else f"{brief(item.value)}, {_NOUNS[item.kind]}"
