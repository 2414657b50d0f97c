"""How much `diff` holds."""

from analyzer.limits import Limit

LOOKAHEAD = 10_000
COMPARED_CONNECTIONS = 50_000

LIMITS: tuple[Limit, ...] = (
    Limit(
        "Messages in a row that one run lacks",
        LOOKAHEAD,
        "messages",
        "`diff` may not find its place again, and count what follows as different too.",
    ),
    Limit("Connections in a compared run", COMPARED_CONNECTIONS, "connections", "`diff` refuses it."),
)
