"""The types that a Variant can have, in the order of each engine's `Variant::Type`."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any, Literal, NamedTuple

WIDE = 1 << 16
"""This flag in a header says that the numbers have 64 bits, or that an Object is only its id."""

Form = Literal[
    "nil", "bool", "int", "float", "text", "numbers", "path", "id", "nothing", "object", "signal",
    "dictionary", "array", "bytes", "packed", "texts",
]  # fmt: skip


class Kind(NamedTuple):
    name: str
    form: Form
    code: str = ""
    """The `struct` code of its numbers. A real, `r`, has 64 bits in an engine built for double precision."""
    shape: tuple[int, ...] = ()
    """The lengths of the lists that show one value, from the outside in."""
    order: tuple[int, ...] = ()
    """Which number on the wire each shown one is. A Basis travels by rows, and scripts see its columns."""

    @property
    def width(self) -> int:
        return prod(self.shape)

    def number_code(self, header: int) -> str:
        return self.code if self.code != "r" else "d" if header & WIDE else "f"

    def shaped(self, numbers: Sequence[Any]) -> Any:
        """One value, from its numbers in wire order."""
        if not self.shape:
            return numbers[0]
        flat = [numbers[place] for place in self.order] if self.order else list(numbers)
        if len(self.shape) == 1:
            return flat
        rows = [flat[start : start + self.shape[1]] for start in range(0, len(flat), self.shape[1])]
        return [rows[:3], rows[3]] if len(self.order) == 12 else rows

    def flattened(self, value: Any) -> list[Any] | None:
        """Undo `shaped`. None if the value has another shape."""
        if len(self.order) == 12:
            if not (_is_list(value, 2) and _is_list(value[0], 3)):
                return None
            value = [*value[0], value[1]]
        flat = [value]
        for length in self.shape:
            if not all(_is_list(one, length) for one in flat):
                return None
            flat = [inner for one in flat for inner in one]
        # Swapping rows and columns is its own inverse.
        return [flat[place] for place in self.order] if self.order else flat


def _is_list(value: Any, length: int) -> bool:
    return isinstance(value, list | tuple) and len(value) == length


class Kinds:
    """One engine's types."""

    def __init__(self, version: int, *kinds: Kind) -> None:
        self.version = version
        self.numbered = kinds
        self.named = {kind.name: kind for kind in kinds}
        self.numbers = {kind: number for number, kind in enumerate(kinds)}

    def first(self, form: Form) -> Kind:
        return next(kind for kind in self.numbered if kind.form == form)


_COLUMNS = (0, 3, 6, 1, 4, 7, 2, 5, 8)
_SCALARS = Kind("Nil", "nil"), Kind("bool", "bool"), Kind("int", "int"), Kind("float", "float")
_STRING, _NODE_PATH = Kind("String", "text"), Kind("NodePath", "path")
_OBJECT = Kind("Object", "object")
_CONTAINERS = Kind("Dictionary", "dictionary"), Kind("Array", "array")
_VECTOR2, _VECTOR3 = Kind("Vector2", "numbers", "r", (2,)), Kind("Vector3", "numbers", "r", (3,))
_RECT2, _AABB = Kind("Rect2", "numbers", "r", (2, 2)), Kind("AABB", "numbers", "r", (2, 3))
_TRANSFORM2D = Kind("Transform2D", "numbers", "r", (3, 2))
_PLANE, _COLOR = Kind("Plane", "numbers", "r", (4,)), Kind("Color", "numbers", "f", (4,))
_BASIS = Kind("Basis", "numbers", "r", (3, 3), _COLUMNS)
_TRANSFORM3D = Kind("Transform3D", "numbers", "r", (4, 3), (*_COLUMNS, 9, 10, 11))

GODOT3 = Kinds(
    3,
    *_SCALARS,
    _STRING,
    _VECTOR2,
    _RECT2,
    _VECTOR3,
    _TRANSFORM2D,
    _PLANE,
    Kind("Quat", "numbers", "r", (4,)),
    _AABB,
    _BASIS,
    _TRANSFORM3D._replace(name="Transform"),
    _COLOR,
    _NODE_PATH,
    Kind("RID", "nothing"),
    _OBJECT,
    *_CONTAINERS,
    Kind("PoolByteArray", "bytes"),
    Kind("PoolIntArray", "packed", "i"),
    Kind("PoolRealArray", "packed", "f"),
    Kind("PoolStringArray", "texts"),
    Kind("PoolVector2Array", "packed", "f", (2,)),
    Kind("PoolVector3Array", "packed", "f", (3,)),
    Kind("PoolColorArray", "packed", "f", (4,)),
)
GODOT4 = Kinds(
    4,
    *_SCALARS,
    _STRING,
    _VECTOR2,
    Kind("Vector2i", "numbers", "i", (2,)),
    _RECT2,
    Kind("Rect2i", "numbers", "i", (2, 2)),
    _VECTOR3,
    Kind("Vector3i", "numbers", "i", (3,)),
    _TRANSFORM2D,
    Kind("Vector4", "numbers", "r", (4,)),
    Kind("Vector4i", "numbers", "i", (4,)),
    _PLANE,
    Kind("Quaternion", "numbers", "r", (4,)),
    _AABB,
    _BASIS,
    _TRANSFORM3D,
    Kind("Projection", "numbers", "r", (4, 4)),
    _COLOR,
    Kind("StringName", "text"),
    _NODE_PATH,
    Kind("RID", "id"),
    _OBJECT,
    Kind("Callable", "nothing"),
    Kind("Signal", "signal"),
    *_CONTAINERS,
    Kind("PackedByteArray", "bytes"),
    Kind("PackedInt32Array", "packed", "i"),
    Kind("PackedInt64Array", "packed", "q"),
    Kind("PackedFloat32Array", "packed", "f"),
    Kind("PackedFloat64Array", "packed", "d"),
    Kind("PackedStringArray", "texts"),
    Kind("PackedVector2Array", "packed", "r", (2,)),
    Kind("PackedVector3Array", "packed", "r", (3,)),
    Kind("PackedColorArray", "packed", "f", (4,)),
    Kind("PackedVector4Array", "packed", "r", (4,)),
)
