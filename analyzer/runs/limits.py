"""How much `diff`, `replay` and `rewrite` hold."""

from analyzer.limits import MIB, Limit

LOOKAHEAD = 10_000
COMPARED_CONNECTIONS = 50_000
REPLAYED_STEPS = 300_000
REPLAYED_BYTES = 16 * MIB
REPLACED_TEXTS = 10_000
UNDECODED_WRITES = 20_000

_REFUSED = "`replay` refuses it."

LIMITS: tuple[Limit, ...] = (
    Limit(
        "Messages in a row that one run lacks",
        LOOKAHEAD,
        "messages",
        "`diff` may not find its place again, and count what follows as different too.",
    ),
    Limit("Connections in a compared run", COMPARED_CONNECTIONS, "connections", "`diff` refuses it."),
    Limit(
        "Writes that wait for the end of another connection's message",
        UNDECODED_WRITES,
        "writes",
        "`replay` and `rewrite` take that message's writes as they are.",
    ),
    Limit("Writes in what is replayed", REPLAYED_STEPS, "writes", _REFUSED),
    Limit("Bytes in what is replayed", REPLAYED_BYTES, "bytes", _REFUSED),
    Limit("Different texts that the rules replace", REPLACED_TEXTS, "texts", "`rewrite` refuses it."),
)
