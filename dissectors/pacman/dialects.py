"""The ways in which programs pack Pacman's fields into bytes."""

from dataclasses import dataclass

from dissectors.pacman.rules import BIT_ORDER, BYTE_ORDER, HEADER, LEFT_PADDING
from dissectors.toolkit import Dialect


@dataclass(frozen=True, eq=False)
class Packing(Dialect):
    """Each message is one integer, which is written in the dialect's byte order."""

    seq_bits: int = 3
    pads_left: bool = False
    is_low_first: bool = False
    """Whether the first field has the integer's lowest bits."""

    @property
    def has_fixed_header(self) -> bool:
        """Whether the type has the same place in every message, whatever its length."""
        return not self.pads_left and self.is_low_first == (self.order == "little")


SPEC = Packing("spec", "fields from the top bit down, with zeros after them")
LEFT_PADDED = Packing(
    "left-padded",
    "messages that are padded on the left, with zeros before seq",
    rule=LEFT_PADDING,
    pads_left=True,
)
DIALECTS = (
    SPEC,
    LEFT_PADDED,
    Packing(
        "low-first",
        "bits that are packed from the low end of each byte",
        "little",
        rule=BIT_ORDER,
        is_low_first=True,
    ),
    Packing(
        "reversed",
        "fields that are packed from the low end of each message",
        rule=BIT_ORDER,
        is_low_first=True,
    ),
    Packing("swapped", "byte-swapped (little-endian) messages", "little", rule=BYTE_ORDER),
    Packing(
        "swapped-left",
        "byte-swapped (little-endian), left-padded messages",
        "little",
        rule=BYTE_ORDER,
        pads_left=True,
    ),
    Packing("no-seq", "messages with no seq before the type", rule=HEADER, seq_bits=0),
    Packing("no-seq-left", "left-padded messages with no seq", rule=HEADER, seq_bits=0, pads_left=True),
    Packing("seq-byte", "a seq of a whole byte, not of 3 bits", rule=HEADER, seq_bits=8),
)
LAWFUL = (SPEC, LEFT_PADDED)
