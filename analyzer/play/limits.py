"""How much `play` holds."""

from analyzer.limits import Limit

MATCHES = 1_000
MATCH_CONNECTIONS = 100

LIMITS: tuple[Limit, ...] = (
    Limit("Matches that `play --keep-serving` runs at once", MATCHES, "matches", "New clients are refused."),
    Limit("Connections to one match of `play`", MATCH_CONNECTIONS, "connections", "Spectators are refused."),
)
