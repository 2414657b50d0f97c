"""Turning KCP's segments into messages."""

from __future__ import annotations

from typing import NamedTuple

from dissectors.carriers.kcp import wire
from dissectors.carriers.kcp.rules import RULES, UNSURE_START
from dissectors.carriers.kcp.wire import HEADER, Segment
from dissectors.toolkit.carrying.carrier import Unit, data_unit
from dissectors.toolkit.carrying.reliable.ordering import distance
from dissectors.toolkit.carrying.reliable.reader import ReliableReader, routine
from dissectors.toolkit.carrying.reliable.resending import WINDOW
from dissectors.toolkit.fields.base import Malformed
from dissectors.toolkit.findings import Fault

_UNSURE = Fault(UNSURE_START, "the capture lacks the segment before, so this may be only a message's end")
FIRST_WINDOW = 32
MOST_CONVERSATIONS = 64

Held = tuple[bytes, Segment, int, bool]
"""A segment's bytes, the segment, its unwrapped number, and whether it passed untouched."""


class SendOptions(NamedTuple):
    """What a writer needs to send like a recorded peer."""

    conv: int
    prefix: bytes
    is_kcp2k: bool


class KcpReader(ReliableReader[Held]):
    """Each conversation between the same ports has a counter of its own."""

    rules = RULES
    bits = stamp_bits = 32

    def __init__(self, *, prefix: int | None, is_kcp2k: bool) -> None:
        super().__init__()
        self.prefix = prefix
        self.is_kcp2k = is_kcp2k
        self.has_unreliable_opcodes = True
        """Only the later versions of kcp2k have them."""
        self.conv: int | None = None
        self.prefixes: list[bytes | None] = [None, None]
        self.windows = [128, 128]
        """The largest receive window that each end has announced."""
        self.fragment_size: int | None = None
        self.longest = 0
        self._conversations: set[int] = set()
        self._awaited: list[tuple[int, int] | None] = [None, None]

    def _read(self, end: int, data: bytes, now: float, units: list[Unit]) -> None:
        if self.prefix is None:
            self.prefix = wire.find_prefix(data)
            self.is_kcp2k = self.prefix is not None and wire.is_kcp2k(data, self.prefix)
        if self.prefix is None or len(data) <= self.prefix:
            units.append(self._foreign(data))
            return
        prefix = self.prefix
        try:
            segments = wire.cut_segments(data, prefix)
        except Malformed:
            if prefix in wire.KCP2K_PREFIXES and data[0] == wire.KCP2K_UNRELIABLE:
                units.append(self._unreliable(end, data, data[prefix:]))
                return
            if (
                int.from_bytes(data[prefix : prefix + 4], "little") == self.conv
                and len(data) > prefix + 4
                and wire.PUSH <= data[prefix + 4] <= wire.WINDOW_TELL
            ):
                raise
            units.append(self._foreign(data))
            return
        self.prefixes[end] = data[:prefix]
        conv = self.conv = segments[0].conv
        if conv not in self._conversations:
            self._begin(segments[0])
        other = self.senders[1 - end]
        for segment in segments:
            if segment.command == wire.PUSH:
                self._push(end, segment, now, units)
                continue
            if segment.command == wire.ACK:
                self._acknowledged(other, conv, segment.number, segment.time, now)
                if (ordering := other.orderings.get(conv)) and ordering.is_new(
                    ordering.unwrap(segment.number)
                ):
                    other.remember(("unseen", conv, segment.number), segment.time)
            units.append(
                routine(
                    wire.NAMES[segment.command], segment.wire, sequence=segment.number, window=segment.window
                )
            )
        self.windows[end] = max(self.windows[end], segment.window)
        other.resends.window = min(max(segment.window, 1), WINDOW)
        if self._awaited[end] != (conv, segment.awaited):
            self._awaited[end] = conv, segment.awaited
            self._has_all_before(1 - end, conv, segment.awaited, now)

    def _begin(self, first: Segment) -> None:
        if len(self._conversations) >= MOST_CONVERSATIONS:
            self.restart()
            self._conversations.clear()
        self._conversations.add(first.conv)
        # KCP has no handshake, and the very first datagrams may have been lost.
        self.from_start = first.awaited == 0 and first.number < FIRST_WINDOW
        for sender in self.senders if self.from_start else ():
            self.ordering(sender, first.conv, 0)

    def _has_all_before(self, end: int, conv: int, awaited: int, now: float) -> None:
        sender = self.senders[end]
        for key in [
            key for key in sender.resends.flying if key[0] == conv and distance(key[1], awaited, 32) < 0
        ]:
            sender.resends.acknowledge(key, None, now)
        if self.intercepted:
            self.ordering(sender, conv, awaited)
        elif ordering := sender.orderings.get(conv):
            ordering.acknowledge(ordering.unwrap(awaited) - 1, and_earlier=True)

    def _push(self, end: int, segment: Segment, now: float, units: list[Unit]) -> None:
        sender, conv = self.senders[end], segment.conv
        ordering = self.ordering(sender, conv, segment.number)
        number = ordering.unwrap(segment.number)
        if not self._has_room(sender, ordering, number):
            return
        sender.owed.append((conv, segment.number, segment.time))
        if not self._is_new(sender, conv, number, segment.time, now):
            units.append(routine("RESEND", segment.wire, sequence=segment.number))
            return
        self.longest = max(self.longest, segment.length)
        if segment.rest and segment.length:
            self.fragment_size = segment.length
        passed = self._passes(sender, conv, number, segment.rest, segment.wire, segment.time, now)
        pieces = ordering.add(number, (segment.wire, segment, number, passed), now)
        if not pieces:
            units.append(routine("EARLY", segment.wire, sequence=segment.number))
        for piece in pieces:
            self._release(end, piece, units)

    def _gap(self, end: int, counter: int) -> list[Unit]:
        return [Unit("gap")]

    def _release(self, end: int, piece: Held, units: list[Unit]) -> None:
        data, segment, number, passed = piece
        sender, conv, payload = self.senders[end], segment.conv, data[HEADER.size :]
        key = conv, number + segment.rest
        count = max(sender.fragments.count(key), segment.rest + 1)
        if count > 1:
            whole = sender.fragments.add(key, count - 1 - segment.rest, count, payload, reliable=True)
            if whole is None:
                units.append(routine("FRAGMENT", data, index=count - 1 - segment.rest, count=count))
                return
            payload = whole
        is_unsure = sender.orderings[conv].is_new(key[1] - count)
        if is_unsure:
            # Fragments leave together. The acknowledgement of the missing segment tells when it left.
            left = sender.recent.get(("unseen", conv, key[1] - count & 0xFFFFFFFF))
            if not self.intercepted and (count > 1 if left is None else left == segment.time):
                units.append(data_unit(data, [_UNSURE], payload))
                return
        if self.is_kcp2k:
            unit = self._kcp2k(end, payload, data, passed)
        else:
            unit = self._message(end, "reliable", payload, data, 0, True, passed)
        unit.detail = SendOptions(conv, self.prefixes[end] or b"", self.is_kcp2k)
        if is_unsure:
            unit.faults = [_UNSURE]
        units.append(unit)

    def _kcp2k(self, end: int, payload: bytes, data: bytes, passed: bool) -> Unit:
        opcode = payload[:1]
        if opcode == wire.KCP2K_PONG_OR_DISCONNECT:
            name = "PONG" if payload[1:] else "DISCONNECT"
        elif opcode in (wire.KCP2K_HELLO, wire.KCP2K_PING):
            name = "HELLO" if opcode == wire.KCP2K_HELLO else "PING"
        else:
            content = payload.removeprefix(wire.KCP2K_DATA)
            return self._message(end, "reliable", content, data, wire.KCP2K_RELIABLE, True, passed)
        unit = Unit("control", name, payload, data, reliable=True, routine=name in ("PING", "PONG"))
        unit.handshake, unit.closing, unit.passed = (
            name == "HELLO",
            name == "DISCONNECT",
            passed and self.intercepted,
        )
        return unit

    def _unreliable(self, end: int, data: bytes, payload: bytes) -> Unit:
        if payload == wire.KCP2K_UNRELIABLE_DISCONNECT and self.is_kcp2k:
            # It is sent five times over.
            is_first = self.senders[end].remember("DISCONNECT") is None
            return Unit("control", "DISCONNECT", payload, data, closing=is_first, routine=not is_first)
        self.has_unreliable_opcodes &= (
            self.is_kcp2k and self.prefix == 5 and payload[:1] == wire.KCP2K_UNRELIABLE_DATA
        )
        content = payload[self.has_unreliable_opcodes :]
        unit = self._message(end, "unreliable", content, data, wire.KCP2K_UNRELIABLE, False, False)
        unit.ordered = False
        return unit
