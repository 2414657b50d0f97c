"""A protocol: its messages, and the optional parts that judge, draw and play it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any, ClassVar, Literal

from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.common_rules import (
    CHECKSUM,
    FRAME_TYPE,
    FRAMING,
    PHASE,
    RANGE,
    RESERVED_BITS,
    TRUNCATED,
)
from dissectors.toolkit.dialects import PLAIN, ByteOrder, Dialect
from dissectors.toolkit.errors import EncodeError, NetcordError, suggestion
from dissectors.toolkit.extras.bot import Bot
from dissectors.toolkit.extras.picture import View
from dissectors.toolkit.extras.replay import Replay
from dissectors.toolkit.extras.session import Session
from dissectors.toolkit.findings import Fault, Finding, Rule, Side
from dissectors.toolkit.formats.matcher import Matcher
from dissectors.toolkit.formats.message import Message, Piece
from dissectors.toolkit.peers import Link, Peer, Transport
from dissectors.toolkit.protocol_mistakes import check_protocol
from dissectors.toolkit.reading.evidence import weigh_sample
from dissectors.toolkit.reading.reader import PacketReader, Reader, SingleReader
from dissectors.toolkit.reading.stream_reader import StreamReader
from dissectors.toolkit.sample import Sample
from dissectors.toolkit.state import StateTable, Transitions

USUAL_ENDINGS = ("QUIT", "BYE", "GOODBYE", "GAME_OVER")


class Protocol:
    """Subclass it, and give at least `name`, `transports` and `messages`."""

    name: ClassVar[str]
    """Lower case. It starts the names of its filter fields, options and rules."""
    messages: ClassVar[Sequence[type[Message]]]
    transports: ClassVar[Mapping[Transport, int | None]] = {"tcp": None}
    """How it travels, and on which port as a rule. A port is only a hint."""
    carriers: ClassVar[Sequence[Carrier]] = ()
    """The layers that it adds to its transport, lowest first. Each payload of the last is one message."""
    transitions: ClassVar[Transitions] = {}
    """For each phase, the messages that end it and the phase to which each leads. The first is the start."""
    phase_per_side: ClassVar[bool] = False
    """Whether a transition moves only the side that sent the message."""
    partial: ClassVar[bool] = False
    """Whether there are messages that it doesn't list, for which no peer is then blamed."""
    order: ClassVar[ByteOrder] = "big"
    dialects: ClassVar[Sequence[Dialect]] = ()
    """Its readings, if it has several. The first is written where no other is known."""
    dialect_option: ClassVar[str] = "dialect"
    rules: ClassVar[Sequence[Rule]] = ()
    unjudged: ClassVar[Sequence[str]] = ()
    """Requirements of the spec that can't be judged from the wire."""
    session: ClassVar[type[Session]] = Session
    view: ClassVar[type[View] | None] = None
    bot: ClassVar[type[Bot] | None] = None
    replay: ClassVar[type[Replay]] = Replay
    turn_based: ClassVar[bool] = False
    """Whether a sequence diagram tells its story."""
    endings: ClassVar[Sequence[str] | None] = None
    """The message types that end a game. By default: any of QUIT, BYE, GOODBYE and GAME_OVER that it has."""
    answer_time: ClassVar[float | None] = None
    """The seconds after which a peer that owes an answer has stalled, if the peers speak in turns."""
    idle_time: ClassVar[float] = 1.0
    """Seconds of silence after which a reader that holds bytes is told so."""
    max_message_size: ClassVar[int] = 1 << 20

    declared: ClassVar[bool] = True
    """False for a format that has no `messages`, and learns their names and fields from the wire."""

    def __init_subclass__(cls, *, abstract: bool = False) -> None:
        if abstract:
            return
        check_protocol(cls, Protocol)
        if not cls.dialects or (len(cls.dialects) == 1 and not cls.dialects[0].name):
            cls.dialects = (replace(PLAIN, order=cls.order),)
        cls.carriers = tuple(carrier.for_protocol(cls) for carrier in cls.carriers)
        for message in cls.messages:
            message.declaration.protocol = cls.name
            message.declaration.dialects = tuple(cls.dialects)

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        self.fixed_dialect = self.dialects[0] if len(self.dialects) == 1 else None
        """The dialect, if there is only one or the user has forced it."""
        for option, value in (options or {}).items():
            self._set_option(option.lower(), value.lower())
        self.has_sides = any(message.declaration.sender for message in self.messages)
        """Whether content can tell the client from the server."""
        followed = [field for carrier in self.carriers for field in carrier.follows]
        self.state_table: StateTable | None = None
        """What moves a connection's state, if it has any."""
        if self.transitions or followed:
            self.state_table = StateTable(
                self.messages, self.transitions, followed, per_side=self.phase_per_side
            )
        self._matchers: dict[tuple[Side, Dialect, str | None], Matcher] = {}
        self._rules = {rule.name: rule for rule in self.all_rules()}

    @property
    def format_name(self) -> str:
        """The protocol that its messages belong to. A schema's are those of its format."""
        return self.name

    @property
    def judges_messages(self) -> bool:
        """Whether it knows which messages there are, and so judges more than framing and syntax."""
        return self.declared or self.format_name != self.name

    def _set_option(self, option: str, value: str) -> None:
        if len(self.dialects) == 1:
            raise NetcordError(f"{self.name} has no options")
        if option not in (self.dialect_option, "dialect"):
            raise NetcordError(f"{self.name} has no option {option}; its option is {self.dialect_option}")
        named = {dialect.name: dialect for dialect in self.dialects}
        if value not in (*named, "auto"):
            raise NetcordError(f"{self.name}.{option} can't be {value}.{suggestion(value, named)}")
        self.fixed_dialect = named.get(value)

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        """A reader for what `peer` sends."""
        if self.carriers and self.carriers[-1].gives == "messages":
            return SingleReader(self, peer, session)
        return (StreamReader if peer.link.is_stream else PacketReader)(self, peer, session)

    def weigh(self, message: Message) -> float:
        """Bits of evidence that a decoded message is real: negative if it is implausible.

        Detection and the search for lost framing both add these up.
        """
        if any(fault.rule.level == "error" for fault in message.faults):
            return -4.0
        # Zeros pass most checks, and are what other protocols send most.
        return message.codec.evidence if any(message.raw) else 0.0

    def recognise(self, sample: Sample) -> float:
        """Bits of evidence that a connection speaks this protocol; negative rules it out for good."""
        return weigh_sample(self, sample)

    def session_key(self, link: Link) -> Hashable | None:
        """What the connections of one game have in common. None if a game is one connection."""
        return None

    def message_class(self, type: str) -> type[Message]:
        named = {message.type: message for message in self.messages}
        if type.upper() not in named:
            raise NetcordError(f"{self.name} has no message {type}.{suggestion(type, named)}")
        return named[type.upper()]

    def type_number(self, message: Message) -> int:
        """A number that stands for the message's type, by which it gets a colour."""
        return self.messages.index(type(message))

    def build(self, type: str, fields: Mapping[str, Any], sender: Peer | None = None) -> Message:
        """A new message, written as `sender` writes them. Values that don't fit raise EncodeError."""
        dialect = self.fixed_dialect or (sender.dialect or sender.other.dialect if sender else None)
        return self.message_class(type).build(fields, dialect)

    def from_json(self, value: Any, sender: Peer | None = None) -> Message:
        """Like `build`, from a map with the type and the fields, or from the JSON that would be sent."""
        for message in self.messages:
            codec = message.codec_for(self.fixed_dialect)
            if (found := codec.from_plain(value)) and not found.faults:
                return self.build(found.type, found.fields, sender)
        if not (isinstance(value, dict) and isinstance(value.get("type"), str)):
            raise EncodeError(f'give a {self.name} message as {{"type": "NAME", "FIELD": VALUE, ...}}')
        return self.build(value["type"], {key: one for key, one in value.items() if key != "type"}, sender)

    def decode(self, chunks: Iterable[bytes], side: Side, transport: Transport | None = None) -> list[Piece]:
        """Read writes or datagrams outside any session, as the whole of what `side` sent, in any phase.

        If the protocol has carriers, these are their payloads.
        """
        link = Link.nowhere(transport or next(iter(self.transports)))
        if self.carriers:
            link.is_stream = self.carriers[-1].gives == "stream"
        reader = self.reader(link.peer(side))
        if self.state_table:
            self.state_table.state_of(reader.peer).doubt = inf
        pieces = [piece for chunk in chunks for piece in reader.feed(chunk)]
        return pieces + reader.flush("close") if reader.pending else pieces

    def sent_by(self, side: Side) -> list[type[Message]]:
        return [message for message in self.messages if message.declaration.sender in (None, side)]

    def matcher(self, side: Side, dialect: Dialect) -> Matcher:
        return self._matchers.get((side, dialect, None)) or self.phase_matcher(side, dialect, None)

    def phase_matcher(self, side: Side, dialect: Dialect, phase: str | None) -> Matcher:
        """The matcher for the messages of one phase, or of all."""
        if (key := (side, dialect, phase)) not in self._matchers:
            messages = self.sent_by(side)
            if phase is not None:
                messages = [one for one in messages if phase in (one.declaration.phases or [phase])]
            self._matchers[key] = Matcher(messages, dialect)
        return self._matchers[key]

    @classmethod
    def all_rules(cls) -> tuple[Rule, ...]:
        """Its own rules, and those that follow from its declarations."""
        # A partial declaration can't tell these faults from the messages that it lacks.
        rules = [] if cls.partial else [FRAMING, TRUNCATED, *[PHASE] * bool(cls.transitions)]
        if cls.partial and "tcp" in cls.transports and not cls.carriers:
            rules.append(TRUNCATED)
        if "websocket" in cls.transports and cls.websocket_type() == "binary":
            rules.append(FRAME_TYPE)
        rules += [rule for message in cls.messages for rule in message.codec_class.rules]
        checked: dict[Rule, dict[str, None]] = {}
        for message in cls.messages:
            for field in message.declaration.fields:
                if field.checks_values():
                    checked.setdefault(field.rule, {})[message.type] = None
        for rule, types in checked.items():
            rules.append(
                replace(rule, about=tuple(types)) if rule in (RANGE, RESERVED_BITS, CHECKSUM) else rule
            )
        rules += [dialect.rule for dialect in cls.dialects if dialect.rule]
        return tuple({rule.name: rule for rule in (*rules, *cls.rules)}.values())

    @classmethod
    def ending_types(cls) -> tuple[str, ...]:
        if cls.endings is not None:
            return tuple(cls.endings)
        return tuple({message.type: None for message in cls.messages if message.type in USUAL_ENDINGS})

    @classmethod
    def websocket_type(cls) -> Literal["binary", "text"]:
        return "text" if cls.messages[0].codec_class.textual else "binary"

    def message_type(self) -> str:
        """`text` or `binary`: how its messages travel on a carrier that tells those apart."""
        return self.websocket_type()

    def channel_for(self, payload: bytes) -> int:
        """The channel of a reliable carrier for a new message, where none of its type shows the way."""
        return 0

    @classmethod
    def rule_name(cls, rule: Rule) -> str:
        return rule.name if "." in rule.name else f"{cls.name}.{rule.name}"

    def finding(self, fault: Fault, side: Side) -> Finding:
        rule = self._rules.get(fault.rule.name, fault.rule)
        return Finding(self.rule_name(rule), rule.level, side, fault.text, fault.field)
