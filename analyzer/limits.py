"""How much netcord holds and how long it waits, between a capture and its byte streams."""

from dissectors.toolkit.limits import KIB as KIB
from dissectors.toolkit.limits import MIB as MIB
from dissectors.toolkit.limits import Limit as Limit

BLOCK_BYTES = 16 * MIB
INTERFACES = 65_536
TRACKED_FLOWS = 12_000
ENDED_CONNECTIONS = 4_096
HELD_BYTES_PER_CONNECTION = 8 * MIB
HELD_BYTES = 24 * MIB
REORDER_SECONDS = 0.1
HOLE_SECONDS = 5.0
RESEND_SECONDS = 60.0
RESET_SECONDS = 1.0
SEQUENCE_JUMP = 256 * MIB
REMEMBERED_DATAGRAMS = 8_192
FRAGMENTS_PER_DATAGRAM = 1_024
FRAGMENT_BYTES = 8 * MIB
FRAGMENT_SECONDS = 30.0
NESTED_HEADERS = 32
PROJECT_FILES = 500_000
PROJECT_BYTES = 512 * MIB


_GAP = "The hole becomes a gap, and decoding goes on."
_EARLY_GAP = "The hole becomes a gap with a `capture.reassembly-limit` note, and decoding goes on."
_DROPPED = "The datagram is dropped, and its packets are counted as not decoded."

LIMITS: tuple[Limit, ...] = (
    Limit("One packet or pcapng block", BLOCK_BYTES, "bytes", "The file counts as corrupt from there on."),
    Limit(
        "Interfaces in a pcapng section",
        INTERFACES,
        "interfaces",
        "The file counts as corrupt from there on.",
    ),
    Limit(
        "Flows tracked at once",
        TRACKED_FLOWS,
        "flows",
        "Reset, undecoded and short flows are forgotten first, oldest first. "
        "A flow that was being decoded gets a `capture.flow-limit` note.",
    ),
    Limit(
        "Ended connections remembered",
        ENDED_CONNECTIONS,
        "connections",
        "A late packet of an older one counts as a new connection.",
    ),
    Limit("TCP data held behind holes, per connection", HELD_BYTES_PER_CONNECTION, "bytes", _EARLY_GAP),
    Limit("TCP data held behind holes, in all", HELD_BYTES, "bytes", _EARLY_GAP),
    Limit("Wait for bytes that the receiver has acknowledged", REORDER_SECONDS, "seconds", _GAP),
    Limit("Wait for bytes that the receiver still lacks", RESEND_SECONDS, "seconds", _GAP),
    Limit("Wait for bytes when no acknowledgements were captured", HOLE_SECONDS, "seconds", _GAP),
    Limit(
        "Wait for data in flight after a reset",
        RESET_SECONDS,
        "seconds",
        "Later data starts a new connection.",
    ),
    Limit("Jump in TCP sequence numbers", SEQUENCE_JUMP, "bytes", "The data starts a new connection."),
    Limit("Datagrams remembered", REMEMBERED_DATAGRAMS, "datagrams", "A copy of an older one counts again."),
    Limit("IP fragments of one datagram", FRAGMENTS_PER_DATAGRAM, "fragments", _DROPPED),
    Limit("IP fragments held, in all", FRAGMENT_BYTES, "bytes", _DROPPED),
    Limit("Wait for the rest of a fragmented datagram", FRAGMENT_SECONDS, "seconds", _DROPPED),
    Limit(
        "Tags, tunnels and extension headers in a packet",
        NESTED_HEADERS,
        "headers",
        "The packet is counted as not decoded.",
    ),
    Limit("Files in a project that `--load` reads", PROJECT_FILES, "files", "The project is refused."),
    Limit("Scripts and scenes of such a project", PROJECT_BYTES, "bytes", "The project is refused."),
)
