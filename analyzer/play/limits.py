"""How much `play` and `replay` hold."""

from analyzer.limits import MIB, Limit

UNSENT_BYTES = 32 * MIB
DATAGRAM_FLOWS = 4_096
MATCHES = 1_000
MATCH_CONNECTIONS = 100
CONNECT_SECONDS = 10.0

LIMITS: tuple[Limit, ...] = (
    Limit("Bytes that a bot's peer hasn't read", UNSENT_BYTES, "bytes", "The connection is reset."),
    Limit("UDP senders that a listening bot knows", DATAGRAM_FLOWS, "flows", "The oldest is forgotten."),
    Limit("Matches that `play --keep-serving` runs at once", MATCHES, "matches", "New clients are refused."),
    Limit("Connections to one match of `play`", MATCH_CONNECTIONS, "connections", "Spectators are refused."),
    Limit(
        "Wait for a server to accept",
        CONNECT_SECONDS,
        "seconds",
        "`play` and `replay` give up, and the proxy resets its client's connection.",
    ),
)
