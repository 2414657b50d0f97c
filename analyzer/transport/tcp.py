"""A TCP connection: which segments are its own, and the order in which its two ends are heard.

Each direction is a `TcpSender`, in which:

- Every byte before `next` has been fed or reported as a gap, once and in order.
- A segment that can't be delivered yet is in `held`, sorted by sequence number. It waits for a hole
  before it, for the other end's bytes that it acknowledges, or for the stream's start to be known.
- `hurried` is true only while a plain segment at `next` may be fed without any of those checks.
"""

from __future__ import annotations

from bisect import insort
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from analyzer import limits
from analyzer.transport.capture_rules import LATE_BYTES, REASSEMBLY_LIMIT
from analyzer.transport.headers import ACK, FIN, RST, SEQUENCE_MASK, SYN, FlowKey, distance, reverse
from analyzer.transport.round_trips import Stopwatch
from analyzer.transport.stream import Stream, TcpHealth
from analyzer.transport.udp import ANONYMOUS_COPY_SECONDS, COPY_SECONDS
from dissectors.toolkit import Fault

UNKNOWN = -1
CONTROL = SYN | FIN | RST
NEAR = 0xFFFF
"""Sequence numbers this close are taken to be of the same connection."""
# Roughly what Python spends on a held segment, besides its bytes.
_OVERHEAD = 256
_NOTHING_DELIVERED = (0, 0.0, UNKNOWN)


class HeldSegment(NamedTuple):
    frame: int
    time: float
    seq: int
    ack: int
    flags: int
    payload: bytes
    missing: int

    @property
    def cost(self) -> int:
        return len(self.payload) + _OVERHEAD


_NOTHING_HELD: list[HeldSegment] = []
"""Thousands of idle senders share this, so nothing may be added to it."""


class TcpSender:
    __slots__ = (
        "_ack", "_delivered", "_gap", "_health", "_ident", "_progress_time", "_stopwatch", "acked",
        "acked_time", "acks_agree", "claimed", "closed", "connection", "copies", "end", "first", "held",
        "hurried", "isn", "next", "packets", "peer", "stream", "time",
    )  # fmt: skip

    peer: TcpSender

    def __init__(
        self, connection: TcpConnection, stream: Stream, health: TcpHealth, end: int, time: float
    ) -> None:
        self.connection, self.stream, self._health, self.end = connection, stream, health, end
        self.time = self._progress_time = self.acked_time = time
        self.packets = self.copies = self._ident = 0
        self.isn = self.first = self.next = self._ack = UNKNOWN
        self.acked = UNKNOWN
        """The furthest that the other end has acknowledged beyond `next`."""
        self.claimed = UNKNOWN
        """The sequence number of the latest bare ACK that was not at `next`."""
        self.acks_agree = False
        """Whether the other end's acknowledgements have been seen to follow these bytes."""
        self.hurried = self.closed = False
        self.held = _NOTHING_HELD
        self._delivered = _NOTHING_DELIVERED
        """The frame, time and sequence number of the latest held segment that was delivered."""
        self._gap = (0, 0)
        """The start and length of the latest gap."""
        self._stopwatch = Stopwatch(health.round_trips[end], time)

    def segment(
        self,
        ident: int,
        seq: int,
        ack: int,
        flags: int,
        payload: bytes,
        missing: int,
        time: float,
        frame: int,
    ) -> bool:
        """Takes any segment. False means that it is of another connection between the same ports."""
        plain = seq == self.next and self.hurried and not (flags & CONTROL or missing)
        if not (plain or self.connection.admits(self, seq, ack, flags, len(payload) + missing)):
            return False
        self.time = time
        self.packets += 1
        if ack != self._ack and flags & ACK:
            self._ack = ack
            peer = self.peer
            if ack != peer.next or peer._stopwatch.awaited is not None or not peer.acks_agree:
                peer._acknowledged(ack, time)
        if not (plain and self.hurried):
            self._unusual(ident, seq, ack if flags & ACK else UNKNOWN, flags, payload, missing, time, frame)
        elif payload:
            self.next = (seq + len(payload)) & SEQUENCE_MASK
            self._ident, self._progress_time = ident, time
            if time >= self._stopwatch.due:
                self._stopwatch.start(self.next, time)
            self.stream.feed(self.end, payload, time, frame)
        return True

    def start_at(self, seq: int) -> None:
        self.first = self.next = seq & SEQUENCE_MASK

    def unseen(self, ack: int) -> int:
        """How many of this end's bytes an acknowledgement covers that are still to be delivered."""
        if ack == UNKNOWN or self.closed:
            return 0
        if self.next == UNKNOWN:
            ahead = distance(ack, self.held[0].seq) if self.held else 0
        else:
            ahead = distance(ack, self.next) if self.acks_agree and self.packets else 0
        # One more than was seen is most likely a FIN that the capture lacks.
        return ahead if (0 if self.held else 1) < ahead < limits.SEQUENCE_JUMP else 0

    def is_within_reach(self, seq: int) -> bool:
        """Whether a sequence number can be of this stream."""
        position = self.held[0].seq if self.next == UNKNOWN and self.held else self.next
        return position == UNKNOWN or abs(distance(seq, position)) < limits.SEQUENCE_JUMP

    def has_hole(self) -> bool:
        """Whether the first held segment waits for bytes of this end."""
        return self.next == UNKNOWN or distance(self.held[0].seq, self.next) > 0

    def is_ready(self) -> bool:
        return bool(self.held) and not self.has_hole() and not self.peer.unseen(self.held[0].ack)

    def deadline(self) -> float:
        """When the first held segment has waited long enough."""
        if not self.held:
            return inf
        head = self.held[0]
        if self.next == UNKNOWN or not self.has_hole():
            return head.time + limits.REORDER_SECONDS
        if self.acked != UNKNOWN and self.acks_agree and distance(self.acked, self.next) > 0:
            return max(head.time, self.acked_time) + limits.REORDER_SECONDS
        if head.flags & RST:
            return head.time + limits.REORDER_SECONDS
        patience = (
            limits.RESEND_SECONDS if self.acks_agree and self.peer.time > head.time else limits.HOLE_SECONDS
        )
        return max(head.time, self._progress_time) + patience

    def pass_hole(self, furthest: int, time: float, frame: int) -> None:
        """Goes on without the missing bytes before `furthest`. Those after it may yet come."""
        if self.next == UNKNOWN:
            self.start_at(self.held[0].seq)
        elif self.held and distance(self.held[0].seq, furthest) < 0:
            self.skip_to(self.held[0].seq, time, frame)
        else:
            self.skip_to(furthest, time, frame)

    def skip_to(self, seq: int, time: float, frame: int) -> None:
        length = distance(seq, self.next)
        self._gap, self.next = (self.next, length), seq
        self._stopwatch.cancel(time)
        if self.stream.wanted:
            self.stream.gap(self.end, length, time, frame)

    def deliver(self) -> None:
        """Feeds what is new in the first held segment."""
        head = self.held.pop(0)
        self.connection.charge(-head.cost)
        if self.closed:
            return
        # Bytes are complete only once all before them are, and never precede what they acknowledge.
        frame, time = max((head.frame, head.time), self._delivered[:2])
        if head.ack != UNKNOWN and distance(head.ack, self.peer._delivered[2]) > 0:
            frame, time = max((frame, time), self.peer._delivered[:2])
        known = -distance(head.seq, self.next)
        fresh = len(head.payload) + head.missing - known
        if fresh > 0:
            self._delivered, self._progress_time = (frame, time, self.next), time
            payload = head.payload[known:]
            self.next = (self.next + len(payload)) & SEQUENCE_MASK
            if not self.stream.wanted:
                self.stream.unwanted_bytes += len(payload)
            elif payload:
                self.stream.feed(self.end, payload, time, frame)
                if time >= self._stopwatch.due and frame == head.frame:
                    self._stopwatch.start(self.next, time)
            if fresh > len(payload):
                self.skip_to((self.next + fresh - len(payload)) & SEQUENCE_MASK, time, frame)
        if head.flags & (FIN | RST):
            self.close(head.flags, time, frame)

    def close(self, flags: int, time: float, frame: int) -> None:
        if flags & RST and self.connection.reset_time == inf:
            self.connection.reset_time = time
        if not self.closed:
            self.closed = True
            self.stream.close(self.end, "reset" if flags & RST else "fin", time, frame)

    def _unusual(
        self,
        ident: int,
        seq: int,
        ack: int,
        flags: int,
        payload: bytes,
        missing: int,
        time: float,
        frame: int,
    ) -> None:
        length = len(payload) + missing
        self.acks_agree |= seq == self.peer._ack
        if flags & SYN:
            self._synchronise(ident, seq, ack, time)
            seq = (seq + 1) & SEQUENCE_MASK
        if not self.stream.wanted:
            self.stream.unwanted_bytes += length
            if flags & (FIN | RST):
                self.close(flags, time, frame)
        elif length or flags & (FIN | RST):
            segment = HeldSegment(frame, time, seq, ack, flags, payload, missing)
            if flags & RST:
                self._reset(segment)
            elif self._is_news(ident, segment):
                self._hold(segment)
        else:
            self.claimed = UNKNOWN if flags & SYN and seq == self.next else seq
        self.connection.advance()

    def _synchronise(self, ident: int, seq: int, ack: int, time: float) -> None:
        self._health.start_known[self.end] = True
        if seq == self.isn and self.packets > 1:
            self._count_resend(ident, time)
        elif self.next == self.first:
            self.isn, self._ident, self._progress_time = seq, ident, time
            self.start_at(seq + 1)
            self._stopwatch.start(self.next, time)
        if ack != UNKNOWN and self.peer.next == UNKNOWN:
            self.peer.isn = (ack - 1) & SEQUENCE_MASK
            self.peer.start_at(ack)
            self._health.start_known[1 - self.end] = True
            self.peer.acks_agree = True

    def _reset(self, segment: HeldSegment) -> None:
        # A reset's payload is a diagnostic and no part of the stream, and its number may be anything.
        seq = self.next
        if self.held:
            last = self.held[-1]
            seq = (last.seq + len(last.payload) + last.missing) & SEQUENCE_MASK
        if self.closed or seq == UNKNOWN:
            self.close(RST, segment.time, segment.frame)
            return
        if 1 < distance(segment.seq, seq) <= NEAR:
            seq = segment.seq
        self._hold(segment._replace(seq=seq, payload=b"", missing=0))

    def _is_news(self, ident: int, segment: HeldSegment) -> bool:
        """Whether a segment has anything that wasn't delivered. Counts it if it repeats bytes."""
        length = len(segment.payload) + segment.missing
        if length == 1 and not segment.flags & FIN and self._is_keep_alive(segment):
            return False
        if not self.is_within_reach(segment.seq):
            return False
        if self.next == UNKNOWN:
            return True
        known = distance(self.next, segment.seq)
        if known <= 0:
            self._ident = ident
        elif length and not segment.flags & SYN:
            self._count_resend(ident, segment.time)
            start, size = self._gap
            before_start = self.isn == UNKNOWN and -NEAR < distance(segment.seq, self.first) < 0
            if before_start or (size and -len(segment.payload) < distance(segment.seq, start) < size):
                text = f"a segment of {length:,} bytes was captured too late to be decoded in its place"
                self.stream.fault(self.end, Fault(LATE_BYTES, text), segment.time, segment.frame)
        return not self.closed and (known < length or bool(segment.flags & FIN and known == length))

    def _is_keep_alive(self, segment: HeldSegment) -> bool:
        """A keep-alive repeats the last acknowledged position, with a byte that means nothing."""
        stop = (segment.seq + 1) & SEQUENCE_MASK
        if stop == self.next:
            return stop == self.peer._ack
        return stop == self.acked and segment.time - self.acked_time > limits.REORDER_SECONDS

    def _count_resend(self, ident: int, time: float) -> None:
        """A resend has a new IP id, while a packet captured twice has a recent one and comes at once."""
        if ident > 0:
            copy = (self._ident - ident) & 0xFFFF < 64 and time - self._progress_time <= COPY_SECONDS
        else:
            copy = time - self._progress_time <= ANONYMOUS_COPY_SECONDS
        # From a second interface, a copy can be written long after its time.
        if copy or time < self._progress_time:
            self.copies += 1
        else:
            self._health.resends[self.end] += 1
            # Its acknowledgement could be for either sending (Karn's rule).
            self._stopwatch.cancel(time)

    def _hold(self, segment: HeldSegment) -> None:
        held = self.held
        if not held:
            self.held = [segment]
        elif distance(segment.seq, held[-1].seq) >= 0:
            held.append(segment)
        else:
            origin = held[0].seq
            insort(held, segment, key=lambda other: distance(other.seq, origin))
        self.connection.charge(segment.cost)
        if self.next == UNKNOWN and segment.seq == self.acked:
            self._learn_start(self.acked)

    def _learn_start(self, ack: int) -> None:
        """With no SYN from this end, an acknowledgement may show that nothing earlier is on its way."""
        if self.held:
            last = self.held[-1]
            if (
                distance(ack, self.held[0].seq) >= 0
                and distance(ack, last.seq) <= len(last.payload) + last.missing
            ):
                self.start_at(self.held[0].seq)
                self.acks_agree = True
        elif self.peer.isn != UNKNOWN and self.acked == UNKNOWN and self.peer.next == self.peer.first:
            self.start_at(ack)  # The last step of a handshake whose SYN-ACK the capture lacks.

    def _acknowledged(self, ack: int, time: float) -> None:
        if self.next == UNKNOWN:
            self._learn_start(ack)
        elif self.acked != UNKNOWN and distance(self.acked, self.next) <= 0:
            self.acked = UNKNOWN
        ahead = 1 if self.next == UNKNOWN else distance(ack, self.next)
        if ahead > 0:
            if self.acked == UNKNOWN:
                self.acked, self.acked_time = ack, time
            elif distance(ack, self.acked) > 0:
                self.acked = ack
                if self.next == UNKNOWN:
                    self.acked_time = time
            if self.packets:
                self.peer.hurried = False
        elif ahead >= -NEAR:
            self.acks_agree = True
        self._stopwatch.acknowledged(ack, time)


# Twice the longest that a segment may live (RFC 9293, 3.4.2).
_TIME_WAIT_SECONDS = 240


@dataclass(slots=True)
class Tombstone:
    """Enough of one end of an ended connection to know its late packets."""

    isns: tuple[int, ...]
    """The initial sequence numbers of this connection, and of a few before it."""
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
        """What is left of each end of the connection that had these ports before."""
        self.reset_time = inf
        self.cost = 0

    def admits(self, sender: TcpSender, seq: int, ack: int, flags: int, length: int) -> bool:
        if flags & SYN:
            is_first = not (sender.packets or sender.peer.packets or self.earlier)
            return is_first or (self.reset_time == inf and self._admits_syn(sender, seq, ack, flags))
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
        if (self.earlier and self.is_stale(sender, seq, ack, flags, 0)) or (
            sender.peer.held and flags & ACK and not sender.peer.is_within_reach(ack)
        ):
            return False
        if sender.isn != UNKNOWN:
            # A server that keeps no state answers a repeated SYN with a new number.
            return bool(flags & ACK) and ack == sender.peer.first and sender.next == sender.first
        for mark in (
            sender.first,
            sender.held[0].seq if sender.held else UNKNOWN,
            sender.claimed,
            sender.acked,
        ):
            if mark != UNKNOWN:
                return 0 < distance(mark, seq) <= NEAR
        return not sender.peer.closed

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
        one.hurried = not (self.cost or one.closed or (other.acked != UNKNOWN and other.unseen(other.acked)))
        other.hurried = not (self.cost or other.closed or (one.acked != UNKNOWN and one.unseen(one.acked)))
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
            if sender.next == UNKNOWN or sender.closed or sender.acked == sender.claimed == UNKNOWN:
                continue
            claimed = distance(sender.claimed, sender.next) if sender.claimed != UNKNOWN else 0
            if (lacking := max(sender.unseen(sender.acked), claimed if claimed <= NEAR else 0)) > 1:
                sender.skip_to((sender.next + lacking) & SEQUENCE_MASK, time, frame)

    def tombstones(self, time: float, keep_stream: bool) -> list[Tombstone]:
        tombstones = []
        for sender in self.senders:
            isns = (sender.isn, *(self.earlier[sender.end].isns[:3] if self.earlier else ()))
            stream = self.stream if keep_stream else None
            tombstones.append(
                Tombstone(isns, sender.first, sender.next, time, stream, not self.stream.wanted)
            )
        return tombstones

    def dismantle(self) -> None:
        """Takes the connection apart, so that its memory is freed without the cycle collector."""
        self._backlog.deadlines.pop(self, None)
        one, other = self.senders
        del one.peer, other.peer
        self.senders = ()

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
