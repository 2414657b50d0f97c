"""Reading a layer that numbers, acknowledges and resends.

The reader keeps two views of each end. The orderings follow what that peer sent. The resend queue and `last`
follow what the other peer was given. They agree until a proxy intercepts. From then on the writer alone
adds to the second view, except for the rest of what had begun to pass, which must keep its numbers.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator
from math import inf
from typing import Any, Generic

from dissectors.toolkit.carrying.carrier import NO_FIELDS, CarrierReader, Unit, data_unit
from dissectors.toolkit.carrying.delivery import Delivery
from dissectors.toolkit.carrying.reliable.limits import MAX_EARLY_PIECES, MAX_UNACKNOWLEDGED, PATIENCE
from dissectors.toolkit.carrying.reliable.ordering import Ordering, T, distance
from dissectors.toolkit.carrying.reliable.reassembly import Reassembly
from dissectors.toolkit.carrying.reliable.recent import RecentPieces
from dissectors.toolkit.carrying.reliable.resending import ResendQueue
from dissectors.toolkit.carrying.reliable.rules import Rules
from dissectors.toolkit.fields.base import Malformed, PastLimit
from dissectors.toolkit.findings import Fault


class Sender(Generic[T]):
    """What is known of one end."""

    def __init__(self, delivery: Delivery) -> None:
        self.delivery = delivery
        self.orderings: dict[int, Ordering[T]] = {}
        self.fragments = Reassembly()
        self.resends = ResendQueue(delivery)
        self.last: dict[int, int] = {}
        """Each counter's highest number that the receiver may have been given."""
        self.passed: dict[int, int] = {}
        """Each counter's highest number of a message that passed untouched, wholly or in part."""
        self.sequenced: dict[int, tuple[int, int]] = {}
        """The place of each channel's last sequenced message that the receiver was given. A place is the
        number of the ordered message before it, and its own number since that one."""
        self.has_left = False
        self.newest: dict[int, tuple[int, int]] = {}
        """The place of the newest message that this end has sent on each channel."""
        self.owed: list[Any] = []
        """The acknowledgements that its latest datagram asks for."""
        self.highest: dict[int, tuple[int, int]] = {}
        """Each counter's highest number that this end has sent, and that piece's stamp."""
        self.recent = RecentPieces()

    def remember(self, key: Hashable, stamp: int = 0) -> int | None:
        """Note a piece, and give the stamp that it had if it came before."""
        before = self.recent.get(key)
        self.recent.add(key, stamp)
        return before

    def next_number(self, counter: int, first: int) -> int:
        number = self.last[counter] = self.last.get(counter, first - 1) + 1
        return number

    def reserve(self, counter: int, number: int) -> None:
        """The numbers up to this one belong to what has passed untouched."""
        if number > self.passed[counter]:
            self.passed[counter] = number
            if number > self.last[counter]:
                self.last[counter] = number

    def reserve_sequenced(self, channel: int, place: tuple[int, int]) -> None:
        self.reserve(channel, place[0])
        self.sequenced[channel] = max(place, self.sequenced.get(channel, place))

    def is_stale(self, channel: int, place: tuple[int, int]) -> bool:
        """A receiver discards a sequenced message that comes after a newer one. A proxy must do it in the
        receiver's stead, since its new number would make it look fresh."""
        if place < self.newest.get(channel, place):
            return True
        self.newest[channel] = place
        return False


def routine(type: str, wire: bytes, channel: int | None = None, **fields: Any) -> Unit:
    return Unit("control", type, wire, wire, (), fields, False, channel, None, True)


class ReliableReader(CarrierReader, Generic[T]):
    """A subclass cuts datagrams into pieces of type T, and makes units of them when their turn comes."""

    rules: Rules
    bits: int
    """The width of a piece's number."""
    stamp_bits: int
    first_number = 0

    def __init__(self) -> None:
        self.senders: list[Sender[T]] = [Sender(Delivery()), Sender(Delivery())]
        self.is_broken = False
        """A writer sets this when its peer stops acknowledging, so that the other peer notices too."""

    @abstractmethod
    def _read(self, end: int, data: bytes, now: float, units: list[Unit]) -> None:
        """Add the units of one datagram. If it isn't well formed, raise Malformed."""

    @abstractmethod
    def _release(self, end: int, piece: T, units: list[Unit]) -> None:
        """Add the units of a piece whose turn has come."""

    def feed(self, end: int, data: bytes, now: float) -> list[Unit]:
        sender = self.senders[end]
        sender.owed = []
        units: list[Unit] = []
        try:
            self._read(end, data, now, units)
        except Malformed as error:
            units.append(self._refused(data, error))
        if not self.intercepted:
            for ordering in sender.orderings.values():
                if ordering.held:
                    units += self._give_up(end, now)
                    break
        if sender.fragments.abandoned:
            units.append(self._incomplete(sender))
        return units

    def finish(self, end: int, *, closed: bool = False) -> Iterable[Unit]:
        sender = self.senders[end]
        yield from self._give_up(end, inf)
        sender.fragments.abandon_all()
        if sender.fragments.abandoned:
            yield self._incomplete(sender)

    def pending(self, end: int) -> int:
        return self.senders[end].fragments.size

    def delivery(self, end: int) -> Delivery:
        return self.senders[end].delivery

    def restart(self) -> None:
        """A new connection begins between the same ports."""
        self.senders = [Sender(sender.delivery) for sender in self.senders]
        self.from_start, self.is_broken = True, False

    def ordering(self, sender: Sender[T], counter: int, seen: int) -> Ordering[T]:
        """Mid-game, a counter begins at the first number that is `seen`."""
        ordering = sender.orderings.get(counter)
        if ordering is None:
            first = self.first_number if self.from_start else seen
            ordering = sender.orderings[counter] = Ordering(
                self.bits, first, from_start=bool(self.from_start)
            )
            sender.passed[counter] = first - 1
            sender.last.setdefault(counter, first - 1)
        return ordering

    def _has_room(self, sender: Sender[T], ordering: Ordering[T], number: int) -> bool:
        """A proxy can't pass over a hole, so it leaves unacknowledged what it has no room for."""
        if not self.intercepted or number < ordering.next:
            return True
        is_early = number > ordering.next
        return len(sender.resends) < MAX_UNACKNOWLEDGED and not (
            is_early and ordering.held >= MAX_EARLY_PIECES
        )

    def _is_new(self, sender: Sender[T], counter: int, number: int, stamp: int, now: float) -> bool:
        """Count one sending of a reliable piece, and say whether it is the first that we see."""
        ordering, delivery = sender.orderings[counter], sender.delivery
        if not ordering.is_new(number):
            delivery.resent += sender.remember((counter, number), stamp) != stamp
            if not self.intercepted and (
                piece := sender.resends.flying.get((counter, number % (1 << self.bits)))
            ):
                sender.resends.sent(piece, stamp, now)
            return False
        sender.recent.add((counter, number), stamp)
        delivery.pieces += 1
        highest = sender.highest.get(counter)
        if highest is None or number > highest[0]:
            sender.highest[counter] = number, stamp
        elif distance(stamp, highest[1], self.stamp_bits) > 0:
            # It left after a later piece did, so its first sending was lost before the capture.
            delivery.resent += 1
            delivery.lost += 1
        return True

    def _passes(
        self, sender: Sender[T], counter: int, number: int, rest: int, wire: bytes, stamp: int, now: float
    ) -> bool:
        """Whether a new piece goes on as it is. Its message has `rest` more pieces."""
        key = counter, number % (1 << self.bits)
        if not self.intercepted:
            sender.resends.saw(key, wire, stamp, now)
        elif number <= sender.passed[counter]:
            sender.resends.queue(key, wire, now)
        else:
            return False
        sender.reserve(counter, number + rest)
        return True

    def _acknowledged(self, sender: Sender[T], counter: int, number: int, stamp: int, now: float) -> None:
        sender.resends.acknowledge((counter, number), stamp, now)
        if not self.intercepted and (self.from_start or counter in sender.orderings):
            ordering = self.ordering(sender, counter, number)
            ordering.acknowledge(ordering.unwrap(number))

    def _message(
        self, end: int, type: str, payload: bytes, wire: bytes, channel: int, reliable: bool, passed: bool
    ) -> Unit:
        unit = Unit("message", type, payload, wire, (), NO_FIELDS, False, channel, reliable)
        unit.passed = passed and self.intercepted
        self.senders[end].delivery.add_message(channel, len(payload))
        return unit

    def _patience(self, end: int, now: float) -> float:
        return PATIENCE

    def _gap(self, end: int, counter: int) -> list[Unit]:
        return [Unit("gap", channel=counter)]

    def _give_up(self, end: int, now: float) -> Iterator[Unit]:
        orderings, ended = self.senders[end].orderings, now == inf
        waiting = [(counter, one) for counter, one in orderings.items() if one.held or ended]
        is_full = sum(one.held for _, one in waiting) > MAX_EARLY_PIECES
        for counter, ordering in waiting:
            before = inf if is_full else now - self._patience(end, now)
            for pieces in ordering.give_up(before, ended=ended and not self.intercepted):
                units = self._gap(end, counter)
                for piece in pieces:
                    self._release(end, piece, units)
                yield from units

    def _refused(self, wire: bytes, error: Malformed) -> Unit:
        rule = self.rules.limit if isinstance(error, PastLimit) else self.rules.framing
        return data_unit(wire, [Fault(rule, str(error))])

    def _foreign(self, datagram: bytes) -> Unit:
        return data_unit(datagram, [Fault(self.rules.foreign, "this datagram is no part of the connection")])

    def _incomplete(self, sender: Sender[T]) -> Unit:
        count, sender.fragments.abandoned = sender.fragments.abandoned, 0
        text = "a message lacks" if count == 1 else f"{count} messages lack"
        return data_unit(b"", [Fault(self.rules.incomplete, f"{text} fragments, and can't be shown")])
