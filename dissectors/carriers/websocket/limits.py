"""The bounds on what one WebSocket connection may make us hold."""

from dissectors.toolkit.limits import KIB, MIB

MAX_MESSAGE_BYTES = 16 * MIB
MAX_HEAD_BYTES = 64 * KIB
MAX_SEARCH_BYTES = 256 * KIB
MAX_FINAL_BLOCKS = 64
HANDSHAKE_SECONDS = 10.0
INTERLEAVED_SECONDS = 1.0
"""How long a proxy keeps a ping between the fragments of a message that hasn't ended."""
