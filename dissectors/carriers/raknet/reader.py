"""Turning RakNet's frames into messages.

Three counters are at work. A datagram's number is what is acknowledged, and a resend has a new one. A
frame's reliable index tells the copies. Its ordering index gives its place in its channel.
"""

from __future__ import annotations

import struct
from collections import OrderedDict
from dataclasses import dataclass, field
from math import inf

from dissectors.carriers.raknet import wire
from dissectors.carriers.raknet.rules import RULES
from dissectors.carriers.raknet.wire import Frame
from dissectors.toolkit.carrying.carrier import NO_FIELDS, Unit
from dissectors.toolkit.carrying.reliable.limits import PATIENCE
from dissectors.toolkit.carrying.reliable.ordering import distance
from dissectors.toolkit.carrying.reliable.reader import ReliableReader, Sender, routine
from dissectors.toolkit.carrying.reliable.recent import RECENT_PIECES, keep_latest
from dissectors.toolkit.carrying.reliable.resending import Key
from dissectors.toolkit.fields.base import Malformed
from dissectors.toolkit.peers import Link

RELIABLE_INDEX = -1
"""This counter stands beside those of the channels."""
HANDSHAKE_TIME = 10.0
"""A request to connect that comes later than this after the last one begins a new connection."""
MOST_ACKED = 4096
"""No more numbers than this are taken from one ACK or NAK."""
_RECENT_BITS = (1 << RECENT_PIECES) - 1
_ONE_FRAME = struct.Struct("<BHBBBBHBHBB").unpack_from
"""The datagram's flags and number. Then its frame's flags, length in bits, reliable index, ordering index and
channel. The length and each number are in two parts."""
_ORDERED_BODY = 14
_ORDERED_FLAGS = wire.RELIABLE_ORDERED << 5

Held = tuple[bytes, Frame | None, bytes, bool]
"""A whole message, its last frame, that frame's bytes, and whether it passed untouched."""


@dataclass
class ReceiveState:
    """What one end's receiver was given, beyond what every reliable layer has."""

    datagram: int | None = None
    """The highest number of a datagram."""
    frames: dict[int, list[int]] = field(default_factory=dict)
    """The reliable indexes in each of the latest datagrams that isn't acknowledged, by its number."""
    missing: int = 0
    """A bit for each number from `datagram` down. It is set if the capture lacks that datagram."""
    newest_sent: int = -1
    """The highest number among the sender's own datagrams. A higher one can't be a copy."""
    splits: OrderedDict[int, None] = field(default_factory=OrderedDict)
    """The ids of the unfinished messages that have begun to pass untouched."""
    split_id: int = -1
    spare: list[int] = field(default_factory=list)
    """The receiver waits for these reliable indexes, whose frames were lost before the proxy intercepted."""
    lacking: float = -inf
    """When it last acknowledged a datagram that the capture lacks."""
    losing: float = -inf
    """When it last said that it had missed a datagram."""

    def add(self, number: int, indexes: list[int]) -> None:
        last = self.datagram
        ahead = 1 if last is None or number == last + 1 else distance(number, last, 24)
        if ahead > 0:
            self.datagram = number
            if ahead > 1 or self.missing:
                shift = min(ahead, RECENT_PIECES)
                self.missing = (self.missing << shift | (1 << shift) - 2) & _RECENT_BITS
        elif ahead > -RECENT_PIECES:
            self.missing &= ~(1 << -ahead)
        if indexes:
            self.frames[number] = indexes
            if len(self.frames) > RECENT_PIECES:
                keep_latest(self.frames, RECENT_PIECES)

    def lacks(self, number: int) -> bool:
        if self.datagram is None:
            return False
        behind = distance(self.datagram, number, 24)
        return behind < 0 or (behind < RECENT_PIECES and bool(self.missing >> behind & 1))

    def add_split(self, key: int) -> None:
        self.splits[key] = None
        if len(self.splits) > RECENT_PIECES:
            self.splits.popitem(last=False)


class RakNetReader(ReliableReader[Held]):
    rules = RULES
    bits = stamp_bits = 24

    def __init__(self, link: Link) -> None:
        super().__init__()
        self.link = link
        self.received = [ReceiveState(), ReceiveState()]
        self.mtu = 576
        self.version: int | None = None
        self._requested = -inf
        self._is_connected = False

    def _read(self, end: int, data: bytes, now: float, units: list[Unit]) -> None:
        if len(data) > _ORDERED_BODY and self._read_in_turn(end, data, now, units):
            return
        if name := wire.offline_name(data):
            units.append(self._offline(name, data, now))
        elif not data or not data[0] & wire.CONNECTED:
            units.append(self._foreign(data))
        elif data[0] & (wire.IS_ACK | wire.IS_NAK):
            units.append(self._receipt(1 - end, data, now))
        else:
            self._frame_set(end, data, now, units)

    def _read_in_turn(self, end: int, data: bytes, now: float, units: list[Unit]) -> bool:
        """The short path, for a datagram of one whole, ordered message of the game's whose turn it is."""
        head, stamp, stamp_top, flags, high, low, number, top, order, order_top, channel = _ONE_FRAME(data)
        if head & 0xE0 != wire.CONNECTED or flags != _ORDERED_FLAGS or self.intercepted:
            return False
        if stamp_top or top or order_top:
            stamp, number, order = stamp + 65536 * stamp_top, number + 65536 * top, order + 65536 * order_top
        sender, received, size = self.senders[end], self.received[end], len(data)
        indexes, ordering = sender.orderings.get(RELIABLE_INDEX), sender.orderings.get(channel)
        passed, last = sender.passed, sender.last
        if (
            indexes is None
            or ordering is None
            or 256 * high + low != 8 * (size - _ORDERED_BODY)
            or data[_ORDERED_BODY] in wire.INTERNAL
            or stamp <= received.newest_sent
            or size + wire.UDP_OVERHEAD > self.mtu
            or number <= last[RELIABLE_INDEX]
            or order <= last[channel]
            or not (indexes.is_due(number) and ordering.is_due(order))
        ):
            return False
        raw, key, delivery = data[4:], (RELIABLE_INDEX, number), sender.delivery
        received.newest_sent = stamp
        received.add(stamp, [number])
        sender.owed.append(stamp)
        sender.recent.add_datagram(data, key, stamp)
        sender.highest[RELIABLE_INDEX] = number, stamp
        indexes.next = number + 1
        ordering.next = order + 1
        sender.resends.saw(key, raw, stamp, now)
        passed[RELIABLE_INDEX] = last[RELIABLE_INDEX] = number
        passed[channel] = last[channel] = order
        sender.newest[channel] = order, -1
        delivery.pieces += 1
        delivery.add_message(channel, size - _ORDERED_BODY)
        unit = Unit(
            "message", "reliable_ordered", data[_ORDERED_BODY:], raw, (), NO_FIELDS, False, channel, True
        )
        unit.detail = wire.RELIABLE_ORDERED
        units.append(unit)
        return True

    def _offline(self, name: str, data: bytes, now: float) -> Unit:
        fields = wire.offline_fields(name, data)
        is_opening = name.startswith("OPEN_")
        if is_opening:
            if self._is_connected and now - self._requested > HANDSHAKE_TIME:
                self.restart()
                self.received, self._is_connected = [ReceiveState(), ReceiveState()], False
            self.from_start = True
            self._requested, self.version = now, fields.get("version", self.version)
            if name.endswith("_2"):
                self.mtu = min(max(fields.get("mtu", 0), 400), 1500)
        closing = name in wire.REFUSALS and not self._is_connected
        return Unit(
            "control",
            name,
            data,
            data,
            fields=fields,
            handshake=is_opening or "PONG" in name,
            closing=closing,
        )

    def _receipt(self, end: int, data: bytes, now: float) -> Unit:
        """An ACK or a NAK of what `end` sent."""
        resends, received, is_ack = self.senders[end].resends, self.received[end], data[0] & wire.IS_ACK
        ranges = wire.cut_ranges(data)
        room, listed = MOST_ACKED, []
        frames = received.frames
        for numbers in ranges:
            listed.append([numbers.start, numbers.stop - 1])
            taken = numbers if len(numbers) <= room else numbers[:room]
            room -= len(taken)
            for number in taken:
                if not is_ack:
                    received.losing = now
                    for index in frames.get(number, ()):
                        resends.hurry((RELIABLE_INDEX, index), number, now)
                elif (indexes := frames.pop(number, None)) is not None:
                    for index in indexes:
                        resends.acknowledge((RELIABLE_INDEX, index), number, now)
                elif received.lacks(number):
                    received.lacking = now
        return routine("ACK" if is_ack else "NAK", data, datagrams=listed)

    def _patience(self, end: int, now: float) -> float:
        """An acknowledgement doesn't say which frames a datagram had that the capture lacks."""
        received = self.received[end]
        if now - received.lacking > PATIENCE:
            return PATIENCE
        return 0.0 if now - received.losing > PATIENCE else 1.0

    def _gap(self, end: int, counter: int) -> list[Unit]:
        return [Unit("gap")] if counter == RELIABLE_INDEX else []

    def _frame_set(self, end: int, data: bytes, now: float, units: list[Unit]) -> None:
        sender, frames, stamp = self.senders[end], wire.cut_frames(data), int.from_bytes(data[1:4], "little")
        if frames and not self._is_connected:
            self._is_connected = True
            if wire.internal_name(frames[0][0].body) in ("CONNECTION_REQUEST", "CONNECTION_REQUEST_ACCEPTED"):
                self.from_start = True
        if self.intercepted and not all(self._has_room_for(sender, frame) for frame, _ in frames):
            return
        sender.owed.append(stamp)
        self.mtu = max(self.mtu, min(len(data) + wire.UDP_OVERHEAD, 1500))
        received = self.received[end]
        is_copy = stamp <= received.newest_sent and sender.recent.get(data) is not None
        received.newest_sent = max(stamp, received.newest_sent)
        sender.recent.add(data)
        if is_copy or not frames:
            units.append(routine("DUPLICATE" if frames else "EMPTY", data, datagram=stamp))
            return
        if not self.intercepted:
            received.add(stamp, [frame.number for frame, _ in frames if frame.mode >= wire.RELIABLE])
        for frame, raw in frames:
            try:
                self._frame(end, frame, raw, stamp, now, units)
            except Malformed as error:
                units.append(self._refused(raw, error))

    def _has_room_for(self, sender: Sender[Held], frame: Frame) -> bool:
        counters = [(RELIABLE_INDEX, frame.number)] * (frame.mode >= wire.RELIABLE)
        for counter, seen in counters + [(frame.channel, frame.order)] * frame.is_ordered:
            ordering = self.ordering(sender, counter, seen)
            if not self._has_room(sender, ordering, ordering.unwrap(seen)):
                return False
        return True

    def _frame(self, end: int, frame: Frame, raw: bytes, stamp: int, now: float, units: list[Unit]) -> None:
        sender, number, order = self.senders[end], None, 0
        if frame.mode >= wire.RELIABLE:
            indexes = self.ordering(sender, RELIABLE_INDEX, frame.number)
            number = indexes.unwrap(frame.number)
            if not self._is_new(sender, RELIABLE_INDEX, number, stamp, now):
                units.append(routine("RESEND", raw, index=frame.number))
                return
            indexes.add(number, (b"", None, b"", False), now)
        if frame.is_ordered:
            ordering = self.ordering(sender, frame.channel, frame.order)
            order = ordering.unwrap(frame.order)
        passed = self._goes_on(end, frame, raw, number, order, stamp, now)
        payload: bytes | None = frame.body
        if frame.split:
            count, key, index = frame.split
            payload = sender.fragments.add(key, index, count, frame.body, reliable=number is not None)
            if payload is None:
                units.append(routine("FRAGMENT", raw, frame.channel, index=index, count=count))
                return
            self.received[end].splits.pop(key, None)
        assert payload is not None
        pieces: list[Held] = [(payload, frame, raw, passed)]
        if frame.mode in wire.SEQUENCED:
            pieces = ordering.follow(order - 1, pieces[0], now)
        elif frame.is_ordered and ordering.is_new(order):
            pieces = ordering.add(order, pieces[0], now)
        if not pieces:
            units.append(routine("EARLY", raw, frame.channel, order=frame.order))
        for piece in pieces:
            self._release(end, piece, units)

    def _goes_on(
        self, end: int, frame: Frame, raw: bytes, number: int | None, order: int, stamp: int, now: float
    ) -> bool:
        """Whether a new frame reaches the receiver as it is, because its message began to pass untouched."""
        sender, received = self.senders[end], self.received[end]
        if not self.intercepted:
            if number is not None:
                self._passes(sender, RELIABLE_INDEX, number, 0, raw, stamp, now)
            if frame.mode in wire.SEQUENCED:
                sender.reserve_sequenced(frame.channel, (order - 1, frame.sequence))
            elif frame.is_ordered:
                sender.reserve(frame.channel, order)
            if frame.split:
                received.add_split(frame.split[1])
                if received.split_id < 0 or distance(frame.split[1], received.split_id, 16) > 0:
                    received.split_id = frame.split[1]
            return True
        if number is None:
            return False
        if number <= sender.passed[RELIABLE_INDEX]:
            received.spare.append(frame.number)
        has_place = frame.mode == wire.RELIABLE_ORDERED and order <= sender.passed[frame.channel]
        if not (has_place or (frame.split and frame.split[1] in received.splits)):
            return False
        if frame.split and frame.split[1] not in received.splits:
            received.add_split(frame.split[1])
            if distance(frame.split[1], received.split_id, 16) > 0:
                received.split_id = frame.split[1]
        self.queue(end, frame, now)
        return True

    def queue(self, end: int, frame: Frame, now: float, after: Key | None = None) -> Key:
        """Give a reliable frame the next index that its receiver awaits, and put it in the resend queue."""
        sender, spare = self.senders[end], self.received[end].spare
        number = spare.pop() if spare else sender.next_number(RELIABLE_INDEX, 0) & 0xFFFFFF
        sender.resends.queue((RELIABLE_INDEX, number), frame._replace(number=number).encode(), now, after)
        return RELIABLE_INDEX, number

    def _release(self, end: int, piece: Held, units: list[Unit]) -> None:
        payload, frame, raw, passed = piece
        if frame is None:
            return
        sender, reliable = self.senders[end], frame.mode >= wire.RELIABLE
        if frame.is_ordered:
            order = sender.orderings[frame.channel].unwrap(frame.order)
            is_sequenced = frame.mode in wire.SEQUENCED
            is_stale = sender.is_stale(
                frame.channel, (order - 1, frame.sequence) if is_sequenced else (order, -1)
            )
            if is_stale and is_sequenced and self.intercepted and not passed:
                units.append(routine("LATE", raw, frame.channel))
                return
        if name := wire.internal_name(payload):
            fields = wire.internal_fields(payload)
            unit = Unit("control", name, payload, raw, (), fields, channel=frame.channel, reliable=reliable)
            unit.closing = name in ("DISCONNECTION_NOTIFICATION", "INVALID_PASSWORD")
            unit.handshake = name.startswith(("CONNECTION_REQUEST", "NEW_"))
            unit.routine, unit.passed = not (unit.closing or unit.handshake), passed and self.intercepted
            self._requested = -inf if unit.closing else self._requested
        else:
            unit = self._message(end, wire.MODES[frame.mode], payload, raw, frame.channel, reliable, passed)
        unit.detail, unit.ordered = frame.mode, frame.is_ordered
        units.append(unit)
