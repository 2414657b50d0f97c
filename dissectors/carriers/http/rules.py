"""What is judged of a polling game's HTTP, and the bounds on what one connection may make us hold."""

from dissectors.toolkit import Rule
from dissectors.toolkit.limits import KIB, MIB

FRAMING = Rule("http.framing", "error", "A body's length or chunks are well formed", "RFC 9112 §6")
ENCODING = Rule("http.encoding", "error", "A body is compressed as its head says", "RFC 9110 §8.4")
INCOMPLETE = Rule("http.incomplete", "note", "A gap or the end of the stream cut a request or response")
LIMIT = Rule("http.limit", "note", "A body is past netcord's limit, or in a coding that it can't read")
RULES = (FRAMING, ENCODING, INCOMPLETE, LIMIT)

MAX_HEAD_BYTES = 64 * KIB
MAX_BODY_BYTES = 16 * MIB
MAX_UNANSWERED = 256
