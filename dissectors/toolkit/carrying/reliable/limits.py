"""The bounds on what one direction of a reliable UDP connection may make us hold."""

from dissectors.toolkit.limits import MIB

MAX_MESSAGE_BYTES = 32 * MIB
MAX_FRAGMENTS = 65536
MAX_UNFINISHED = 256
MAX_EARLY_PIECES = 8192
PIECE_BYTES = 4096
MAX_UNACKNOWLEDGED = 8192
PATIENCE = 10.0
TIMEOUT = 15.0
