"""How much `play` and `replay` hold."""

from analyzer.limits import MIB, Limit

UNSENT_BYTES = 32 * MIB
DATAGRAM_FLOWS = 4_096
MATCHES = 1_000

LIMITS: tuple[Limit, ...] = (
    Limit("Bytes that a bot's peer hasn't read", UNSENT_BYTES, "bytes", "The connection is reset."),
    Limit("UDP senders that a listening bot knows", DATAGRAM_FLOWS, "flows", "The oldest is forgotten."),
    Limit("Matches that `play --keep-serving` runs at once", MATCHES, "matches", "New clients are refused."),
)
