"""The readings of a protocol that real programs use."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from dissectors.toolkit.findings import Rule

ByteOrder = Literal["big", "little"]


@dataclass(frozen=True, eq=False)
class Dialect:
    """One way of writing a protocol's messages. Subclass it to give a codec further settings."""

    name: str
    summary: str = ""
    """What a peer that speaks it sends, as in "the server sends ...": "padded little-endian structs"."""
    order: ByteOrder = "big"
    aligned: bool = False
    """Whether fields are padded to their natural alignment, as a C compiler lays out a struct."""
    rule: Rule | None = None
    """Reported once for each peer that speaks it."""


PLAIN = Dialect("")
