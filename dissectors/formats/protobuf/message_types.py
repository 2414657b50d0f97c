"""A schema's message as plain values. Google's library reads it, and an edit keeps the other records."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterator
from functools import cached_property
from operator import attrgetter
from typing import Any

from google.protobuf import message_factory
from google.protobuf.message import DecodeError
from google.protobuf.message import EncodeError as LibraryEncodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from dissectors.formats.protobuf.guessing import (
    field_number,
    guess_fields,
    guessed_spans,
    record_spans,
    write_guessed,
)
from dissectors.formats.protobuf.wire import (
    FIXED32,
    FIXED64,
    FIXED_SIZES,
    GROUP,
    LENGTH,
    VARINT,
    Budget,
    Record,
    by_number,
    scan,
    splice,
    write_record,
    write_varint,
)
from dissectors.toolkit import EncodeError, Malformed, Span, brief
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.fields.base import Values
from dissectors.toolkit.fields.layout import same_value
from dissectors.toolkit.formats.structured.items import MAX_DEPTH

Convert = Callable[[Any, Budget, int, bool], Any]
"""Takes the library's value, the budget, the depth and whether to look for unknown fields."""


def is_repeated(field: Any) -> bool:
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED)


def is_map(field: Any) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


class MessageType:
    """Its values hold each field that is set, and the zeros and empty lists that protobuf leaves out.

    An enum's value is its name. A field that the schema lacks is there under its number.
    """

    def __init__(self, descriptor: Any, type_of: Callable[[Any], MessageType]) -> None:
        self.descriptor = descriptor
        self.name: str = descriptor.name
        self._type_of = type_of

    @cached_property
    def _class(self) -> Any:
        return message_factory.GetMessageClass(self.descriptor)

    @cached_property
    def _plan(self) -> list[tuple[str, bool, Convert | None]]:
        fields = sorted(self.descriptor.fields, key=lambda field: field.number)
        return [(field.name, field.has_presence, self._converter(field)) for field in fields]

    @cached_property
    def _sparse(self) -> dict[Any, tuple[str, Convert | None]] | None:
        """Where every field may be absent, as in an envelope, it is quicker to ask which are there."""
        if not all(optional for _, optional, _ in self._plan):
            return None
        return {self.descriptor.fields_by_name[name]: (name, convert) for name, _, convert in self._plan}

    @cached_property
    def _flat(self) -> tuple[list[str], Callable[[Any], tuple[Any, ...]]] | None:
        """Where every field is a scalar that is always there, one call fetches them all."""
        names = [name for name, optional, convert in self._plan if not (optional or convert)]
        return (names, attrgetter(*names)) if len(names) == len(self._plan) > 1 else None

    @cached_property
    def members(self) -> list[Any]:
        """If it is an envelope, the fields of which it holds one: a oneof's, or else optional messages."""
        descriptor = self.descriptor
        largest = max((list(oneof.fields) for oneof in descriptor.oneofs), key=len, default=[])
        if len(largest) > 1 and any(field.message_type for field in largest):
            return largest
        optional = [field for field in descriptor.fields if field.message_type and not is_repeated(field)]
        is_envelope = len({field.message_type for field in optional}) >= max(3, 0.6 * len(descriptor.fields))
        return optional if is_envelope else []

    def inner(self, field: Any) -> MessageType:
        return self._type_of(field.message_type)

    def read(self, data: bytes, budget: Budget, depth: int = 0) -> Values:
        try:
            parsed = self._class.FromString(data)
        except DecodeError:
            self._explain(data, 0)
            raise Malformed(f"these bytes are no {self.name}") from None
        parsed.DiscardUnknownFields()
        known = parsed.SerializePartialToString()
        if known == data:
            return self._values(parsed, budget, depth, False)
        whole = self._class.FromString(data)
        return self._values(whole, budget, depth, len(whole.SerializePartialToString()) != len(known))

    def _explain(self, data: bytes, depth: int) -> None:
        """Raise what is wrong, which the library doesn't say."""
        Budget().spend(0, depth)
        for record in scan(data):
            field, body = (
                self.descriptor.fields_by_number.get(record.number),
                data[record.body : record.body_end],
            )
            if field and field.message_type and record.wire_type in (LENGTH, GROUP):
                self.inner(field)._explain(body, depth + 1)
            is_text = field and field.type == field.TYPE_STRING and record.wire_type == LENGTH
            if is_text and body.decode(errors="replace").encode() != body:
                raise Malformed(f"{self.name}.{field.name} isn't valid UTF-8")

    def _values(self, parsed: Any, budget: Budget, depth: int, has_unknown: bool) -> Values:
        values = {}
        if flat := self._flat:
            values = dict(zip(flat[0], flat[1](parsed), strict=False))
        elif sparse := self._sparse:
            for field, value in parsed.ListFields():
                name, convert = sparse.get(field) or (None, None)
                if name:
                    values[name] = convert(value, budget, depth + 1, has_unknown) if convert else value
        else:
            for name, optional, convert in self._plan:
                if not optional or parsed.HasField(name):
                    value = getattr(parsed, name)
                    values[name] = convert(value, budget, depth + 1, has_unknown) if convert else value
        budget.spend(len(values) + 1, depth)
        if has_unknown and len(unknown := UnknownFieldSet(parsed)):
            budget.unknown += len(unknown)
            budget.spend(len(unknown), depth)
            values |= guess_fields(_unknown_bytes(unknown, depth), budget, depth)
        return values

    def _converter(self, field: Any) -> Convert | None:
        if is_map(field):
            each = self._item_converter(field.message_type.fields_by_name["value"]) or (lambda one, *_: one)

            def convert_map(entries: Any, budget: Budget, depth: int, unknown: bool) -> Values:
                budget.spend(len(entries), 0)
                return {
                    _key_text(key): each(entries[key], budget, depth + 1, unknown) for key in sorted(entries)
                }

            return convert_map
        convert = self._item_converter(field)
        if not is_repeated(field):
            return convert

        def convert_list(items: Any, budget: Budget, depth: int, unknown: bool) -> list[Any]:
            budget.spend(len(items), 0)
            return [convert(item, budget, depth + 1, unknown) for item in items] if convert else items[:]

        return convert_list

    def _item_converter(self, field: Any) -> Convert | None:
        if field.message_type:
            return self.inner(field)._values
        if field.enum_type:
            names = {value.number: value.name for value in reversed(list(field.enum_type.values))}
            return lambda number, *_: names.get(number, number)
        return None

    def rewrite(self, data: bytes, old: Values, new: Values) -> bytes:
        """`data`, whose values are `old`, with the new ones. None removes a field."""
        records = scan(data)
        grouped = by_number(records)
        changes: dict[int, list[bytes]] = {}
        for key in {**old, **new}:
            before, value = old.get(key), new.get(key)
            if before is value or same_value(before, value):
                continue
            if (field := self.descriptor.fields_by_name.get(key)) is None:
                if not key.isdecimal():
                    hint = suggestion(key, self.descriptor.fields_by_name)
                    raise EncodeError(f"{self.name} has no field {key}.{hint}")
                number = field_number(key)
                changes[number] = write_guessed(data, number, grouped.get(number, []), before, value)
                continue
            for rival in field.containing_oneof.fields if field.containing_oneof else ():
                changes.setdefault(rival.number, [])
            if value is None:
                changes[field.number] = []
            elif field.message_type:
                own = [one for one in grouped.get(field.number, ()) if one.wire_type == _wire_type(field)]
                changes[field.number] = self._write_messages(field, data, own, before, value)
            else:
                changes[field.number] = [self._write_scalars(field, value)]
        return splice(data, records, changes)

    def _write_scalars(self, field: Any, value: Any) -> bytes:
        try:
            if is_repeated(field) and not isinstance(value, list):
                raise TypeError("it takes a list")
            given = [_scalar(field, one) for one in value] if is_repeated(field) else _scalar(field, value)
            return bytes(self._class(**{field.name: given}).SerializePartialToString())
        except (TypeError, ValueError, OverflowError, LibraryEncodeError):
            kind = field.enum_type.name if field.enum_type else _type_name(field)
            hint = suggestion(str(value), field.enum_type.values_by_name) if field.enum_type else ""
            held = f"{'a list of ' * is_repeated(field)}{kind}"
            raise EncodeError(
                f"{self.name}.{field.name} is {held}, so it can't be {brief(value)}.{hint}"
            ) from None

    def _write_messages(
        self, field: Any, data: bytes, records: list[Record], old: Any, new: Any
    ) -> list[bytes]:
        inner = self.inner(field)
        bodies = [data[record.body : record.body_end] for record in records]
        is_list = is_repeated(field) and not is_map(field)
        if not all(
            isinstance(one, dict) for one in (new if is_list and isinstance(new, list) else [new])
        ) or (is_list and isinstance(new, dict)):
            held = "a map" if is_map(field) else f"{'a list of ' * is_list}{inner.name}"
            raise EncodeError(f"{self.name}.{field.name} is {held}, so it can't be {brief(new)}")
        edits: list[tuple[bytes, Values, Values]]
        if is_map(field):
            edits = list(inner._entry_edits(bodies, new))
        elif is_list:
            pairs: list[tuple[bytes, Values]] = [
                *zip(bodies, old or (), strict=False),
                *[(b"", {})] * len(new),
            ]
            edits = [(*pair, value) for pair, value in zip(pairs, new, strict=False)]
        else:
            # The records of a field that isn't repeated are merged, which is what joining them does.
            edits = [(b"".join(bodies) if old is not None else b"", old or {}, new)]
        kept = {body: data[record.start : record.stop] for body, record in zip(bodies, records, strict=True)}
        written = (
            body if before is value else inner.rewrite(body, before, value) for body, before, value in edits
        )
        return [kept.get(body) or write_record(field.number, _wire_type(field), body) for body in written]

    def _entry_edits(self, bodies: list[bytes], new: Values) -> Iterator[tuple[bytes, Values, Values]]:
        """A map travels as a list of messages of this type, each with a key and a value."""
        added = dict(new)
        for body in bodies:
            entry = self.read(body, Budget())
            if (
                key := _key_text(entry.get("key", self.descriptor.fields_by_name["key"].default_value))
            ) in new:
                added.pop(key, None)
                yield body, entry, {**entry, "value": new[key]}
        key_field = self.descriptor.fields_by_name["key"]
        for key, value in added.items():
            yield b"", {}, {"key": _key_value(key_field, key), "value": value}

    def spans(self, data: bytes, offset: int, depth: int) -> Iterator[Span]:
        counts: dict[int, int] = {}
        for record in scan(data):
            field = self.descriptor.fields_by_number.get(record.number)
            values = self.read(data[record.start : record.stop], Budget()) if field else {}
            if field is None or field.name not in values or str(record.number) in values:
                yield from guessed_spans(data, [record], offset, depth)
                continue
            name, value, inner = field.name, values[field.name], None
            if (
                isinstance(value, list)
                and len(value) == 1
                and (field.message_type or not _is_packed(field, record))
            ):
                index = counts[record.number] = counts.get(record.number, -1) + 1
                name, value = f"{name}[{index}]", value[0]
            if field.message_type and depth < MAX_DEPTH:
                inner = self.inner(field).spans(
                    data[record.body : record.body_end], offset + record.body, depth + 1
                )
            yield from record_spans(data, record, name, value, offset, depth, inner)


class AnyType(MessageType):
    """google.protobuf.Any, whose `value` is shown as fields where the schema has the type that it names."""

    def _held(self, url: Any) -> MessageType | None:
        try:
            return self._type_of(self.descriptor.file.pool.FindMessageTypeByName(url.rpartition("/")[2]))
        except (KeyError, AttributeError, TypeError):
            return None

    def _values(self, parsed: Any, budget: Budget, depth: int, has_unknown: bool) -> Values:
        values = super()._values(parsed, budget, depth, has_unknown)
        if held := self._held(values["type_url"]):
            values["value"] = held.read(values["value"], budget, depth + 1)
        return values

    def rewrite(self, data: bytes, old: Values, new: Values) -> bytes:
        if isinstance(inner := new.get("value"), dict) and (held := self._held(new.get("type_url"))):
            is_same_type = old.get("type_url") == new["type_url"]
            body, before = (self._class.FromString(data).value, old["value"]) if is_same_type else (b"", {})
            old, new = (
                {**old, "value": body if is_same_type else None},
                {**new, "value": held.rewrite(body, before, inner)},
            )
        return super().rewrite(data, old, new)


def _wire_type(field: Any) -> int:
    return GROUP if field.type == field.TYPE_GROUP else LENGTH


def _is_packed(field: Any, record: Record) -> bool:
    return record.wire_type == LENGTH and field.type not in (field.TYPE_STRING, field.TYPE_BYTES)


def _type_name(field: Any) -> str:
    return next(
        name[5:].lower() for name in dir(field) if name[:5] == "TYPE_" and getattr(field, name) == field.type
    )


def _scalar(field: Any, value: Any) -> Any:
    """A value as the library wants it. It would silently make an infinity of too large a float."""
    if value is None or isinstance(value, dict | list):
        raise TypeError("no scalar")
    if field.type in (field.TYPE_FLOAT, field.TYPE_DOUBLE):
        struct.pack("<f" if field.type == field.TYPE_FLOAT else "<d", value + 0.0)
    elif isinstance(value, float) and math.isfinite(value) and value.is_integer():
        return int(value)
    return value


def _key_text(key: Any) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _key_value(field: Any, key: str) -> Any:
    if field.type == field.TYPE_BOOL:
        return {"true": True, "false": False}.get(key, key)
    is_number = field.type != field.TYPE_STRING and key.removeprefix("-").isdecimal() and len(key) < 22
    return int(key) if is_number else key


def _unknown_bytes(unknown: Any, depth: int) -> bytes:
    Budget().spend(0, depth)
    parts = []
    for field in unknown:
        wire_type, body = field.wire_type, field.data
        if wire_type == VARINT:
            body = write_varint(body)
        elif wire_type in (FIXED32, FIXED64):
            body = body.to_bytes(FIXED_SIZES[wire_type], "little")
        elif wire_type == GROUP:
            body = _unknown_bytes(body, depth + 1)
        parts.append(write_record(field.field_number, wire_type, body))
    return b"".join(parts)
