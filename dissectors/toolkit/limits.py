"""What the limits on memory are written with."""

from __future__ import annotations

from itertools import islice
from typing import Any

KIB = 1024
MIB = 1024 * KIB


def forget_oldest(table: dict[Any, Any], most: int) -> None:
    """Remove a table's first entries until it has at most `most`."""
    if len(table) > most:
        for key in list(islice(table, len(table) - most)):
            del table[key]
