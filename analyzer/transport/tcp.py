"""A TCP connection: which segments are its own, and the order in which its two ends are heard."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

from analyzer import limits
from analyzer.transport.capture_rules import REASSEMBLY_LIMIT
from analyzer.transport.headers import ACK, RST, SEQUENCE_MASK, SYN, FlowKey, distance, reverse
from analyzer.transport.stream import Stream, TcpHealth
from analyzer.transport.tcp_sender import NEAR, UNKNOWN, TcpSender
from dissectors.toolkit import Fault

# Twice the longest that a segment may live (RFC 9293, 3.4.2).
_TIME_WAIT_SECONDS = 240


@dataclass(slots=True)
class Tombstone:
    """Enough of one end of an ended connection to know its late packets."""

    isns: tuple[int, ...]
    """Its own, and those of a few connections before it."""
    first: int
    next: int
    time: float
    stream: Stream | None
    skipped: bool
    """Whether its bytes were unwanted, so that `next` was not kept up."""
    called_again: bool = False
    """Whether the other end has repeated its SYN since."""

    def covers(self, seq: int, length: int) -> bool:
        span = (self.next - self.first) & SEQUENCE_MASK
        return self.first != UNKNOWN and ((seq - self.first + 1) & SEQUENCE_MASK) + length <= span + 2

    def claims(self, seq: int, flags: int, length: int, time: float) -> bool:
        """Whether a segment is a late one, and not the start of something new."""
        if abs(time - self.time) > _TIME_WAIT_SECONDS:
            return not length and not flags & SYN
        if flags & SYN:
            return seq in self.isns and not (flags & ACK and self.called_again)
        return not length or bool(flags & RST) or self.skipped or self.covers(seq, length)


@dataclass(slots=True)
class Backlog:
    """The connections that wait for something, and what their held segments cost together."""

    deadlines: dict[TcpConnection, float] = field(default_factory=dict)
    over: list[TcpConnection] = field(default_factory=list)
    earliest: float = inf
    """No deadline is before this."""
    due: float = inf
    """When the flow table must next attend to these."""
    cost: int = 0

    def retire(self, connection: TcpConnection) -> None:
        """Has the connection ended before the next packet is read."""
        self.over.append(connection)
        self.due = -inf


class TcpConnection:
    __slots__ = ("_backlog", "cost", "earlier", "keys", "reset_time", "senders", "stream")

    def __init__(self, stream: Stream, key: FlowKey, backlog: Backlog, time: float) -> None:
        self.stream, self._backlog = stream, backlog
        self.keys = (key, reverse(key))
        health = stream.health = TcpHealth()
        one, other = TcpSender(self, stream, health, 0, time), TcpSender(self, stream, health, 1, time)
        one.peer, other.peer = other, one
        self.senders: tuple[TcpSender, ...] = (one, other)
        self.earlier: tuple[Tombstone, ...] = ()
        """By end, the connection that had these ports before."""
        self.reset_time = inf
        self.cost = 0

    def admits(self, sender: TcpSender, seq: int, ack: int, flags: int, length: int) -> bool:
        if flags & SYN:
            return self.reset_time == inf and self._admits_syn(sender, seq, ack, flags)
        if self.is_stale(sender, seq, ack, flags, length):
            return False
        if not length or flags & RST or not self.stream.wanted:
            return True
        if sender.closed and (sender.next == UNKNOWN or distance(seq + length, sender.next) > 1):
            return False
        return sender.is_within_reach(seq)

    def is_stale(self, sender: TcpSender, seq: int, ack: int, flags: int, length: int) -> bool:
        """Whether a segment is a late one of the connection that had these ports before."""
        if not self.earlier:
            return False
        own, other = self.earlier[sender.end], self.earlier[1 - sender.end]
        if flags & SYN:
            return seq in own.isns and seq != sender.isn and not (flags & ACK and ack == sender.peer.next)
        if own.first == sender.first or seq == sender.next:
            return False
        return own.covers(seq, length) and (not flags & ACK or other.first == UNKNOWN or other.covers(ack, 0))

    def _admits_syn(self, sender: TcpSender, seq: int, ack: int, flags: int) -> bool:
        if seq == sender.isn:
            return True
        if self.is_stale(sender, seq, ack, flags, 0) or (
            sender.peer.held and flags & ACK and not sender.peer.is_within_reach(ack)
        ):
            return False
        if sender.isn != UNKNOWN:
            # A server that keeps no state answers a repeated SYN with a new number.
            return bool(flags & ACK) and ack == sender.peer.first and sender.next == sender.first
        seen = (sender.first, sender.held[0].seq if sender.held else UNKNOWN, sender.claimed, sender.acked)
        return next(
            (0 < distance(mark, seq) <= NEAR for mark in seen if mark != UNKNOWN), not sender.peer.closed
        )

    def charge(self, cost: int) -> None:
        self.cost += cost
        self._backlog.cost += cost

    def advance(self) -> None:
        """Delivers what can be delivered, and then ends the connection or sets its deadline."""
        one, other = self.senders
        if self.cost:
            self._release()
            while self.cost > limits.HELD_BYTES_PER_CONNECTION:
                self.shed()
        backlog = self._backlog
        if one.closed and other.closed:
            backlog.retire(self)
            return
        one.hurried = not (self.cost or one.closed or other.unseen(other.acked))
        other.hurried = not (self.cost or other.closed or one.unseen(one.acked))
        if self.cost or self.reset_time != inf:
            deadline = min(one.deadline(), other.deadline(), self.reset_time + limits.RESET_SECONDS)
            backlog.deadlines[self] = deadline
            backlog.earliest = min(backlog.earliest, deadline)
            backlog.due = -inf if backlog.cost > limits.HELD_BYTES else min(backlog.due, deadline)
        else:
            backlog.deadlines.pop(self, None)

    def expire(self, time: float) -> None:
        """Stops waiting for whatever is overdue."""
        while self.cost and (sender := min(self.senders, key=TcpSender.deadline)).deadline() <= time:
            self._give_up(sender)
        if time >= self.reset_time + limits.RESET_SECONDS:
            self._backlog.retire(self)
        else:
            self.advance()

    def shed(self) -> None:
        """Gives up one hole early, to free memory."""
        sender = self._longest_waiting()
        if sender.next != UNKNOWN and sender.has_hole():
            head = sender.held[0]
            text = "too much data was waiting for missing bytes, so they were given up early"
            self.stream.fault(sender.end, Fault(REASSEMBLY_LIMIT, text), head.time, head.frame)
        self._give_up(sender)

    def flush(self, time: float, frame: int) -> None:
        """Delivers all that is held, and reports the bytes that are known to have followed."""
        while self.cost:
            self._give_up(self._longest_waiting())
        for sender in self.senders:
            if sender.next == UNKNOWN or sender.closed:
                continue
            claimed = distance(sender.claimed, sender.next) if sender.claimed != UNKNOWN else 0
            if (lacking := max(sender.unseen(sender.acked), claimed if claimed <= NEAR else 0)) > 1:
                sender.skip_to((sender.next + lacking) & SEQUENCE_MASK, time, frame)

    def bury(self, time: float, keep_stream: bool) -> list[Tombstone]:
        """Takes the connection apart, so that its memory is freed without the cycle collector."""
        self._backlog.deadlines.pop(self, None)
        tombstones = []
        for sender in self.senders:
            isns = (sender.isn, *(self.earlier[sender.end].isns[:3] if self.earlier else ()))
            stream = self.stream if keep_stream else None
            tombstones.append(
                Tombstone(isns, sender.first, sender.next, time, stream, not self.stream.wanted)
            )
            del sender.peer
        self.senders = ()
        return tombstones

    def _longest_waiting(self) -> TcpSender:
        return min(self.senders, key=lambda sender: sender.held[0].frame if sender.held else inf)

    def _release(self) -> None:
        one, other = self.senders
        while True:
            if one.is_ready():
                (self._longest_waiting() if other.is_ready() else one).deliver()
            elif other.is_ready():
                other.deliver()
            else:
                return

    def _give_up(self, sender: TcpSender) -> None:
        """Removes one thing that the sender's first held segment waits for."""
        head, peer = sender.held[0], sender.peer
        if sender.closed:
            sender.deliver()
        elif sender.has_hole():
            sender.pass_hole(head.seq, head.time, head.frame)
        elif peer.unseen(head.ack) and (not peer.held or peer.has_hole()):
            frame, time = min(head[:2], peer.held[0][:2]) if peer.held else head[:2]
            peer.pass_hole(head.ack, time, frame)
        else:  # Each end acknowledges what the other has yet to say.
            sender.deliver()
        self._release()
