"""What every field of a message has, whatever it holds and however it travels."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import (
    TYPE_CHECKING,
    Any,
    Generic,
    Literal,
    NamedTuple,
    Self,
    TypedDict,
    TypeVar,
    Unpack,
    get_args,
    overload,
)

from dissectors.toolkit.common_rules import RANGE
from dissectors.toolkit.dialects import PLAIN, ByteOrder, Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError, suggestion
from dissectors.toolkit.findings import Fault, Rule
from dissectors.toolkit.overrides import takes

T = TypeVar("T")
Values = dict[str, Any]
Kind = Literal["int", "float", "bool", "text", "bytes", "list", "group"]


class Incomplete(Exception):
    """The bytes end inside a message, which reaches at least to offset `needed`."""

    def __init__(self, needed: int, *, exact: bool = False) -> None:
        self.needed = needed
        self.exact = exact


class Mismatch(Exception):
    """The bytes can't be this message."""


class WrongLength(Mismatch):
    """The message's length prefix doesn't fit its fields."""


class Malformed(Exception):
    """The bytes break the format's syntax. The text says how."""


class PastLimit(Malformed):
    """The bytes are deeper or larger than what is decoded."""


class Span(NamedTuple):
    """Where a field lies in its message. Bit 0 is the first byte's most significant."""

    name: str
    start: int
    bits: int
    value: Any
    field: Field[Any] | None = None
    """None for what no field declares, such as alignment padding or a line's end."""
    depth: int = 0


@dataclass(slots=True)
class Cursor:
    """A position in bytes that are being read, and what reading them has turned up."""

    data: bytes
    position: int
    end: int
    dialect: Dialect
    faults: list[Fault] = field(default_factory=list)
    spans: list[Span] | None = None
    """Filled only when somebody wants to see the bits."""
    depth: int = 0

    def take(self, size: int) -> bytes:
        start, stop = self.position, self.position + size
        if size < 0:
            raise Mismatch
        if stop > self.end:
            raise Incomplete(stop)
        self.position = stop
        return self.data[start:stop]


class FieldOptions(TypedDict, total=False):
    doc: str
    unit: str
    default: Any
    """Written when a message is built without this field."""
    optional: bool
    """Absent if the message ends before it."""
    when: Callable[[Values], object]
    """Present only if this is true of the fields before it."""
    volatile: bool
    """Differs from run to run, so `diff` and `replay` don't compare it."""
    rule: Rule
    """Reported for a value that isn't accepted, in place of `range`."""
    order: ByteOrder | Mapping[str, ByteOrder]
    """A byte order of its own, always or in the named dialects."""
    trailing: bool
    """Stays at the end, after the fields that subclasses add."""


class Field(Generic[T]):
    """One named part of a message. For a new wire form, subclass it with `read` and `write`."""

    kind: Kind = "bytes"
    visible = True
    """Whether it carries a value that users see and set, unlike a tag or padding."""
    alignment = 1
    trailing = False

    def __init__(self, **options: Unpack[FieldOptions]) -> None:
        self.name = ""
        self.unknown_options = sorted(options.keys() - FieldOptions.__annotations__.keys())
        self.doc = options.get("doc", "")
        self.unit = options.get("unit", "")
        self.default = options.get("default")
        self.optional = options.get("optional", False)
        self.when = options.get("when")
        self.volatile = options.get("volatile", False)
        self.rule = options.get("rule", RANGE)
        self.order = options.get("order")
        self.trailing = options.get("trailing", False)
        self.names: Mapping[int, str] = {}
        """An enum's lower-case names, by value."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type) -> T: ...
    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else instance.fields.get(self.name)

    if not TYPE_CHECKING:

        def __set__(self, instance, value):
            raise AttributeError(f"a message can't be changed; replace({self.name}=...) gives an edited copy")

    @property
    def known_size(self) -> int | None:
        """Its size in bytes, if that is the same in every message."""
        return None

    @property
    def is_open_ended(self) -> bool:
        """Whether reading it depends on where its message ends."""
        return self.optional or getattr(self, "takes_rest", False)

    def count_of(self, value: T) -> int:
        """What an earlier field that holds this one's count or length says for a value."""
        return len(value)  # type: ignore[arg-type]

    def applies(self, earlier: Values) -> bool:
        """Whether `when` holds. It doesn't if the deciding field is missing or of another type."""
        try:
            return self.when is None or bool(self.when(earlier))
        except (KeyError, TypeError):
            return False

    def byte_order(self, dialect: Dialect) -> ByteOrder:
        if isinstance(self.order, Mapping):
            return self.order.get(dialect.name, dialect.order)
        return self.order or dialect.order

    def read(self, cursor: Cursor, earlier: Values) -> T:
        """Take this field's bytes from the cursor. `earlier` holds the fields before it."""
        raise NotImplementedError

    def write(self, value: T, dialect: Dialect) -> bytes:
        raise self.refusal(value, f"{type(self).__name__} has no method write(self, value, dialect)")

    def rewrite(self, value: T, dialect: Dialect, old: bytes, earlier: Values) -> bytes:
        """Like `write`, in place of the bytes `old`, whose padding and spelling are worth keeping."""
        return self.write(value, dialect)

    def coerce(self, value: Any) -> T:
        """The wire value for what a user gave, or EncodeError if the field can't carry it."""
        try:
            data = self.write(value, PLAIN)
        except (ValueError, TypeError, AttributeError, OverflowError, struct.error) as error:
            raise self.refusal(value, f"{type(self).__name__}.write says {error}") from error
        if not isinstance(data, bytes | bytearray):
            raise DeclarationError(f"{self.name}: {type(self).__name__}.write gives bytes, not {brief(data)}")
        return value  # type: ignore[no-any-return]

    def refusal(self, value: Any, reason: str) -> EncodeError:
        return EncodeError(f"{self.name} can't be {brief(value)}: {reason}")

    def accepts(self, value: T) -> bool:
        """Whether the spec allows a value that the wire can carry."""
        return True

    def accepted(self) -> str:
        """The accepted values in words, or nothing if all are."""
        return ""

    def checks_values(self) -> bool:
        """Whether decoding it can turn up a fault."""
        return bool(self.accepted())

    def fault(self, value: T) -> Fault:
        return Fault(self.rule, f"{self.name} is {brief(value)}; expected {self.accepted()}", self.name)

    def evidence(self) -> float:
        """How unlikely random bytes are to pass this field's checks, in bits."""
        return 0.0

    def boundaries(self) -> list[T]:
        """Values at the edges of what is accepted and of what fits, for `mutate`."""
        return []

    def describe(self) -> str:
        """The field's type, for the reference."""
        return type(self).__name__.lower()

    def mistake(self, *, binary: bool) -> str | None:
        """What is wrong with the declaration, if anything. Only binary messages need widths."""
        if self.unknown_options:
            return f"there is no option {self.unknown_options[0]}"
        if binary and type(self).read is Field.read:
            return f"{type(self).__name__} needs a method read(self, cursor, earlier)"
        if self.kind not in get_args(Kind):
            return f"there is no kind {self.kind!r}.{suggestion(str(self.kind), get_args(Kind))}"
        if not isinstance(self.rule, Rule):
            return f"rule is a Rule, not {self.rule!r}"
        if not (isinstance(self.doc, str) and isinstance(self.unit, str)):
            return 'doc and unit are text in "quotes"'
        if self.when is not None and not takes(self.when, 1):
            return 'when is a function of the earlier fields, such as lambda fields: fields["kind"] == 1'
        for order in self.order.values() if isinstance(self.order, Mapping) else [self.order or "big"]:
            if order not in ("big", "little"):
                return f'order is "big" or "little", not {order!r}'
        return None


def brief(value: Any) -> str:
    """A value short enough for a sentence."""
    if isinstance(value, int) and value.bit_length() > 256:
        return "a number that large"
    text = f"hex:{value.hex()}" if isinstance(value, bytes) else repr(value)
    return text if len(text) <= 48 else f"{text[:45]}..."
