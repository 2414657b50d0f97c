"""One JSON, MessagePack or CBOR value as a message."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from dissectors.formats.values.naming import BODY_KEYS, name_of, naming_keys
from dissectors.toolkit import (
    EncodeError,
    Fault,
    Message,
    Mismatch,
    Path,
    Span,
    UndeclaredCodec,
    UndeclaredMessage,
)
from dissectors.toolkit.fields.base import Values
from dissectors.toolkit.fields.editing import check_plain
from dissectors.toolkit.formats.structured.items import MAX_DEPTH
from dissectors.toolkit.formats.structured.msgpack_records import Msgpackr
from dissectors.toolkit.formats.structured.notations import CBOR, JSON, MSGPACK, ValueFormat

TERMINATORS = (b"\0", b"\x1e")
"""Bytes that are no blanks, and that games put after JSON. The second is SignalR's."""
Shape = Literal["map", "variant", "array", "nameless array", "value"]


class WireStyle(NamedTuple):
    """How a peer writes its messages, so that a new one can be written alike."""

    shape: Shape = "map"
    """A variant is a map whose only key is the name."""
    key: str | None = None
    """The key that named the first message in which no other key could have."""
    numbered: bool = False
    body: str | None = None
    """The key of the map that holds all but the name."""
    line_end: bytes = b""
    chosen: Path | None = None
    """Where the user says that the name is."""
    records: tuple[tuple[int, tuple[str, ...]], ...] = ()
    """The MessagePack records that the peer has defined."""


class ValueMessage(UndeclaredMessage):
    def shown_fields(self) -> Values:
        style, fields = self.codec.style, self.fields  # type: ignore[attr-defined]
        if style and style.shape == "map":
            for key in (style.key,) if name_of(fields.get(style.key)) else naming_keys(fields):
                if name_of(fields[key]) == self.type:
                    return {name: value for name, value in fields.items() if name != key}
        return fields


class ValueCodec(UndeclaredCodec):
    format: ValueFormat
    message_class = ValueMessage

    def __init__(self, style: WireStyle) -> None:
        self.style = style

    def __reduce__(self) -> tuple[Any, ...]:
        return styled, (type(self), self.style)

    def restyled(self, **changes: Any) -> ValueCodec:
        return styled(type(self), self.style._replace(**changes))

    def after(self, raw: bytes) -> ValueCodec:
        """The codec for what its sender sends after this message."""
        return self

    def could_start_with(self, byte: int) -> bool:
        opens = self.format.notation.opens
        return opens(byte, "map") or opens(byte, "array")

    def read(self, raw: bytes) -> Message:
        if raw and not self.could_start_with(raw[0]):
            if (lone := self.format.load(raw)) is None:
                raise Mismatch
            return self.message_of(lone[0], raw)
        if not raw.strip():
            raise Mismatch
        if self.textual and (end := raw[-1:]) in TERMINATORS:
            value, faults = self.format.read(raw[:-1])
            return self.restyled(line_end=end).message_of(value, raw, faults)
        value, faults = self.format.read(raw)
        return self.message_of(value, raw, faults)

    def message_of(self, value: Any, raw: bytes, faults: Sequence[Fault] = ()) -> Message:
        style = self.style
        shape: Shape
        key, body, name, fields = style.key, style.body, None, value
        naming_key = None
        if type(value) is dict:
            shape = "map"
            if style.chosen is None:
                name = value.get(naming_key := key)
                if name_of(name) is None:
                    keys = naming_keys(value)
                    name = value.get(naming_key := keys[0] if keys else None)
                    key = naming_key if key is None and len(keys) == 1 else key
                if name is None and len(value) == 1:
                    shape, name = "variant", next(iter(value))
            elif len(style.chosen) == 1 and name_of(name := value.get(key)) is not None:
                naming_key = key
            if len(value) == 2 and naming_key:
                body = next((one for one in value if one in BODY_KEYS and type(value[one]) is dict), None)
            elif len(value) > 2:
                body = None
        elif type(value) is not list:
            shape, name, fields = "value", value if type(value) is str else None, {"args": [value]}
        elif value and name_of(value[0]) is not None and style.chosen in (None, ("0",)):
            shape, name, fields = "array", value[0], {"args": value[1:]}
        else:
            shape, fields = "nameless array", {"args": value}
        if style.chosen and name is None:
            place = [int(step) if str(step).isdecimal() else step for step in style.chosen]
            name = next(iter(Path(place).values(value)), None)
        codec, found = self, (shape, key, type(name) is int, body)
        if found != style[:4]:
            codec = styled(type(self), WireStyle(*found, *style[4:]))
        return codec.named(name_of(name) or shape.split()[-1], fields, raw, faults)

    def write(self, type: str, fields: Values) -> bytes:
        style = self.style
        name = int(type) if style.numbered and type.isdecimal() and len(type) < 20 else type
        if style.shape in ("array", "nameless array"):
            is_positional = fields.keys() == {"args"} and isinstance(fields["args"], list)
            arguments = fields["args"] if is_positional else [fields] if fields else []
            return self.whole(arguments if type == "array" and is_positional else [name, *arguments])
        if style.shape == "variant" and not style.key:
            return self.whole(fields if fields.keys() == {type} else {type: fields})
        key = style.key or "type"
        if style.body and fields and style.body not in fields and key not in fields:
            fields = {style.body: fields}
        return self.whole(fields if type == "map" else {key: name, **fields})

    def whole(self, value: Any) -> bytes:
        """The bytes of a message that is this value."""
        check_plain(value, MAX_DEPTH)
        return self.format.write(value) + self.style.line_end

    def edit(self, message: Message, values: Values) -> bytes:
        shape = self.style.shape
        if shape in ("map", "variant"):
            return self.format.rewrite(message.raw, values)
        arguments = values.get("args")
        if (
            values.keys() != {"args"}
            or not isinstance(arguments, list)
            or (shape == "value" and not arguments)
        ):
            raise EncodeError(f"this {message.type} is no map, and holds only the list args")
        if shape == "array":
            arguments = [self.format.read_first(message.raw, 0, len(message.raw))[0][0], *arguments]
        return self.format.rewrite(message.raw, arguments[0] if shape == "value" else arguments)

    def spans(self, message: Message) -> list[Span]:
        raw, shape = message.raw, self.style.shape
        if shape in ("map", "variant"):
            return self.format.spans(raw)
        return self.format.argument_spans(raw, named=shape == "array")


@lru_cache(maxsize=256)
def styled(codec: type[ValueCodec], style: WireStyle) -> ValueCodec:
    return codec(style)


class JsonValueCodec(ValueCodec):
    protocol = "json"
    format = JSON
    textual = True


class MsgpackValueCodec(ValueCodec):
    protocol = "msgpack"
    format = MSGPACK

    def __init__(self, style: WireStyle) -> None:
        super().__init__(style)
        if style.records:
            self.format = ValueFormat(Msgpackr(dict(style.records)))

    def after(self, raw: bytes) -> ValueCodec:
        notation = self.format.notation
        assert isinstance(notation, Msgpackr)
        shapes = notation.shapes_after(raw)
        return self if shapes == notation.earlier else self.restyled(records=tuple(sorted(shapes.items())))


class CborValueCodec(ValueCodec):
    protocol = "cbor"
    format = CBOR
