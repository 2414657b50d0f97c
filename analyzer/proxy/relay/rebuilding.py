"""Putting what the rules have decided back through a connection's carriers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

from analyzer.proxy.rules.transit import Decision
from analyzer.sessions.decoder import Decoder
from analyzer.sessions.events import Event
from dissectors.toolkit import Message
from dissectors.toolkit.carrying.carrier import Payload, Unit
from dissectors.toolkit.carrying.stack import Replacement, rebuilt_payloads

REMEMBERED_TYPES = 64
Redo = Callable[[list[bytes], float], list[bytes]]
"""Gives the writes for a held message again, with other payloads in its place."""


class Outgoing(NamedTuple):
    """What is to be delivered for one message, or for one unit of the bottom carrier."""

    writes: list[bytes]
    decision: Decision | None
    """It says when and how they go, and what they set off."""
    redo: Redo | None = None


@dataclass(slots=True)
class RebuildState:
    """How far one direction has come. The connections of one session share this."""

    has_passed_part: bool = False
    """Whether the receiver has the start of a message, so that its rest must go as it came."""
    owes_part: bool = False
    """Whether the start of a message was kept back, so that its rest must be rebuilt."""
    overtaken: list[bytes] = field(default_factory=list)
    """The payloads of a polled message that waits to go after the next."""
    likes: dict[str | None, Unit] = field(default_factory=dict)
    """The unit of the latest message of each type."""

    @property
    def is_owing(self) -> bool:
        return self.owes_part or bool(self.overtaken)


class Rebuilder:
    """Writes one direction of a connection that has carriers.

    Above a reliable carrier it stops short: its writes are then payloads, each like its unit, which that
    carrier numbers only when they are due.
    """

    def __init__(self, decoder: Decoder, end: int, progress: RebuildState) -> None:
        self.stack = stack = decoder.channel.stack
        self.is_nested = len(stack.layers) > 1 or decoder.channel.link.is_stream
        """Whether a message may span several units of the bottom carrier."""
        self.is_plain = not (self.is_nested or decoder.states)
        """Whether each payload of the bottom carrier stands by itself."""
        self._progress = progress
        self._decoder = decoder
        self._end = end
        self._sender = decoder.directions[end].peer
        self._floor = int(stack.layers[0].carrier.reliable and decoder.channel.transport == "udp")
        self._likes = progress.likes
        self._is_polled = stack.layers[0].carrier.opening

    @property
    def has_passed_part(self) -> bool:
        return self._progress.has_passed_part

    @property
    def is_needed(self) -> bool:
        """Whether traffic must go through it even if no rule acts."""
        for layer in self.stack.layers:
            if (writer := layer.writers[self._end]) and writer.rewrites:
                return True
        return self._progress.is_owing or self._peers_disagree()

    def _peers_disagree(self) -> bool:
        """Whether the peers have heard different values for something that a carrier follows."""
        if not self._decoder.states:
            return False
        sender, receiver = (self._decoder.states.state_of(one.peer) for one in self._decoder.directions)
        return sender.values != receiver.values

    @property
    def due(self) -> float:
        due = inf
        for layer in () if self._is_polled else self.stack.layers[self._floor :]:
            if (writer := layer.writers[self._end]) and writer.due < due:
                due = writer.due
        return due

    def is_alone(self, event: Event, write: bytes | None) -> bool:
        """Whether a write is exactly this event's message, and has no bearing on any other."""
        unit = event.unit
        return self.is_plain and unit is not None and unit.wire == write and self._is_lone(unit, event)

    def _is_lone(self, root: Unit, event: Event) -> bool:
        progress = self._progress
        if root.handshake or self._is_polled or progress.overtaken or progress.has_passed_part:
            return False
        return event.unit is root and event.kind == root.kind == "message"

    def follow(self, events: Sequence[Event], *, were_rebuilt: bool) -> None:
        """Take note of what the sender's latest write has given."""
        if self._decoder.states:
            self._decoder.states.deliver(self._sender)
        for event in events:
            message = event.message
            if (
                message
                and event.unit
                and (len(self._likes) < REMEMBERED_TYPES or message.type in self._likes)
            ):
                self._likes[message.type] = event.unit
        if self.is_nested:
            reader = self._decoder.directions[self._end].reader
            is_partial = bool(reader and reader.pending) or any(
                layer.pending(self._end) for layer in self.stack.layers[1:]
            )
            self._progress.has_passed_part = is_partial and (self.has_passed_part or not were_rebuilt)
            self._progress.owes_part = is_partial and not self.has_passed_part

    def decide(
        self, root: Unit, events: Sequence[Event], consult: Callable[[Event], Decision | None], now: float
    ) -> Outgoing:
        """Put the events that ended in a bottom unit to the rules."""
        states = self._decoder.states
        if not states or not (messages := [event.message for event in events if event.message]):
            return self._decide(root, events, consult, now)
        # They are written by what the receiver knows before it has them.
        states.deliver(self._sender, messages[0], inclusive=False)
        outcome = self._decide(root, events, consult, now)
        if outcome.redo:
            known = dict(states.state_of(self._sender.other).values)
            outcome = outcome._replace(redo=partial(self._redo_knowing, known, outcome.redo))
        states.deliver(self._sender, messages[-1])
        return outcome

    def _redo_knowing(
        self, known: dict[object, Any], redo: Redo, payloads: list[bytes], now: float
    ) -> list[bytes]:
        """A held message is written by what the receiver knew when it was its turn."""
        state = self._sender.other.state
        assert state is not None
        latest, state.values = state.values, known
        try:
            return redo(payloads, now)
        finally:
            state.values = latest

    def _decide(
        self, root: Unit, events: Sequence[Event], consult: Callable[[Event], Decision | None], now: float
    ) -> Outgoing:
        if len(events) == 1 and self._is_lone(root, events[0]):
            return self.decide_one(root, consult(events[0]), now)
        if self.has_passed_part:
            return Outgoing(self._written(root, [(root, [root.payload])], now, False), None)
        tops: list[Replacement] = []
        decided: list[tuple[int, Decision]] = []
        for unit, same in groupby(events, attrgetter("unit")):
            group = list(same)
            is_open = not (unit.handshake or unit.kind in ("other", "gap"))
            decisions = [consult(one) if is_open and one.kind != "absorbed" else None for one in group]
            decision = decisions[0] if len(group) == 1 else _merged_pieces(group, decisions)
            if decision:
                decided.append((len(tops), decision))
                payloads = payloads_of(decision)
            elif unit.kind == "stream":
                payloads = [data] if (data := b"".join(one.raw for one in group)) else []
            else:
                payloads = [unit.payload]
            if is_open and unit.kind != "absorbed" and (self._is_polled or self._progress.overtaken):
                payloads = self._reordered(unit, payloads, decision)
            tops.append((unit, payloads))
        if not decided:
            return Outgoing(self._written(root, tops, now, False), None)
        index, decision = next((one for one in decided if one[1].held), decided[0])
        if len(decided) > 1:
            decision = _merged(decision, [one for _, one in decided])
        writes = self._written(root, tops, now, decision.held or decision.reordered)
        return Outgoing(writes, decision, partial(self._redo, root, tops, index) if decision.held else None)

    def decide_one(self, root: Unit, decision: Decision | None, now: float) -> Outgoing:
        """The usual unit, which is one whole message."""
        if decision and decision.is_simple and not self._floor:
            return Outgoing(root.layer.writer(self._end).relay(root, [decision.raw], now), decision)
        tops = [(root, payloads_of(decision) if decision else [root.payload])]
        if decision and decision.held:
            return Outgoing(
                self._written(root, tops, now, True), decision, partial(self._redo, root, tops, 0)
            )
        return Outgoing(self._written(root, tops, now, decision is not None and decision.reordered), decision)

    def new(self, content: Message | bytes, now: float, opposite: Rebuilder | None) -> list[bytes]:
        """The writes for a message of the proxy's own. It travels like the last one of its type, which on
        a carrier with channels may be one that went the opposite way."""
        raw, like = (
            (content, None) if isinstance(content, bytes) else (content.raw, self._likes.get(content.type))
        )
        if self._floor and opposite and not (like or isinstance(content, bytes)):
            like = opposite._likes.get(content.type)
        protocol = self._decoder.channel.protocol
        type = protocol.message_type() if protocol and (protocol.declared or not self._likes) else ""
        writes = self.stack.send(self._end, raw, like, now, self._floor, type)
        if self._floor and like:
            return [one if isinstance(one, Payload) else Payload.of(one, like.bottom) for one in writes]
        if self._floor and protocol and (channel := protocol.channel_for(raw)):
            return [Payload.of(one, Unit("message", channel=channel, reliable=True)) for one in writes]
        return writes

    def take_answers(self) -> Sequence[bytes]:
        """What the sender is to be told in the receiver's name."""
        writer = self.stack.layers[0].writer(self._end)
        answers, writer.answers = writer.answers, ()
        return answers

    def tick(self, now: float) -> list[bytes]:
        return self._from_writers(lambda writer: writer.tick(now) if writer.due <= now else [], now)

    def close(self, now: float) -> list[bytes]:
        return self._from_writers(lambda writer: writer.close(now), now)

    def _reordered(self, unit: Unit, payloads: list[bytes], decision: Decision | None) -> list[bytes]:
        """No poll can overtake another, so it is their messages that change places."""
        earlier, self._progress.overtaken = self._progress.overtaken, []
        if decision and decision.reordered and self._is_polled and not decision.held:
            decision.reordered = False
            if not earlier:
                self._progress.overtaken = [Payload.of(payload, unit) for payload in payloads]
                return []
        return payloads + earlier

    def _from_writers(self, ask: Callable[..., list[bytes]], now: float) -> list[bytes]:
        stack, end = self.stack, self._end
        return [
            write
            for index in reversed(range(self._floor, len(stack.layers)))
            for write in stack.pass_down(end, index, ask(stack.layers[index].writer(end)), now, self._floor)
        ]

    def _written(self, root: Unit, tops: list[Replacement], now: float, moved: bool) -> list[bytes]:
        payloads = rebuilt_payloads(self._end, root, tops, now, moved=moved)
        if self._floor:
            return [one if isinstance(one, Payload) else Payload.of(one, root) for one in payloads]
        return root.layer.writer(self._end).relay(root, payloads, now, moved=moved)

    def _redo(
        self, root: Unit, tops: list[Replacement], index: int, payloads: list[bytes], now: float
    ) -> list[bytes]:
        return self._written(root, [*tops[:index], (tops[index][0], payloads), *tops[index + 1 :]], now, True)


def payloads_of(decision: Decision) -> list[bytes]:
    return [] if decision.dropped else [decision.raw] * (1 if decision.held else decision.copies)


def _merged_pieces(events: Sequence[Event], decisions: Sequence[Decision | None]) -> Decision | None:
    """The decision for one payload that holds several messages. It stays one payload."""
    if not (decided := [decision for decision in decisions if decision]):
        return None
    whole = _merged(decided[0], decided)
    parts = [
        part
        for event, decision in zip(events, decisions, strict=True)
        for part in (payloads_of(decision) if decision else [event.raw])
    ]
    whole.raw, whole.message, whole.dropped = b"".join(parts), None, not parts
    return whole


def _merged(first: Decision, decisions: Sequence[Decision]) -> Decision:
    """Messages that travel together are delayed, held and reordered together."""
    whole = Decision(first.event)
    whole.raw, whole.message = first.raw, first.message
    for decision in decisions:
        whole.seconds = max(whole.seconds, decision.seconds)
        whole.piece_size = whole.piece_size or decision.piece_size
        whole.reordered |= decision.reordered
        whole.held |= decision.held
        whole.ending = whole.ending or decision.ending
        whole.ended_by = whole.ended_by or decision.ended_by
        whole.injections += decision.injections
        whole.held_by = whole.held_by or decision.held_by
        whole.is_simple &= decision.is_simple
    return whole
