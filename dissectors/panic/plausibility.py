"""How believable a decoded message is, in bits.

Nearly any bytes decode as Panic. What tells it from other traffic, and one layout from another, is that
its numbers are small: read at the wrong offset or in the wrong order, they grow by whole bytes.
"""

from __future__ import annotations

from dissectors.panic.messages import DRIVE, MOVE, QUIT, SHOOT, Action, CreatePiece, Event, GameState
from dissectors.toolkit import Message

TYPICAL = 20.0
"""A message with nothing odd about it has at least this."""
FAULT = 26.0
"""What a fault costs. It leaves even a typical message implausible."""


def plausibility(message: Message) -> float:
    faulty = any(fault.rule.level != "note" for fault in message.faults)
    return _size_score(message) - FAULT * faulty


def _size_score(message: Message) -> float:
    if isinstance(message, Event):
        value_cost = 8 if message.event_type == MOVE else 6
        return 24.0 - value_cost * _surplus(message.value) - 5 * _surplus(message.piece_id)
    if isinstance(message, Action):
        cost = 5 * _surplus(message.player_id) + 4 * _surplus(message.piece_id)
        if message.action_type in (DRIVE, SHOOT):
            return 22.0 - cost
        if message.action_type == QUIT:
            return 18.0 - cost
        # Any pair of small 32-bit integers reads as an ACTION of no type.
        return (1.0 if message.piece_id else 6.0) - cost if any(message.raw) else 0.0
    if isinstance(message, CreatePiece):
        score = 22.0 - 6 * _surplus(message.value) - 4 * _surplus(message.piece_id)
        if message.y:
            return score
        # Any four small 32-bit integers read as one in the top row, and 11 bytes of a padded one as one
        # in the corner.
        return score - 2 if message.x else min(score, score / 8)
    assert isinstance(message, GameState)
    if not message.tank_ids:
        # The first 6 bytes of a padded one read like this, as does player 1's little-endian ACTION.
        return 10.0 - 5 * _surplus(message.player_id)
    surplus = _surplus(message.player_id) + max(map(_surplus, message.tank_ids))
    return 24.0 - 5 * surplus if surplus else 32.0


def _surplus(number: int) -> int:
    """How many bytes it needs beyond the first."""
    return max(abs(number).bit_length() - 1, 0) // 8
