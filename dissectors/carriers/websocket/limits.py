"""The bounds on what one WebSocket connection may make us hold."""

from dissectors.toolkit.limits import KIB, MIB, Limit

MAX_MESSAGE_BYTES = 16 * MIB
MAX_HEAD_BYTES = 64 * KIB
MAX_SEARCH_BYTES = 256 * KIB
MAX_FINAL_BLOCKS = 64
HANDSHAKE_SECONDS = 10.0
INTERLEAVED_SECONDS = 1.0
"""How long a proxy keeps a ping between the fragments of a message that hasn't ended."""

_AS_DATA = "It is shown as data with a `websocket.limit` note, and decoding goes on."

LIMITS: tuple[Limit, ...] = (
    Limit("One WebSocket message, as sent or inflated", MAX_MESSAGE_BYTES, "bytes", _AS_DATA),
    Limit("Final DEFLATE blocks in one WebSocket message", MAX_FINAL_BLOCKS, "blocks", _AS_DATA),
    Limit("One HTTP head before a WebSocket", MAX_HEAD_BYTES, "bytes", _AS_DATA),
    Limit(
        "Bytes held while looking for a WebSocket frame",
        MAX_SEARCH_BYTES,
        "bytes",
        "They are shown as skipped, and the search starts again.",
    ),
)
