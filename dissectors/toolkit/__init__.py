"""The parts from which a protocol is declared."""

from dissectors.toolkit.bot import Bot, Line
from dissectors.toolkit.codec import BinaryCodec, Codec
from dissectors.toolkit.common_rules import FRAME_TYPE, FRAMING, RANGE, RESYNC, SKIPPED, TRUNCATED
from dissectors.toolkit.containers import Group, List
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError, NetcordError
from dissectors.toolkit.evidence import CERTAIN, FAMILIAR_HINT, LIKELY, RULED_OUT
from dissectors.toolkit.fields import Cursor, Field, Incomplete, Mismatch, Span, brief
from dissectors.toolkit.findings import SIDES, Fault, Finding, Rule, Side, opposite
from dissectors.toolkit.message import Data, Message, Piece
from dissectors.toolkit.numbers import (
    Float,
    Int,
    Length,
    Padding,
    Reserved,
    Tag,
    UInt,
    VarInt,
    VarUInt,
    ZigZag,
)
from dissectors.toolkit.pace import Pace
from dissectors.toolkit.peers import Link, Peer, Transport
from dissectors.toolkit.picture import Caption, Colour, Heading, Picture, Shape, Speaker, View
from dissectors.toolkit.protocol import Protocol, Sample
from dissectors.toolkit.reader import PacketReader, Pause, Reader, count_bytes
from dissectors.toolkit.replay import Replay
from dissectors.toolkit.session import Session
from dissectors.toolkit.stream_reader import Chain, StreamReader
from dissectors.toolkit.strings import Bytes, Text
from dissectors.toolkit.structured import TRAILING_BYTES, CborMessage, JsonMessage, Shaped
from dissectors.toolkit.structured_fields import AnyValue, Bool, TextTag
from dissectors.toolkit.structured_reading import DUPLICATE_KEY, EXTRA_FIELD, MISSING_FIELD, TYPE
from dissectors.toolkit.text_lines import LineCodec, TextMessage
from dissectors.toolkit.text_words import ARGUMENTS, Word
from dissectors.toolkit.witness import weigh_with_witness

__all__ = [
    "ARGUMENTS",
    "CERTAIN",
    "DUPLICATE_KEY",
    "EXTRA_FIELD",
    "FAMILIAR_HINT",
    "FRAME_TYPE",
    "FRAMING",
    "LIKELY",
    "MISSING_FIELD",
    "RANGE",
    "RESYNC",
    "RULED_OUT",
    "SIDES",
    "SKIPPED",
    "TRAILING_BYTES",
    "TRUNCATED",
    "TYPE",
    "AnyValue",
    "BinaryCodec",
    "Bool",
    "Bot",
    "Bytes",
    "Caption",
    "CborMessage",
    "Chain",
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
    "Message",
    "Mismatch",
    "NetcordError",
    "Pace",
    "PacketReader",
    "Padding",
    "Pause",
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
    "UInt",
    "VarInt",
    "VarUInt",
    "View",
    "Word",
    "ZigZag",
    "brief",
    "count_bytes",
    "opposite",
    "weigh_with_witness",
]
