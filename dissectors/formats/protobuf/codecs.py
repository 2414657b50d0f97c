"""The ways in which games say which protobuf message a payload is, since protobuf itself doesn't."""

from __future__ import annotations

import typing
from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from dissectors.formats.protobuf.guessing import guess_fields, guessed_spans, rewrite_guessed, weigh_records
from dissectors.formats.protobuf.wire import Budget, read_varint, scan, write_varint
from dissectors.toolkit import EncodeError, Malformed, Message, PastLimit, Side, Span, UndeclaredCodec
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.fields.base import Values
from dissectors.toolkit.formats.structured.items import MAX_SIZE

if TYPE_CHECKING:
    from dissectors.formats.protobuf.message_types import MessageType
    from dissectors.formats.protobuf.schema import ProtoSchema

NAMELESS = "message"
MISFIT = -1.0


class UnknownType(EncodeError):
    """This codec writes no such message, though another may."""


class IdForm(NamedTuple):
    """How the id in front of a message is written. A size of -1 is a varint."""

    size: int
    order: Literal["big", "little"] = "big"
    before: int = 0
    after: int = 0
    """How many other bytes of a header stand before and after it. A new message has zeros there."""

    def read(self, raw: bytes) -> tuple[int, int]:
        """The id, and where the message begins."""
        stop = self.before + self.size
        if self.size < 0:
            number, stop = read_varint(raw, self.before)
        else:
            number = int.from_bytes(raw[self.before : stop], self.order)
        if len(raw) < stop + self.after:
            raise Malformed("the message ends inside its header")
        return number, stop + self.after

    def write(self, number: int) -> bytes:
        if self.size > 0 and not 0 <= number < 256**self.size:
            raise EncodeError(f"the id {number} doesn't fit in {8 * self.size} bits")
        written = write_varint(number) if self.size < 0 else number.to_bytes(self.size, self.order)
        return bytes(self.before) + written + bytes(self.after)


NO_ID = IdForm(0)
ID_FORMS = {
    "none": NO_ID,
    "u8": IdForm(1),
    "u16be": IdForm(2),
    "u16le": IdForm(2, "little"),
    "u32be": IdForm(4),
    "u32le": IdForm(4, "little"),
    "varint": IdForm(-1),
}


class SchemaOwner(typing.Protocol):
    """The protocol, as its codecs see it."""

    schema: ProtoSchema

    def ids(self, name: str, side: Side) -> dict[int, MessageType]: ...


class ProtobufCodec(UndeclaredCodec):
    """A payload is an id, which may take no bytes, and then a body."""

    protocol = "protobuf"

    def __init__(self, owner: SchemaOwner, form: IdForm, side: Side, name: str = "") -> None:
        self.owner, self.form, self.side, self.name = owner, form, side, name

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.owner, self.form, self.side, self.name)

    @abstractmethod
    def read_body(self, number: int, body: bytes, budget: Budget) -> tuple[str, Values]: ...

    @abstractmethod
    def edit_body(self, number: int, body: bytes, message: Message, values: Values) -> bytes: ...

    @abstractmethod
    def body_spans(self, number: int, body: bytes, offset: int) -> Iterator[Span]: ...

    @abstractmethod
    def bonus(self, number: int, type: str) -> float:
        """The bits that it adds to the evidence if a message with this id and type fits the schema."""

    def read(self, raw: bytes) -> Message:
        if len(raw) > MAX_SIZE:
            raise PastLimit(f"it is over {MAX_SIZE:,} bytes long")
        number, start = self.form.read(raw)
        return self.named(*self.read_body(number, raw[start:], Budget()), raw)

    def weigh(self, raw: bytes) -> float:
        """Bits of evidence that payloads are made in this way: negative if this one can't be."""
        try:
            number, start = self.form.read(raw)
            if len(raw) > MAX_SIZE:
                return 0.0
            evidence, budget = max(weigh_records(raw[start:]), 0.0), Budget()
            bonus = self.bonus(number, self.read_body(number, raw[start:], budget)[0])
        except PastLimit:
            return 0.0
        except Malformed:
            return MISFIT
        if bonus < 0:
            return max(evidence + bonus, 0.0)
        if budget.unknown:
            return evidence + bonus / 2 - 4.0 if evidence + bonus / 2 > 4.0 else 0.0
        return evidence + bonus * (1.0 + min(evidence, 16.0) / 8)

    def edit(self, message: Message, values: Values) -> bytes:
        number, start = self.form.read(message.raw)
        return message.raw[:start] + self.edit_body(number, message.raw[start:], message, values)

    def spans(self, message: Message) -> list[Span]:
        number, start = self.form.read(message.raw)
        head = [Span("message id" if self.form.size else "header", 0, 8 * start, number)] if start else []
        return [*head, *self.body_spans(number, message.raw[start:], start)]


class GuessingCodec(ProtobufCodec):
    """With no schema, the type is the id, or else the number of the only field that holds a message."""

    def read_body(self, number: int, body: bytes, budget: Budget) -> tuple[str, Values]:
        fields = guess_fields(body, budget)
        if self.form.size:
            return str(number), fields
        inner = [key for key, value in fields.items() if type(value) is dict]
        return inner[0] if len(inner) == 1 else NAMELESS, fields

    def bonus(self, number: int, type: str) -> float:
        """An id costs the bits that it leaves unexplained, so that of two readings the smaller wins."""
        return -1.0 - number.bit_length() / 4 if self.form.size else 0.0

    def edit_body(self, number: int, body: bytes, message: Message, values: Values) -> bytes:
        return rewrite_guessed(body, message.fields, values)

    def body_spans(self, number: int, body: bytes, offset: int) -> Iterator[Span]:
        return guessed_spans(body, scan(body), offset, 0)

    def write(self, type: str, fields: Values) -> bytes:
        is_number = type.isascii() and type.isdecimal() and len(type) < 11
        if not is_number and (self.form.size or type != NAMELESS):
            raise UnknownType(f"with no schema a type is a number, not {type}; add --load FILE.proto")
        if self.form.size:
            return self.form.write(int(type)) + rewrite_guessed(b"", {}, fields)
        is_whole = not is_number or isinstance(fields.get(type), dict)
        return self.form.write(0) + rewrite_guessed(b"", {}, fields if is_whole else {type: fields})


class NumberedCodec(GuessingCodec):
    """The id names the message, through an enum or the user's list. Other ids' fields are guessed."""

    def __init__(self, owner: SchemaOwner, form: IdForm, side: Side, name: str = "") -> None:
        super().__init__(owner, form, side, name)
        self.types = owner.ids(name, side)

    def read_body(self, number: int, body: bytes, budget: Budget) -> tuple[str, Values]:
        if known := self.types.get(number):
            return known.name, known.read(body, budget)
        return str(number), guess_fields(body, budget)

    def bonus(self, number: int, type: str) -> float:
        return 12.0 if number in self.types else -8.0

    def edit_body(self, number: int, body: bytes, message: Message, values: Values) -> bytes:
        rewrite = self.types[number].rewrite if number in self.types else rewrite_guessed
        return rewrite(body, message.fields, values)

    def body_spans(self, number: int, body: bytes, offset: int) -> Iterator[Span]:
        known = self.types.get(number)
        return known.spans(body, offset, 0) if known else super().body_spans(number, body, offset)

    def write(self, type: str, fields: Values) -> bytes:
        if type.isascii() and type.isdecimal() and len(type) < 11:
            number = int(type)
        else:
            numbers = {known.name: number for number, known in self.types.items()}
            number = numbers[_chosen(type, list(numbers))]
        rewrite = self.types[number].rewrite if number in self.types else rewrite_guessed
        return self.form.write(number) + rewrite(b"", {}, fields)


class RootCodec(ProtobufCodec):
    """Every payload is the same type of message."""

    def __init__(self, owner: SchemaOwner, form: IdForm, side: Side, name: str = "") -> None:
        super().__init__(owner, form, side, name)
        self.root: MessageType = owner.schema.messages[name]

    def read_body(self, number: int, body: bytes, budget: Budget) -> tuple[str, Values]:
        return self.root.name, self.root.read(body, budget)

    def bonus(self, number: int, type: str) -> float:
        return 4.0

    def spans_opening(self, name: str, held: MessageType | None, body: bytes, offset: int) -> Iterator[Span]:
        """The root's spans, with those of the message in its field `name` beside them, as in `fields`."""
        opened = False
        for span in self.root.spans(body, offset, 0):
            if not span.depth and (opened := span.name == name) and held:
                start = span.start // 8 - offset
                yield from held.spans(body[start : start + span.bits // 8], offset + start, 0)
            elif not (opened and held):
                yield span

    def edit_body(self, number: int, body: bytes, message: Message, values: Values) -> bytes:
        return self.root.rewrite(body, message.fields, values)

    def body_spans(self, number: int, body: bytes, offset: int) -> Iterator[Span]:
        return self.root.spans(body, offset, 0)

    def write(self, type: str, fields: Values) -> bytes:
        if self.form.size:
            raise EncodeError(f"nothing says which id a new {type} has; send it as hex")
        return self.form.write(0) + self.write_body(type, fields)

    def write_body(self, type: str, fields: Values) -> bytes:
        _chosen(type, [self.root.name])
        return self.root.rewrite(b"", {}, fields)


class EnvelopeCodec(RootCodec):
    """Every payload is an envelope, and is named by the one member that it holds.

    The envelope's other fields follow the member's. Where both have a name, the envelope's gets a prefix.
    """

    def __init__(self, owner: SchemaOwner, form: IdForm, side: Side, name: str = "") -> None:
        super().__init__(owner, form, side, name)
        self.members = {field.name: field for field in self.root.members}

    def read_body(self, number: int, body: bytes, budget: Budget) -> tuple[str, Values]:
        outer = self.root.read(body, budget)
        held = [name for name in outer if name in self.members]
        if len(held) != 1 or type(inner := outer[held[0]]) is not dict:
            return held[0] if len(held) == 1 else self.root.name, outer
        if len(outer) > 1:
            inner = _merged(inner, outer, held)
        return held[0], inner

    def bonus(self, number: int, type: str) -> float:
        return 10.0 if type in self.members else 0.0

    def body_spans(self, number: int, body: bytes, offset: int) -> Iterator[Span]:
        member = self.members.get(name := self.read_body(number, body, Budget())[0])
        held = self.root.inner(member) if member and member.message_type else None
        return self.spans_opening(name, held, body, offset)

    def edit_body(self, number: int, body: bytes, message: Message, values: Values) -> bytes:
        outer = self.root.read(body, Budget())
        if message.type not in self.members or type(inner := outer[message.type]) is not dict:
            return self.root.rewrite(body, outer, values)
        own = self.members[message.type].message_type.fields_by_name
        new_inner, header = _parted(values, {*own, *inner}, self.root, outer)
        return self.root.rewrite(body, outer, {**header, message.type: new_inner})

    def write_body(self, type: str, fields: Values) -> bytes:
        by_message = {one.message_type.name: name for name, one in self.members.items() if one.message_type}
        name = _chosen(type, [*self.members, self.root.name, *by_message])
        name = name if name in self.members else by_message.get(name, "")
        if not name or (held := self.members[name].message_type) is None:
            return self.root.rewrite(b"", {}, fields)
        inner, header = _parted(fields, set(held.fields_by_name), self.root, {})
        return self.root.rewrite(b"", {}, {**header, name: inner})


class PacketCodec(RootCodec):
    """Every payload is an envelope with an id or a name, and the bytes of the message that it stands for."""

    def __init__(self, owner: SchemaOwner, form: IdForm, side: Side, name: str = "") -> None:
        super().__init__(owner, form, side, name)
        packet = owner.schema.packet_fields(self.root, side)
        assert packet is not None
        self.id_field, self.body_field, enum = packet
        self._types: dict[Any, MessageType] = dict(owner.ids(enum, side).items()) if enum else {}
        self._numbers = {one.name: one.number for one in owner.schema.enums[enum].values} if enum else {}
        self._is_numbered = bool(enum)

    def _held(self, id: Any) -> MessageType | None:
        return (
            self._types.get(self._numbers.get(id, id)) if self._is_numbered else self.owner.schema.called(id)
        )

    def _opened(self, body: bytes, budget: Budget) -> tuple[Values, MessageType | None, Values]:
        """The envelope's values, the type of what it holds if that is known, and that one's values."""
        outer = self.root.read(body, budget)
        held, data = self._held(outer.get(self.id_field, 0)), outer.get(self.body_field, b"")
        return outer, held, held.read(data, budget) if held else {}

    def read_body(self, number: int, body: bytes, budget: Budget) -> tuple[str, Values]:
        outer, held, inner = self._opened(body, budget)
        if held is None:
            return self.root.name, outer
        return held.name, _merged(inner, outer, [self.id_field, self.body_field])

    def bonus(self, number: int, type: str) -> float:
        return 0.0 if type == self.root.name else 12.0

    def body_spans(self, number: int, body: bytes, offset: int) -> Iterator[Span]:
        return self.spans_opening(self.body_field, self._opened(body, Budget())[1], body, offset)

    def edit_body(self, number: int, body: bytes, message: Message, values: Values) -> bytes:
        outer, held, inner = self._opened(body, Budget())
        if held is None:
            return self.root.rewrite(body, outer, values)
        new_inner, header = _parted(values, {*held.descriptor.fields_by_name, *inner}, self.root, outer)
        edited = held.rewrite(outer.get(self.body_field, b""), inner, new_inner)
        return self.root.rewrite(body, outer, {**outer, **header, self.body_field: edited})

    def write_body(self, type: str, fields: Values) -> bytes:
        ids: dict[str, Any] = {held.name: number for number, held in self._types.items()}
        if not self._is_numbered:
            # Games spell a name in many ways, so it is sent as it was typed.
            held = self.owner.schema.called(type)
            ids = (
                {type: type} if held else {one.name: one.name for one in self.owner.schema.messages.values()}
            )
        name = _chosen(type, [self.root.name, *ids])
        if name == self.root.name or (held := self._held(ids[name])) is None:
            return self.root.rewrite(b"", {}, fields)
        inner, header = _parted(fields, set(held.descriptor.fields_by_name), self.root, {})
        body = held.rewrite(b"", {}, inner)
        return self.root.rewrite(b"", {}, {**header, self.id_field: ids[name], self.body_field: body})


_HEADER_PREFIX = "envelope_"


def _merged(inner: Values, outer: Values, hidden: list[str]) -> Values:
    header = {_HEADER_PREFIX * (key in inner) + key: one for key, one in outer.items() if key not in hidden}
    return {**inner, **header}


def _parted(
    values: Values, inner_names: set[str], envelope: MessageType, old: Values
) -> tuple[Values, Values]:
    """The member's values, and the envelope's."""
    inner, header = {}, {}
    for key, value in values.items():
        name = key.removeprefix(_HEADER_PREFIX)
        if key not in inner_names and (name in old or name in envelope.descriptor.fields_by_name):
            header[name] = value
        else:
            inner[key] = value
    return inner, header


def _chosen(type: str, names: list[str]) -> str:
    found = type if type in names else next((name for name in names if name.lower() == type.lower()), None)
    if found is None:
        raise UnknownType(f"the schema has no message {type} for this direction.{suggestion(type, names)}")
    return found
