"""How much `diff`, `replay` and `rewrite` hold."""

from analyzer.limits import MIB, Limit

LOOKAHEAD = 10_000
COMPARED_CONNECTIONS = 50_000
REPLAYED_STEPS = 1_000_000
REPLAYED_BYTES = 256 * MIB

_REFUSED = "`replay` refuses it."

LIMITS: tuple[Limit, ...] = (
    Limit(
        "Messages in a row that one run lacks",
        LOOKAHEAD,
        "messages",
        "`diff` may not find its place again, and count what follows as different too.",
    ),
    Limit("Connections in a compared run", COMPARED_CONNECTIONS, "connections", "`diff` refuses it."),
    Limit("Writes and messages in a replayed session", REPLAYED_STEPS, "events", _REFUSED),
    Limit("Bytes in a replayed session", REPLAYED_BYTES, "bytes", _REFUSED),
)
