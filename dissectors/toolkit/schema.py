"""A declaration for a format that names its own messages, such as JSON or an engine's.

The format goes on reading, editing and writing the messages. The schema only says which types there are,
who sends each and what it holds, and a referee reports whatever departs from that.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, ClassVar, Unpack

from dissectors.toolkit.common_rules import RANGE
from dissectors.toolkit.errors import DeclarationError, suggestion
from dissectors.toolkit.extras.session import Session
from dissectors.toolkit.fields.base import Field, FieldOptions, brief
from dissectors.toolkit.fields.containers import Group, List
from dissectors.toolkit.fields.declaration import check_fields
from dissectors.toolkit.findings import SIDES, Fault, Rule
from dissectors.toolkit.formats.message import Message, MessageOptions
from dissectors.toolkit.formats.structured.fields import AnyValue
from dissectors.toolkit.formats.structured.reading import EXTRA_FIELD, MAX_FAULTS, MISSING_FIELD, TYPE
from dissectors.toolkit.paths import Path
from dissectors.toolkit.peers import Peer
from dissectors.toolkit.reading.evidence import read_sample
from dissectors.toolkit.sample import Sample
from dissectors.toolkit.undeclared import UndeclaredProtocol

NEW_TYPE = Rule("new-type", "error", "Each message is of a type that the schema lists.")
SENDER = Rule("sender", "error", "Each type is sent by the side that the schema names.")
_KINDS = {bool: "bool", int: "int", float: "float", str: "text", bytes: "bytes", dict: "map", list: "list"}
_WORDS = {"bool": "true or false", "int": "an integer", "float": "a number", "list": "a list", "map": "a map"}
TELLING_MESSAGES = 8
"""A connection with this many messages, none of a listed type, is some other program's."""


def kind_of(value: Any) -> str:
    if value is None:
        return "null"
    return _KINDS.get(type(value)) or next((v for k, v in _KINDS.items() if isinstance(value, k)), "other")


class MapOf(AnyValue):
    """A map with any keys, such as players' ids, whose values are all of one kind."""

    def __init__(self, item: Field[Any], **options: Unpack[FieldOptions]) -> None:
        super().__init__(**options)
        self.item = item

    def mistake(self, *, binary: bool) -> str | None:
        if not isinstance(self.item, Field):
            return "its item is a field such as Float()"
        return self.item.mistake(binary=False) or super().mistake(binary=binary)


class NamedMessage(Message):
    """One type in a `Schema`. Its `type` is the name on the wire, and `keys` are as for a JsonMessage."""

    wire_keys: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(
        cls, *, keys: Mapping[str, str] | None = None, **options: Unpack[MessageOptions]
    ) -> None:
        super().__init_subclass__(**options)
        if not isinstance(keys, Mapping | None):
            raise DeclarationError(f'{cls.__name__}: keys maps names to keys, as in {{"sender": "from"}}')
        cls.type = options.get("type", cls.type)
        cls.wire_keys = {**cls.wire_keys, **(keys or {})}
        check_fields(cls.__name__, cls.declaration.fields, binary=False)


class Schema(UndeclaredProtocol, abstract=True):
    """Subclass it, and give `name`, `format` and `messages`."""

    format: ClassVar[str]
    """The name of the protocol that reads its messages, such as `json`."""
    format_options: ClassVar[Mapping[str, str]] = {}
    """What `-o` would set for the format."""
    listed: ClassVar[Mapping[str, Sequence[type[NamedMessage]]]] = {}
    """Once it is joined with its format, the messages by their type."""

    def __init_subclass__(cls, *, abstract: bool = False) -> None:
        super().__init_subclass__(abstract=not cls.listed)
        if not (cls.listed or abstract):
            if not isinstance(getattr(cls, "format", None), str):
                raise DeclarationError(f'{cls.__name__}.format: name one, such as format = "json"')
            messages: Sequence[Any] = cls.messages if isinstance(cls.messages, list | tuple) else ()
            if not (messages and all(isinstance(m, type) and issubclass(m, NamedMessage) for m in messages)):
                raise DeclarationError(f"{cls.__name__}.messages: list the NamedMessage classes")

    @classmethod
    def joined(cls, formats: Mapping[str, type[UndeclaredProtocol]]) -> type[Schema]:
        """The protocol that reads as its format does, and judges by the schema."""
        if (format := formats.get(cls.format)) is None:
            hint = suggestion(cls.format, formats)
            raise DeclarationError(f"{cls.__name__}.format: there is no format {cls.format}.{hint}")
        listed: dict[str, list[type[Message]]] = {}
        message: type[Message]
        for message in cls.messages:
            listed.setdefault(message.type, []).append(message)
        own = cls.session if cls.session is not Session else format.session
        rules = [*[NEW_TYPE] * (not cls.partial), SENDER, TYPE, MISSING_FIELD, EXTRA_FIELD, RANGE]
        attributes = {
            "__module__": cls.__module__,
            "__doc__": cls.__doc__,
            "messages": (),
            "listed": listed,
            "session": type(own.__name__, (_Referee, own), {}),
            "rules": (*format.rules, *rules, *cls.rules),
            "unjudged": ("The order and timing of the messages.",),
        }
        return type(cls.__name__, (cls, format), attributes)

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__({**self.format_options, **(options or {})})

    @property
    def format_name(self) -> str:
        return self.format

    def recognise(self, sample: Sample) -> float:
        """It wins over its bare format, unless the connection is plainly something else in that format."""
        evidence = super().recognise(sample)
        if evidence <= 0:
            return evidence
        link, types = sample.link.afresh(), []
        for side in SIDES:
            pieces = (
                one for some, _ in read_sample(self, self.reader(link.peer(side)), sample) for one in some
            )
            types += [piece.type for piece in pieces if isinstance(piece, Message)]
        is_other = self.listed.keys().isdisjoint(types) and (
            sample.complete or len(types) >= TELLING_MESSAGES
        )
        return 0.0 if is_other else evidence + 1

    def faults(self, message: Message, sender: Peer) -> Iterator[Fault]:
        if not (listed := self.listed.get(message.type)):
            if not self.partial:
                yield Fault(NEW_TYPE, f"{brief(message.type)} is no type that the schema lists")
            return
        own = next((one for one in listed if one.declaration.sender in (None, sender.side)), None)
        if own is None:
            yield Fault(
                SENDER, f"the {sender.side} sent {brief(message.type)}; expected it from the other side"
            )
            return
        values = message.shown_fields()
        if "args" not in own.declaration.visible:
            values = _with_bare_arguments(values)
        yield from _Check(own.wire_keys, self.contextual_keys, self.omits_fields(message.type)).members(
            own.declaration.fields, values, ()
        )


def _with_bare_arguments(values: dict[str, Any]) -> dict[str, Any]:
    """Where there is no argument, or only a map, that map's keys stand in place of `args`."""
    others = {key: value for key, value in values.items() if key != "args"}
    match values.get("args"):
        case []:
            return others
        case [dict() as only] if only.keys().isdisjoint(values):
            return {**only, **others}
    return values


class _Referee(Session):
    def message(self, peer: Peer, message: Message, time: float) -> None:
        super().message(peer, message, time)
        assert isinstance(self.protocol, Schema)
        for fault in islice(self.protocol.faults(message, peer), MAX_FAULTS):
            self.findings.append(self.protocol.finding(fault, peer.side))


Place = tuple[str | int, ...]


class _Check:
    def __init__(self, keys: Mapping[str, str], unjudged: Sequence[str], is_sparse: bool) -> None:
        self._unjudged = unjudged
        self._keys = keys
        self._is_sparse = is_sparse

    def members(self, fields: Sequence[Field[Any]], value: Any, place: Place) -> Iterator[Fault]:
        by_key = isinstance(value, dict)
        values = dict(value) if by_key else dict(enumerate(value))
        for index, field in enumerate(fields):
            key = self._keys.get(field.name, field.name) if by_key else index
            if key in values:
                yield from self._value(field, values.pop(key), (*place, key))
            elif not field.optional:
                yield _fault(MISSING_FIELD, (*place, key), "is missing")
        for key in (key for key in values if key not in self._unjudged):
            yield _fault(EXTRA_FIELD, (*place, key), "isn't in the schema")

    def _value(self, field: Field[Any], value: Any, place: Place) -> Iterator[Fault]:
        kind, expected = kind_of(value), "map" if isinstance(field, MapOf) else field.kind
        if type(field) is AnyValue or (value is None and field.optional):
            return
        if self._is_sparse and (kind == "list") != (expected == "list"):
            # On the wire, a field that is repeated once looks like one that isn't repeated.
            item = field.item if isinstance(field, List) else field
            for one in value if kind == "list" else [value]:
                yield from self._value(item, one, place)
        elif isinstance(field, Group) and kind in ("map", "list"):
            yield from self.members(field.members, value, place)
        elif self._is_sparse and value in ("", b"", {}):
            return
        elif kind != expected and (kind, expected) != ("int", "float"):
            seen = "null" if value is None else _WORDS[kind] if kind in ("map", "list") else brief(value)
            wanted = "a map or a list" if expected == "group" else _WORDS.get(expected, expected)
            yield _fault(TYPE, place, f"is {seen}; expected {wanted}")
        elif isinstance(field, List | MapOf):
            for key, inner in value.items() if kind == "map" else enumerate(value):
                yield from self._value(field.item, inner, (*place, key))
        elif not field.accepts(value):
            yield _fault(field.rule, place, f"is {brief(value)}; expected {field.accepted()}")


def _fault(rule: Rule, place: Place, text: str) -> Fault:
    return Fault(rule, f"{Path(place)} {text}", str(Path(place)))
