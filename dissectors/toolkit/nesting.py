"""Fields that hold one of several types: a tagged union, and a message of another protocol.

The value of either is a group whose `type` names the choice: `{"type": "MOVE", "x": 3}`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from dissectors.toolkit.common_rules import FRAMING
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, suggestion
from dissectors.toolkit.fields.base import Cursor, Field, FieldOptions, Incomplete, Mismatch, Span, Values
from dissectors.toolkit.fields.containers import Group, needs_outer_end
from dissectors.toolkit.fields.declaration import complete_values, type_name
from dissectors.toolkit.fields.integers import UInt, shown
from dissectors.toolkit.fields.markers import Tag
from dissectors.toolkit.fields.strings import Bytes, Text
from dissectors.toolkit.findings import Fault
from dissectors.toolkit.formats.matcher import Matcher
from dissectors.toolkit.formats.message import Message
from dissectors.toolkit.formats.structured.fields import AnyValue
from dissectors.toolkit.protocol import Protocol

UNLISTED = "data"
"""The type of nested bytes that are none of the inner protocol's messages."""


def _named(name: str, field: Field[Any]) -> Field[Any]:
    field.name = name
    return field


class Choice(Group):
    """Its `members` are those of all its types, so that filters and rules can name any of them."""

    def __init__(self, types: Mapping[str, Sequence[Field[Any]]], **options: Unpack[FieldOptions]) -> None:
        super().__init__(**options)
        self.types = types
        self._type = _named("type", Text(doc=", ".join(types)))
        merged = {"type": self._type}
        for member in (one for members in types.values() for one in members if one.visible):
            known = merged.setdefault(member.name, member)
            if (known.describe(), known.names) != (member.describe(), member.names):
                merged[member.name] = _named(member.name, AnyValue())
        self.members = tuple(merged.values())

    def members_of(self, value: Mapping[str, Any]) -> tuple[Field[Any], ...]:
        return self._type, *self.types[self._type_of(value)]

    def _type_of(self, value: Mapping[str, Any]) -> str:
        given = str(value.get("type", ""))
        name = given if given in self.types else given.upper()
        if name not in self.types:
            raise self.refusal(value, f"its type says which it is.{suggestion(given, self.types)}")
        return name

    def coerce(self, value: Any) -> Values:
        if not isinstance(value, Mapping):
            raise self.refusal(value, "it takes a group with a type, written like {type=MOVE x=1}")
        name = self._type_of(value)
        return {"type": name, **complete_values(name, self.types[name], _without_type(value))}

    def checks_values(self) -> bool:
        return any(member.checks_values() for members in self.types.values() for member in members)

    def evidence(self) -> float:
        return min(sum(member.evidence() for member in members) for members in self.types.values())

    def mistake(self, *, binary: bool) -> str | None:
        if not binary:
            return f"{type(self).__name__} is for binary messages; in JSON or CBOR, use AnyValue()"
        for name, members in self.types.items():
            if any(member.name == "type" and member.visible for member in members):
                return f"its choice is called type, so give the field type of {name} another name"
        return Field.mistake(self, binary=binary)


def _without_type(value: Mapping[str, Any]) -> Values:
    return {name: one for name, one in value.items() if name != "type"}


class OneOf(Choice):
    """One of several groups, which their Tags tell apart. A last one with no Tag takes all others."""

    def __init__(self, *choices: type[Group] | Group, **options: Unpack[FieldOptions]) -> None:
        self._given = [one() if isinstance(one, type) and issubclass(one, Group) else one for one in choices]
        self._groups = {type_name(type(one)): one for one in self._given if isinstance(one, Group)}
        super().__init__({name: group.members for name, group in self._groups.items()}, **options)
        self.alignment = max((group.alignment for group in self._groups.values()), default=1)

    @property
    def is_open_ended(self) -> bool:
        return self.optional or any(needs_outer_end(members) for members in self.types.values())

    def read(self, cursor: Cursor, earlier: Values) -> Values:
        waits = []
        for name, group in self._groups.items():
            spans: list[Span] | None = None if cursor.spans is None else []
            trial = Cursor(cursor.data, cursor.position, cursor.end, cursor.dialect, [], spans, cursor.depth)
            try:
                values = group.read(trial, earlier)
            except Incomplete as incomplete:
                waits.append(incomplete.needed)
            except Mismatch:
                continue
            if waits:
                # A later choice mustn't take bytes that more of them would give to an earlier one.
                raise Incomplete(min(waits))
            cursor.position = trial.position
            cursor.faults += trial.faults
            if cursor.spans is not None:
                cursor.spans += trial.spans or ()
            return {"type": name, **values}
        raise Mismatch

    def write(self, value: Values, dialect: Dialect) -> bytes:
        return self._groups[value["type"]].write(value, dialect)

    def rewrite(self, value: Values, dialect: Dialect, old: bytes, earlier: Values) -> bytes:
        if self.read(Cursor(old, 0, len(old), dialect), earlier)["type"] != value["type"]:
            return self.write(self.coerce(value), dialect)
        return self._groups[value["type"]].rewrite(value, dialect, old, earlier)

    def describe(self) -> str:
        return f"one of {', '.join(self.types)}"

    def mistake(self, *, binary: bool) -> str | None:
        if not self._given:
            return "it needs choices, which are subclasses of Group"
        for one in self._given:
            if not isinstance(one, Group):
                return f"its choices are subclasses of Group, not {shown(one)}"
            if mistake := one.mistake(binary=binary):
                return mistake
        if len(self._groups) < len(self._given):
            return "two of its choices have the same name"
        for name, members in list(self.types.items())[:-1]:
            if not any(isinstance(member, Tag) for member in members):
                return f"{name} needs a Tag, or it would be read in place of the choices after it"
        return super().mistake(binary=binary)


class Nested(Choice):
    """One message of another protocol. Its extent is that of Bytes, or with none the message's own."""

    def __init__(
        self,
        protocol: type[Protocol],
        *,
        size: int | None = None,
        length: UInt | str | None = None,
        end: bytes | None = None,
        **options: Unpack[FieldOptions],
    ) -> None:
        if not (isinstance(protocol, type) and issubclass(protocol, Protocol) and protocol.messages):
            raise DeclarationError(f"Nested takes a Protocol class that lists messages, not {protocol!r}")
        self._protocol = protocol
        self._messages = {message.type: message for message in protocol.messages}
        self._matcher = Matcher(protocol.messages, protocol.dialects[0])
        self._extent = Bytes(size=size, length=length, end=end)
        self.length = length
        types = {name: message.declaration.fields for name, message in self._messages.items()}
        super().__init__({**types, UNLISTED: [_named("data", Bytes())]}, **options)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self._extent.name = name

    @property
    def is_open_ended(self) -> bool:
        unbounded = (message.codec_class.stream_mistake(message) for message in self._protocol.messages)
        return self.optional or (self._extent.takes_rest and any(unbounded))

    def _message_in(self, cursor: Cursor, earlier: Values) -> tuple[Message | bytes, int]:
        """The inner message, or the bytes that are none, and the offset at which they begin."""
        if self._extent.takes_rest:
            start = cursor.position
            if start == cursor.end:
                raise Incomplete(start + 1)
            message = self._matcher.read(cursor.data, start, cursor.end)
            if message is None:
                raise Mismatch
            cursor.take(len(message.raw))
            return message, start
        data = self._extent.read(cursor, earlier)
        start = cursor.position - len(data) - len(self._extent.end or b"")
        try:
            message = self._matcher.read(data, 0, len(data), True) if data else None
        except Incomplete:
            message = None
        fills = message and (message.raw == data or (self._extent.size and not any(data[len(message.raw) :])))
        return message if message and fills else data, start

    def read(self, cursor: Cursor, earlier: Values) -> Values:
        message, start = self._message_in(cursor, earlier)
        if isinstance(message, bytes):
            if not self._protocol.partial:
                text = f"{self.name} holds no message of {self._protocol.name}, which isn't partial = True"
                cursor.faults.append(Fault(FRAMING, text, self.name))
            return {"type": UNLISTED, "data": message}
        cursor.faults += message.faults
        if cursor.spans is not None:
            cursor.spans += [
                span._replace(start=span.start + 8 * start, depth=span.depth + cursor.depth)
                for span in message.spans()
            ]
        return {"type": message.type, **message.fields}

    def _bytes_of(self, value: Values) -> bytes:
        if value["type"] == UNLISTED:
            return bytes(value["data"])
        return self._messages[value["type"]].build(_without_type(value)).raw

    def _with_extent(self, data: bytes, dialect: Dialect) -> bytes:
        return self._extent.write(self._extent.coerce(data.ljust(self._extent.size or 0, b"\0")), dialect)

    def count_of(self, value: Values) -> int:
        return len(self._bytes_of(self.coerce(value)))

    def write(self, value: Values, dialect: Dialect) -> bytes:
        return self._with_extent(self._bytes_of(value), dialect)

    def rewrite(self, value: Values, dialect: Dialect, old: bytes, earlier: Values) -> bytes:
        message, _ = self._message_in(Cursor(old, 0, len(old), dialect), earlier)
        # An earlier field was counted from a fresh encoding, which an edited one needn't match.
        if isinstance(message, bytes) or message.type != value["type"] or isinstance(self.length, str):
            return self.write(self.coerce(value), dialect)
        return self._with_extent(message.codec.edit(message, _without_type(value)), dialect)

    def describe(self) -> str:
        return f"a message of {self._protocol.name}"

    def mistake(self, *, binary: bool) -> str | None:
        if self._protocol.carriers:
            return f"{self._protocol.name} has carriers, and only bare messages can be nested"
        return self._extent.mistake(binary=binary) or super().mistake(binary=binary)
