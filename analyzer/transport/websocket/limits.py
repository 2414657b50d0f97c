"""The bounds on what one WebSocket connection may make us hold."""

MAX_MESSAGE_BYTES = 16 << 20
MAX_HEAD_BYTES = 64 << 10
MAX_SEARCH_BYTES = 256 << 10
MAX_FINAL_BLOCKS = 64
