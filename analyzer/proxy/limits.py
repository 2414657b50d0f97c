"""How much the proxy holds, and how long it waits."""

from analyzer.limits import MIB, Limit
from analyzer.recordings.background_file import WAITING_BYTES

QUEUED_BYTES = 2 * MIB
PARCEL_OVERHEAD = 128
"""What a queued write counts for, besides its bytes."""
STALL_SECONDS = 1.1
"""A little over a reader's usual idle time, so that the reader has its say first."""
REORDER_SECONDS = 0.5
WAITING_INJECTIONS = 256
UDP_FLOWS = 512
PLUGIN_SESSIONS = 4096

LIMITS: tuple[Limit, ...] = (
    Limit(
        "Delayed or held traffic, per direction of a proxied connection",
        QUEUED_BYTES,
        "bytes",
        "The proxy stops reading from that sender for a while. Datagrams are dropped.",
    ),
    Limit(
        "Wait for the rest of a message, while there are rules",
        STALL_SECONDS,
        "seconds",
        "What has come is forwarded, and that message goes through unchanged.",
    ),
    Limit("Wait for a message to swap with, in `reorder`", REORDER_SECONDS, "seconds", "It goes on alone."),
    Limit(
        "Injections waiting for the end of a message",
        WAITING_INJECTIONS,
        "messages",
        "Further ones are refused.",
    ),
    Limit("A recording that waits for a slow disk", WAITING_BYTES, "bytes", "It ends, and the game goes on."),
    Limit("UDP clients of one proxy port", UDP_FLOWS, "clients", "The longest silent one is forgotten."),
    Limit("Sessions for which a plugin keeps state", PLUGIN_SESSIONS, "sessions", "The oldest starts anew."),
)
