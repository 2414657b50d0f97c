"""The rules that every reliable carrier has, under its own name."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.toolkit.findings import Rule


class Rules(NamedTuple):
    framing: Rule
    foreign: Rule
    incomplete: Rule
    limit: Rule

    @classmethod
    def of(cls, carrier: str) -> Rules:
        return cls(
            Rule(f"{carrier}.framing", "error", "A datagram holds whole pieces, and fragments fit together"),
            Rule(f"{carrier}.foreign", "note", "A datagram between the same ports is of another protocol"),
            Rule(f"{carrier}.incomplete", "note", "The capture has only some fragments of a message"),
            Rule(f"{carrier}.limit", "note", "A message or a datagram is past netcord's limit"),
        )
