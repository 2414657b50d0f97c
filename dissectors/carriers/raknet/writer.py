"""Writing RakNet's frames."""

from __future__ import annotations

from collections.abc import Sequence

from dissectors.carriers.raknet import wire
from dissectors.carriers.raknet.handshake import Handshake
from dissectors.carriers.raknet.reader import RakNetReader
from dissectors.carriers.raknet.wire import ORIGINAL_VERSION, Frame
from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.carrying.reliable.limits import MAX_MESSAGE_BYTES
from dissectors.toolkit.carrying.reliable.resending import SentPiece
from dissectors.toolkit.carrying.reliable.writer import ReliableWriter, batches, slices
from dissectors.toolkit.errors import EncodeError

OFFLINE_REQUEST = (-2, 0)
"""The client's offline request waits in the resend queue under this key, so that it is repeated."""
LONGEST_FRAME_HEADER = 23
ACKS_IN_A_DATAGRAM = 64
MOST_IN_TURN = 64
"""The original RakNet joins fragments in the order of their arrival, so one loss garbles the message. It is
therefore sent each fragment only when it has the one before, unless there are more than this."""
WHEN_SPLIT = {wire.UNRELIABLE: wire.RELIABLE, wire.UNRELIABLE_SEQUENCED: wire.RELIABLE_SEQUENCED}
CONTROL_MODES = {0x03: wire.UNRELIABLE, 0x09: wire.RELIABLE}


class RakNetWriter(ReliableWriter[RakNetReader]):
    _handshake: Handshake
    _awaited = ""
    """The offline reply that the client waits for."""

    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        if not 0 < len(payload) <= MAX_MESSAGE_BYTES:
            raise EncodeError(f"a RakNet message has 1 to {MAX_MESSAGE_BYTES:,} bytes, not {len(payload):,}")
        if not like or like.kind != "message":
            return self._send(payload, wire.RELIABLE_ORDERED, 0, now)
        channel, mode = like.channel or 0, like.detail
        if channel >= wire.CHANNELS:
            raise EncodeError(f"RakNet has channels 0 to {wire.CHANNELS - 1}, not {channel}")
        if mode is None:
            mode = wire.UNRELIABLE if like.reliable is False else wire.RELIABLE_ORDERED
        return self._send(payload, mode, channel, now)

    @property
    def _room(self) -> int:
        return self._reader.mtu - wire.UDP_OVERHEAD - 4

    def _send(self, payload: bytes, mode: int, channel: int, now: float) -> list[bytes]:
        reader, received = self._reader, self._reader.received[self._end]
        parts = slices(payload, self._room - LONGEST_FRAME_HEADER)
        order = sequence = 0
        if mode in wire.SEQUENCED:
            after, sequence = self._next_place(channel, 0)
            order = after + 1
        elif mode == wire.RELIABLE_ORDERED:
            order = self._next_number(channel)
        if len(parts) > 1:
            mode, received.split_id = WHEN_SPLIT.get(mode, mode), received.split_id + 1 & 0xFFFF
        elif mode < wire.RELIABLE:
            return self._flush(now, [Frame(payload, mode, 0, sequence, order, channel).encode()])
        key, in_turn = None, reader.version == ORIGINAL_VERSION and len(parts) <= MOST_IN_TURN
        for index, part in enumerate(parts):
            split = (len(parts), received.split_id, index) if len(parts) > 1 else None
            frame = Frame(part, mode, 0, sequence, order, channel, split)
            key = reader.queue(self._end, frame, now, key if in_turn else None)
        return self._flush(now)

    def _pack(
        self, acks: list[int], pieces: list[SentPiece], unreliable: Sequence[bytes], now: float
    ) -> list[bytes]:
        received, resends = self._reader.received[self._end], self._sender.resends
        writes = [
            wire.encode_ranges(wire.CONNECTED | wire.IS_ACK, acks[at : at + ACKS_IN_A_DATAGRAM])
            for at in range(0, len(acks), ACKS_IN_A_DATAGRAM)
        ]
        if pieces and pieces[0].key == OFFLINE_REQUEST:
            resends.sent(pieces[0], len(pieces[0].sendings), now)
            writes.append(pieces.pop(0).data)
        at = 0
        for batch in batches([*(piece.data for piece in pieces), *unreliable], self._room):
            number = 0 if received.datagram is None else received.datagram + 1 & 0xFFFFFF
            inside, at = pieces[at : at + len(batch)], at + len(batch)
            received.add(number, [piece.key[1] for piece in inside])
            for piece in inside:
                resends.sent(piece, number, now)
            writes.append(b"".join([bytes([wire.FRAME_SET]), wire.u24(number), *batch]))
        return writes

    def _forward(self, control: Unit, now: float) -> list[bytes]:
        if control.detail is not None:
            return self._send(control.payload, control.detail, control.channel or 0, now)
        return [control.wire] if wire.offline_name(control.wire) else []

    def _request(self, request: bytes, reply: str, now: float) -> list[bytes]:
        self._awaited = reply
        self._sender.resends.queue(OFFLINE_REQUEST, request, now)
        return self._flush(now)

    def _begin(self, recorded: dict[str, Unit], now: float) -> list[bytes]:
        link = self._reader.link
        self._handshake = Handshake(recorded, (link.client if self._end else link.server).address, now)
        return (
            []
            if self._end
            else self._request(self._handshake.first_request(), "OPEN_CONNECTION_REPLY_1", now)
        )

    def _answer(self, control: Unit, recorded: dict[str, Unit], now: float) -> list[bytes]:
        name = control.type
        if name in wire.REFUSALS and not self.is_open:
            self.failure = f"the server answered {name}"
        if name.startswith("OPEN_CONNECTION_REPLY"):
            if name != self._awaited:
                return []
            self._awaited = ""
            self._sender.resends.clear()
        self.is_open |= name == ("NEW_INCOMING_CONNECTION" if self._end else "CONNECTION_REQUEST_ACCEPTED")
        answer = self._handshake.answer(control, now)
        if answer is None:
            return []
        if name == "OPEN_CONNECTION_REPLY_1":
            return self._request(answer, "OPEN_CONNECTION_REPLY_2", now)
        if wire.offline_name(answer):
            return [answer]
        return self._send(answer, CONTROL_MODES.get(answer[0], wire.RELIABLE_ORDERED), 0, now)

    def _goodbye(self, now: float) -> list[bytes]:
        return self._send(b"\x15", wire.RELIABLE_ORDERED, 0, now)
