"""The three ways in which programs lay out Panic's messages."""

from dissectors.panic import rules
from dissectors.toolkit import Dialect, Peer

SPEC = Dialect("spec", "packed big-endian messages")
PADDED = Dialect("padded", "padded little-endian structs", "little", aligned=True, rule=rules.LAYOUT)
PACKED_LE = Dialect("packed-le", "packed little-endian messages", "little", rule=rules.BYTE_ORDER)

LAYOUTS = (SPEC, PADDED, PACKED_LE)


def layout_of(peer: Peer) -> Dialect | None:
    return next((layout for layout in LAYOUTS if layout.name == peer.dialect), None)
