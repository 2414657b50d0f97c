"""The parts from which a protocol is declared.

`fields` make up the messages of `formats`, which `reading` finds in traffic. `extras` judge, draw and play
a game, and `protocol` ties them all together.
"""

from dissectors.toolkit.alterations import Alteration
from dissectors.toolkit.common_rules import FRAME_TYPE, FRAMING, RANGE, RESYNC, SKIPPED, TRUNCATED
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError, NetcordError, suggestion
from dissectors.toolkit.extras.bot import Bot, Line, Setting
from dissectors.toolkit.extras.pace import Pace
from dissectors.toolkit.extras.picture import Caption, Colour, Heading, Picture, Shape, Speaker, View
from dissectors.toolkit.extras.replay import Replay
from dissectors.toolkit.extras.session import Session, Turn
from dissectors.toolkit.fields.base import (
    Cursor,
    Field,
    Incomplete,
    Malformed,
    Mismatch,
    PastLimit,
    Span,
    brief,
)
from dissectors.toolkit.fields.booleans import Bool
from dissectors.toolkit.fields.computed import Checksum, Length
from dissectors.toolkit.fields.containers import Group, List
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.integers import Int, UInt, VarInt, VarUInt, ZigZag
from dissectors.toolkit.fields.markers import Padding, Reserved, Tag
from dissectors.toolkit.fields.strings import Bytes, Text
from dissectors.toolkit.findings import SIDES, Fault, Finding, Rule, Side, opposite
from dissectors.toolkit.formats.matcher import Matcher
from dissectors.toolkit.formats.message import BinaryCodec, Codec, Data, Message, Piece
from dissectors.toolkit.formats.structured.fields import AnyValue, TextTag
from dissectors.toolkit.formats.structured.messages import (
    TRAILING_BYTES,
    CborMessage,
    JsonMessage,
    MsgpackMessage,
    Shaped,
)
from dissectors.toolkit.formats.structured.notations import JSON, MSGPACK
from dissectors.toolkit.formats.structured.reading import DUPLICATE_KEY, EXTRA_FIELD, MISSING_FIELD, TYPE
from dissectors.toolkit.formats.text_lines import LineCodec, TextMessage
from dissectors.toolkit.formats.text_words import ARGUMENTS, Word
from dissectors.toolkit.late_import import lazy
from dissectors.toolkit.limits import forget_oldest
from dissectors.toolkit.nesting import Nested, OneOf
from dissectors.toolkit.paths import Path, leaves
from dissectors.toolkit.peers import Link, Peer, Transport
from dissectors.toolkit.protocol import Protocol
from dissectors.toolkit.reading.evidence import CERTAIN, FAMILIAR_HINT, LIKELY, RULED_OUT, weigh_in_order
from dissectors.toolkit.reading.reader import PacketReader, Pause, Reader, count_bytes
from dissectors.toolkit.reading.stream_reader import Chain, StreamReader
from dissectors.toolkit.sample import Sample
from dissectors.toolkit.undeclared import (
    SYNTAX,
    PayloadReader,
    UndeclaredCodec,
    UndeclaredMessage,
    UndeclaredProtocol,
    weigh_payloads,
)

__all__ = [
    "ARGUMENTS",
    "CERTAIN",
    "DUPLICATE_KEY",
    "EXTRA_FIELD",
    "FAMILIAR_HINT",
    "FRAME_TYPE",
    "FRAMING",
    "JSON",
    "LIKELY",
    "MISSING_FIELD",
    "MSGPACK",
    "RANGE",
    "RESYNC",
    "RULED_OUT",
    "SIDES",
    "SKIPPED",
    "SYNTAX",
    "TRAILING_BYTES",
    "TRUNCATED",
    "TYPE",
    "Alteration",
    "AnyValue",
    "BinaryCodec",
    "Bool",
    "Bot",
    "Bytes",
    "Caption",
    "CborMessage",
    "Chain",
    "Checksum",
    "Codec",
    "Colour",
    "Cursor",
    "Data",
    "DeclarationError",
    "Dialect",
    "EncodeError",
    "Fault",
    "Field",
    "Finding",
    "Float",
    "Group",
    "Heading",
    "Incomplete",
    "Int",
    "JsonMessage",
    "Length",
    "Line",
    "LineCodec",
    "Link",
    "List",
    "Malformed",
    "Matcher",
    "Message",
    "Mismatch",
    "MsgpackMessage",
    "Nested",
    "NetcordError",
    "OneOf",
    "Pace",
    "PacketReader",
    "Padding",
    "PastLimit",
    "Path",
    "Pause",
    "PayloadReader",
    "Peer",
    "Picture",
    "Piece",
    "Protocol",
    "Reader",
    "Replay",
    "Reserved",
    "Rule",
    "Sample",
    "Session",
    "Setting",
    "Shape",
    "Shaped",
    "Side",
    "Span",
    "Speaker",
    "StreamReader",
    "Tag",
    "Text",
    "TextMessage",
    "TextTag",
    "Transport",
    "Turn",
    "UInt",
    "UndeclaredCodec",
    "UndeclaredMessage",
    "UndeclaredProtocol",
    "VarInt",
    "VarUInt",
    "View",
    "Word",
    "ZigZag",
    "brief",
    "count_bytes",
    "forget_oldest",
    "lazy",
    "leaves",
    "opposite",
    "suggestion",
    "weigh_in_order",
    "weigh_payloads",
]
