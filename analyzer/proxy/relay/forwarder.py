"""One direction of a relayed connection: it puts whole messages to the rules, and accounts for their bytes.

Bytes that are in no event yet are either all withheld, or have all been sent on. In the second case the
receiver is in the middle of a message, and nothing may come between its bytes. Counting is enough to tell
the two apart. Say that 3 bytes of a message went by before there was a rule, and a write now brings its
other 5 and a whole second message of 4. The events hold 12 bytes and the write 9, so the first 3 are gone:
the first message is finished as it came, and only the second goes to the rules.
"""

from __future__ import annotations

import typing
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from math import inf

from analyzer.proxy.relay.context import RelayContext
from analyzer.proxy.relay.queues import OutputQueue, QueueEntry
from analyzer.proxy.relay.rebuilding import Outgoing, Rebuilder, payloads_of
from analyzer.proxy.rules.handlers import Handler
from analyzer.proxy.rules.transit import Decision
from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import NetcordError, forget_oldest
from dissectors.toolkit.carrying.carrier import Unit

STALL_SECONDS = 1.1
"""A little over a reader's usual idle time, so that the reader has its say first."""
WAITING_INJECTIONS = 256
REMEMBERED_ACTS = 4096


FollowUp = Callable[["Forwarder", OutputQueue, QueueEntry | None, Outgoing, float, float], None]
"""Carries out what a decision sets off beyond its own message: a breakpoint, injections or a close."""


class Interceptor(typing.Protocol):
    """What takes over the datagrams of a carrier that acknowledges and resends."""

    intercepts: bool

    def take(self, forwarder: Forwarder, events: list[Event], datagram: bytes, now: float) -> None: ...

    def add(self, end: int, payloads: Iterable[bytes], due: float, now: float) -> None: ...

    def close(self, now: float) -> None: ...


class Forwarder:
    """Forwards what `end` sends."""

    def __init__(self, relay: RelayContext, end: int, follow_up: FollowUp) -> None:
        self._follow_up = follow_up
        self.reliable: Interceptor | None = None
        self.relay = relay
        self.end = end
        self.output = OutputQueue(relay, end, ordered=relay.transport == "tcp")
        self.rebuilder: Rebuilder | None = None
        """There is one if the connection has carriers."""
        self.withheld = bytearray()
        self.waiting: list[bytes] = []
        """Injections wait here until the receiver has the rest of a message."""
        self.alarm = inf
        self.frame = 0
        self.time = 0.0
        """The latest bytes came in this frame, and at this time."""
        self.early_acts: dict[Unit | int, Event] = {}
        """What the rules did to a unit or to a whole write, by its frame, before its events were made."""
        self._batch: list[Event] = []
        self._ranks: dict[Event, int] | None = None

    @property
    def is_clear(self) -> bool:
        """Whether bytes could go straight through."""
        output, rebuilder = self.output, self.rebuilder
        if self.withheld or self.waiting or output.is_closing or output.queue.entries or output.overtaken:
            return False
        reliable = self.reliable
        return not (rebuilder and (rebuilder.is_needed or (reliable and reliable.intercepts)))

    def take(self, events: list[Event], data: bytes | None, now: float) -> None:
        """The decoder has made these events, after being fed `data`, which nobody has been sent yet."""
        relay, withheld, rebuilder = self.relay, self.withheld, self.rebuilder
        self.begin(events)
        if relay.transport == "udp":
            self._take_datagram(events, data, now)
            return
        pending = relay.connection.pending(self.end)
        is_between = not (pending or withheld or self.waiting or self.output.is_closing)
        if rebuilder and is_between and len(events) == 1 and rebuilder.is_alone(events[0], data):
            self._forward_carried(rebuilder, events[0], now)
            return
        is_sent, data = data is None and not withheld, data or b""
        # A control between two fragments has no bytes of its own. An earlier one was relayed in its turn.
        groups = [one for one in _grouped(events) if one[0].frame >= self.frame or _size(one)]
        gone = pending - len(withheld) - len(data) + sum(map(_size, groups))
        if gone > 0:
            fresh = self._finish_begun(groups, gone, data, now)
            if fresh is None:
                if rebuilder:
                    rebuilder.follow(events, were_rebuilt=False)
                return
            groups = fresh
        self._forward(groups, now)
        if rebuilder:
            rebuilder.follow(events, were_rebuilt=not is_sent)
            relay.scheduler.wake(self, rebuilder.due)
        if pending or withheld:
            withheld += data
            del withheld[: max(len(withheld) - pending, 0)]
            self._wait_for_rest(now)
        if self.waiting and not self._is_mid_message():
            self._send_waiting(now)

    def follow(self, events: list[Event], now: float) -> None:
        """The decoder has made these events of bytes that came earlier."""
        if self.withheld or self.waiting:
            self.take(events, None, now)
            return
        if self.early_acts:
            self.recall(events)
        if self.rebuilder:
            self.rebuilder.follow(events, were_rebuilt=False)

    def begin(self, events: list[Event]) -> None:
        """These are the events of the write in hand."""
        self._batch, self._ranks = events, None

    def recall(self, events: list[Event]) -> None:
        """Attach to these events what the rules did to their bytes before they were decoded."""
        acts = self.early_acts
        for event in events if acts else ():
            while acts and next(iter(acts.values())).frame < event.frame:
                del acts[next(iter(acts))]
            keys: list[Unit | int] = [*event.unit.chain(), event.frame] if event.unit else [event.frame]
            earlier = next((acts[key] for key in keys if key in acts), None)
            if earlier is None or earlier.proxy is None or event.kind in ("open", "close", "absorbed"):
                continue
            if earlier.proxy.raw == earlier.raw:
                event.proxy = replace(earlier.proxy, raw=event.raw, message=event.message)
            else:
                # What was delivered in place of them all is told once.
                event.proxy = earlier.proxy
                told = acts[earlier.unit or earlier.frame] = Event(
                    "data", earlier.time, earlier.frame, earlier.channel, earlier.peer, earlier.raw
                )
                told.unit, told.proxy = earlier.unit, replace(earlier.proxy, raw=None, message=None)

    def inject(self, writes: list[bytes], due: float | None, now: float) -> bool:
        """Send something between two messages. False if it must wait for the end of one.

        With `due`, the forwarder is between two messages just now, whatever it may hold of a third.
        """
        output, relay = self.output, self.relay
        if due is None and output.is_closing:
            raise NetcordError("that direction of the connection is closed")
        if due is None and (output.is_full or len(self.waiting) >= WAITING_INJECTIONS):
            raise NetcordError("too much is waiting for that peer already")
        if self.reliable and writes:
            self.reliable.add(self.end, writes, due or now, now)
        elif due is None and relay.transport == "tcp" and self._is_mid_message():
            self.waiting += writes
            return False
        else:
            for write in writes:
                output.send(write, due or now, now)
        return True

    def advance(self, now: float) -> None:
        if self.rebuilder and self.rebuilder.due <= now:
            self.inject(self.rebuilder.tick(now), now, now)
        if self.rebuilder:
            self.relay.scheduler.wake(self, self.rebuilder.due)
        self._wait_for_rest(now)

    def give_up_waiting(self, now: float) -> None:
        if self.withheld:
            data = bytes(self.withheld)
            self.withheld.clear()
            self._pass_part(data, now)

    def consult(self, event: Event, handlers: list[Handler] | None = None) -> Decision | None:
        relay = self.relay
        chain = relay.chain
        return self.tell(
            event, chain.run(event, relay.states, chain.active if handlers is None else handlers)
        )

    def tell(self, event: Event, decision: Decision | None) -> Decision | None:
        """Show a decision on its event, and to the referee. Returns it, unless it does nothing."""
        if decision is None or not (decision.sources or decision.injections):
            return None
        if decision.sources:
            event.proxy = decision.interference()
            self._note(event)
        return decision

    def pass_uncut(self, data: bytes, events: list[Event], handlers: list[Handler], now: float) -> None:
        """Put a whole datagram to the rules, and tell what they did on the events that it gave."""
        decision = None
        if handlers:
            self.begin([])
            event = Event("data", self.time, self.frame, self.relay.channel, self.relay.peer(self.end), data)
            decision = self.consult(event, handlers)
            if event.proxy:
                self._remember(event)
                self.recall([one for one in events if one.frame == self.frame])
        self.deliver(Outgoing(payloads_of(decision) if decision else [data], decision), self.output, now, now)

    def deliver(self, outcome: Outgoing, output: OutputQueue, earliest: float, now: float) -> float:
        """Send one outcome by itself. Returns when it is due."""
        writes, decision, _ = outcome
        due = max(decision.event.time + decision.seconds, earliest) if decision else earliest
        if decision is None or decision.is_simple:
            for write in writes:
                output.send(write, due, now)
            if output.overtaken:
                output.send_overtaken(due, now)
        else:
            held = output.send_specially(writes, decision, due, now) if writes else None
            self._follow_up(self, output, held, outcome, due, now)
        return due

    def _take_datagram(self, events: list[Event], data: bytes | None, now: float) -> None:
        reliable, rebuilder = self.reliable, self.rebuilder
        if self.early_acts:
            self.recall(events)
        fresh = [event for event in events if event.frame == self.frame] if len(events) > 1 else events
        if data is not None and reliable:
            reliable.take(self, fresh, data, now)
            return
        if data is None:
            pass
        elif (groups := _grouped(fresh, keeps_empty=not data)) and sum(map(_size, groups)) == len(data):
            self._forward(groups, now)
        else:
            self.pass_uncut(data, fresh, self.relay.chain.for_datagrams, now)
        if rebuilder:
            rebuilder.follow(events, were_rebuilt=data is not None)

    def _is_mid_message(self) -> bool:
        has_passed_part = bool(self.rebuilder and self.rebuilder.has_passed_part)
        return has_passed_part or self.relay.connection.pending(self.end) > len(self.withheld)

    def _send_waiting(self, now: float) -> None:
        waiting, self.waiting = self.waiting, []
        for write in waiting:
            self.output.send(write, now, now)

    def _wait_for_rest(self, now: float) -> None:
        """A sender may be waiting for an answer to what we take for part of a message."""
        if not self.withheld or self.relay.connection.awaits_rest(self.end):
            return
        chain = self.relay.chain
        is_over = len(chain.plain_delays) == len(chain.active) or now >= self.time + STALL_SECONDS
        is_watched = chain.is_watching(self.end, self.relay.channel.protocol)
        if is_over or not is_watched or self.relay.connection.may_be_opening:
            self.give_up_waiting(now)
        else:
            self.relay.scheduler.wake(self, self.time + STALL_SECONDS)

    def _finish_begun(
        self, groups: list[list[Event]], gone: int, data: bytes, now: float
    ) -> list[list[Event]] | None:
        """The first `gone` bytes of the events were sent earlier. Send the rest of the message that they
        end in, and return the events after it, or None if it hasn't ended."""
        count = 0
        while gone > 0 and count < len(groups):
            gone -= _size(groups[count])
            count += 1
        if part := data if gone > 0 else data[:-gone]:
            self._pass_part(part, now)
        self.recall([event for group in groups[:count] for event in group])
        if gone > 0:
            return None
        if not (self.rebuilder and self.rebuilder.has_passed_part):
            self._send_waiting(now)
        return groups[count:]

    def _pass_part(self, data: bytes, now: float) -> None:
        """Send part of a message, which only a delay can apply to."""
        relay, due = self.relay, now
        if plain_delays := relay.chain.plain_delays:
            event = Event("data", self.time, self.frame, relay.channel, relay.peer(self.end), data)
            if decision := self.consult(event, plain_delays):
                due = self.time + decision.seconds
                self._remember(event)
        self.output.send(data, due, now)

    def _remember(self, event: Event) -> None:
        self.early_acts[event.unit or event.frame] = event
        forget_oldest(self.early_acts, REMEMBERED_ACTS)

    def _note(self, event: Event) -> None:
        relay, interference = self.relay, event.proxy
        assert interference is not None
        if relay.is_undecided and not event.channel.joined:
            self._remember(event)
        if recorder := relay.log.recorder:
            recorder.interfered(event, self._rank(event))
        relay.connection.altered(self.end, event.message or event.raw, interference, event.time, event.frame)

    def _rank(self, event: Event) -> int | None:
        """How many equal messages came before it in its frame. A recording tells them apart by this."""
        if event.channel.protocol is None and event.unit is None:
            return None
        if self._ranks is None:
            seen: Counter[tuple[int, bytes]] = Counter()
            self._ranks = {}
            for one in self._batch:
                if one.kind != "absorbed":
                    self._ranks[one] = seen[one.frame, one.raw]
                    seen[one.frame, one.raw] += 1
        return self._ranks.get(event)

    def take_alone(self, event: Event, data: bytes, now: float) -> bool:
        """The short path, for a write with no carrier that is one whole message. False if it isn't that."""
        relay, output = self.relay, self.output
        if event.kind != "message" or event.raw != data or self.withheld or self.waiting or output.is_closing:
            return False
        if relay.connection.pending(self.end) if relay.transport == "tcp" else self.early_acts:
            return False
        self.begin([event])
        relay.log.number(self._batch)
        decision = relay.chain.run(event, relay.states, relay.chain.active)
        if output.overtaken or (decision and not decision.is_simple):
            decision = self.tell(event, decision)
            self.deliver(
                Outgoing(payloads_of(decision) if decision else [event.raw], decision), output, now, now
            )
        elif decision:
            # The referee can be told while the receiver is busy.
            output.send(decision.raw, now + decision.seconds, now)
            self.tell(event, decision)
        else:
            output.send(data, now, now)
        return True

    def _forward_carried(self, rebuilder: Rebuilder, event: Event, now: float) -> None:
        """One whole message, in one unit of the only carrier."""
        relay, output = self.relay, self.output
        assert event.unit is not None
        decision = relay.chain.run(event, relay.states, relay.chain.active)
        try:
            outcome = rebuilder.decide_one(event.unit, decision, now)
        except NetcordError as error:
            self.tell(event, decision)
            self.deliver(self._unchanged(event.unit, [event], error), output, now, now)
        else:
            if output.overtaken or len(outcome.writes) != 1 or (decision and not decision.is_simple):
                self.tell(event, decision)
                self._deliver_joined(outcome, now)
            else:
                output.send(outcome.writes[0], event.time + decision.seconds if decision else now, now)
                self.tell(event, decision)
        rebuilder.follow((event,), were_rebuilt=True)
        self.relay.scheduler.wake(self, rebuilder.due)

    def _deliver_joined(self, outcome: Outgoing, now: float) -> None:
        writes, decision, _ = outcome
        if writes and not self.output.overtaken and (decision is None or decision.is_simple):
            outcome = Outgoing([b"".join(writes)], decision)
        self.deliver(outcome, self.output, now, now)

    def _forward(self, groups: list[list[Event]], now: float) -> None:
        """Messages that came in one write and share their time leave in one write."""
        output = self.output
        run: list[bytes] = []
        run_due, frame = now, 0
        for group in groups:
            if run and group[0].frame != frame:
                output.send(b"".join(run), run_due, now)
                run.clear()
            frame = group[0].frame
            if output.is_closing:
                self.miss(group)
                continue
            outcome = self._decide(group, now)
            writes, decision, _ = outcome
            due = max(decision.event.time + decision.seconds, now) if decision and decision.seconds else now
            is_simple = decision is None or decision.is_simple
            if run and (due != run_due or not (is_simple or (decision and decision.only_dropped))):
                output.send(b"".join(run), run_due, now)
                run.clear()
            if is_simple and not output.overtaken:
                run += writes
            else:
                self.deliver(outcome, output, now, now)
            run_due = due
        if run:
            output.send(b"".join(run), run_due, now)

    def _decide(self, group: list[Event], now: float) -> Outgoing:
        if group[0].unit is None:
            decision = self.consult(group[0])
            return Outgoing(payloads_of(decision) if decision else [group[0].raw], decision)
        root = group[0].unit.bottom
        if self.rebuilder is None or (root.layer.carrier.opening and root.kind != "message"):
            return Outgoing([root.wire] if root.wire else [], None)
        try:
            return self.rebuilder.decide(root, group, self.consult, now)
        except NetcordError as error:
            return self._unchanged(root, group, error)

    def _unchanged(self, root: Unit, group: list[Event], error: NetcordError) -> Outgoing:
        self.relay.complain(f"a message went on unchanged: {error}")
        for event in group:
            if event.proxy:
                event.proxy = Interference([], event.proxy.rules, event.raw, event.message, [str(error)])
        return Outgoing([root.wire], None)

    def miss(self, events: list[Event]) -> None:
        """These came too late to be delivered."""
        for event in events:
            if event.kind != "absorbed":
                event.proxy = Interference(["drop"], [], None, notes=["the connection was closing"])
                self._note(event)


def _grouped(events: list[Event], *, keeps_empty: bool = False) -> list[list[Event]]:
    """Each event by itself, or together with those that ended in the same unit of the bottom carrier.

    An event with no bytes is only a finding, unless it is an empty datagram.
    """
    if len(events) == 1 and (events[0].unit or events[0].raw):
        return [events]
    kept = [event for event in events if event.unit or event.raw or keeps_empty]
    return [
        list(group) for _, group in groupby(kept, lambda event: event.unit.bottom if event.unit else event)
    ]


def _size(group: list[Event]) -> int:
    unit = group[0].unit
    return len(unit.bottom.wire if unit else group[0].raw)
