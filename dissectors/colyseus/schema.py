"""The classes of a room's state. The server sends them in JOIN_ROOM, as a state of a fixed schema."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from dissectors.colyseus.scalars import NAMES, Quantized, SchemaCursor
from dissectors.colyseus.state import Classes, Collection, RoomState, Type
from dissectors.toolkit import Malformed, brief

MAX_FIELDS = 64
_COLLECTIONS = ("map", "array", "set", "collection", "stream")
_REFLECTION: Classes = {
    0: [("types", Collection("array", 1)), ("root", "number")],
    1: [("id", "number"), ("parent", "number"), ("fields", Collection("array", 2))],
    2: [("name", "string"), ("type", "string"), ("class", "number"), ("item", "string"), ("quantized", 3)],
    3: [("low", "float64"), ("high", "float64"), ("bits", "uint8"), ("wraps", "uint8")],
}


class RoomSchema(NamedTuple):
    classes: Classes
    root: int
    is_version_5: bool

    @classmethod
    def read(cls, data: bytes, *, is_version_5: bool) -> RoomSchema:
        """Raises Malformed."""
        reflection = RoomState(_REFLECTION, 0, inserts=is_version_5)
        reflection.apply(SchemaCursor(data))
        try:
            types = {one["id"]: one for one in reflection.plain["types"]}
            classes = {id: _fields(id, types) for id in types if type(id) is int}
        except (KeyError, TypeError, AttributeError):
            raise Malformed("a class or a field in it is incomplete") from None
        root = reflection.plain.get("root", 0)
        if reflection.skipped or type(root) is not int or root not in classes:
            raise Malformed(reflection.skipped or "it lacks the class of the root")
        return cls(classes, root, is_version_5)

    def new_state(self) -> RoomState:
        return RoomState(self.classes, self.root, inserts=self.is_version_5)

    def described(self) -> dict[str, dict[str, str]]:
        """Classes have no names on the wire."""
        return {
            self._name(id): {name: self._name(type) for name, type in fields}
            for id, fields in self.classes.items()
            if fields
        }

    def _name(self, type: Type) -> str:
        if isinstance(type, Collection):
            return f"{type.kind} of {self._name(type.item)}"
        if isinstance(type, Quantized):
            return f"{type.low:g} to {type.high:g} in {type.bits} bits"
        return type if isinstance(type, str) else "root" if type == self.root else f"class{type}"


def _fields(id: int, types: dict[int, Any]) -> list[tuple[str, Type]]:
    fields: list[Any] = []
    for _ in range(MAX_FIELDS):
        fields[:0] = types[id].get("fields", ())
        if len(fields) > MAX_FIELDS:
            break
        if (id := types[id].get("parent")) not in types:
            return [(one["name"], _type(one, types)) for one in fields]
    raise Malformed(f"a class in it has over {MAX_FIELDS} fields or ancestors")


def _type(field: dict[str, Any], types: dict[int, Any]) -> Type:
    if range_ := field.get("quantized"):
        low, high, bits = range_["low"], range_["high"], range_["bits"]
        if bits in (8, 16, 32) and low < high and math.isfinite(high - low):
            return Quantized(low, high, bits, range_.get("wraps") == 1)
    # Schema 3 writes `array:string`, where schema 5 has a field for the item's type.
    kind, _, item = field["type"].partition(":")
    is_class = type(field.get("class")) is int and field["class"] in types
    inner = field["class"] if is_class else field.get("item", item)
    if kind in NAMES:
        return str(kind)
    if kind == "ref" and is_class:
        return int(inner)
    if kind in _COLLECTIONS and (is_class or inner in NAMES):
        return Collection(kind, inner)
    raise Malformed(f"its field {brief(field['name'])} has the type {brief(field['type'])}, which is unknown")
