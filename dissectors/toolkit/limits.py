"""The form in which a stated limit is listed for the manual."""

from typing import NamedTuple

KIB = 1024
MIB = 1024 * KIB


class Limit(NamedTuple):
    name: str
    value: float
    unit: str
    beyond: str
    """What happens past it."""
