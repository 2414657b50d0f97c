"""How much a report holds. The verdict covers the whole capture whatever these say."""

from analyzer.limits import MIB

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
