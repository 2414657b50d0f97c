"""One connection through the proxy, without I/O. End 0 is the client, and end 1 the server.

Each write is fed to the connection's decoder. Its events go to their sender's forwarder, which puts them to
the rules and rebuilds the bytes. Until the protocol is known the forwarders get provisional events, and
remember what the rules did to them for the events that are made later. While no rule watches a direction,
its writes go straight on, and are decoded afterwards in a batch.
"""

from __future__ import annotations

import heapq
import typing
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter

from analyzer.proxy.relay.breakpoints import Breakpoints
from analyzer.proxy.relay.context import Ends, RelayContext, Services
from analyzer.proxy.relay.first_write import FirstWrite
from analyzer.proxy.relay.forwarder import Forwarder
from analyzer.proxy.relay.injector import Injector
from analyzer.proxy.relay.joined import JoinedRelay, JoinedRelays
from analyzer.proxy.relay.queues import OutputQueue
from analyzer.proxy.relay.rebuilding import Rebuilder, RebuildState
from analyzer.proxy.relay.reliable import ReliableLink
from analyzer.sessions.connection import Connection
from analyzer.sessions.detection import Detector
from analyzer.sessions.events import Event
from analyzer.sessions.steps import Step
from analyzer.transport.stream import Closing
from analyzer.user_code import describe_failure
from dissectors.toolkit import Protocol
from dissectors.toolkit.carrying.carrier import Carrier, Unit


class RelayHost(Services, typing.Protocol):
    """The proxy, as one of its relays sees it."""

    breakpoints: Breakpoints
    joined: JoinedRelays

    def finish_soon(self, relay: Relay, now: float) -> None: ...

    def remove(self, relay: Relay) -> None: ...


class Relay(RelayContext):
    """Made by `ProxyCore.open`. Times are seconds since 1970, and never go back."""

    def __init__(self, host: RelayHost, ends: Ends, connection: Connection) -> None:
        super().__init__(host, ends, connection)
        self._host = host
        self.reliable: ReliableLink | None = None
        self.injector = Injector(self, host.breakpoints, host.joined)
        self.forwarders = self.injector.forwarders
        self._has_ended = [False, False]
        self._first_writes = {
            end: FirstWrite(partial(self._feed_first, end), host.scheduler)
            for end in ((0, 1) if self.transport == "tcp" else ())
        }

    @property
    def joined(self) -> JoinedRelay | None:
        return self.injector.joined

    @property
    def outputs(self) -> list[OutputQueue]:
        """Every queue of the connection. Those that feed others come first."""
        return [
            *(self.reliable.outputs.values() if self.reliable else ()),
            *(one.output for one in self.forwarders),
        ]

    def feed(self, end: int, data: bytes, now: float) -> None:
        """This end has sent some bytes of a stream, or one datagram."""
        if self._first_writes and end in self._first_writes:
            # A short answer, such as a SOCKS server's, is no length.
            is_answer = 1 - end not in self._first_writes
            may_wait = self.is_undecided and bool(self.chain.for_messages) and not is_answer
            self._first_writes[end].take(data, now, may_wait=may_wait)
            return
        log, forwarder = self.log, self.forwarders[end]
        # The goodbye on a reliable carrier must still be acknowledged.
        if self.is_over or (self.has_closed and not (self.reliable and self.reliable.intercepts)):
            return
        is_watched = self.chain.is_watching(end, self.decoder.channel.protocol) or self._host.joined.owing
        if not is_watched and forwarder.is_clear:
            self.ends.write(1 - end, data)
            log.postpone(self, end, data, now)
            if self.chain.active:
                # Now, while the receiver is busy, and not when its answer waits for the rules.
                log.catch_up()
        else:
            if log.backlog:
                log.catch_up()
            if self.is_undecided and self.transport == "udp" and self.chain.for_messages:
                self._look_ahead(end, data, now)
            units = None
            if self.reliable:
                self.reliable.prepare()
                units = None if is_watched else self.reliable.forward_unread(end, data, now)
            self.decode(end, data, now, log.admit(self, end, data, now), is_sent=False, units=units)
            if self.injector.joined and forwarder.rebuilder:
                for answer in forwarder.rebuilder.take_answers():
                    self.feed(1 - end, answer, now)

    def _feed_first(self, end: int, data: bytes, now: float) -> None:
        del self._first_writes[end]
        if data:
            self.feed(end, data, now)

    def observe(self, end: int, data: bytes, now: float) -> None:
        """Decode and record bytes that the driver has delivered itself, such as a carrier's handshake."""
        self.log.postpone(self, end, data, now)

    def fell_silent(self, end: int, now: float) -> None:
        """This end is known to send no more of the message that it has begun."""
        self.call_decoder(now, self.decoder.flush, end, "idle")

    def closed(self, end: int, how: Closing, now: float) -> None:
        """This end has sent its FIN, or has been reset or lost. A reset may follow a FIN."""
        if self.is_over or (how == "fin" and self._has_ended[end]):
            return
        self._has_ended[end] = True
        if first := self._first_writes.get(end):
            first.advance(now)
        log, forwarder = self.log, self.forwarders[end]
        log.catch_up()
        if not self.has_closed:
            frame = log.next_frame()
            if log.recorder:
                log.recorder.closed(self.number, end, how, now)
            self.call_decoder(now, self.connection.close, end, how, now, frame)
            forwarder.give_up_waiting(now)
        if how == "reset":
            self._host.breakpoints.forget(self)
            self.forwarders[1 - end].output.abandon()
        if (how == "reset" or not self.has_closed) and not self.is_over:
            forwarder.output.close(how, now, now)

    def blocked(self, end: int, is_blocked: bool) -> None:
        """This end has stopped taking what is written to it, or takes it again."""
        output = self.forwarders[1 - end].output
        output.is_blocked = is_blocked
        output.regulate()

    def finish(self, now: float) -> None:
        """End it here and now, as when a UDP flow is forgotten. What is still queued is lost."""
        if self.is_over:
            return
        self.log.catch_up()
        self.call_decoder(now, self.connection.finish, now, self.log.frame)
        self.injector.show_closes(now)
        self.is_over = True
        for output in self.outputs:
            output.abandon()
        self._host.remove(self)
        self.ends.done()

    # The rest is for the core and the event log.

    def announce(self, carriers: Sequence[Carrier], now: float) -> None:
        self.call_decoder(now, self.connection.announce, now, carriers)

    def assume(self, protocol: Protocol, now: float, *, at_once: bool = True) -> None:
        """Stop waiting for detection, as the user has named the protocol."""
        settings = self.chain.settings
        if self.is_undecided and not self.joined:
            at_once &= not self.connection.is_aside
            forced, settings.forced = settings.forced, protocol
            self.call_decoder(now, self.connection.announce, now, now=at_once)
            settings.forced = forced

    def decode(
        self, end: int, data: bytes, now: float, frame: int, *, is_sent: bool, units: list[Unit] | None = None
    ) -> None:
        forwarder = self.forwarders[end]
        forwarder.frame, forwarder.time = frame, now
        try:
            self.connection.feed(end, data, now, frame, units)
        except Exception as error:
            self._stop_decoding(error, now)
            self.connection.feed(end, data, now, frame)
        self.take_events(now, None if is_sent else forwarder, data)

    def call_decoder(
        self, time: float, call: Callable[..., object], /, *arguments: object, **options: object
    ) -> None:
        try:
            call(*arguments, **options)
        except Exception as error:
            self._stop_decoding(error, time)
        self.take_events(time)

    def take_events(self, now: float, fed: Forwarder | None = None, data: bytes | None = None) -> None:
        """Give the connection's new events to their forwarders. `data` is what `fed` has yet to send on."""
        connection, log = self.connection, self.log
        events = judged = connection.events[:]
        connection.events.clear()
        if fed is not None and data and not self.is_undecided:
            if self.reliable and fed.rebuilder and fed.rebuilder.is_plain and not fed.early_acts:
                # One datagram of a reliable carrier gives units of its sender's only.
                log.number(events)
                fed.begin(events)
                self.reliable.take(fed, events, data, now)
                log.publish(events, now)
                return
            if fed.rebuilder is None and len(events) == 1 and fed.take_alone(events[0], data, now):
                log.publish(events, now)
                return
        if self.is_undecided:
            self._follow_detection(events)
            if self.is_undecided:
                judged = connection.provisional_events()
                for forwarder in self.forwarders:
                    forwarder.recall(_sent_by(forwarder, events))
            if overdue := self.injector.take_overdue():
                events = list(heapq.merge(events, overdue, key=attrgetter("frame")))
        log.number(events)
        if (
            fed
            and len(judged) == 1
            and judged[0].peer is self.decoder.directions[fed.end].peer
            and judged[0].raw
        ):
            fed.take(judged, data, now)
        elif not fed and len(judged) == 1 and judged[0].kind == "message":
            self.forwarders[judged[0].peer.side == "server"].follow(judged, now)
        else:
            # The fed forwarder is last, so that what it injects into the other finds that one up to date.
            for forwarder in self.forwarders if fed is not self.forwarders[0] else self.forwarders[::-1]:
                own = _sent_by(forwarder, judged)
                if forwarder is fed:
                    forwarder.take(own, data, now)
                elif own:
                    forwarder.follow(own, now)
        if joined := self.injector.joined:
            self._host.joined.update(joined, now)
        log.publish(events, now)

    def deliver_ending(self, end: int, how: Closing, now: float) -> None:
        if self.transport == "tcp":
            self.ends.close(end, how)
        if all(forwarder.output.is_closed for forwarder in self.forwarders):
            self._host.finish_soon(self, now)

    def _follow_detection(self, events: list[Event]) -> None:
        """Take up the carriers and the protocol that have become known."""
        connection, earlier = self.connection, self.decoder
        self.decoder = decoder = connection.current_decoder
        if decoder is earlier:
            return
        self.is_undecided = connection.decoder is None
        if self.log.recorder and not (self.is_undecided or decoder.channel.joined):
            self.log.recorder.decoded(decoder.channel, max(forwarder.time for forwarder in self.forwarders))
        layers = decoder.channel.stack.layers
        session = decoder.channel.joined
        self.injector.joined = joined = (
            self._host.joined.join(session, self.forwarders, self.injector.inject) if session else None
        )
        if joined:
            self.states = joined.states
            if not self.is_undecided:
                joined.forwarders, joined.inject = self.forwarders, self.injector.inject
        for forwarder in self.forwarders:
            progress = joined.progress[forwarder.end] if joined else RebuildState()
            forwarder.rebuilder = Rebuilder(decoder, forwarder.end, progress) if layers else None
            if forwarder.rebuilder and forwarder.rebuilder.is_nested and not joined:
                progress.has_passed_part = _is_out_of_step(_sent_by(forwarder, events), forwarder.frame)
        if not layers:
            self.reliable = None
        elif self.transport == "udp" and not self.reliable and ReliableLink.suits(layers[0].carrier):
            self.reliable = ReliableLink(self, self.forwarders, layers[0])
        for forwarder in self.forwarders:
            forwarder.reliable = self.reliable

    def _look_ahead(self, end: int, data: bytes, now: float) -> None:
        """A carrier with no handshake must be known before its first datagram is read, or rules miss that."""
        if not (self.reliable or self.forwarders[0].frame):
            engine = self.log.engine
            detector = Detector(
                self.connection.origin, engine.settings, engine.games, engine.joined, relayed=True
            )
            detector.add(Step("feed", (end, data), now, 0))
            detector.judge()
            if detector.layers and detector.layers[0].carrier.reliable:
                self.announce([detector.layers[0].carrier], now)

    def _stop_decoding(self, error: Exception, now: float) -> None:
        self.complain(f"decoding failed, so only bytes are relayed from here on: {describe_failure(error)}")
        self.connection.stop_decoding()
        self._follow_detection([])
        for forwarder in self.forwarders:
            forwarder.give_up_waiting(now)


def _sent_by(forwarder: Forwarder, events: list[Event]) -> list[Event]:
    side = "server" if forwarder.end else "client"
    return [event for event in events if event.peer.side == side and event.kind not in ("open", "close")]


def _is_out_of_step(events: list[Event], frame: int) -> bool:
    """Whether the payloads before this frame, which went on during detection, ended inside a message."""
    lower: dict[Unit, None] = {}
    taken = 0
    for event in events:
        unit = event.unit
        if unit and event.frame < frame and unit.kind in ("message", "stream", "absorbed"):
            if unit.kind == "stream":
                lower[unit], taken = None, taken + len(event.raw)
            elif unit.below:
                lower[unit.below], taken = None, taken + len(unit.wire)
    return taken < sum(len(unit.payload) for unit in lower if unit.kind == "stream")
