"""What the limits on memory are written with."""

from __future__ import annotations

from typing import Any

KIB = 1024
MIB = 1024 * KIB


def forget_oldest(table: dict[Any, Any], most: int) -> None:
    """Remove a table's first entries until it has at most `most`."""
    while len(table) > most:
        del table[next(iter(table))]
