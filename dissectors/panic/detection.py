"""How much a connection's first traffic looks like Panic."""

from __future__ import annotations

import re

from dissectors.panic.messages import (
    DIRECTIONS,
    DRIVE,
    QUIT,
    SHOOT,
    UPDATE_AMMO,
    Action,
    CreatePiece,
    Event,
    GameState,
)
from dissectors.panic.plausibility import TYPICAL, plausibility
from dissectors.toolkit import (
    CERTAIN,
    FAMILIAR_HINT,
    LIKELY,
    RULED_OUT,
    Message,
    Protocol,
    Sample,
    weigh_in_order,
)

GLANCE = 1100
"""Bytes in which the longest GAME_STATE leaves room for the next message."""
SENSELESS = -1.0
NEAR_ID = 16
"""Large ids count only where they are handed out in a series."""
_PROMISING = re.compile(rb"\0\0|\A..[\x01\x02][\x01-\x04]", re.DOTALL)
"""A small number in 32 bits, or a drive or shot. Most other traffic is turned away by this alone."""


class PanicWeigher:
    """Weighs one side's messages in order. Any array of small integers decodes, but doesn't make a game."""

    def __init__(self) -> None:
        self._latest: Message | None = None
        self._has_quit = False

    def __call__(self, message: Message) -> float:
        before, self._latest = self._latest, message
        if isinstance(before, GameState) and not _is_ammo(message):
            return SENSELESS
        if isinstance(before, Action) and before.player_id != message.fields["player_id"]:
            return SENSELESS
        weight = plausibility(message)
        return weight if self._is_telling(message, before) else min(weight, 0.0)

    def _is_telling(self, message: Message, before: Message | None) -> bool:
        if isinstance(message, Action):
            if message.action_type == QUIT and not self._has_quit:
                self._has_quit = True
                return message.direction < len(DIRECTIONS)
            return message.action_type in (DRIVE, SHOOT)
        if isinstance(message, CreatePiece):
            in_series = isinstance(before, CreatePiece) and abs(message.piece_id - before.piece_id) <= NEAR_ID
            return message.y > 0 and (in_series or plausibility(message) >= TYPICAL)
        if isinstance(message, GameState):
            return bool(message.map_id or message.map_version or message.tank_ids)
        return True


def _is_ammo(message: object) -> bool:
    return isinstance(message, Event) and message.event_type == UPDATE_AMMO


def weigh_traffic(protocol: Protocol, sample: Sample) -> float:
    sent = b""
    for _, data, _ in sample.chunks:
        if len(sent) < GLANCE and isinstance(data, bytes):
            sent += data
    if sample.familiar and not sent:
        # A late joiner to whom the real server says nothing is part of the match all the same.
        return LIKELY - FAMILIAR_HINT
    if not _PROMISING.search(sent, 0, GLANCE):
        return RULED_OUT if len(sent) >= GLANCE else 0.0
    evidence = weigh_in_order(protocol, sample, lambda: plausibility if sample.familiar else PanicWeigher())
    told = [data[:GLANCE] for side, data, _ in sample.chunks if side == "server" and isinstance(data, bytes)]
    if evidence < CERTAIN and sample.link.from_start and told and told[0].startswith(b"\x01"):
        return max(evidence, _weigh_opening(protocol, told))
    return evidence


def _weigh_opening(protocol: Protocol, writes: list[bytes]) -> float:
    """The joining sequence gives the game away, however large its ids are or faulty the rest is."""
    state, *rest = protocol.decode([b"".join(writes)[:GLANCE]], "server")
    if isinstance(state, GameState) and state.tank_ids:
        if rest and _is_ammo(rest[0]) and not rest[0].faults:
            return CERTAIN
        if state.raw == writes[0] and plausibility(state) >= TYPICAL:
            return LIKELY
    return RULED_OUT
