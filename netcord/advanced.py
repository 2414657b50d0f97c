"""The further parts that the built-in protocols use: readers, codecs, detection and replay.

Like the names in `netcord` itself, each keeps working once it has been released.
"""

from collections.abc import Callable

from dissectors.toolkit import (
    ARGUMENTS,
    CERTAIN,
    DUPLICATE_KEY,
    EXTRA_FIELD,
    FAMILIAR_HINT,
    FRAME_TYPE,
    FRAMING,
    LIKELY,
    MISSING_FIELD,
    RANGE,
    RESYNC,
    RULED_OUT,
    SIDES,
    SKIPPED,
    TRAILING_BYTES,
    TRUNCATED,
    TYPE,
    Alteration,
    BinaryCodec,
    Chain,
    Codec,
    Fault,
    Incomplete,
    LineCodec,
    Matcher,
    Message,
    Mismatch,
    Pace,
    PacketReader,
    Pause,
    Piece,
    Protocol,
    Reader,
    Sample,
    Setting,
    Span,
    StreamReader,
    brief,
    count_bytes,
    opposite,
    weigh_in_order,
)

__all__ = [
    "ARGUMENTS",
    "CERTAIN",
    "DUPLICATE_KEY",
    "EXTRA_FIELD",
    "FAMILIAR_HINT",
    "FRAME_TYPE",
    "FRAMING",
    "LIKELY",
    "MISSING_FIELD",
    "RANGE",
    "RESYNC",
    "RULED_OUT",
    "SIDES",
    "SKIPPED",
    "TRAILING_BYTES",
    "TRUNCATED",
    "TYPE",
    "Alteration",
    "BinaryCodec",
    "Chain",
    "Codec",
    "Fault",
    "Incomplete",
    "LineCodec",
    "Matcher",
    "Mismatch",
    "Pace",
    "PacketReader",
    "Pause",
    "Piece",
    "Reader",
    "Setting",
    "Span",
    "StreamReader",
    "brief",
    "count_bytes",
    "opposite",
    "weigh_in_order",
    "weigh_with_witness",
]


def weigh_with_witness(
    protocol: Protocol, sample: Sample, new_witness: Callable[[], Callable[[Message], float]]
) -> float:
    """The earlier name of `weigh_in_order`."""
    return weigh_in_order(protocol, sample, new_witness)
