"""What a class body declares: its fields in order, checked, and the values that they allow."""

from __future__ import annotations

import copy
import inspect
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dissectors.toolkit.errors import DeclarationError, EncodeError, suggestion
from dissectors.toolkit.fields.base import Field, Values
from dissectors.toolkit.fields.block import group_words, is_packed
from dissectors.toolkit.fields.computed import Checksum, Length
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.markers import Padding
from dissectors.toolkit.overrides import override_mistake

_PYTHON_TYPES = (int, float, bool, str, bytes, "int", "float", "bool", "str", "bytes")


def type_name(owner: type) -> str:
    """`BALL_UPDATE` for the class `BallUpdate`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", owner.__name__).upper()


def declared_fields(owner: type, inherited: Sequence[Field[Any]]) -> tuple[Field[Any], ...]:
    """The inherited fields, the class's own, and the trailing ones. A redeclared one keeps its place."""
    fields = {field.name: field for field in inherited}
    for name, annotation in inspect.get_annotations(owner).items():
        if name not in vars(owner) and (isinstance(annotation, Field) or annotation in _PYTHON_TYPES):
            raise DeclarationError(f"{owner.__name__}.{name}: declare it with =, as in {name} = UInt(bits=8)")
    for name, value in vars(owner).items():
        if mistake := _attribute_mistake(name, value):
            raise DeclarationError(f"{owner.__name__}.{name}: {mistake}")
        if isinstance(value, Field):
            fields[name] = value
    return tuple(_with_padding_widths(sorted(fields.values(), key=lambda field: bool(field.trailing))))


def _attribute_mistake(name: str, value: Any) -> str | None:
    """Why something that looks meant for a field is none. It would be passed over in silence."""
    if isinstance(value, Field):
        mistake = override_mistake(type(value), Field, own_arguments=True)
        return mistake or (None if value.name == name else "each field needs an object of its own")
    if isinstance(value, type) and issubclass(value, Field):
        return f"write {value.__name__}(...), with brackets"
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], Field):
        return "remove the comma after it"
    if isinstance(value, type) and value in _PYTHON_TYPES:
        return f"a field is something like UInt(bits=8) or Text(), not Python's {value.__name__}"
    if hasattr(value, "declaration"):
        return "a message can't be a field; fields nest in a subclass of Group"
    return None


def _with_padding_widths(fields: list[Field[Any]]) -> list[Field[Any]]:
    bits = 0
    for index, field in enumerate(fields):
        if isinstance(field, Padding) and field.bits is None:
            # A copy, since the classes that inherit the field may need other widths.
            fields[index] = field = copy.copy(field)  # noqa: PLW2901
            field.bits = -bits % 8
        if isinstance(field, UInt) and field.packs and isinstance(field.bits, int):
            bits += field.bits
    return [field for field in fields if not (isinstance(field, Padding) and field.bits == 0)]


def check_fields(owner: str, fields: Sequence[Field[Any]], *, binary: bool) -> None:
    """Raise DeclarationError, naming the field, at the first mistake."""
    earlier: dict[str, Field[Any]] = {}
    for field in fields:
        mistake = field.mistake(binary=binary)
        counter = counter_of(field)
        if not mistake and counter is not None and not isinstance(earlier.get(counter), UInt):
            mistake = f"no integer named {counter} comes before it.{suggestion(counter, earlier)}"
        if not mistake and isinstance(field, Length) and any(isinstance(f, Length) for f in earlier.values()):
            mistake = "a message has one Length; give an inner one to its Text, Bytes or List"
        if (
            not mistake
            and isinstance(field, Checksum)
            and any(isinstance(f, Checksum) for f in earlier.values())
        ):
            mistake = "a message has one Checksum; put another in a Group, with the fields that it covers"
        if not mistake and binary and not field.visible and (field.optional or field.when):
            mistake = "only a field that carries a value can be optional or have a when"
        if not mistake and field.default is not None:
            try:
                field.coerce(field.default)
            except EncodeError as error:
                mistake = f"its default doesn't fit: {error}"
        if mistake:
            raise DeclarationError(f"{owner}.{field.name}: {mistake}")
        earlier[field.name] = field
    if binary:
        _check_bits(owner, fields)


def _check_bits(owner: str, fields: Sequence[Field[Any]]) -> None:
    for word in group_words(fields):
        bits = 0
        for field in word:
            width = field.bits or 0 if isinstance(field, UInt) and field.packs else 0
            if not is_packed(field) and (bits % 8 or width % 8):
                raise DeclarationError(
                    f"{owner}.{field.name}: it must start and end on a byte; add Reserved() or fix a width"
                )
            bits += width
        if bits % 8:
            raise DeclarationError(
                f"{owner}.{word[-1].name}: it ends {bits % 8} bits into a byte; add Reserved() or fix a width"
            )


def counter_of(field: Field[Any]) -> str | None:
    """The name of the earlier field that holds this one's count or length."""
    counter = getattr(field, "count", None) or getattr(field, "length", None)
    return counter if isinstance(counter, str) else None


def complete_values(
    owner: str, fields: Sequence[Field[Any]], given: Mapping[str, Any], old: Values | None = None
) -> Values:
    """Every field's wire value, in order, from those given: strictly, with defaults and counts filled in.

    For an edit, `old` holds the values to keep, which came from the wire and aren't questioned.
    None leaves an optional field out.
    """
    visible = {field.name: field for field in fields if field.visible}
    for name in given:
        if name not in visible:
            raise EncodeError(f"{owner} has no field {name}.{suggestion(name, visible)}")
    known = {name: visible[name].coerce(value) for name, value in given.items() if value is not None}
    _fill_counts(visible, known, old or {})
    values: Values = {}
    missing: list[str] = []
    for name, field in visible.items():
        if not missing and not field.applies(values):
            if name in known:
                raise EncodeError(f"{name} isn't sent with these values of the fields before it")
        elif name in known:
            values[name] = known[name]
        elif old is not None and name in old and name not in given:
            values[name] = old[name]
        elif field.optional or (old is not None and field.when is None and name not in given):
            continue
        elif field.default is not None:
            values[name] = field.coerce(field.default)
        elif field.when is None or not missing:
            missing.append(name)
    if missing:
        raise EncodeError(f"{owner} needs a value for {', '.join(missing)}")
    return values


def _fill_counts(visible: Mapping[str, Field[Any]], known: Values, old: Values) -> None:
    for name, field in visible.items():
        counter = counter_of(field)
        content = known.get(name, old.get(name))
        if (
            counter is None
            or not isinstance(content, str | bytes | list | dict)
            or not {name, counter} & known.keys()
        ):
            continue
        size, scale = field.count_of(content), getattr(field, "scale", 1)
        stated: Any = known.setdefault(counter, visible[counter].coerce(size))
        # Several counts of bits come to the same number of bytes.
        if math.ceil(stated * scale) != size * scale:
            raise EncodeError(
                f"{counter} is {known[counter]}, but {name} has {size}; leave it out to have it counted"
            )
