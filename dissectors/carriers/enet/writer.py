"""Writing ENet's commands, in the layout that the connection has."""

from __future__ import annotations

from collections.abc import Sequence

from dissectors.carriers.enet import wire
from dissectors.carriers.enet.reader import EnetReader
from dissectors.carriers.enet.wire import SHAPES, SYSTEM
from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.carrying.reliable.limits import MAX_MESSAGE_BYTES
from dissectors.toolkit.carrying.reliable.resending import SentPiece
from dissectors.toolkit.carrying.reliable.writer import ReliableWriter, batches, slices
from dissectors.toolkit.errors import EncodeError

OWN_CONTROLS = frozenset(shape.name for shape in SHAPES.values() if not shape.length_at) - {"ACK"}
USUAL_TERMS = (0, 0xFF, 0xFF, 1392, 65536, 255, 0, 0, 5000, 2, 2, 0x6E657463, 0)
"""The values of a CONNECT with ENet's defaults."""


_pack_ack = SHAPES[wire.ACK].layout.pack


def _command(code: int, *values: int) -> bytes:
    return SHAPES[code].layout.pack(code, *values)


class EnetWriter(ReliableWriter[EnetReader]):
    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        reader = self._reader
        code, channel = wire.RELIABLE, 0
        if like and like.kind == "message":
            code = like.detail or (wire.UNRELIABLE if like.reliable is False else wire.RELIABLE)
            channel = like.channel or 0
        checksum_size = reader.format.layout.checksum_size
        if (checksum_size or reader.has_own_compression) and (obstacle := reader.unknown_coding()):
            raise EncodeError(f"netcord can't write to this ENet connection: {obstacle}")
        if channel >= reader.channels:
            raise EncodeError(f"this ENet connection has channels 0 to {reader.channels - 1}, not {channel}")
        if len(payload) > MAX_MESSAGE_BYTES:
            raise EncodeError(
                f"an ENet message has at most {MAX_MESSAGE_BYTES:,} bytes, not {len(payload):,}"
            )
        room = reader.mtu - 28 - checksum_size
        is_long = len(payload) > room
        if code == wire.UNSEQUENCED and not is_long:
            group = reader.groups[self._end] = reader.groups[self._end] + 1 & 0xFFFF
            return self._flush(now, [_command(code, channel, 0, group, len(payload)) + payload])
        if code == wire.UNRELIABLE_FRAGMENT or (code == wire.UNRELIABLE and not is_long):
            after, number = self._next_place(channel, 1)
            # When the unreliable numbers run out, ENet sends a reliable message to begin them anew.
            if number <= 0xFFFF:
                after &= 0xFFFF
                if not is_long:
                    head = _command(wire.UNRELIABLE, channel, after, number, len(payload))
                    return self._flush(now, [head + payload])
                parts = _fragments(payload, room)
                return self._flush(
                    now, [_command(code, channel, after, number, *values) + part for values, part in parts]
                )
        resends = self._sender.resends
        start = self._next_number(channel)
        if not is_long:
            resends.queue(
                (channel, start), _command(wire.RELIABLE, channel, start, len(payload)) + payload, now
            )
            return self._flush(now)
        for index, (values, part) in enumerate(_fragments(payload, room)):
            number = self._next_number(channel) if index else start
            resends.queue(
                (channel, number), _command(wire.FRAGMENT, channel, number, start, *values) + part, now
            )
        return self._flush(now)

    def _pack(
        self,
        acks: list[tuple[int, int, int]],
        pieces: list[SentPiece],
        unreliable: Sequence[bytes],
        now: float,
    ) -> list[bytes]:
        reader, stamp = self._reader, int(now * 1000) & 0xFFFF
        commands = []
        for channel, number, time in acks:
            commands.append(_pack_ack(wire.ACK, channel, number, number, time))
        for piece in pieces:
            commands.append(piece.data)
            reader.senders[self._end].resends.sent(piece, stamp, now)
        commands += unreliable
        layout, address = reader.format.layout, reader.addresses[self._end]
        head = ((layout.time_bit << 8 | address) << 16 | stamp).to_bytes(4)
        room, body = reader.mtu - 4 - layout.checksum_size, b"".join(commands)
        if 0 < len(body) <= room and not layout.checksum_size:
            return [head + body]
        bodies = [b"".join(batch) for batch in batches(commands, room)]
        if not layout.checksum_size:
            return [head + body for body in bodies]
        connect_id = 0 if address == wire.NO_PEER else reader.connect_id or 0
        return [head + wire.checksum(head, connect_id, body) + body for body in bodies]

    def _forward(self, control: Unit, now: float) -> list[bytes]:
        """ENet's own commands keep their numbers, since the proxy adds none between them."""
        if control.type == "ACK":
            # VERIFY_CONNECT passed untouched, and the server takes no message until it is acknowledged.
            stamp = self._reader.senders[1].recent.get((SYSTEM, 1))
            self._acks += [(SYSTEM, 1, stamp)] if stamp is not None and not self._end else []
            return self._flush(now)
        if control.type not in OWN_CONTROLS:
            return []
        if not control.wire[0] & wire.WANTS_ACK:
            return self._flush(now, [control.wire])
        self._sender.resends.queue((SYSTEM, int.from_bytes(control.wire[2:4])), control.wire, now)
        return self._flush(now)

    def _own(self, code: int, values: Sequence[int], now: float) -> list[bytes]:
        number = self._next_number(SYSTEM)
        self._sender.resends.queue((SYSTEM, number), _command(code, SYSTEM, number, *values), now)
        return self._flush(now)

    def _begin(self, recorded: dict[str, Unit], now: float) -> list[bytes]:
        if self._end:
            return []
        earlier = next((unit.layer.reader for unit in recorded.values() if unit.is_carried), None)
        if isinstance(earlier, EnetReader):
            self._reader.format.layout, self.failure = earlier.format.layout, earlier.unknown_coding()
        connect = recorded.get("CONNECT")
        return self._own(wire.CONNECT, list(connect.fields.values()) if connect else USUAL_TERMS, now)

    def _answer(self, control: Unit, recorded: dict[str, Unit], now: float) -> list[bytes]:
        if control.type == "VERIFY_CONNECT":
            self.is_open = True
            return self._flush(now)
        if control.type == "ACK" and self._end and control.channel == SYSTEM:
            self.is_open = True
        if control.type != "CONNECT" or not self._end:
            return []
        terms = dict(control.fields, incoming_bandwidth=0, outgoing_bandwidth=0, peer_id=0)
        del terms["data"]
        for session in ("incoming_session", "outgoing_session"):
            terms[session] = terms[session] + 1 & 3
        if before := recorded.get("VERIFY_CONNECT"):
            terms.update(
                {name: min(terms[name], before.fields[name]) for name in ("mtu", "window", "channels")}
            )
        self._reader.addresses[1] = control.fields["peer_id"] & wire.NO_PEER | terms["incoming_session"] << 12
        return self._own(wire.VERIFY_CONNECT, list(terms.values()), now)

    def _goodbye(self, now: float) -> list[bytes]:
        before = (self._recorded or {}).get("DISCONNECT")
        return self._own(wire.DISCONNECT, [before.fields["data"] if before else 0], now)


def _fragments(payload: bytes, room: int) -> list[tuple[tuple[int, ...], bytes]]:
    parts = slices(payload, room)
    return [
        ((len(part), len(parts), index, len(payload), index * room), part) for index, part in enumerate(parts)
    ]
