"""Turning ENet's commands into messages, each once and in its channel's order."""

from __future__ import annotations

from dissectors.carriers.enet import wire
from dissectors.carriers.enet.rules import CHECKSUM, COMPRESSION, RULES
from dissectors.carriers.enet.wire import SHAPES, SYSTEM, Command, Datagram
from dissectors.toolkit.carrying.carrier import Unit, data_unit
from dissectors.toolkit.carrying.reliable.limits import MAX_EARLY_PIECES, MAX_FRAGMENTS, MAX_MESSAGE_BYTES
from dissectors.toolkit.carrying.reliable.reader import ReliableReader, Sender, routine
from dissectors.toolkit.fields.base import Malformed, PastLimit
from dissectors.toolkit.findings import Fault

CHECKSUM_TRIES = 8
"""If no two of so many datagrams agree on the connect id, the game has a checksum of its own."""

Held = tuple[bytes, Command, bool, bool]
"""A command's bytes, the command, whether it was compressed, and whether it passed untouched."""


class EnetReader(ReliableReader[Held]):
    rules = RULES
    bits = stamp_bits = 16
    first_number = 1

    def __init__(self) -> None:
        super().__init__()
        self.format = wire.Format()
        self.addresses = [wire.NO_PEER, wire.NO_PEER]
        """The peer id with which each end's datagrams begin."""
        self.mtu = 1392
        self.channels = SYSTEM
        self.connect_id: int | None = None
        self.has_crc = False
        """Whether the checksum has been shown to be ENet's own CRC-32."""
        self.has_own_compression = False
        self.groups = [0, 0]
        """The number of each end's last unsequenced message that the receiver was given."""
        self._guessed_ids: dict[bytes, int] = {}

    def obstacle(self) -> str | None:
        if wire.NO_PEER in self.addresses:
            return "ENet's handshake hasn't been seen"
        return self.unknown_coding()

    def unknown_coding(self) -> str | None:
        if self.format.layout.checksum_size and not self.has_crc:
            return "the game's checksum isn't ENet's own CRC-32"
        return "netcord doesn't know the game's compression" if self.has_own_compression else None

    def _read(self, end: int, data: bytes, now: float, units: list[Unit]) -> None:
        try:
            datagram = self.format.parse(data)
        except Malformed as error:
            if not int.from_bytes(data[:2]) & 0x3FFF == self.addresses[end] != wire.NO_PEER:
                units.append(self._foreign(data))
            elif isinstance(error, wire.UnknownCompression):
                self.has_own_compression = self.format.codec is None
                units.append(data_unit(data, [Fault(COMPRESSION, str(error))]))
            else:
                raise
            return
        if len(datagram.checksum) == 4 and not self._is_intact(datagram):
            units.append(
                data_unit(data, [Fault(CHECKSUM, "the CRC-32 is wrong, so the receiver ignores it")])
            )
            return
        if datagram.address & wire.NO_PEER != wire.NO_PEER:
            self.addresses[end] = datagram.address
        for command in datagram.commands:
            values = command[0]
            if values[0] == wire.ACK:
                if values[1] == SYSTEM:
                    self.senders[1 - end].resends.acknowledge((SYSTEM, values[3]), values[4], now)
                else:
                    self._acknowledged(self.senders[1 - end], values[1], values[3], values[4], now)
                unit = Unit(
                    "control", "ACK", command[2], command[2], (), {"sequence": values[3]}, False, values[1]
                )
                unit.routine, unit.detail = True, values[1] == SYSTEM and values[3] == 1
                units.append(unit)
            elif not SHAPES[values[0]].length_at:
                units.append(self._control(end, command, datagram.sent_time, now))
            elif values[0] & wire.WANTS_ACK:
                self._reliable(end, command, datagram, now, units)
            else:
                self._unreliable(end, command, datagram, now, units)

    def _is_intact(self, datagram: Datagram) -> bool:
        is_connecting = datagram.address & wire.NO_PEER == wire.NO_PEER
        if is_connecting or self.connect_id is not None:
            connect_id = 0 if is_connecting else self.connect_id or 0
            is_right = wire.checksum(datagram.head, connect_id, datagram.body) == datagram.checksum
            self.has_crc |= is_right
            return is_right or not self.has_crc
        if len(self._guessed_ids) < CHECKSUM_TRIES and datagram.checksum not in self._guessed_ids:
            guess = wire.connect_id_of(datagram)
            if guess in self._guessed_ids.values():
                self.connect_id, self.has_crc = guess, True
            self._guessed_ids[datagram.checksum] = guess
        return True

    def _control(self, end: int, command: Command, stamp: int, now: float) -> Unit:
        values, _, data = command
        code, shape = values[0], SHAPES[values[0]]
        fields = dict(zip(shape.fields, values[3:], strict=True))
        if code == wire.CONNECT and fields["connect_id"] != self.connect_id:
            self.restart()
            self.addresses[end] = wire.NO_PEER
            self.groups = [0, 0]
        sender = self.senders[end]
        if code & wire.WANTS_ACK:
            if code != wire.CONNECT:
                sender.owed.append((SYSTEM, values[2], stamp))
            # ENet acts on its own commands as they come, so their ordering only tells the copies.
            ordering = self.ordering(sender, SYSTEM, values[2])
            number = ordering.unwrap(values[2])
            if not self._is_new(sender, SYSTEM, number, stamp, now):
                return routine("RESEND", data, SYSTEM, sequence=values[2])
            ordering.add(number, (data, command, False, True), now)
            list(ordering.give_up(now))
            sender.reserve(SYSTEM, number)
            if not self.intercepted:
                sender.resends.saw((SYSTEM, values[2]), data, stamp, now)
        unit = Unit("control", shape.name, data, data, fields=fields)
        unit.handshake = code in (wire.CONNECT, wire.VERIFY_CONNECT)
        unit.closing = shape.name == "DISCONNECT"
        unit.routine = not (unit.handshake or unit.closing)
        if unit.handshake:
            self.connect_id, self.from_start = fields["connect_id"], True
            self.mtu, self.channels = min(max(fields["mtu"], 576), 4096), fields["channels"]
        if code == wire.VERIFY_CONNECT:
            self.addresses[1 - end] = (
                fields["peer_id"] & wire.NO_PEER | (fields["outgoing_session"] & 3) << 12
            )
            self.senders[1 - end].resends.acknowledge((SYSTEM, 1), None, now)
        return unit

    def _reliable(
        self, end: int, command: Command, datagram: Datagram, now: float, units: list[Unit]
    ) -> None:
        values, _, data = command
        sender, channel, stamp = self.senders[end], values[1], datagram.sent_time
        ordering = self.ordering(sender, channel, values[2])
        number = ordering.unwrap(values[2])
        if not self._has_room(sender, ordering, number):
            return
        sender.owed.append((channel, values[2], stamp))
        if not self._is_new(sender, channel, number, stamp, now):
            units.append(routine("RESEND", data, channel, sequence=values[2]))
            return
        rest = min(max(values[5] - values[6] - 1, 0), MAX_FRAGMENTS) if values[0] == wire.FRAGMENT else 0
        passed = self._passes(sender, channel, number, rest, data, stamp, now)
        self._release_all(
            end, ordering.add(number, (data, command, datagram.compressed, passed), now), command, units
        )

    def _unreliable(
        self, end: int, command: Command, datagram: Datagram, now: float, units: list[Unit]
    ) -> None:
        values, _, data = command
        sender, channel = self.senders[end], values[1]
        held = data, command, datagram.compressed, not self.intercepted
        if sender.remember(values) is not None:
            units.append(routine("DUPLICATE", data, channel))
        elif values[0] == wire.UNSEQUENCED:
            if not self.intercepted and (values[3] - self.groups[end]) & 0xFFFF < 0x8000:
                self.groups[end] = values[3]
            self._release(end, held, units)
        else:
            # It bears the number of the last reliable command on its channel, and waits for that one.
            ordering = self.ordering(sender, channel, values[2] + 1)
            after = ordering.unwrap(values[2])
            if not self.intercepted:
                sender.reserve_sequenced(channel, (after, values[3]))
            if after < ordering.next or not self.intercepted or ordering.held < MAX_EARLY_PIECES:
                self._release_all(end, ordering.follow(after, held, now), command, units)

    def _release_all(self, end: int, pieces: list[Held], latest: Command, units: list[Unit]) -> None:
        if not pieces:
            units.append(routine("EARLY", latest[2], latest[0][1], sequence=latest[0][2]))
        for piece in pieces:
            self._release(end, piece, units)

    def _release(self, end: int, piece: Held, units: list[Unit]) -> None:
        data, (values, payload, _), compressed, passed = piece
        sender, code, channel = self.senders[end], values[0], values[1]
        if code == wire.FRAGMENT or code == wire.UNRELIABLE_FRAGMENT:
            try:
                whole = self._join(sender, values, payload)
            except Malformed as error:
                units.append(self._refused(data, error))
                return
            if whole is None:
                units.append(routine("FRAGMENT", data, channel, index=values[6], count=values[5]))
                return
            payload = whole
        if code != wire.UNSEQUENCED:
            is_reliable = code & wire.WANTS_ACK
            place = sender.orderings[channel].unwrap(values[2]), 0 if is_reliable else values[3]
            if sender.is_stale(channel, place) and self.intercepted and not (is_reliable or passed):
                units.append(routine("LATE", data, channel))
                return
        unit = self._message(end, SHAPES[code].name, payload, data, channel, code >= wire.WANTS_ACK, passed)
        unit.compressed, unit.detail, unit.ordered = compressed, code, code != wire.UNSEQUENCED
        units.append(unit)

    def _join(self, sender: Sender[Held], values: tuple[int, ...], payload: bytes) -> bytes | None:
        code, channel, number, start, length, count, index, total, offset = values
        if total > MAX_MESSAGE_BYTES:
            raise PastLimit(f"a message of {total:,} bytes is past the limit of {MAX_MESSAGE_BYTES:,}")
        if offset + length > total:
            raise Malformed(f"a fragment ends at byte {offset + length:,} of a message of {total:,}")
        reliable = code == wire.FRAGMENT
        key = channel, start, None if reliable else number
        whole = sender.fragments.add(key, index, count, payload, reliable=reliable)
        if whole is not None and len(whole) != total:
            raise Malformed(f"the fragments of a message of {total:,} bytes add up to {len(whole):,}")
        return whole
