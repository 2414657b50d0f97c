"""The parts from which a protocol is declared."""

from dissectors.toolkit.bot import Bot, Line
from dissectors.toolkit.containers import Group, List
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError, NetcordError
from dissectors.toolkit.fields import Cursor, Field
from dissectors.toolkit.findings import Fault, Finding, Rule, Side
from dissectors.toolkit.message import Data, Message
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
from dissectors.toolkit.peers import Link, Peer
from dissectors.toolkit.picture import Caption, Picture, Shape, Speaker, View
from dissectors.toolkit.protocol import Protocol, Sample
from dissectors.toolkit.session import Session
from dissectors.toolkit.strings import Bytes, Text

__all__ = [
    "Bot",
    "Bytes",
    "Caption",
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
    "Int",
    "Length",
    "Line",
    "Link",
    "List",
    "Message",
    "NetcordError",
    "Padding",
    "Peer",
    "Picture",
    "Protocol",
    "Reserved",
    "Rule",
    "Sample",
    "Session",
    "Shape",
    "Side",
    "Speaker",
    "Tag",
    "Text",
    "UInt",
    "VarInt",
    "VarUInt",
    "View",
    "ZigZag",
]
