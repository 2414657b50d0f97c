"""A message, declared as a class and decoded or built as an instance, and the codec that gives its bytes."""

from __future__ import annotations

import builtins
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, ClassVar, Self, SupportsIndex, TypedDict, Unpack

from dissectors.toolkit.common_rules import FRAMING
from dissectors.toolkit.dialects import PLAIN, Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError, suggestion
from dissectors.toolkit.fields.base import Cursor, Field, Incomplete, Mismatch, Span, Values, WrongLength
from dissectors.toolkit.fields.block import Block
from dissectors.toolkit.fields.containers import needs_outer_end
from dissectors.toolkit.fields.declaration import (
    check_fields,
    complete_values,
    counter_of,
    declared_fields,
    type_name,
)
from dissectors.toolkit.fields.editing import boundaries_like, check_plain, inner_field, with_value
from dissectors.toolkit.fields.layout import Layout
from dissectors.toolkit.findings import SIDES, Fault, Rule, Side
from dissectors.toolkit.formats.structured.items import MAX_DEPTH
from dissectors.toolkit.paths import Path

FlawlessReader = Callable[[bytes], "Message | None"]


class Codec(ABC):
    """A wire format. A message class picks one with `codec_class`."""

    textual = False
    """Whether its bytes are text, and so travel in WebSocket's text frames."""
    rules: Sequence[Rule] = ()
    """What a message in this format can break, beyond its fields' own rules."""
    controls: Sequence[str] = ()
    """The types that are the format's own traffic and not the game's. Their events are `control`."""

    def __init__(self, message: type[Message], dialect: Dialect) -> None:
        self.message = message
        self.dialect = dialect
        self.evidence = sum(
            field.evidence() for field in message.declaration.fields if not field.optional and not field.when
        )
        """How unlikely random bytes are to decode as this message without a fault, in bits."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Generated functions can't be pickled, so a message's own codec is asked for anew."""
        message, dialect = self.message, self.dialect
        if not (message.declaration.fields and message.codec_for(dialect) is self):
            return super().__reduce_ex__(protocol)
        return _codec_like, (message, dialect)

    @classmethod
    def check(cls, message: type[Message]) -> None:
        """Raise DeclarationError if the message can't be written in this format."""
        check_fields(message.__name__, message.declaration.fields, binary=False)

    @classmethod
    def stream_mistake(cls, message: type[Message]) -> str | None:
        """Why the message's own bytes can't say where it ends, as they must on TCP."""
        return None

    @abstractmethod
    def decode(self, data: bytes, start: int, end: int) -> Message | None:
        """The message that begins at `start`, or None if these bytes are something else.

        A bad value decodes, with a fault. Raises Incomplete if more bytes could still make it one.
        """

    @abstractmethod
    def encode(self, values: Values) -> bytes:
        """Write values that their fields have coerced."""

    @abstractmethod
    def edit(self, message: Message, values: Values) -> bytes:
        """Write all of `values` over a message, keeping the bytes of whatever is unchanged."""

    @abstractmethod
    def spans(self, message: Message) -> list[Span]: ...

    @cached_property
    def read_flawless(self) -> FlawlessReader | None:
        """A short path, if the format has one. Given all of one message, it gives what `decode` would, or
        else None."""
        return None

    def could_start_with(self, byte: int) -> bool:
        return True

    def frame_end(self, data: bytes, start: int, end: int) -> int | None:
        """Where a message of any type that begins at `start` ends, if the format can tell."""
        return None

    def explain(self, data: bytes) -> Fault | None:
        """Why bytes that match no type are no message, if the format can say more than that."""
        return None

    def from_plain(self, value: Any) -> Message | None:
        """The message whose whole content is this plain value, in a format that is made of such values."""
        return None

    def make(self, fields: Values, raw: bytes, faults: Sequence[Fault] = ()) -> Message:
        message = object.__new__(self.message)
        message.fields = fields
        message.raw = raw
        message.faults = faults
        message.codec = self
        return message

    def reread(self, raw: bytes) -> Message:
        """Decode bytes that are known to be exactly one message of this type."""
        if (read := self.read_flawless) is not None and (message := read(raw)) is not None:
            return message
        try:
            message = self.decode(raw, 0, len(raw))
        except Incomplete:
            message = None
        if message is None or len(message.raw) != len(raw):
            raise EncodeError(f"these values make bytes that no longer read as one {self.message.type}")
        return message


def _codec_like(message: type[Message], copy: Dialect) -> Codec:
    known = (one for one in message.declaration.dialects if (one.name, one.order) == (copy.name, copy.order))
    return message.codec_for(next(known, copy))


class BinaryCodec(Codec):
    """Fields laid out one after another."""

    def __init__(self, message: type[Message], dialect: Dialect) -> None:
        super().__init__(message, dialect)
        self.layout = Layout(message.declaration.fields, dialect)
        steps = [step for step, _ in self.layout.steps]
        self._first_block = steps[0] if isinstance(steps[0], Block) else None
        self._only_block = self._first_block if len(steps) == 1 else None

    @classmethod
    def check(cls, message: type[Message]) -> None:
        if not message.declaration.fields:
            raise DeclarationError(f"{message.__name__}: a message needs at least one field, such as a Tag")
        check_fields(message.__name__, message.declaration.fields, binary=True)

    @classmethod
    def stream_mistake(cls, message: type[Message]) -> str | None:
        if field := needs_outer_end(message.declaration.fields):
            return (
                f"{message.__name__}.{field.name}: TCP doesn't say where a message ends, so this field needs "
                'an extent of its own, or a Length before it. For datagrams, set transports = {"udp": None}'
            )
        return None

    @cached_property
    def read_flawless(self) -> FlawlessReader | None:
        if self._only_block is None or type(self).decode is not BinaryCodec.decode:
            return None
        return self._only_block.flawless_source().reader(self, faults="[]")

    def decode(self, data: bytes, start: int, end: int) -> Message | None:
        if block := self._only_block:
            # Most game messages are a few integers, and need no cursor.
            stop = start + block.size
            if stop > end:
                if block.could_start_with(data[start:end]):
                    raise Incomplete(stop, exact=True)
                return None
            raw = data[start:stop]
            if (read := self.read_flawless) and (message := read(raw)) is not None:
                return message
            values: Values = {}
            faults: list[Fault] = []
            return self.make(values, raw, faults) if block.unpack(raw, values, faults) else None
        cursor = Cursor(data, start, end, self.dialect)
        try:
            values = self.layout.read(cursor)
        except Mismatch:
            return None
        return self.make(values, data[start : cursor.position], cursor.faults)

    def encode(self, values: Values) -> bytes:
        return self.layout.write(values)

    def edit(self, message: Message, values: Values) -> bytes:
        if self._only_block:
            return self._only_block.pack(values, message.raw)
        return self.layout.write(values, message.raw)

    def spans(self, message: Message) -> list[Span]:
        spans: list[Span] = []
        self.layout.read(Cursor(message.raw, 0, len(message.raw), self.dialect, spans=spans))
        return spans

    def could_start_with(self, byte: int) -> bool:
        return self._first_block is None or self._first_block.could_start_with(bytes([byte]))

    def frame_end(self, data: bytes, start: int, end: int) -> int | None:
        if not self.layout.has_length:
            return None
        try:
            return self.layout.frame_end(Cursor(data, start, end, self.dialect))
        except Mismatch:
            return None

    def explain(self, data: bytes) -> Fault | None:
        try:
            if self.layout.has_length:
                self.layout.read(Cursor(data, 0, len(data), self.dialect))
        except WrongLength:
            text = f"it begins as {self.message.type} does, but the length in it doesn't fit the fields"
            return Fault(FRAMING, text)
        except (Mismatch, Incomplete):
            pass
        return None


class MessageOptions(TypedDict, total=False):
    type: str
    """Its name, if not the class's in UPPER_CASE."""
    sender: Side
    """The only side that sends it."""
    routine: bool
    """Whether it is a frequent update, whose runs the timeline folds."""
    pace: str
    """How often the spec wants it, for `stats`."""
    phase: str | Sequence[str]
    """The phase of the connection in which it is sent, or several. By default it is sent in all."""


@dataclass(eq=False)
class Declaration:
    """What a message's class says about it."""

    doc: str = ""
    fields: tuple[Field[Any], ...] = ()
    sender: Side | None = None
    routine: bool = False
    pace: str = ""
    phases: tuple[str, ...] = ()
    protocol: str = ""
    dialects: tuple[Dialect, ...] = (PLAIN,)
    codecs: dict[Dialect, Codec] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.visible = {field.name: field for field in self.fields if field.visible}
        """The fields that users see and set, by name."""
        self.independent = not any(field.when or counter_of(field) for field in self.fields)
        """Whether one field can change without the others."""


class Message:
    """Subclass it and list the fields in wire order. An instance has their values in `fields`, and as
    attributes where the name is free. Treat it as frozen: `replace` makes an edited copy."""

    __slots__ = ("codec", "faults", "fields", "raw")

    type: ClassVar[str] = ""
    declaration: ClassVar[Declaration] = Declaration()
    codec_class: ClassVar[builtins.type[Codec]] = BinaryCodec

    fields: Values
    raw: bytes
    faults: Sequence[Fault]
    codec: Codec

    def __init_subclass__(cls, **options: Unpack[MessageOptions]) -> None:
        for name in options.keys() - MessageOptions.__annotations__.keys():
            hint = suggestion(name, MessageOptions.__annotations__)
            raise DeclarationError(f"{cls.__name__}: there is no option {name}.{hint}")
        parent: Declaration = super(cls, cls).declaration  # type: ignore[misc]
        _check_body(cls, options)
        fields = declared_fields(cls, parent.fields)
        for declared in fields:
            if declared.name in vars(cls) and hasattr(Message, declared.name):
                delattr(cls, declared.name)
        sender = options.get("sender", parent.sender)
        if sender not in (None, *SIDES):
            raise DeclarationError(f'{cls.__name__}: sender is "client" or "server", not {sender!r}')
        cls.type = options.get("type", "").upper() or type_name(cls)
        phase = options.get("phase", parent.phases)
        phases = tuple(phase) if isinstance(phase, list | tuple) else (phase,)
        if not all(isinstance(one, str) for one in phases):
            raise DeclarationError(f'{cls.__name__}: phase is a name in "quotes" or several, not {phase!r}')
        cls.declaration = Declaration(
            inspect.cleandoc(cls.__doc__ or ""),
            fields,
            sender,
            options.get("routine", parent.routine),
            options.get("pace", parent.pace),
            phases,
        )

    def __init__(self, /, **values: Any) -> None:
        """Build it in its protocol's first dialect. A value that doesn't fit raises EncodeError."""
        built = self.build(values)
        self.fields, self.raw, self.faults, self.codec = built.fields, built.raw, built.faults, built.codec

    @classmethod
    def build(cls, values: Mapping[str, Any], dialect: Dialect | str | None = None) -> Self:
        codec = cls.codec_for(dialect)
        raw = codec.encode(complete_values(cls.type, cls.declaration.fields, values))
        return codec.reread(raw)  # type: ignore[return-value]

    @classmethod
    def codec_for(cls, dialect: Dialect | str | None = None) -> Codec:
        declaration = cls.declaration
        if not isinstance(dialect, Dialect):
            named = {known.name: known for known in declaration.dialects}
            if dialect and dialect not in named:
                raise EncodeError(f"there is no dialect {dialect}.{suggestion(dialect, filter(None, named))}")
            dialect = named[dialect] if dialect else declaration.dialects[0]
        if dialect not in declaration.codecs:
            cls.codec_class.check(cls)
            declaration.codecs[dialect] = cls.codec_class(cls, dialect)
        return declaration.codecs[dialect]

    def encode(self, dialect: Dialect | str | None = None) -> bytes:
        """Its bytes: as they are, or written anew in another dialect."""
        if dialect is None or self.codec_for(dialect) is self.codec:
            return self.raw
        return self.build(self.fields, dialect).raw

    def replace(self, /, **changes: Any) -> Self:
        """A copy in which only these fields' bits differ. A value that doesn't fit raises EncodeError."""
        declaration = self.declaration
        if declaration.independent and changes.keys() <= self.fields.keys() and None not in changes.values():
            values = self.fields.copy()
            for name, value in changes.items():
                values[name] = declaration.visible[name].coerce(value)
        else:
            values = complete_values(self.type, declaration.fields, changes, self.fields)
        return self.codec.reread(self.codec.edit(self, values))  # type: ignore[return-value]

    def find(self, path: Path | str) -> list[tuple[Path, Any]]:
        """Each value that a path such as `players.hp` leads to, with the path to that one alone."""
        return self._rooted(path).find(self.fields)

    def edit(self, changes: Mapping[Any, Any]) -> Self:
        """Like `replace`, with paths for names. One that leads to several values sets them all."""
        values = self.fields
        whole_fields = {}
        for given, value in changes.items():
            path = self._rooted(given)
            if self.declaration.fields and len(path) == 1:
                whole_fields[str(path[0])] = value
                continue
            if self.field_at(path) is None:
                check_plain(value, max(MAX_DEPTH - len(path), 0))
            for name, *steps in self._places(path, values):
                field = self.declaration.visible.get(str(name))
                values = {**values, str(name): with_value(values.get(str(name)), field, steps, value)}
        edited: Any = self if values is self.fields else self.codec.reread(self.codec.edit(self, values))
        return edited.replace(**whole_fields) if whole_fields else edited  # type: ignore[no-any-return]

    def _places(self, path: Path, values: Values) -> list[Path]:
        """Where an edit goes. If no map has the last key yet, each gains it."""
        places = [place for place, _ in path.find(values)]
        if not places and isinstance(key := path[-1], str):
            for place, owner in Path(path[:-1]).find(values):
                items = enumerate(owner) if isinstance(owner, list) else ()
                places += [Path((*place, key))] if isinstance(owner, dict) else []
                places += [Path((*place, index, key)) for index, item in items if isinstance(item, dict)]
        if not places:
            raise EncodeError(f"this {self.type} has no {path}")
        return places

    def _rooted(self, path: Path | str) -> Path:
        steps = Path.parse(path) if isinstance(path, str) else Path(path)
        if steps[0] not in self.fields and (root := self.argument_path()):
            return Path(root + steps)
        return steps

    has_maps_by_id: ClassVar[bool] = False
    """Whether, in a filter or a rule, a key reaches into each object of a map, as it does in a list."""

    def argument_path(self) -> Path | None:
        """Where the map is that holds all its arguments, if one does. That map's keys also work bare."""
        return None

    def field_at(self, path: Path | str) -> Field[Any] | None:
        """The field that declares what the path leads to, if one does."""
        name, *steps = self._rooted(path)
        return reduce(inner_field, steps, self.declaration.visible.get(str(name)))

    def boundaries(self, path: Path | str) -> list[Any]:
        """Values for the path at the edges of what is accepted or fits. The wire may refuse some."""
        if (field := self.field_at(path)) is not None:
            return field.boundaries()
        return next((boundaries_like(value) for _, value in self.find(path)), [])

    def shown_fields(self) -> Values:
        """The fields, less one that only repeats the type."""
        return self.fields

    def spans(self) -> list[Span]:
        """Where each field lies in `raw`."""
        return self.codec.spans(self)

    def is_routine(self) -> bool:
        """Whether the timeline may fold it. Override this where only some values are routine."""
        return self.declaration.routine

    def remark(self) -> str | None:
        """What the values mean, where their names don't say it. Shown after the fields."""
        return None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Message) or type(other) is not type(self):
            return False
        return other.type == self.type and other.fields == self.fields

    def __hash__(self) -> int:
        return hash(self.type)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.fields.items())})"
        )

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _check_body(cls: type[Message], options: MessageOptions) -> None:
    name = cls.__name__
    for option in ("type", "pace"):
        if not isinstance(options.get(option, ""), str):
            raise DeclarationError(f'{name}: {option} is text in "quotes", not {options.get(option)!r}')
    for option in ("type", "sender", "routine", "pace", "keyword", "separator", "line_end"):
        if isinstance(value := vars(cls).get(option), str | int):
            raise DeclarationError(
                f"{name}.{option}: a field is something like Tag(1), and an option goes in the class's "
                f"brackets, as in class {name}(..., {option}={value!r})"
            )
    if sum(bool(base.declaration.fields) for base in cls.__bases__ if issubclass(base, Message)) > 1:
        raise DeclarationError(
            f"{name}: it can inherit the fields of only one message; make the other a Group"
        )


class Data:
    """Bytes that are no message, and why."""

    __slots__ = ("faults", "raw")

    def __init__(self, raw: bytes, faults: Sequence[Fault] = ()) -> None:
        self.raw = raw
        self.faults = faults

    def __repr__(self) -> str:
        return f"Data({self.raw!r}, {[fault.rule.name for fault in self.faults]})"


Piece = Message | Data
