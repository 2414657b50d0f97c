"""The spec's encoding, and the misreadings of it that a program is likely to send."""

from dataclasses import dataclass

from dissectors.pong.rules import BYTE_ORDER, MESSAGE_SIZE
from dissectors.toolkit import Dialect


@dataclass(frozen=True, eq=False)
class Reading(Dialect):
    shortened: tuple[str, ...] = ()
    """The types that it cuts to the sizes in the spec's prose."""


SPEC = Reading("spec", "big-endian messages of the sizes in the diagrams")
SWAPPED = Reading("swapped", "byte-swapped (little-endian) integers", order="little", rule=BYTE_ORDER)
SHORT_BAT = Reading(
    "short-bat", "the 2-byte BAT_UPDATE of the spec's prose", rule=MESSAGE_SIZE, shortened=("BAT_UPDATE",)
)
SHORT_BALL = Reading(
    "short-ball", "the 3-byte BALL_UPDATE of the spec's prose", rule=MESSAGE_SIZE, shortened=("BALL_UPDATE",)
)
PROSE = Reading(
    "prose",
    "the 2-byte BAT_UPDATE and 3-byte BALL_UPDATE of the spec's prose",
    rule=MESSAGE_SIZE,
    shortened=("BAT_UPDATE", "BALL_UPDATE"),
)

DIALECTS = (SPEC, SWAPPED, SHORT_BAT, SHORT_BALL, PROSE)
