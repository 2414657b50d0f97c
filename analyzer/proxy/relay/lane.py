"""The deciding half of one direction: it matches events to bytes, and puts whole messages to the rules.

Bytes that the decoder has made no event of yet are either all withheld, or have all been sent on. In
the second case the receiver is in the middle of a message, and nothing may come between its bytes.
"""

from __future__ import annotations

from collections import Counter
from itertools import groupby
from math import inf
from typing import TYPE_CHECKING

from analyzer.proxy.limits import STALL_SECONDS, WAITING_INJECTIONS
from analyzer.proxy.relay.framing import Framer, merged
from analyzer.proxy.relay.outlet import Outlet
from analyzer.proxy.rules.transit import Decision
from analyzer.recordings.marks import Mark, Marks
from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import NetcordError

if TYPE_CHECKING:
    from analyzer.proxy.relay.connection import Relay
    from analyzer.proxy.rules.handlers import Handler

_HANDSHAKE = ("UPGRADE", "ACCEPT", "REFUSE")


class Lane:
    """What `end` sends."""

    def __init__(self, relay: Relay, end: int) -> None:
        self.relay = relay
        self.end = end
        self.outlet = Outlet(relay, end)
        self.framer = Framer(masked=end == 0)
        self.marks = Marks()
        self.withheld = bytearray()
        self.waiting: list[bytes] = []
        """Injections, until the receiver has the rest of a message."""
        self.alarm = inf
        self.frame = 0
        """Of the latest bytes, and their time."""
        self.time = 0.0
        self._batch: list[Event] = []
        self._ranks: dict[Event, int] | None = None

    @property
    def is_clear(self) -> bool:
        """Whether bytes could go straight through."""
        outlet = self.outlet
        return not (
            self.withheld
            or self.waiting
            or outlet.is_closing
            or outlet.queue.parcels
            or outlet.overtaken
            or self.framer.rewriting
        )

    def take(self, events: list[Event], data: bytes | None, now: float) -> None:
        """The decoder has made these events, after being fed `data`, which nobody has been sent yet."""
        relay, withheld = self.relay, self.withheld
        pending = relay.pending(self.end)
        self._batch, self._ranks = events, None
        if len(events) == 1 and not (pending or withheld or self.outlet.is_closing):
            event = events[0]
            if event.kind == "message" and data == (event.unit.wire if event.unit else event.raw):
                self._forward_one(event, now)
                return
        if relay.transport == "udp":
            for event in events if self.marks.frames else ():
                self.marks.apply(event)
            self._forward([e for e in events if data is not None and e.frame == self.frame], now)
            return
        data = data or b""
        gone = pending - len(withheld) - len(data)
        unit = None
        for event in events:
            if event.unit is None:
                gone += len(event.raw)
            elif event.unit is not unit:
                unit = event.unit
                gone += len(unit.wire)
        if gone > 0:
            fresh = self._finish_begun(events, gone, data, now)
            if fresh is None:
                return
            events = fresh
        self._forward(events, now)
        if pending or withheld:
            withheld += data
            del withheld[: max(len(withheld) - pending, 0)]
            self._wait_for_rest(now)

    def inject(self, wire: bytes, now: float) -> bool:
        """Send bytes between two messages. False if they must wait for the end of one."""
        outlet = self.outlet
        if outlet.is_closing:
            raise NetcordError("that direction of the connection is closed")
        if outlet.is_full or len(self.waiting) >= WAITING_INJECTIONS:
            raise NetcordError("too much is waiting for that peer already")
        if self.relay.pending(self.end) > len(self.withheld):
            self.waiting.append(wire)
            return False
        outlet.send(wire, now, now)
        return True

    def advance(self, now: float) -> None:
        self._wait_for_rest(now)

    def give_up_waiting(self, now: float) -> None:
        if self.withheld:
            data = bytes(self.withheld)
            self.withheld.clear()
            self._pass_part(data, now)

    def _wait_for_rest(self, now: float) -> None:
        # Part of a frame is of no use to a WebSocket, whose other frames aren't kept waiting by it.
        # Two letters begin no frame, but HTTP or something else altogether.
        if self.withheld and (not self.relay.is_websocket or self.withheld[:2].isalpha()):
            chain = self.relay.board.chain
            if len(chain.plain_delays) == len(chain.active) or now >= self.time + STALL_SECONDS:
                self.give_up_waiting(now)
            else:
                self.relay.board.wake(self, self.time + STALL_SECONDS)

    def _finish_begun(self, events: list[Event], gone: int, data: bytes, now: float) -> list[Event] | None:
        """The first `gone` bytes of the events were sent earlier. Send the rest of the message that they
        end in, and return the events after it, or None if it hasn't ended."""
        rest = count = 0
        unit = None
        for event in events:
            if event.unit is None or event.unit is not unit:
                if gone <= 0:
                    break
                unit = event.unit
                size = len(unit.wire if unit else event.raw)
                # A ping between two fragments comes out before the message that began earlier.
                if unit and unit.kind == "control" and event.frame == self.frame and unit.wire in data:
                    rest += size
                else:
                    gone -= size
            count += 1
        if part := data if gone > 0 else data[: rest - gone]:
            self._pass_part(part, now)
        for event in events[:count] if self.marks.frames else ():
            self.marks.apply(event)
        if gone > 0:
            return None
        waiting, self.waiting = self.waiting, []
        for wire in waiting:
            self.outlet.send(wire, now, now)
        return events[count:]

    def _pass_part(self, data: bytes, now: float) -> None:
        """Send part of a message, which only a delay can apply to."""
        relay, due = self.relay, now
        if plain_delays := relay.board.chain.plain_delays:
            channel = relay.channel
            event = Event("data", self.time, self.frame, channel, relay.peer(self.end), data)
            if decision := self._consult(event, plain_delays):
                due = self.time + decision.seconds
                if event.proxy and not relay.is_undecided:
                    self.marks.add(self.frame, Mark(data, None, event.proxy))
        self.outlet.send(data, due, now)

    def _consult(self, event: Event, handlers: list[Handler]) -> Decision | None:
        relay = self.relay
        decision = relay.board.chain.run(event, relay.states, handlers)
        if decision is None or not (decision.sources or decision.injections):
            return None
        if decision.sources:
            event.proxy = decision.interference()
            self._note(event)
        return decision

    def _note(self, event: Event) -> None:
        relay, interference = self.relay, event.proxy
        assert interference is not None
        if relay.is_undecided:
            self.marks.add(event.frame, Mark(event.raw, self._rank(event), interference))
        if recorder := relay.board.recorder:
            recorder.interfered(event, self._rank(event))
        relay.connection.altered(self.end, event.message or event.raw, interference, event.time, event.frame)

    def _rank(self, event: Event) -> int | None:
        if event.channel.protocol is None and event.unit is None:
            return None
        if self._ranks is None:
            seen: Counter[tuple[int, bytes]] = Counter()
            self._ranks = {}
            for one in self._batch:
                self._ranks[one] = seen[one.frame, one.raw]
                seen[one.frame, one.raw] += 1
        return self._ranks.get(event)

    def _forward_one(self, event: Event, now: float) -> None:
        """One whole message in one write, which is by far the commonest case."""
        decision = self._consult(event, self.relay.board.chain.active)
        wire = (
            self.framer.relayed(event.unit, decision)
            if event.unit
            else decision.raw
            if decision
            else event.raw
        )
        if self.outlet.overtaken or (decision and not decision.is_simple):
            self._schedule(wire, decision, [], now, now)
        else:
            self.outlet.send(wire, now + decision.seconds if decision else now, now)

    def _forward(self, events: list[Event], now: float) -> None:
        """Messages that came in one write and share their time leave in one write."""
        handlers = self.relay.board.chain.active
        run: list[bytes] = []
        run_due, frame = now, 0
        for _, pieces in groupby(events, lambda event: id(event.unit or event)):
            group = list(pieces)
            unit = group[0].unit
            if run and group[0].frame != frame:
                self.outlet.send(b"".join(run), run_due, now)
                run.clear()
            frame = group[0].frame
            if self.outlet.is_closing:
                self._miss(group)
            elif unit:
                decisions = [
                    None if unit.type in _HANDSHAKE else self._consult(one, handlers) for one in group
                ]
                decision = decisions[0] if len(group) == 1 else merged(group, decisions)
                run_due = self._schedule(self.framer.relayed(unit, decision), decision, run, run_due, now)
            # With no bytes it is only a finding, unless it is an empty datagram.
            elif group[0].raw or self.relay.transport == "udp":
                decision = self._consult(group[0], handlers)
                run_due = self._schedule(
                    decision.raw if decision else group[0].raw, decision, run, run_due, now
                )
        if run:
            self.outlet.send(b"".join(run), run_due, now)

    def _schedule(
        self, wire: bytes, decision: Decision | None, run: list[bytes], run_due: float, now: float
    ) -> float:
        """Add to the run of bytes that leave together, or end it. Returns the run's time."""
        outlet = self.outlet
        due = max(decision.event.time + decision.seconds, now) if decision and decision.seconds else now
        is_simple = decision is None or decision.is_simple
        if run and (due != run_due or not (is_simple or (decision and decision.only_dropped))):
            outlet.send(b"".join(run), run_due, now)
            run.clear()
        if is_simple and not outlet.overtaken:
            run.append(wire)
        elif decision is None or is_simple:
            outlet.send(wire, due, now)
            outlet.send_overtaken(due, now)
        else:
            if not decision.dropped and (parcel := outlet.send_specially(wire, decision, due, now)):
                self.relay.board.breakpoints.add(self, parcel, decision)
            self.relay.additions.follow_up(self, decision, due, now)
        return due

    def _miss(self, events: list[Event]) -> None:
        for event in events:
            event.proxy = Interference(["drop"], [], None, notes=["the connection was closing"])
            self._note(event)
