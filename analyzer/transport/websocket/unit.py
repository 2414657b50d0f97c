"""What the WebSocket layer makes of a stream."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from dissectors.toolkit import Fault

NO_FIELDS: dict[str, Any] = {}
"""Shared by every unit that has none, so never to be changed."""


@dataclass(slots=True)
class Unit:
    """A piece of one direction. Every byte that was fed is in the `wire` of exactly one unit."""

    kind: Literal["message", "control", "data"]
    type: str
    """`binary` or `text`; UPGRADE, ACCEPT, REFUSE, PING, PONG or CLOSE; empty for data."""
    payload: bytes
    """Unmasked, joined and inflated, as far as that could be done."""
    wire: bytes
    """As sent. Control frames that came between a message's fragments are earlier units."""
    faults: Sequence[Fault]
    fields: dict[str, Any]
    compressed: bool


def data_unit(wire: bytes, faults: Sequence[Fault] = (), payload: bytes = b"") -> Unit:
    return Unit("data", "", payload or wire, wire, faults, NO_FIELDS, False)
