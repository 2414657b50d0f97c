"""Relaying a carrier that acknowledges and resends, such as ENet.

Until something needs its messages, datagrams pass as they came, and only the rules for datagrams act. From
then on the proxy intercepts: it acknowledges each peer's datagrams itself, and sends the messages on under
numbers of its own once they are due. The rules for datagrams then act on those that the proxy sends.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from itertools import groupby
from math import inf
from typing import TYPE_CHECKING

from analyzer.proxy.relay.outlet import Outlet
from analyzer.proxy.relay.rebuilding import Outcome, payloads_of
from analyzer.sessions.events import Event
from dissectors.toolkit import NetcordError
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.carrying.stack import Layer
from dissectors.toolkit.carrying.unit import Payload, Unit

if TYPE_CHECKING:
    from analyzer.proxy.relay.connection import Relay
    from analyzer.proxy.relay.lane import Lane


class ChannelOutlet(Outlet):
    """Times the messages of one channel. A reliable one overtakes no other."""

    def __init__(self, link: ReliableLink, relay: Relay, end: int, *, ordered: bool) -> None:
        super().__init__(relay, end, ordered=ordered)
        self._link = link

    def write(self, data: bytes, now: float) -> None:
        self._link.send(self._end, data, now)


class ReliableLink:
    """Both directions of one UDP flow. It also serves a carrier that netcord can only read."""

    def __init__(self, relay: Relay, layer: Layer) -> None:
        self.alarm = inf
        self.intercepts = False
        self.outlets: dict[tuple[int, int | None, bool], ChannelOutlet] = {}
        self._relay = relay
        self._layer = layer

    @staticmethod
    def suits(carrier: Carrier) -> bool:
        return carrier.reliable or _is_read_only(carrier)

    def prepare(self) -> None:
        """Called before a datagram is read, since a writer goes on from where the reader is."""
        if not self.intercepts and self._relay.board.chain.for_messages:
            try:
                self.intercept()
            except NetcordError as error:
                self._relay.complain(f"{error}, so only rules for datagrams act")

    def intercept(self) -> None:
        carrier = self._layer.carrier
        if _is_read_only(carrier):
            raise NetcordError(f"netcord reads {carrier.name}, but can't write it")
        if not self.intercepts:
            self.intercepts = self._layer.reader.intercepted = True
            self._layer.writer(0), self._layer.writer(1)

    def take(self, lane: Lane, events: list[Event], datagram: bytes, now: float) -> None:
        """The peer has sent a datagram, which has given these events."""
        rebuilder, end = lane.rebuilder, lane.end
        assert rebuilder is not None
        if not self.intercepts:
            lane.pass_uncut(datagram, events, self._relay.board.chain.for_datagrams, now)
            rebuilder.follow(events, were_rebuilt=False)
            return
        carried = [event for event in events if event.unit and event.kind != "close"]
        groups = [(root, list(group)) for root, group in groupby(carried, _bottom)]
        self._write(1 - end, self._layer.writer(1 - end).heard([root for root, _ in groups], now), now)
        consult = partial(lane.consult, handlers=self._relay.board.chain.for_messages)
        for root, group in groups:
            if root.passed or root.kind == "gap":
                continue
            if root.routine:
                self._write(end, self._layer.writer(end).relay(root, [root.payload], now), now)
                continue
            outcome = rebuilder.decide(root, group, consult, now)
            if outcome.decision:
                # Pieces of a message would each arrive as a message.
                outcome.decision.piece_size = 0
            earliest = self._last_due(end, now) if root.closing else now
            lane.deliver(outcome, self.outlet(end, root), earliest, now)
        rebuilder.follow(events, were_rebuilt=True)
        self._wake()

    def outlet(self, end: int, like: Unit | None) -> ChannelOutlet:
        is_ordered = like is None or (like.reliable is not False and like.kind in ("message", "stream"))
        key = end, (like.channel or 0) if like else 0, is_ordered
        if key not in self.outlets:
            self.outlets[key] = ChannelOutlet(self, self._relay, end, ordered=is_ordered)
        return self.outlets[key]

    def add(self, end: int, payloads: Iterable[bytes], due: float, now: float) -> None:
        """Send messages of the proxy's own."""
        self.intercept()
        for payload in payloads:
            self.outlet(end, payload.like if isinstance(payload, Payload) else None).send(payload, due, now)

    def send(self, end: int, payload: bytes, now: float) -> None:
        """It is this payload's turn."""
        like, writer = payload.like if isinstance(payload, Payload) else None, self._layer.writer(end)
        try:
            if like is None or like.kind in ("message", "stream"):
                self._write(end, writer.send(bytes(payload), like, now), now)
            else:
                self._write(end, writer.relay(like, [bytes(payload)], now), now)
        except NetcordError as error:
            self._relay.complain(f"a message wasn't delivered: {error}")
        self._wake()

    def close(self, due: float, now: float) -> None:
        self.intercept()
        for end in (0, 1):
            for datagram in self._layer.writer(end).close(now):
                self._relay.lanes[end].outlet.send(datagram, due, now)

    def advance(self, now: float) -> None:
        for end in (0, 1):
            writer = self._layer.writer(end)
            if writer.due <= now:
                self._write(end, writer.tick(now), now)
            if writer.failure:
                self._relay.complain(f"the {self._relay.peer(1 - end).side} is lost: {writer.failure}")
        self._wake()

    def _write(self, end: int, datagrams: list[bytes], now: float) -> None:
        relay = self._relay
        lane, handlers = relay.lanes[end], relay.board.chain.for_datagrams
        for datagram in datagrams:
            if not handlers:
                lane.outlet.send(datagram, now, now)
                continue
            event = Event("data", now, lane.frame, relay.channel, relay.peer(end), datagram)
            decision = relay.board.chain.run(event, relay.states, handlers)
            lane.deliver(
                Outcome(payloads_of(decision) if decision else [datagram], decision), lane.outlet, now, now
            )

    def _last_due(self, end: int, now: float) -> float:
        """A goodbye must not overtake the messages that are delayed."""
        queues = [outlet.queue for (sender, _, _), outlet in self.outlets.items() if sender == end]
        dues = [parcel.due for queue in queues for parcel in queue.parcels if parcel.due < inf]
        return max(dues) + 1e-3 if dues else now

    def _wake(self) -> None:
        if not self._relay.is_over:
            self._relay.board.wake(self, min(self._layer.writer(0).due, self._layer.writer(1).due))


def _bottom(event: Event) -> Unit:
    assert event.unit is not None
    return event.unit.bottom


def _is_read_only(carrier: Carrier) -> bool:
    return type(carrier).writer is Carrier.writer
