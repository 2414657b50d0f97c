"""The bounds on what decryption may hold and try."""

from analyzer.limits import MIB, Limit
from analyzer.text_files import MAX_TEXT_FILE_BYTES

MAX_KEYED_SESSIONS = 200_000
MAX_GUESSED_SESSIONS = 1000
MAX_LOST_RECORDS = 8192
MAX_UNREAD_RECORDS = 16
MAX_EARLY_BYTES = MIB

_GIVEN_UP = "That direction is given up, with a note."

LIMITS: tuple[Limit, ...] = (
    Limit("A key log or rule file", MAX_TEXT_FILE_BYTES, "bytes", "The file is refused."),
    Limit("TLS sessions in key logs", MAX_KEYED_SESSIONS, "sessions", "The earliest are forgotten."),
    Limit(
        "Logged sessions tried when the ClientHello is missing",
        MAX_GUESSED_SESSIONS,
        "sessions",
        "Earlier ones aren't tried.",
    ),
    Limit("TLS records lost in a row", MAX_LOST_RECORDS, "records", _GIVEN_UP),
    Limit("TLS records that wait for a key, or fail in a row", MAX_UNREAD_RECORDS, "records", _GIVEN_UP),
    Limit("TLS early data", MAX_EARLY_BYTES, "bytes", "The rest is a gap."),
)
