"""How much the sockets of `play`, `replay` and `fuzz` hold."""

from analyzer.limits import MIB, Limit

UNSENT_BYTES = 32 * MIB
DATAGRAM_FLOWS = 4_096
CONNECT_SECONDS = 10.0

LIMITS: tuple[Limit, ...] = (
    Limit("Bytes that a bot's peer hasn't read", UNSENT_BYTES, "bytes", "The connection is reset."),
    Limit("UDP senders that a listening bot knows", DATAGRAM_FLOWS, "flows", "The oldest is forgotten."),
    Limit(
        "Wait for a server to accept",
        CONNECT_SECONDS,
        "seconds",
        "`play` and `replay` give up, and the proxy resets its client's connection.",
    ),
)
