"""How much `replay` holds."""

from analyzer.limits import MIB, Limit
from analyzer.recordings.writes import UNDECODED_WRITES

REPLAYED_STEPS = 300_000
REPLAYED_BYTES = 16 * MIB

_REFUSED = "`replay` refuses it."

LIMITS: tuple[Limit, ...] = (
    Limit(
        "Writes that wait for the end of another connection's message",
        UNDECODED_WRITES,
        "writes",
        "`replay` and `rewrite` take that message's writes as they are.",
    ),
    Limit("Writes in what is replayed", REPLAYED_STEPS, "writes", _REFUSED),
    Limit("Bytes in what is replayed", REPLAYED_BYTES, "bytes", _REFUSED),
)
