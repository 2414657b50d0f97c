"""How much a report holds. The verdict covers the whole capture whatever these say."""

from analyzer.limits import MIB, Limit

EVENTS = 300_000
CONTENT_BYTES = 128 * MIB
SESSIONS = 100
FOLLOWED_SESSIONS = 1000
FIELDS = 200
UNLISTED_FINDINGS = 200
MARKED_FINDINGS = 1000
TREE_ROWS = 40
TEXT_LENGTH = 2000
RAW_BYTES = 1024

_CUT = "The replay, plots and message list stop there, and the page says so."

LIMITS: tuple[Limit, ...] = (
    Limit("Events in a report", EVENTS, "events", _CUT),
    Limit("Text and pictures in a report, before packing", CONTENT_BYTES, "bytes", _CUT),
    Limit("Sessions with a replay in a report", SESSIONS, "sessions", "Later ones have only their verdict."),
    Limit(
        "Matches followed until a report's filter picks them",
        FOLLOWED_SESSIONS,
        "sessions",
        "The oldest one's replay lacks what came before.",
    ),
    Limit("Fields that a report can plot, per session", FIELDS, "fields", "Others are only listed."),
    Limit(
        "Events with findings that a report keeps despite its filter, per session",
        UNLISTED_FINDINGS,
        "events",
        "Later ones have no mark.",
    ),
    Limit(
        "Events whose faulty bytes a report marks, per session",
        MARKED_FINDINGS,
        "events",
        "Later ones show their bytes unmarked.",
    ),
    Limit(
        "Fields shown under a finding in a report", TREE_ROWS, "fields", "Those around the fault are shown."
    ),
    Limit("Text of one message in a report", TEXT_LENGTH, "characters", "It is cut short."),
    Limit("Bytes of one message in a report", RAW_BYTES, "bytes", "The rest are only counted."),
)
