"""Protocols with no declaration, whose messages say for themselves what they are called and what they hold.

A format such as JSON or an engine's own needs two classes:

- An `UndeclaredCodec` reads one payload into a name and plain values, and writes them back. An instance
  stands for one style of writing, and for whatever else reading a payload depends on. It never changes, so
  that a message can be edited or shown long after it was read. It may refer to its protocol, and is otherwise
  picklable.
- An `UndeclaredProtocol` recognises the format and picks the codec. One that must remember what was sent
  before does so in a subclass of `PayloadReader`.
"""

from __future__ import annotations

import builtins
import zlib
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any, ClassVar, Literal, Self

from dissectors.toolkit.common_rules import OVERSIZE
from dissectors.toolkit.dialects import PLAIN, Dialect
from dissectors.toolkit.errors import EncodeError, NetcordError
from dissectors.toolkit.extras.session import Session
from dissectors.toolkit.fields.base import Incomplete, Malformed, Mismatch, PastLimit, Span, Values
from dissectors.toolkit.fields.editing import check_plain
from dissectors.toolkit.findings import Fault, Rule
from dissectors.toolkit.formats.message import Codec, Data, Message, Piece
from dissectors.toolkit.formats.structured.items import MAX_DEPTH
from dissectors.toolkit.paths import Path
from dissectors.toolkit.peers import Peer
from dissectors.toolkit.protocol import Protocol
from dissectors.toolkit.reading.evidence import RULED_OUT, read_sample, spoken
from dissectors.toolkit.reading.reader import Reader
from dissectors.toolkit.sample import Sample

SYNTAX = Rule("syntax", "error", "Each message keeps to the syntax of its format.")
MAX_TYPES = 1024
"""How many types one peer's messages may have. Tables are kept by type, and the wire can invent any."""
OTHER_TYPE = "(other)"
WEIGHED_PAYLOADS = 24
"""How many of each side's payloads detection looks at."""
MISFIT = 6.0
"""The bits of evidence that a payload in some other format costs."""
TOLERATED_MISFITS = 6
"""How many more of those there may be than messages."""


class UndeclaredMessage(Message):
    """Its `type` is the name on the wire, and its `fields` are plain values whose keys are text."""

    def replace(self, /, **changes: Any) -> Self:
        return self.edit({Path([name]): value for name, value in changes.items()})

    def encode(self, dialect: Dialect | str | None = None) -> bytes:
        return self.raw

    def argument_path(self) -> Path | None:
        shown = self.shown_fields()
        if isinstance(arguments := shown.get("args"), list):
            return Path(["args", 0]) if len(arguments) == 1 and isinstance(arguments[0], dict) else None
        return Path(shown) if len(shown) == 1 and isinstance(next(iter(shown.values())), dict) else None

    def __repr__(self) -> str:
        return f"<{self.declaration.protocol} {self.type!r} {self.fields!r}>"


class UndeclaredCodec(Codec):
    protocol: ClassVar[str]
    """The name of the protocol whose messages it makes."""
    message_class: ClassVar[type[UndeclaredMessage]] = UndeclaredMessage
    message: builtins.type[Message] = UndeclaredMessage
    dialect = PLAIN
    evidence = 0.0

    def __init__(self) -> None:
        pass

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "protocol"):
            cls.message = type(cls.message_class.__name__, (cls.message_class,), {})
            cls.message.declaration.protocol = cls.protocol

    @abstractmethod
    def read(self, raw: bytes) -> Message:
        """The message that is the whole of `raw`, made with `named`.

        Raises Malformed if the sender broke the format's syntax, PastLimit if the payload is too large or
        deep, and Mismatch if it isn't meant to be in this format at all.
        """

    @abstractmethod
    def write(self, type: str, fields: Values) -> bytes:
        """Write a new message. Raises EncodeError for values that the format can't carry."""

    def edit(self, message: Message, values: Values) -> bytes:
        """Override this to keep the bytes of what is unchanged. Those values are the same objects."""
        return self.write(message.type, values)

    def spans(self, message: Message) -> list[Span]:
        return [Span(message.type, 0, 8 * len(message.raw), message.fields)]

    def named(self, type: str, fields: Values, raw: bytes, faults: Sequence[Fault] = ()) -> Message:
        message = self.make(fields, raw, faults)
        message.type = type  # type: ignore[misc]
        return message

    def build(self, type: str, fields: Mapping[str, Any]) -> Message:
        check_plain(dict(fields), MAX_DEPTH)
        return self.reread(self.write(type, dict(fields)))

    def decode(self, data: bytes, start: int, end: int) -> Message | None:
        try:
            return self.read(data[start:end])
        except (Malformed, Mismatch, Incomplete):
            return None

    def encode(self, values: Values) -> bytes:
        raise EncodeError(f"a {self.protocol} message needs a type as well as values")

    def reread(self, raw: bytes) -> Message:
        try:
            return self.read(raw)
        except (Malformed, Mismatch, Incomplete) as error:
            reason = f": {error}" if isinstance(error, Malformed) else ""
            raise EncodeError(f"these values make no {self.protocol} message{reason}") from None


class PayloadReader(Reader):
    """Reads datagrams or a carrier's messages, each of which becomes exactly one piece."""

    protocol: UndeclaredProtocol

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        self._names: set[str] = set()

    def read(self, payload: bytes) -> Piece:
        """Raises what `UndeclaredCodec.read` does."""
        return self.protocol.codec(self.peer).read(payload)

    def feed(self, data: bytes) -> list[Piece]:
        try:
            piece = self.read(data)
        except (Malformed, Incomplete) as error:
            return [Data(data, [fault_for(error)])]
        except Mismatch:
            return [Data(data)]
        return [self.noted(piece) if isinstance(piece, Message) else piece]

    def noted(self, message: Message) -> Message:
        """Remember how the peer writes, and keep the number of its types within the limit."""
        self.peer.codec = message.codec
        if message.type not in self._names:
            if len(self._names) < MAX_TYPES:
                self._names.add(message.type)
            else:
                message.type = OTHER_TYPE  # type: ignore[misc]
        return message


def fault_for(error: Malformed | Incomplete) -> Fault:
    if isinstance(error, PastLimit):
        return Fault(OVERSIZE, f"the message isn't decoded, as {error}")
    if isinstance(error, Incomplete):
        return Fault(SYNTAX, "the message ends in the middle of a value")
    return Fault(SYNTAX, str(error))


class UndeclaredProtocol(Protocol, abstract=True):
    """Subclass it, and give `name`, `transports`, `default_codec` and `recognise`."""

    declared = False
    messages = ()
    default_codec: UndeclaredCodec
    """The codec of a connection that hasn't shown a style of its own."""
    options: ClassVar[Sequence[str]] = ()
    """The names that `-o` can set."""
    schema_kind: ClassVar[str] = ""
    """The kind of file from which `--load` gives it names and types, such as `.proto`."""
    contextual_keys: ClassVar[Sequence[str]] = ()
    """The keys whose presence or kind depends on what else the capture holds. A schema doesn't judge them."""
    textual: ClassVar[bool] = False
    """Whether new messages travel in WebSocket's text frames."""
    unjudged = ("What the messages mean: their types, values, order and timing. That takes a declaration.",)

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self.chosen = dict(options or {})
        """The options that the user has set."""
        for option in self.chosen:
            if option not in self.options:
                known = f"; it has {', '.join(self.options)}" if self.options else ""
                raise NetcordError(f"{self.name} has no option {option}{known}")

    def omits_fields(self, type: str) -> bool:
        """Whether a lawful message of this type may leave out any field, as one that is zero or unchanged."""
        return False

    def use_schemas(self, schemas: Mapping[str, Any]) -> None:
        """Take the content of each loaded file of its `schema_kind`, by path. There may be none."""

    def codec(self, sender: Peer | None) -> UndeclaredCodec:
        """The codec in whose style `sender` writes: that of its latest message, or else of its peer's."""
        for peer in (sender, sender.other) if sender else ():
            if isinstance(peer.codec, UndeclaredCodec) and peer.codec.protocol == self.format_name:
                return peer.codec
        return self.default_codec

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        return PayloadReader(self, peer, session)

    def build(self, type: str, fields: Mapping[str, Any], sender: Peer | None = None) -> Message:
        return self.codec(sender).build(type, fields)

    def from_json(self, value: Any, sender: Peer | None = None) -> Message:
        if isinstance(value, list) and value and isinstance(value[0], str):
            return self.build(value[0], {"args": value[1:]}, sender)
        return super().from_json(value, sender)

    def from_pasted(self, text: str) -> bytes | None:
        """The payload that some text is, if the format has a way of its own to show one."""
        return None

    def type_number(self, message: Message) -> int:
        return zlib.crc32(message.type.encode(errors="replace"))

    def message_class(self, type: str) -> builtins.type[Message]:
        raise NetcordError(f"{self.name} declares no messages, so there is no class for {type}")

    @classmethod
    def all_rules(cls) -> tuple[Rule, ...]:
        return tuple({rule.name: rule for rule in (SYNTAX, *cls.rules)}.values())

    @classmethod
    def websocket_type(cls) -> Literal["binary", "text"]:
        return "text" if cls.textual else "binary"


def weigh_payloads(protocol: Protocol, sample: Sample, weigh: Callable[[Message], float]) -> float:
    """Bits of evidence for a format that any program may use, from what `weigh` gives its messages.

    Most of the traffic must be in the format. On WebSocket less will do, since games mix text with binary.
    """
    evidence, balance = 0.0, 0
    seen: set[bytes] = set()
    for side in spoken(sample):
        peer = sample.link.peer(side)
        style, reader = peer.codec, protocol.reader(peer)
        pieces = (piece for pieces, _ in read_sample(protocol, reader, sample) for piece in pieces)
        for piece in islice(pieces, WEIGHED_PAYLOADS):
            weight = weigh(piece) if isinstance(piece, Message) else -1.0
            if weight > 0:
                balance += 1
                evidence += weight * (piece.raw not in seen)
                seen.add(piece.raw)
            elif weight < 0 and piece.raw.strip():
                balance -= 1
                evidence -= MISFIT
            if balance < -TOLERATED_MISFITS:
                break
        peer.codec = style
    if balance < -TOLERATED_MISFITS:
        return RULED_OUT
    return max(evidence, 0.0) if balance > 0 or sample.link.transport == "websocket" else 0.0
