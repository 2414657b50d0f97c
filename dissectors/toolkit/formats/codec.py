"""Turning one type of message into bytes and back, in one dialect."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dissectors.toolkit.common_rules import FRAMING
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError
from dissectors.toolkit.fields.base import Cursor, Incomplete, Mismatch, Span, Values, WrongLength
from dissectors.toolkit.fields.block import Block
from dissectors.toolkit.fields.containers import needs_outer_end
from dissectors.toolkit.fields.declaration import check_fields
from dissectors.toolkit.fields.layout import Layout
from dissectors.toolkit.findings import Fault, Rule

if TYPE_CHECKING:
    from dissectors.toolkit.formats.message import Message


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
        try:
            message = self.decode(raw, 0, len(raw))
        except Incomplete:
            message = None
        if message is None or len(message.raw) != len(raw):
            raise EncodeError(f"these values make bytes that no longer read as one {self.message.type}")
        return message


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

    def decode(self, data: bytes, start: int, end: int) -> Message | None:
        if block := self._only_block:
            # Most game messages are a few integers, and need no cursor.
            stop = start + block.size
            if stop > end:
                if block.could_start_with(data[start:end]):
                    raise Incomplete(stop, exact=True)
                return None
            raw = data[start:stop]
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
