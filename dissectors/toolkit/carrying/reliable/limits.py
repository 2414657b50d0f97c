"""The bounds on what one direction of a reliable UDP connection may make us hold."""

from dissectors.toolkit.limits import MIB, Limit

MAX_MESSAGE_BYTES = 32 * MIB
MAX_FRAGMENTS = 65536
MAX_UNFINISHED = 256
MAX_EARLY_PIECES = 8192
PIECE_BYTES = 4096
MAX_UNACKNOWLEDGED = 8192
PATIENCE = 10.0
TIMEOUT = 15.0

_REFUSED = "Its fragments are shown as data, with a `limit` note."

LIMITS: tuple[Limit, ...] = (
    Limit("One message on reliable UDP", MAX_MESSAGE_BYTES, "bytes", _REFUSED),
    Limit("Fragments of one message on reliable UDP", MAX_FRAGMENTS, "fragments", _REFUSED),
    Limit(
        "Unfinished messages of one peer on reliable UDP",
        MAX_UNFINISHED,
        "messages",
        "The oldest is given up, as it is when together they are larger than one message may be.",
    ),
    Limit(
        "Pieces of one peer, of up to 4 KiB, that wait for an earlier one",
        MAX_EARLY_PIECES,
        "pieces",
        "The earlier one is shown as a gap. The proxy instead acknowledges no more until it comes.",
    ),
    Limit("The wait for a missing piece in a capture", PATIENCE, "seconds", "It is shown as a gap."),
    Limit(
        "Pieces that the proxy holds for a slow peer",
        MAX_UNACKNOWLEDGED,
        "pieces",
        "The proxy acknowledges no more, so the sender waits.",
    ),
    Limit(
        "The wait for a peer's acknowledgement",
        TIMEOUT,
        "seconds",
        "netcord gives the connection up, and stops answering.",
    ),
)
