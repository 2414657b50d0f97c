"""What the user wants printed. Light to import, since every command's help needs it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analyzer.output.printer import Printer
    from analyzer.sessions.registry import Registry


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

    def printer(self, registry: Registry, chosen: object = None, *, live: bool = False) -> Printer:
        """`chosen` is what `-p` names, if anything."""
        from analyzer.output.printer import LivePrinter, Printer

        return (LivePrinter if live else Printer)(self, registry, chosen)
