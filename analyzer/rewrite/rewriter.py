"""A capture's writes through the proxy's relay, on the capture's own clock, into new packets."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from math import inf

from analyzer.capture.packets import Packet
from analyzer.capture.writer import PcapngWriter
from analyzer.limits import TRACKED_FLOWS
from analyzer.net.ways import Way
from analyzer.proxy.offline_rules import decode_next_as
from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.relay.switchboard import Switchboard
from analyzer.proxy.rules.chain import Chain
from analyzer.recordings.writes import Chunk, Write, is_renumbered
from analyzer.rewrite.conversations import Conversation, Respoken
from analyzer.rewrite.traces import Traces
from analyzer.sessions.events import Channel, Event
from analyzer.transport.stream import Closing
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.toolkit import SIDES
from dissectors.toolkit.carrying.carrier import Setup
from dissectors.toolkit.carrying.stack import rebuilt_payloads


class Conduit:
    """One connection of the output, and its relay's `Ends`."""

    def __init__(self, rewriter: Rewriter, channel: Channel) -> None:
        ends = channel.link.client.address, channel.link.server.address
        self.wire = TcpConversation(*ends) if channel.transport == "tcp" else UdpConversation(*ends)
        self.relay: Relay | None = None
        self.conversation: Conversation | None = None
        """It speaks a session that spanned connections."""
        self.has_begun = self.was_reset = False
        self.is_reframed = [False, False]
        """Whether an end's compressed messages refer to something that the output lacks."""
        self._rewriter = rewriter

    def write(self, end: int, data: bytes) -> None:
        self._rewriter.put(self.wire.data(1 - end, data, self._rewriter.now))

    def close(self, end: int, how: Closing) -> None:
        if isinstance(self.wire, TcpConversation):
            self._rewriter.put(self.wire.close(1 - end, how, self._rewriter.now))

    def pause(self, end: int, paused: bool) -> None:
        """The capture's times stand, however much a rule delays."""

    def done(self) -> None:
        """Only the numbers of its packets are kept, for bytes that were still in flight."""
        self.relay = None

    def leave_hole(self, end: int, length: int) -> None:
        if length and isinstance(self.wire, TcpConversation):
            self.is_reframed[end] = True
            self.wire.skip(end, length)


class Rewriter:
    """Nothing is copied from the input's packets but addresses, times and the bytes that were said."""

    def __init__(
        self, chain: Chain, writer: PcapngWriter, traces: Traces, notice: Callable[[str], None]
    ) -> None:
        self.now = -inf
        self.packets = self.changed = self.connections = self.decrypted = self.unreadable = 0
        self._chain = chain
        self._writer = writer
        self._traces = traces
        self._board = Switchboard(chain, self._observe, notice)
        # A recorded answer keeps its time, and would land between the pieces of its question.
        self._board.paces_pieces = False
        self._conduits: OrderedDict[int, Conduit] = OrderedDict()
        self._respoken: dict[int, Respoken] = {}

    def run(self, acts: Iterable[Write | Event]) -> None:
        for act in acts:
            self._advance(act.time)
            conduit, end = self._conduit(act.channel), SIDES.index(act.peer.side)
            if is_renumbered(act.channel) and (self._chain.for_messages or self._traces):
                self._respeak(conduit, end, act)
            elif act.channel.joined:
                self._speak_joined(conduit, end, act)
            elif isinstance(act, Write):
                self._feed(conduit, end, act)
            elif (
                act.kind == "open"
                and isinstance(conduit.wire, TcpConversation)
                and act.channel.link.from_start
            ):
                self.put(conduit.wire.handshake(self.now))
            elif act.kind == "gap" and act.details:
                conduit.leave_hole(end, act.details["length"])
            elif act.kind == "close" and act.details and act.channel.transport == "tcp":
                relay = self._relay(conduit, act.channel)
                conduit.was_reset = act.details["how"] == "reset" and not relay.is_over
                relay.closed(end, act.details["how"], self.now)
        while self._board.scheduler.due < inf:
            self._advance(self._board.scheduler.due)
        self._board.finish(self.now)

    def put(self, packets: list[Packet]) -> None:
        self.packets += len(packets)
        for packet in packets:
            self._writer.packet(packet)

    def _feed(self, conduit: Conduit, end: int, write: Write) -> None:
        # A relay lets an unfinished message pass its rules by after a while, lest a game stall. Here it is
        # known where each one ends, and none may slip through.
        whole = not all(handler.only_delays for handler in self._chain.active)
        data = write.datagram or write.rebuilt(partial(self._prepared, conduit, end), whole=whole)
        unreadable = [(part.stop - part.start) * part.chunk.is_unreadable for part in write.parts]
        leading = sum(takewhile(bool, unreadable))
        self.unreadable += sum(unreadable)
        conduit.leave_hole(end, leading)
        if data or write.is_empty:
            relay = self._relay(conduit, write.channel)
            relay.feed(end, data, self.now)
            conduit.has_begun = True
            if whole and relay.connection.pending(end):
                relay.fell_silent(end, self.now)
        conduit.leave_hole(end, sum(unreadable) - leading)

    def _advance(self, time: float) -> None:
        board = self._board
        while board.scheduler.due <= time:
            self.now = max(self.now, board.scheduler.due)
            board.scheduler.advance(self.now)
        self.now = max(self.now, time)

    def _respeak(self, conduit: Conduit, end: int, act: Write | Event) -> None:
        number = act.channel.link.number
        if number not in self._respoken:
            self._respoken[number] = Respoken(self._board, act.channel, conduit.write, lambda: self.now)
        if isinstance(act, Write):
            self._respoken[number].say(end, act, lambda event: [self._traces.wiped(event)])

    def _speak_joined(self, conduit: Conduit, end: int, act: Write | Event) -> None:
        """Polls can't be moved or left out as messages can, so the session is spoken on one connection."""
        channel, talk, now = act.channel, conduit.conversation, self.now
        if isinstance(act, Write) and talk is None:
            assert isinstance(conduit.wire, TcpConversation) and channel.protocol
            units = [one for event in act.parts[0].chunk.events if event.unit for one in event.unit.chain()]
            carriers = [layer.carrier for layer in channel.stack.layers]
            way = Way.over("tcp", carriers, channel.protocol, Setup(recorded=[(end, one) for one in units]))
            way = replace(way, setup=replace(way.setup, host=channel.link.server.endpoint))
            self.put(conduit.wire.handshake(now))
            decode_next_as(self._chain, channel.protocol)
            ends = channel.link.client.address, channel.link.server.address
            relay = conduit.relay = self._board.open(conduit, "tcp", *ends, now, carriers=way.carriers)
            talk = conduit.conversation = Conversation(way, lambda end, data: relay.feed(end, data, self.now))
            talk.open(now)
        if talk is None or conduit.relay is None:
            return
        speaker = talk.ends[end]
        if isinstance(act, Write):
            speaker.write(act.repeated(speaker, lambda event: [self._traces.wiped(event)], now), now)
        elif act.kind == "close":
            speaker.close(now)
        talk.settle(now)
        if isinstance(act, Event) and act.kind == "close" and act.details and conduit.relay:
            conduit.relay.closed(end, act.details["how"], now)

    def _conduit(self, channel: Channel) -> Conduit:
        number = channel.link.number
        if number not in self._conduits:
            self.connections += 1
            self.decrypted += channel.is_secure
            self._conduits[number] = Conduit(self, channel)
            if len(self._conduits) > TRACKED_FLOWS:
                forgotten, oldest = self._conduits.popitem(last=False)
                respoken = self._respoken.pop(forgotten, None)
                if relay := respoken.relay if respoken else oldest.relay:
                    relay.finish(self.now)
        self._conduits.move_to_end(number)
        return self._conduits[number]

    def _relay(self, conduit: Conduit, channel: Channel) -> Relay:
        """Bytes that were in flight at a reset would be lost in the old relay, so they get a new one."""
        if conduit.relay and not conduit.was_reset:
            return conduit.relay
        conduit.was_reset = False
        link, protocol = channel.link, channel.protocol
        recorded = [layer.carrier for layer in channel.stack.layers] if protocol else []
        way = Way.over(channel.transport, recorded, protocol, Setup())
        decode_next_as(self._chain, protocol)
        ends = link.client.address, link.server.address
        relay = conduit.relay = self._board.open(conduit, way.socket, *ends, self.now, carriers=way.carriers)
        if protocol:
            relay.assume(protocol, self.now)
        if way.socket == "tcp" and (conduit.has_begun or not link.from_start):
            # A relay that took a carrier up midway would let messages pass while it looked for its place.
            conduit.is_reframed = [True, True]
            Conversation(way, lambda end, data: relay.observe(end, data, self.now)).open(self.now)
        return relay

    def _prepared(self, conduit: Conduit, end: int, chunk: Chunk) -> bytes:
        if chunk.is_unreadable:
            # No rule could see what these bytes hold.
            conduit.is_reframed[end] = True
            return b""
        root, traces = chunk.root, self._traces
        if root is None:
            return traces.wiped(chunk.events[0])
        if root.kind in ("data", "other"):
            return traces.masked(root.wire)
        if root.handshake:
            return traces.wiped(chunk.events[0]) if root.payload == root.wire else traces.masked(root.wire)
        is_moved = conduit.is_reframed[end] and root.compressed
        if not (traces or is_moved):
            return root.wire
        # The capture's own writers know how its carriers were set up.
        end ^= chunk.events[0].channel.client_end
        tops = chunk.replacements(lambda event: [traces.wiped(event)])
        payloads = rebuilt_payloads(end, root, tops, self.now)
        return b"".join(root.layer.writer(end).relay(root, payloads, self.now, moved=is_moved))

    def _observe(self, events: list[Event]) -> None:
        for event in events:
            self.changed += event.proxy is not None
            self._traces.observe(event)
