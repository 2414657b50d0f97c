"""Writing plain values as Variants.

A plain value doesn't say whether `[1, 2]` is a Vector2 or an Array. It takes the type of the Variant that it
replaces, if it is the same sort of value, and whatever is unchanged keeps its bytes. A map whose only key is
a type's name, as in `{"Vector2": [1, 2]}`, chooses that type.
"""

from __future__ import annotations

import contextlib
import re
import struct
from collections.abc import Sequence
from typing import Any

from dissectors.formats.variant.kinds import WIDE, Kind, Kinds
from dissectors.formats.variant.reading import (
    CLASS_KEY,
    COMPACT_SIZES,
    HAS_PARTS,
    OBJECT_ID_KEY,
    SIGNAL_KEY,
    VariantItem,
    labelled,
)
from dissectors.toolkit import EncodeError, brief
from dissectors.toolkit.fields.layout import same_value

_TAKES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("nil", "nothing"), (type(None),)),
    **dict.fromkeys(("int", "id"), (int,)),
    **dict.fromkeys(("text", "path"), (str,)),
    **dict.fromkeys(("array", "numbers", "packed", "texts"), (list, tuple)),
    **dict.fromkeys(("dictionary", "signal", "object"), (dict,)),
    "bool": (bool,),
    "float": (float, int),
    "bytes": (bytes,),
}
"""The Python types that each form is written from."""
_WHOLE = re.compile(r"-?[0-9]{1,18}")
_VECTOR = re.compile(r"\(([-+.,0-9e ]+)\)")


class VariantWriter:
    """Its methods raise EncodeError."""

    def __init__(self, kinds: Kinds) -> None:
        self.kinds = kinds

    def argument(self, value: Any, like: VariantItem | None = None) -> bytes:
        """A value that stands directly in a packet."""
        kind, value = self._typed(value, like)
        if self.kinds.version < 4 or kind.form not in ("bool", "int"):
            return self._write(kind, value, like)
        old = like if like and like.kind == kind else None
        if old and old.value == value:
            return old.raw
        if kind.form == "bool":
            return bytes([1 | value << 7])
        least = old.stop - old.body if old else 1
        size = next((one for one in COMPACT_SIZES if one >= least and _fits(value, one)), 8)
        return bytes([2 | COMPACT_SIZES.index(size) << 6]) + _integer(value, size)

    def variant(self, value: Any, like: VariantItem | None = None, required: Kind | None = None) -> bytes:
        kind, value = self._typed(value, like, required)
        return self._write(kind, value, like)

    def _typed(self, value: Any, like: VariantItem | None, required: Kind | None = None) -> tuple[Kind, Any]:
        named, kind = self.kinds.named, required
        is_same_map = like and isinstance(like.value, dict) and isinstance(value, dict) and value.keys()
        if is_same_map and like and like.value.keys() == value.keys() and not required:
            return like.kind, value
        if isinstance(value, dict) and len(value) == 1 and (name := next(iter(value))) in named:
            kind, value = required or named[name], value[name]
        if kind:
            if not takes(kind, value):
                raise EncodeError(f"{brief(value)} is no {kind.name}")
            return kind, value
        if isinstance(value, dict):
            if SIGNAL_KEY in value and "Signal" in named:
                return named["Signal"], value
            return named["Object" if CLASS_KEY in value or OBJECT_ID_KEY in value else "Dictionary"], value
        if like and takes(like.kind, value) and (value is not None or like.value is None):
            return like.kind, value
        for form in ("nil", "bool", "int", "float", "text", "bytes", "array"):
            if isinstance(value, _TAKES[form]):
                return self.kinds.first(form), value
        raise EncodeError(f"{brief(value)} can't be written as a Variant")

    def _write(self, kind: Kind, value: Any, like: VariantItem | None) -> bytes:
        old = like if like and like.kind == kind and like.tagged - like.start == 4 else None
        if old and same_value(old.value, value):
            return old.raw
        header = old.header if old else self.kinds.numbers[kind]
        if kind.form == "object":
            header = header & ~WIDE | WIDE * (value is not None and CLASS_KEY not in value)
        elif _needs_width(kind, value):
            header |= WIDE
        return struct.pack("<I", header) + self._content(kind, header, value, old)

    def _content(self, kind: Kind, header: int, value: Any, old: VariantItem | None) -> bytes:
        is_wide = header & WIDE
        match kind.form:
            case "bool":
                return _integer(value, 4)
            case "int":
                return _integer(value, 8 if is_wide else 4)
            case "float":
                return _number("d" if is_wide else "f", value, kind)
            case "text":
                return _text(value)
            case "bytes":
                return _padded(value)
            case "numbers":
                return _numbers(kind, header, [value], old)
            case "packed":
                return _count(value) + _numbers(kind, header, value, old)
            case "texts":
                kept = {child.value: child.raw for child in old.children} if old else {}
                texts = ((type(one) is str and kept.get(one)) or _text(one, b"\0") for one in value)
                return _count(value) + b"".join(texts)
            case "path":
                return _path(value)
            case "id":
                return _number("Q", value, kind)
            case "signal":
                return _text(value.get(SIGNAL_KEY)) + _number("Q", value.get(OBJECT_ID_KEY), kind)
            case "object":
                return _number("Q", value.get(OBJECT_ID_KEY), kind) if is_wide else self._object(value, old)
            case "array":
                likes, required = (old.children, old.held[0]) if old else ((), None)
                items = (self._item(one, likes, place, required) for place, one in enumerate(value))
                return _types(old) + _count(value) + b"".join(items)
            case "dictionary":
                return _types(old) + _count(value) + self._entries(value, old)
        return b""

    def _item(self, value: Any, likes: Sequence[VariantItem], place: int, required: Kind | None) -> bytes:
        """One more item takes the type of the last, if it can."""
        if place < len(likes):
            return self.variant(value, likes[place], required)
        with contextlib.suppress(EncodeError):
            if likes:
                return self.variant(value, likes[-1], required)
        return self.variant(value, None, required)

    def _entries(self, value: dict[str, Any], old: VariantItem | None) -> bytes:
        known = {label: (key, child) for label, key, child in labelled(old)} if old else {}
        held = old.held if old else (None, None)
        pairs, parts = list(known.values()), []
        for place, (label, inner) in enumerate(value.items()):
            if label in known:
                parts += [known[label][0].raw, self.variant(inner, known[label][1], held[1])]
            else:
                # A new entry takes its types from the one that stood in its place, or from the last.
                like, *likes = pairs[min(place, len(pairs) - 1)] if pairs else (None,)
                key = _key_for(label, held[0] or (like.kind if like else None))
                parts += [self.variant(key, like, held[0]), self._item(inner, likes, 1, held[1])]
        return b"".join(parts)

    def _object(self, value: dict[str, Any] | None, old: VariantItem | None) -> bytes:
        if not (value and value[CLASS_KEY]):
            return _text("")
        known = {label: (key, child) for label, key, child in labelled(old)} if old and old.children else {}
        parts = [_text(value[CLASS_KEY]), _integer(len(value) - 1, 4)]
        for label, inner in value.items():
            if label != CLASS_KEY:
                key, child = known.get(label, (None, None))
                parts += [key.raw if key else _text(label), self.variant(inner, child)]
        return b"".join(parts)


def takes(kind: Kind, value: Any) -> bool:
    """Whether the value is of the sort that this type is written from."""
    return type(value) in _TAKES[kind.form] or (kind.form == "object" and value is None)


def _key_for(label: str, kind: Kind | None) -> Any:
    """The key that a label stands for, among keys of this kind."""
    if kind and kind.form == "int" and _WHOLE.fullmatch(label):
        return int(label)
    if kind and kind.form == "numbers" and (vector := _VECTOR.fullmatch(label)):
        with contextlib.suppress(ValueError):
            return [(int if kind.code == "i" else float)(part) for part in vector[1].split(",")]
    return label


def _types(old: VariantItem | None) -> bytes:
    return old.data[old.tagged : old.body - 4] if old else b""


def _count(value: Sequence[Any] | dict[str, Any]) -> bytes:
    return _integer(len(value), 4)


def _fits(value: int, size: int) -> bool:
    return -(1 << 8 * size - 1) <= value < 1 << 8 * size - 1


def _integer(value: int, size: int) -> bytes:
    if not _fits(value, size):
        raise EncodeError(f"{brief(value)} doesn't fit the 64 bits of an int")
    return value.to_bytes(size, "little", signed=True)


def _needs_width(kind: Kind, value: Any) -> bool:
    if kind.form != "float":
        return kind.form == "int" and not _fits(value, 4)
    try:
        return bool(struct.unpack("<f", struct.pack("<f", value))[0] != value)
    except (OverflowError, struct.error):
        return True


def _number(code: str, value: Any, kind: Kind) -> bytes:
    try:
        return struct.pack(f"<{code}", value)
    except (OverflowError, struct.error):
        wanted = f"{8 * struct.calcsize(code)}-bit {'floats' if code in 'fd' else 'integers'}"
        raise EncodeError(f"{kind.name} holds {wanted}, and {brief(value)} isn't one") from None


def _numbers(kind: Kind, header: int, values: Sequence[Any], old: VariantItem | None) -> bytes:
    code, numbers = kind.number_code(header), []
    for value in values:
        if (flat := kind.flattened(value)) is None:
            example = kind.shaped([0] * kind.width)
            raise EncodeError(f"{kind.name} takes a value like {example}, not {brief(value)}")
        numbers += flat
    size, kept = struct.calcsize(code), old.data[old.body : old.stop] if old else b""
    parts = [_number(code, number, kind) for number in numbers]
    # Python may not keep the bits of a NaN.
    for place, (before,) in enumerate(struct.iter_unpack(f"<{code}", kept[: size * len(parts)])):
        if before != before and numbers[place] != numbers[place]:
            parts[place] = kept[place * size : (place + 1) * size]
    return b"".join(parts)


def _padded(data: bytes) -> bytes:
    return _integer(len(data), 4) + data + bytes(-len(data) % 4)


def _text(value: Any, ending: bytes = b"") -> bytes:
    if not isinstance(value, str):
        raise EncodeError(f"{brief(value)} is no text")
    return _padded(value.encode() + ending)


def _path(text: str) -> bytes:
    nodes, *subnames = text.split(":")
    names = [name for name in nodes.split("/") if name]
    head = struct.pack("<III", len(names) | HAS_PARTS, len(subnames), text.startswith("/"))
    return head + b"".join(map(_text, names + subnames))
