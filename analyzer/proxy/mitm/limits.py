"""How long the proxy waits, and how much it holds, before a TLS or SOCKS connection is relayed."""

from analyzer.limits import KIB, Limit

HANDSHAKE_SECONDS = 15.0
OPENING_SECONDS = 0.5
OPENING_BYTES = 64 * KIB

_AS_TCP = "Under `--socks` it is relayed as it is, and on a TLS port it is turned away."
LIMITS: tuple[Limit, ...] = (
    Limit("Wait for the server's TLS handshake", HANDSHAKE_SECONDS, "seconds", "The client is turned away."),
    Limit("A client's TLS ClientHello", OPENING_BYTES, "bytes", _AS_TCP),
    Limit(
        "Wait, under `--socks`, for the rest of what begins like a ClientHello or a GET",
        OPENING_SECONDS,
        "seconds",
        "It is relayed as it is.",
    ),
)
