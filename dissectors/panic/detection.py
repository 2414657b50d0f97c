"""How much a connection's first traffic looks like Panic."""

from __future__ import annotations

import re

from dissectors.panic.messages import UPDATE_AMMO, Event, GameState
from dissectors.panic.plausibility import TYPICAL, plausibility, testimony
from dissectors.toolkit import CERTAIN, FAMILIAR_HINT, LIKELY, RULED_OUT, Protocol, Sample, weigh_with_witness

GLANCE = 1100
"""Bytes in which the longest GAME_STATE leaves room for the next message."""
_PROMISING = re.compile(rb"\0\0|\A..[\x01\x02][\x01-\x04]", re.DOTALL)
"""A small number in 32 bits, or a drive or shot. Most other traffic is turned away by this alone."""


def weigh_traffic(protocol: Protocol, sample: Sample) -> float:
    writes = [(side, data[:GLANCE]) for side, data, _ in sample.chunks if isinstance(data, bytes)]
    if sample.familiar and not writes:
        # A late joiner to whom the real server says nothing is part of the match all the same.
        return LIKELY - FAMILIAR_HINT
    sent = b"".join(data for _, data in writes)
    if not _PROMISING.search(sent[:GLANCE]):
        return RULED_OUT if len(sent) >= GLANCE else 0.0
    evidence = weigh_with_witness(protocol, sample, lambda: plausibility if sample.familiar else testimony)
    told = [data for side, data in writes if side == "server"]
    if evidence < CERTAIN and sample.link.from_start and told and told[0].startswith(b"\x01"):
        return max(evidence, _weigh_opening(protocol, told))
    return evidence


def _weigh_opening(protocol: Protocol, writes: list[bytes]) -> float:
    """The joining sequence gives the game away, however large its ids are or faulty the rest is."""
    state, *rest = protocol.decode([b"".join(writes)[:GLANCE]], "server")
    if isinstance(state, GameState) and state.tank_ids:
        if rest and isinstance(rest[0], Event) and rest[0].event_type == UPDATE_AMMO and not rest[0].faults:
            return CERTAIN
        if state.raw == writes[0] and plausibility(state) >= TYPICAL:
            return LIKELY
    return RULED_OUT
