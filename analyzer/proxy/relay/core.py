"""All the connections of one proxy, without I/O: their shared decoder, rules, timers and events."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf
from typing import Literal

from analyzer.proxy.relay.breakpoints import Breakpoints
from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.relay.context import Ends
from analyzer.proxy.relay.event_log import BATCH_SECONDS, EventLog
from analyzer.proxy.relay.joined import JoinedRelays
from analyzer.proxy.relay.scheduler import Scheduler
from analyzer.proxy.rules.chain import RuleChain
from analyzer.sessions.engine import PATIENCE, Engine
from analyzer.sessions.events import Event
from analyzer.user_code import describe_failure
from dissectors.toolkit import Protocol
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.peers import Address


class ProxyCore:
    """Drive it by feeding its relays, and by calling `scheduler.advance` at `scheduler.due`."""

    def __init__(
        self, chain: RuleChain, on_events: Callable[[list[Event]], None], notice: Callable[[str], None]
    ) -> None:
        self.chain = chain
        self.notice = notice
        self.engine = Engine(chain.settings, relaying=True)
        self.relays: dict[int, Relay] = {}
        self.joined = JoinedRelays()
        self.breakpoints = Breakpoints(notice)
        self.scheduler = Scheduler(self._finish_batch)
        self.log = EventLog(self.engine, self.scheduler, on_events)
        self.paces_pieces = True
        """Whether the pieces of a `split` go apart in time, which only a live reader needs."""
        self._finishing: list[Relay] = []
        chain.protocols_in_play = lambda: {
            relay.channel.protocol.name for relay in self.relays.values() if relay.channel.protocol
        }

    def open(
        self,
        ends: Ends,
        transport: Literal["tcp", "udp"],
        client: Address,
        server: Address,
        now: float,
        *,
        carriers: Sequence[Carrier] = (),
        tls: bool = False,
    ) -> Relay:
        """`carriers` are those that the user has named. With `tls`, the bytes are the plaintext."""
        self.log.catch_up()
        connection = self.engine.open(
            transport, client, server, transport == "tcp", now, self.log.next_frame()
        )
        connection.tls = tls
        relay = Relay(self, ends, connection)
        self.relays[relay.number] = relay
        if self.log.recorder:
            self.log.recorder.opened(relay.number, transport, client, server, now)
        relay.announce(carriers, now)
        self.scheduler.plan_batch(now + BATCH_SECONDS)
        return relay

    def rules_changed(self, now: float) -> None:
        """New rules may have named the protocol of connections whose detection hasn't finished."""
        self.log.catch_up()
        if isinstance(protocol := self.chain.settings.forced, Protocol):
            for relay in list(self.relays.values()):
                relay.assume(protocol, now, at_once=protocol.declared)

    def finish(self, now: float) -> None:
        """End every connection. What was only delayed is delivered first, and what was held isn't."""
        self.log.catch_up()
        for relay in list(self.relays.values()):
            self.breakpoints.forget(relay)
            for forwarder in relay.forwarders:
                forwarder.give_up_waiting(now)
            for output in relay.outputs:
                output.send_overtaken(now, now)
                for entry in output.queue.entries:
                    entry.due = now
                output.advance(now)
            relay.finish(now)
        self.log.flush()

    def finish_soon(self, relay: Relay, now: float) -> None:
        """Finish a relay with the next batch, since its decoder may now be in the middle of a write."""
        self._finishing.append(relay)
        self.scheduler.plan_batch(now)

    def remove(self, relay: Relay) -> None:
        del self.relays[relay.number]
        self.breakpoints.forget(relay)
        for timed in filter(None, (*relay.forwarders, *relay.outputs, relay.reliable)):
            timed.alarm = inf
        if self.log.recorder:
            self.log.recorder.finished(relay.number)

    def _finish_batch(self, now: float) -> None:
        engine = self.engine
        self.log.catch_up()
        for connection, since in list(engine.undecided.items()):
            if now - since >= PATIENCE:
                self.relays[connection.origin.number].call_decoder(now, connection.hurry, now)
        for (decoder, _), until in list(engine.waiting.items()):
            if until <= now:
                self.relays[decoder.channel.number].call_decoder(now, engine.expire, now, decoder)
        while self._finishing:
            self._finishing.pop().finish(now)
        try:
            stall = engine.check_silences(now, self.log.frame)
        except Exception as error:
            self.notice(f"decoding failed: {describe_failure(error)}")
            engine.watched.clear()
            stall = inf
        for relay in [relay for relay in self.relays.values() if relay.connection.events]:
            if self.log.recorder:
                self.log.recorder.waited(now)
            relay.take_events(now)
        self.log.flush()
        waits = [stall, *engine.waiting.values(), *(since + PATIENCE for since in engine.undecided.values())]
        self.scheduler.batch_due = max(min(waits, default=inf), now + BATCH_SECONDS)
