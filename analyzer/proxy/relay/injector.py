"""What the proxy itself sends on a connection, injections and closes, and the events that show them."""

from __future__ import annotations

from collections.abc import Sequence

from analyzer.proxy.relay.breakpoints import Breakpoints
from analyzer.proxy.relay.context import RelayContext
from analyzer.proxy.relay.forwarder import Forwarder
from analyzer.proxy.relay.joined import JoinedRelay, JoinedRelays
from analyzer.proxy.relay.queues import OutputQueue, QueueEntry
from analyzer.proxy.relay.rebuilding import Outgoing
from analyzer.proxy.rules.transit import in_dialect
from analyzer.sessions.delivered import lone_message
from analyzer.sessions.events import Event, Interference
from analyzer.transport.stream import Closing
from analyzer.user_code import describe_failure
from dissectors.toolkit import SIDES, Message


class Injector:
    """Each seems to the receiver to come from the other peer, whose `end` it is given."""

    def __init__(self, relay: RelayContext, breakpoints: Breakpoints, all_joined: JoinedRelays) -> None:
        self.forwarders = (Forwarder(relay, 0, self._follow_up), Forwarder(relay, 1, self._follow_up))
        self.joined: JoinedRelay | None = None
        self._breakpoints = breakpoints
        self._all_joined = all_joined
        self._relay = relay
        self._log = relay.log
        self._closes: list[Event] = []
        self._unshown: list[Event] = []
        """Injections wait here while detection keeps back the events before them."""

    def inject(
        self, end: int, content: Message | bytes, now: float, source: str = "", due: float | None = None
    ) -> tuple[bytes, bool]:
        """Returns its bytes, and False if they wait for the end of a message, or for a poll.

        With `due`, the forwarder is between two messages just now, whatever it may hold of a third.
        """
        self._log.catch_up()
        joined = self.joined
        is_polled = bool(joined and joined.session.layer.reader.is_polled)
        if joined and joined.forwarders is not self.forwarders and not is_polled:
            return joined.inject(end, content, now, source)
        forwarder = self.forwarders[end]
        if isinstance(content, Message):
            content = in_dialect(content, self._relay.dialect(end))
        raw = content.raw if isinstance(content, Message) else content
        trigger = self._log.trigger
        if forwarder.reliable and trigger and not trigger.unit and isinstance(content, bytes):
            # A rule for datagrams injects a datagram.
            forwarder.output.send(raw, due or now, now)
            is_sent = True
        else:
            opposite = self.forwarders[1 - end].rebuilder
            writes = forwarder.rebuilder.new(content, now, opposite) if forwarder.rebuilder else [raw]
            is_sent = not is_polled and forwarder.inject(writes, due, now)
        if joined:
            self._all_joined.update(joined, now)
        self.show(end, content, ["inject"], source, now)
        return raw, is_sent

    def _follow_up(
        self,
        forwarder: Forwarder,
        output: OutputQueue,
        held: QueueEntry | None,
        outcome: Outgoing,
        due: float,
        now: float,
    ) -> None:
        """Carry out what a message has set off."""
        _, decision, redo = outcome
        assert decision is not None
        if held:
            self._breakpoints.add(forwarder, output, held, decision, redo, self.show)
        self._log.trigger = decision.event
        for content, to, source in decision.injections:
            end = 1 - SIDES.index(to)
            try:
                self.inject(end, content, now, source, due if end == forwarder.end else None)
            except Exception as error:
                self._relay.complain(f"`{source}` injected nothing: {describe_failure(error)}")
        self._log.trigger = None
        if decision.ending:
            self._close(decision.ending, decision.ended_by, due, now)

    def show(
        self,
        end: int,
        content: Message | bytes,
        actions: list[str],
        source: str,
        now: float,
        notes: Sequence[str] = (),
    ) -> None:
        relay, log = self._relay, self._log
        raw, message = (content, None) if isinstance(content, bytes) else (content.raw, content)
        event = Event("data", now, log.frame, relay.channel, relay.peer(end), raw, message)
        event.proxy = Interference(actions, [source] if source else [], raw, message, [*notes])
        relay.connection.altered(end, content, event.proxy, now, log.frame)
        if relay.is_undecided and not self.joined and relay.connection in log.engine.undecided:
            self._unshown.append(event)
            if log.recorder:
                log.recorder.added(event)
        else:
            log.add_event(self._decoded(event))

    def take_overdue(self) -> list[Event]:
        """The injections that can now be shown, among the events that detection had kept back."""
        relay = self._relay
        if not self._unshown or (relay.is_undecided and relay.connection in self._log.engine.undecided):
            return []
        unshown, self._unshown = self._unshown, []
        return [self._decoded(event) for event in unshown]

    def show_closes(self, now: float) -> None:
        """The connection is over, so they have been carried out."""
        for event in self._closes:
            event.time, event.frame, event.channel = now, self._log.frame, self._relay.channel
            self._log.add_event(event)

    def _decoded(self, event: Event) -> Event:
        assert event.proxy is not None
        event.channel, event.peer = self._relay.channel, self._relay.peer(SIDES.index(event.peer.side))
        if message := event.message or lone_message(event.raw, event.channel, event.peer):
            event.kind, event.message, event.proxy.message = "message", message, message
        return event

    def _close(self, how: Closing, source: str, due: float, now: float) -> None:
        relay = self._relay
        relay.has_closed = True
        self._breakpoints.forget(relay)
        for forwarder in self.forwarders:
            relay.connection.altered(
                forwarder.end, b"", Interference(["close"], [], b""), now, self._log.frame
            )
            if forwarder.rebuilder and how == "fin":
                forwarder.inject(forwarder.rebuilder.close(now), due, now)
        if (reliable := self.forwarders[0].reliable) and reliable.intercepts and how == "fin":
            reliable.close(now)
            return
        for forwarder in self.forwarders:
            if how == "fin" and forwarder.output.is_closing:
                continue
            forwarder.output.close(how, due, now)
            if relay.transport == "tcp":
                event = Event("close", now, 0, relay.channel, relay.peer(forwarder.end), details={"how": how})
                event.proxy = Interference(["close" if how == "fin" else "reset"], [source], None)
                self._closes.append(event)
