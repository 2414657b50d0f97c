"""The bounds between a byte stream and the output."""

from analyzer.languages.scanner import MAX_DEPTH, MAX_LENGTH
from analyzer.limits import Limit
from analyzer.output.printer import BACKLOG_BYTES
from analyzer.sessions import detection, engine, games
from dissectors.toolkit import Protocol
from dissectors.toolkit.formats.structured import items, msgpack_records

_AS_DATA = "It is shown as data with a `capture.message-size` note, and decoding goes on."
_NO_GAME = "A connection that is still unrecognised is no game. `-p` or `-d` decodes it."
_REFUSED = "It is refused."

LIMITS: tuple[Limit, ...] = (
    Limit("Traffic that detection weighs", detection.SAMPLE_BYTES, "bytes", _NO_GAME),
    Limit(
        "The same, with an upgrade or a long first message", detection.LONG_SAMPLE_BYTES, "bytes", _NO_GAME
    ),
    Limit(
        "Other traffic held back while a connection is being recognised",
        engine.HELD_STEPS,
        "packets",
        "That connection's first events come out late, with their own times.",
    ),
    Limit(
        "One message on TCP, unless its protocol says otherwise", Protocol.max_message_size, "bytes", _AS_DATA
    ),
    Limit("One JSON, MessagePack, CBOR or protobuf message", items.MAX_SIZE, "bytes", _AS_DATA),
    Limit("Items in such a message", items.MAX_ITEMS, "items", _AS_DATA),
    Limit("A key of a MessagePack record", msgpack_records.LONGEST_KEY, "bytes", _AS_DATA),
    Limit("Nesting in such a message", items.MAX_DEPTH, "levels", _AS_DATA),
    Limit(
        "Games between the same two hosts that a new connection can join",
        games.JOINABLE_GAMES,
        "games",
        "The oldest takes no more connections.",
    ),
    Limit(
        "Live output waiting for its reader", BACKLOG_BYTES, "bytes", "A `skipped` event counts what is lost."
    ),
    Limit("A filter, rule or message that you type", MAX_LENGTH, "characters", _REFUSED),
    Limit("Nesting in one", MAX_DEPTH, "levels", _REFUSED),
)
