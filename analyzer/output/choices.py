"""What the user wants printed. Light to import, since every command's help needs it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Output:
    filter: str = ""
    format: str = "timeline"
    fields: Sequence[str] = ()
    verbose: bool = False
    hex: bool = False
    count: int | None = None
    unfold: bool = False
    color: str = "auto"
