"""Telling wspong from other CBOR in WebSocket, in bits of evidence."""

from __future__ import annotations

from dissectors.toolkit import CERTAIN, LIKELY, RULED_OUT, Message, Protocol, Sample, Side
from dissectors.wspong import rules
from dissectors.wspong.messages import MAP, PLAUSIBLE_TIMES, sound_fields

WEIGHED_MESSAGES = 48
"""How many messages of each side are weighed."""
JUNK = -8.0
JUNK_TO_RULE_OUT = 16
LONGEST_STEP = 0.1
"""How far the ball moves between two updates that plainly belong together."""
SHORTEST_WITH_FLOATS = 10
"""Bytes of an update. A shorter one is a few small integers, which could be anything."""


def weigh_traffic(protocol: Protocol, sample: Sample) -> float:
    """One side that is plainly wspong is enough, as the other may be the bug."""
    scores = [_Tally(protocol, sample, "client").total, _Tally(protocol, sample, "server").total]
    if max(scores) >= CERTAIN:
        return max(scores)
    return RULED_OUT if sum(scores) <= JUNK * JUNK_TO_RULE_OUT else max(sum(scores), 0.0)


class _Tally:
    def __init__(self, protocol: Protocol, sample: Sample, side: Side) -> None:
        self.total = 0.0
        self._midway = not sample.link.from_start
        self._count = 0
        self._latest: dict[str, Message] = {}
        self._went_up = False
        self._for_inputs = self._credited = 0.0
        reader = protocol.reader(sample.link.peer(side))
        for chunk in sample.chunks:
            if chunk.side != side:
                continue
            if isinstance(chunk.data, int):
                self._midway = True
                continue
            (piece,) = reader.feed(chunk.data)
            if isinstance(piece, Message):
                self.total += self._weigh(piece, self._latest.get(piece.type))
                self._latest[piece.type] = piece
            else:
                self.total += JUNK
            self._count += 1
            if self.total >= CERTAIN or self._count == WEIGHED_MESSAGES:
                break

    def _weigh(self, message: Message, previous: Message | None) -> float:
        kind, fields, broken = message.type, message.fields, {fault.rule.name for fault in message.faults}
        if message.codec.dialect is MAP and len(fields) > 1 and "missing-field" not in broken:
            return CERTAIN
        if kind == "HELLO" and not self._count:
            if not broken:
                return CERTAIN
            near_miss = len(sound_fields(message)) == len(fields) - 1 and fields.get("version") in (2, 3, 4)
            return LIKELY if near_miss and len(broken) == 1 and isinstance(fields.get("id"), str) else 0.0
        if broken or kind == "HELLO":
            return 0.0 if broken == {"range"} and kind in rules.POSITIONS else JUNK
        if kind in rules.POSITIONS:
            if len(message.raw) < SHORTEST_WITH_FLOATS:
                return 0.0
            if previous is None or previous.faults:
                return LIKELY
            return 12.0 if abs(fields["ball_x"] - previous.fields["ball_x"]) < LONGEST_STEP else 2.0
        if kind in rules.INPUTS:
            return self._weigh_input(message, previous)
        if previous is not None:
            return JUNK if kind == "LOCAL_GAME_START" else 0.0
        if kind in rules.STARTS and fields["starting_time"] in PLAUSIBLE_TIMES:
            return 40.0 if kind == "REMOTE_GAME_START" else 12.0
        return 4.0

    def _weigh_input(self, message: Message, previous: Message | None) -> float:
        """Any protocol may send [0] and [1]. It takes a -1 too, and a reason why HELLO is missing."""
        self._went_up |= -1 in message.fields.values()
        self._for_inputs += 2.0 if message == previous else 10.0
        telling = self._went_up or message.codec.dialect is MAP
        earned = min(self._for_inputs, 40.0 if telling and self._midway else 16.0)
        gained = earned - self._credited
        self._credited = earned
        return gained
