"""Relaying a carrier that acknowledges and resends, such as ENet.

Until something needs its messages, datagrams pass as they came, and only the rules for datagrams act. From
then on the proxy intercepts: it acknowledges each peer's datagrams itself, and sends the messages on under
numbers of its own once they are due. The rules for datagrams then act on those that the proxy sends.

    datagram → reader → rules for messages → channel's queue → writer → rules for datagrams → output queue

A message gets its number only as it leaves its channel's queue, so the receiver never sees a hole. A goodbye
waits until its sender's queues are empty, and the writers go on resending after it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from math import inf

from analyzer.proxy.relay.context import RelayContext
from analyzer.proxy.relay.forwarder import Forwarder
from analyzer.proxy.relay.queues import OutputQueue
from analyzer.proxy.relay.rebuilding import Outgoing, payloads_of
from analyzer.sessions.events import Event
from dissectors.toolkit import NetcordError
from dissectors.toolkit.carrying.carrier import Carrier, Layer, Payload, Unit


class ChannelQueue(OutputQueue):
    """Times the messages of one channel."""

    def __init__(self, link: ReliableLink, relay: RelayContext, end: int, *, ordered: bool) -> None:
        super().__init__(relay, end, ordered=ordered)
        self._link = link

    def write(self, data: bytes, now: float) -> None:
        try:
            self._link.send(self._end, data, now)
        except NetcordError as error:
            self._relay.complain(f"a message wasn't delivered: {error}")

    def advance(self, now: float) -> None:
        super().advance(now)
        self._link.advance(now)


class ReliableLink:
    """Both directions of one UDP flow. It also serves a carrier that netcord can only read."""

    def __init__(self, relay: RelayContext, forwarders: tuple[Forwarder, Forwarder], layer: Layer) -> None:
        self._forwarders = forwarders
        self.alarm = inf
        self.intercepts = False
        self.outputs: dict[tuple[int, int, bool], ChannelQueue] = {}
        self._relay = relay
        self._layer = layer
        self._goodbyes: dict[int, Callable[[float], list[bytes]]] = {}
        """The function that writes each end's waiting goodbye."""
        self._has_delivered = [False, False]
        """Whether a message of each end's has been through, and so the handshake is over."""

    @staticmethod
    def suits(carrier: Carrier) -> bool:
        return carrier.reliable or _is_read_only(carrier)

    def prepare(self) -> None:
        """Called before a datagram is read, since a writer goes on from where the reader is."""
        if not self.intercepts and self._relay.chain.for_messages and not self._obstacle():
            self._intercept()

    def forward_unread(self, end: int, datagram: bytes, now: float) -> list[Unit] | None:
        """Where no rule watches an end, send its messages on before they are decoded, so that the decoding
        falls in the time when the receiver is busy. Returns the units, for `take` to finish with."""
        relay, layer = self._relay, self._layer
        if not self._has_delivered[end] or relay.has_closed or self._has_late_messages(end):
            return None
        if len(relay.channel.stack.layers) > 1 or relay.is_undecided or end in self._goodbyes:
            return None
        units, writer = list(layer.own(layer.reader.feed(end, datagram, now))), layer.writer(end)
        for unit in units:
            if unit.kind == "message" and not unit.passed:
                try:
                    self._write(end, writer.send(unit.payload, unit, now), now)
                except NetcordError:
                    break
                unit.passed = True
            elif not (unit.routine or unit.passed):
                break
        return units

    def take(self, forwarder: Forwarder, events: list[Event], datagram: bytes, now: float) -> None:
        """The peer has sent a datagram, which has given these events."""
        relay, rebuilder, end = self._relay, forwarder.rebuilder, forwarder.end
        assert rebuilder is not None
        chain = relay.chain
        if not self.intercepts:
            if chain.for_messages and any(one.unit and one.unit.bottom.kind == "message" for one in events):
                name = self._layer.carrier.name
                why = self._obstacle() or f"{name} wasn't recognised until then, which {name}:// would avoid"
                relay.complain(f"a message passed that no rule could act on: {why}")
            forwarder.pass_uncut(datagram, events, chain.for_datagrams, now)
            rebuilder.follow(events, were_rebuilt=False)
            return
        groups: dict[Unit, list[Event]] = {}
        for event in events:
            if (unit := event.unit) and event.kind != "close":
                groups.setdefault(unit.bottom if unit.below else unit, []).append(event)
        for root, group in groups.items():
            if root.passed or root.kind == "gap":
                continue
            if relay.has_closed:
                forwarder.miss([] if root.routine else group)
            elif root.routine:
                if datagrams := self._layer.writer(end).relay(root, [root.payload], now):
                    self._write(end, datagrams, now)
            elif len(group) == 1 and group[0].unit is root and root.kind == "message" and rebuilder.is_plain:
                self._forward_one(forwarder, root, group[0], now)
            else:
                if root.kind == "data" and (obstacle := self._obstacle()):
                    relay.complain(f"datagrams are being lost: {obstacle}. Use only rules for datagrams")
                outcome = rebuilder.decide(
                    root, group, partial(forwarder.consult, handlers=chain.for_messages), now
                )
                self._deliver(forwarder, root, outcome, now)
        self._write(1 - end, self._layer.writer(1 - end).heard(list(groups), now), now)
        rebuilder.follow(events, were_rebuilt=True)
        self._settle(now)

    def add(self, end: int, payloads: Iterable[bytes], due: float, now: float) -> None:
        """Send messages of the proxy's own. One of an unseen type travels like the one that set it off."""
        if not self.intercepts:
            if why := self._obstacle():
                raise NetcordError(why)
            self._intercept()
        trigger = self._relay.log.trigger
        usual = _bottom(trigger) if trigger and trigger.unit and _bottom(trigger).kind == "message" else None
        for payload in payloads:
            like = payload.like if isinstance(payload, Payload) else usual
            output = self._output(end, like, is_late=due > now)
            marked = Payload.of(payload, like) if like else payload
            if due > now or output.queue.entries:
                output.send(marked, due, now)
            else:
                # A refusal then reaches whoever asked.
                self.send(end, marked, now)
        self._settle(now)

    def send(self, end: int, payload: bytes, now: float) -> None:
        """It is this payload's turn."""
        like, writer = payload.like if isinstance(payload, Payload) else None, self._layer.writer(end)
        if like is None or like.kind in ("message", "stream"):
            self._write(end, writer.send(bytes(payload), like, now), now)
        elif like.closing:
            self._goodbyes[end] = partial(writer.relay, like, [bytes(payload)])
        else:
            self._write(end, writer.relay(like, [bytes(payload)], now), now)

    def close(self, now: float) -> None:
        """Say goodbye to both peers, and end the flow when they have all that was sent to them."""
        self._goodbyes = {end: self._layer.writer(end).close for end in (0, 1)}
        self._settle(now)

    def advance(self, now: float) -> None:
        for end in (0, 1):
            writer = self._layer.writer(end)
            if writer.due <= now:
                self._write(end, writer.tick(now), now)
                if writer.failure:
                    self._relay.complain(f"{writer.failure}, so the proxy no longer answers either peer")
        self._settle(now)

    def _obstacle(self) -> str | None:
        if _is_read_only(self._layer.carrier):
            return f"netcord reads {self._layer.carrier.name}, but can't write it"
        return self._layer.reader.obstacle()

    def _intercept(self) -> None:
        self.intercepts = self._layer.reader.intercepted = True
        if recorder := self._relay.log.recorder:
            recorder.flush()
            recorder.intercepted(self._relay.channel)

    def _forward_one(self, forwarder: Forwarder, root: Unit, event: Event, now: float) -> None:
        """One message that is one payload of the carrier's, which is by far the commonest case."""
        relay, end = self._relay, forwarder.end
        decision = relay.chain.run(event, relay.states, relay.chain.for_messages)
        self._has_delivered[end] = True
        is_prompt = decision is None or (decision.is_simple and not decision.seconds)
        if is_prompt and not self._has_late_messages(end):
            try:
                writer = self._layer.writer(end)
                self._write(end, writer.send(decision.raw if decision else root.payload, root, now), now)
            except NetcordError as error:
                relay.complain(f"a message wasn't delivered: {error}")
            forwarder.tell(event, decision)
            return
        decision = forwarder.tell(event, decision)
        payloads = payloads_of(decision) if decision else [root.payload]
        self._deliver(
            forwarder, root, Outgoing(_like(root, payloads, now), decision, partial(_like, root)), now
        )

    def _deliver(self, forwarder: Forwarder, root: Unit, outcome: Outgoing, now: float) -> None:
        decision = outcome.decision
        if decision:
            # Pieces of a message would each arrive as a message.
            decision.piece_size = 0
        is_late = bool(decision and (decision.seconds or decision.held))
        forwarder.deliver(outcome, self._output(forwarder.end, root, is_late=is_late), now, now)

    def _output(self, end: int, like: Unit | None, *, is_late: bool) -> ChannelQueue:
        """As after a loss, what is ordered waits behind a late reliable message, and behind no other."""
        is_ordered = like is None or (
            like.ordered and like.kind in ("message", "stream") and not (is_late and like.reliable is False)
        )
        key = end, (like and like.channel) or 0, is_ordered
        if key not in self.outputs:
            self.outputs[key] = ChannelQueue(self, self._relay, end, ordered=is_ordered)
        return self.outputs[key]

    def _write(self, end: int, datagrams: list[bytes], now: float) -> None:
        relay = self._relay
        forwarder, handlers = self._forwarders[end], relay.chain.for_datagrams
        for datagram in datagrams:
            if not handlers:
                forwarder.output.send(datagram, now, now)
                continue
            event = Event("data", now, forwarder.frame, relay.channel, relay.peer(end), datagram)
            decision = relay.chain.run(event, relay.states, handlers)
            forwarder.deliver(
                Outgoing(payloads_of(decision) if decision else [datagram], decision),
                forwarder.output,
                now,
                now,
            )

    def _settle(self, now: float) -> None:
        """Send the goodbyes whose turn has come, and ask to be woken for the next resend."""
        relay = self._relay
        if relay.is_over:
            return
        for end in (0, 1) if self._goodbyes else ():
            if end in self._goodbyes and not self._has_late_messages(end):
                self._write(end, self._goodbyes.pop(end)(now), now)
        due = min(self._layer.writer(0).due, self._layer.writer(1).due)
        relay.scheduler.wake(self, due)
        if relay.has_closed and due == inf and not self._goodbyes:
            for forwarder in self._forwarders:
                if not forwarder.output.is_closing:
                    forwarder.output.close("fin", now, now)

    def _has_late_messages(self, end: int) -> bool:
        for (sender, _, _), output in self.outputs.items():
            if sender == end and (output.queue.entries or output.overtaken):
                return True
        return False


def _like(unit: Unit, payloads: list[bytes], now: float) -> list[bytes]:
    return [Payload.of(payload, unit) for payload in payloads]


def _bottom(event: Event) -> Unit:
    assert event.unit is not None
    return event.unit.bottom


def _is_read_only(carrier: Carrier) -> bool:
    return type(carrier).writer is Carrier.writer
