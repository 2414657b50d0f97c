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
from analyzer.net.profiles import Profile
from analyzer.proxy.offline_rules import decode_next_as
from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.relay.core import ProxyCore
from analyzer.proxy.rules.chain import RuleChain
from analyzer.recordings.writes import Pdu, Write, is_renumbered
from analyzer.rewrite.conversations import Conversation, ReencodedFlow
from analyzer.rewrite.traces import Traces
from analyzer.sessions.events import Channel, Event
from analyzer.transport.stream import Closing
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.toolkit import SIDES
from dissectors.toolkit.carrying.carrier import Setup
from dissectors.toolkit.carrying.stack import rebuilt_payloads


class OutputConnection:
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
        self, chain: RuleChain, writer: PcapngWriter, traces: Traces, notice: Callable[[str], None]
    ) -> None:
        self.now = -inf
        self.packets = self.changed = self.connections = self.decrypted = self.unreadable = 0
        self._chain = chain
        self._writer = writer
        self._traces = traces
        self._core = ProxyCore(chain, self._observe, notice)
        # A recorded answer keeps its time, and would land between the pieces of its question.
        self._core.paces_pieces = False
        self._outputs: OrderedDict[int, OutputConnection] = OrderedDict()
        self._reencoded: dict[int, ReencodedFlow] = {}

    def run(self, acts: Iterable[Write | Event]) -> None:
        for act in acts:
            self._advance(act.time)
            output, end = self._output(act.channel), SIDES.index(act.peer.side)
            if is_renumbered(act.channel) and (self._chain.for_messages or self._traces):
                self._respeak(output, end, act)
            elif act.channel.joined:
                self._speak_joined(output, end, act)
            elif isinstance(act, Write):
                self._feed(output, end, act)
            elif (
                act.kind == "open"
                and isinstance(output.wire, TcpConversation)
                and act.channel.link.from_start
            ):
                self.put(output.wire.handshake(self.now))
            elif act.kind == "gap" and act.details:
                output.leave_hole(end, act.details["length"])
            elif act.kind == "close" and act.details and act.channel.transport == "tcp":
                relay = self._relay(output, act.channel)
                output.was_reset = act.details["how"] == "reset" and not relay.is_over
                relay.closed(end, act.details["how"], self.now)
        while self._core.scheduler.due < inf:
            self._advance(self._core.scheduler.due)
        self._core.finish(self.now)

    def put(self, packets: list[Packet]) -> None:
        self.packets += len(packets)
        for packet in packets:
            self._writer.packet(packet)

    def _feed(self, output: OutputConnection, end: int, write: Write) -> None:
        # A relay lets an unfinished message pass its rules by after a while, lest a game stall. Here it is
        # known where each one ends, and none may slip through.
        whole = not all(handler.only_delays for handler in self._chain.active)
        data = write.datagram or write.rebuilt(partial(self._prepared, output, end), whole=whole)
        unreadable = [(part.stop - part.start) * part.chunk.is_unreadable for part in write.parts]
        leading = sum(takewhile(bool, unreadable))
        self.unreadable += sum(unreadable)
        output.leave_hole(end, leading)
        if data or write.is_empty:
            relay = self._relay(output, write.channel)
            relay.feed(end, data, self.now)
            output.has_begun = True
            if whole and relay.connection.pending(end):
                relay.fell_silent(end, self.now)
        output.leave_hole(end, sum(unreadable) - leading)

    def _advance(self, time: float) -> None:
        core = self._core
        while core.scheduler.due <= time:
            self.now = max(self.now, core.scheduler.due)
            core.scheduler.advance(self.now)
        self.now = max(self.now, time)

    def _respeak(self, output: OutputConnection, end: int, act: Write | Event) -> None:
        number = act.channel.link.number
        if number not in self._reencoded:
            self._reencoded[number] = ReencodedFlow(self._core, act.channel, output.write, lambda: self.now)
        if isinstance(act, Write):
            self._reencoded[number].say(end, act, lambda event: [self._traces.wiped(event)])

    def _speak_joined(self, output: OutputConnection, end: int, act: Write | Event) -> None:
        """Polls can't be moved or left out as messages can, so the session is spoken on one connection."""
        channel, talk, now = act.channel, output.conversation, self.now
        if isinstance(act, Write) and talk is None:
            assert isinstance(output.wire, TcpConversation) and channel.protocol
            units = [one for event in act.parts[0].chunk.events if event.unit for one in event.unit.chain()]
            carriers = [layer.carrier for layer in channel.stack.layers]
            profile = Profile.over(
                "tcp", carriers, channel.protocol, Setup(recorded=[(end, one) for one in units])
            )
            profile = replace(profile, setup=replace(profile.setup, host=channel.link.server.endpoint))
            self.put(output.wire.handshake(now))
            decode_next_as(self._chain, channel.protocol)
            ends = channel.link.client.address, channel.link.server.address
            relay = output.relay = self._core.open(output, "tcp", *ends, now, carriers=profile.carriers)
            talk = output.conversation = Conversation(
                profile, lambda end, data: relay.feed(end, data, self.now)
            )
            talk.open(now)
        if talk is None or output.relay is None:
            return
        speaker = talk.ends[end]
        if isinstance(act, Write):
            speaker.write(act.repeated(speaker, lambda event: [self._traces.wiped(event)], now), now)
        elif act.kind == "close":
            speaker.close(now)
        talk.settle(now)
        if isinstance(act, Event) and act.kind == "close" and act.details and output.relay:
            output.relay.closed(end, act.details["how"], now)

    def _output(self, channel: Channel) -> OutputConnection:
        number = channel.link.number
        if number not in self._outputs:
            self.connections += 1
            self.decrypted += channel.is_secure
            self._outputs[number] = OutputConnection(self, channel)
            if len(self._outputs) > TRACKED_FLOWS:
                forgotten, oldest = self._outputs.popitem(last=False)
                reencoded = self._reencoded.pop(forgotten, None)
                if relay := reencoded.relay if reencoded else oldest.relay:
                    relay.finish(self.now)
        self._outputs.move_to_end(number)
        return self._outputs[number]

    def _relay(self, output: OutputConnection, channel: Channel) -> Relay:
        """Bytes that were in flight at a reset would be lost in the old relay, so they get a new one."""
        if output.relay and not output.was_reset:
            return output.relay
        output.was_reset = False
        link, protocol = channel.link, channel.protocol
        recorded = [layer.carrier for layer in channel.stack.layers] if protocol else []
        profile = Profile.over(channel.transport, recorded, protocol, Setup())
        decode_next_as(self._chain, protocol)
        ends = link.client.address, link.server.address
        relay = output.relay = self._core.open(
            output, profile.socket, *ends, self.now, carriers=profile.carriers
        )
        if protocol:
            relay.assume(protocol, self.now)
        if profile.socket == "tcp" and (output.has_begun or not link.from_start):
            # A relay that took a carrier up midway would let messages pass while it looked for its place.
            output.is_reframed = [True, True]
            Conversation(profile, lambda end, data: relay.observe(end, data, self.now)).open(self.now)
        return relay

    def _prepared(self, output: OutputConnection, end: int, chunk: Pdu) -> bytes:
        if chunk.is_unreadable:
            # No rule could see what these bytes hold.
            output.is_reframed[end] = True
            return b""
        root, traces = chunk.root, self._traces
        if root is None:
            return traces.wiped(chunk.events[0])
        if root.kind in ("data", "other"):
            return traces.masked(root.wire)
        if root.handshake:
            return traces.wiped(chunk.events[0]) if root.payload == root.wire else traces.masked(root.wire)
        is_moved = output.is_reframed[end] and root.compressed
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
