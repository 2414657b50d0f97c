"""What RFC 6455 and RFC 7692 require, as far as the wire shows it."""

from dissectors.toolkit import Rule
from dissectors.toolkit.findings import Level


def _rule(name: str, level: Level, summary: str, section: str = "") -> Rule:
    return Rule(f"websocket.{name}", level, summary, section)


REQUEST = _rule(
    "request", "error", "The upgrade is an HTTP/1.1 GET with Host and Connection: Upgrade", "RFC 6455 §4.1"
)
KEY = _rule("key", "error", "Sec-WebSocket-Key is 16 bytes in base64", "RFC 6455 §4.1")
VERSION = _rule("version", "error", "Sec-WebSocket-Version is 13", "RFC 6455 §4.1")
REPLY = _rule("reply", "error", "The 101 has Upgrade: websocket and Connection: Upgrade", "RFC 6455 §4.2.2")
ACCEPT = _rule("accept", "error", "Sec-WebSocket-Accept is derived from the client's key", "RFC 6455 §4.2.2")
EXTENSION = _rule("extension", "error", "The server picks only extensions that were offered", "RFC 6455 §9.1")
SUBPROTOCOL = _rule("subprotocol", "error", "The server picks one offered subprotocol", "RFC 6455 §4.2.2")
MASK = _rule("mask", "error", "A client masks every frame, and a server none", "RFC 6455 §5.1")
RESERVED_BITS = _rule("reserved-bits", "error", "RSV bits are 0 without an extension", "RFC 6455 §5.2")
OPCODE = _rule("opcode", "error", "Reserved opcodes aren't used", "RFC 6455 §5.2")
LENGTH = _rule(
    "length", "error", "A length is true, in its shortest form and within 63 bits", "RFC 6455 §5.2"
)
CONTINUATION = _rule(
    "continuation", "error", "A message's fragments come in order, with no other among them", "RFC 6455 §5.4"
)
CONTROL_SIZE = _rule("control-size", "error", "A control frame carries at most 125 bytes", "RFC 6455 §5.5")
CONTROL_FRAGMENT = _rule("control-fragment", "error", "A control frame is never fragmented", "RFC 6455 §5.5")
UTF8 = _rule("utf8", "error", "Text messages and close reasons are UTF-8", "RFC 6455 §5.6")
CLOSE_PAYLOAD = _rule("close-payload", "error", "A Close is empty or has a 2-byte code", "RFC 6455 §5.5.1")
CLOSE_CODE = _rule("close-code", "error", "A Close carries a code that may be sent", "RFC 6455 §7.4")
AFTER_CLOSE = _rule("after-close", "error", "No data follows a peer's own Close", "RFC 6455 §5.5.1")
NO_CLOSE = _rule("no-close", "warning", "A peer sends Close before it ends the connection", "RFC 6455 §7.1")
DEFLATE_PARAMETERS = _rule(
    "deflate-parameters",
    "error",
    "permessage-deflate parameters are valid and fit the offer",
    "RFC 7692 §7.1",
)
DEFLATE_BIT = _rule("deflate-bit", "error", "RSV1 is set only on a message's first frame", "RFC 7692 §6.1")
DEFLATE_DATA = _rule("deflate-data", "error", "A compressed message is valid DEFLATE", "RFC 7692 §7.2.1")
DEFLATE_WINDOW = _rule(
    "deflate-window", "error", "Compression refers back no further than was agreed", "RFC 7692 §7.2.1"
)
HISTORY = _rule("history", "note", "A compressed message refers to earlier ones that couldn't be read")
INCOMPLETE = _rule("incomplete", "note", "A gap or the end of the stream cut a message")
LIMIT = _rule("limit", "note", "A message or an HTTP head is past netcord's limit")

RULES: tuple[Rule, ...] = tuple(rule for rule in list(globals().values()) if isinstance(rule, Rule))

_FRAME = (MASK, RESERVED_BITS, OPCODE, LENGTH)
_CONTROL = (CONTROL_SIZE, CONTROL_FRAGMENT)
EXERCISED_BY = {
    "UPGRADE": (REQUEST, KEY, VERSION),
    "ACCEPT": (REPLY, ACCEPT),
    "ACCEPT extensions": (EXTENSION, DEFLATE_PARAMETERS),
    "ACCEPT subprotocol": (SUBPROTOCOL,),
    "binary": _FRAME,
    "text": (*_FRAME, UTF8),
    "fragmented": (CONTINUATION,),
    "compressed": (DEFLATE_BIT, DEFLATE_DATA, DEFLATE_WINDOW),
    "PING": _CONTROL,
    "PONG": _CONTROL,
    "CLOSE": (*_CONTROL, CLOSE_PAYLOAD, AFTER_CLOSE, NO_CLOSE),
    "CLOSE code": (CLOSE_CODE,),
    "CLOSE reason": (UTF8,),
}
"""What a WebSocket may carry, and the rules that this puts to the test."""
