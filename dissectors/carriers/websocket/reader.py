"""Both directions of one WebSocket connection."""

from __future__ import annotations

from dissectors.carriers.websocket import rules
from dissectors.carriers.websocket.deflate import Deflate
from dissectors.carriers.websocket.frame_reader import FrameReader
from dissectors.carriers.websocket.frames import SHORT_LENGTH, apply_mask, is_utf8
from dissectors.carriers.websocket.messages import Assembler
from dissectors.carriers.websocket.opening import Agreement, UpgradeReader
from dissectors.toolkit import Fault
from dissectors.toolkit.carrying.carrier import CarrierReader, Unit, data_unit

_from_bytes = int.from_bytes
_WHOLE_MESSAGES = {0x81: "text", 0x82: "binary"}
"""The type of a message in one frame with no RSV bit, by the frame's first byte."""
_MASKED = 0x80
_SLICE = 1 << 16
"""Losing the framing copies the rest of a feed, so a huge one is taken in pieces."""


class WebSocketReader(CarrierReader):
    """With `handshake` it starts with HTTP, and otherwise it joins midway."""

    def __init__(self, *, handshake: bool) -> None:
        self.from_start = handshake
        self._agreement = Agreement()
        self._openings: list[UpgradeReader | None] = []
        self._readers: list[FrameReader] = []
        for end in (0, 1):
            client = end == 0
            self._readers.append(FrameReader(Assembler(self._agreement, client=client)))
            self._openings.append(opening := UpgradeReader(self._agreement, client=client))
            if not handshake:
                opening.gap(0)
        self._idle = [False, False]
        self._heard = [False, False]
        self._ended = False

    @property
    def deflate(self) -> Deflate | None:
        """The parameters of permessage-deflate, where a 101 agreed to it."""
        return self._agreement.deflate

    def pending(self, end: int) -> int:
        opening = self._openings[end]
        return len(opening.held) if opening else self._readers[end].pending

    def awaits_rest(self, end: int) -> bool:
        return self._openings[end] is None and not self._readers[end].lost

    def feed(self, end: int, data: bytes, now: float = 0.0) -> list[Unit]:
        # Nearly all game traffic is one whole, lawful frame at a time.
        size = len(data)
        if self._idle[end] and size > 1 and (type := _WHOLE_MESSAGES.get(data[0])) is not None:
            length, start = (data[1], 2) if end else (data[1] ^ _MASKED, 6)
            if length > SHORT_LENGTH:
                is_medium = length == SHORT_LENGTH + 1 and (stated := _from_bytes(data[2:4])) > SHORT_LENGTH
                length, start = stated if is_medium else size, start + 2
            if size == start + length:
                payload = data[start:] if end else apply_mask(data[start:], data[start - 4 : start])
                if type == "binary" or payload.isascii() or is_utf8(payload):
                    return [Unit("message", type, payload, data)]

        units: list[Unit] = []
        reader = self._readers[end]
        self._heard[end] = True
        if opening := self._openings[end]:
            units = opening.feed(data)
            if not opening.done:
                return units
            data = bytes(opening.held)
            self._openings[end] = None
            if not opening.upgrading:
                reader.lose_framing()
        for at in range(0, len(data), _SLICE):
            reader.feed(data[at : at + _SLICE], units)
        self._idle[end] = reader.idle
        return units

    def gap(self, end: int, length: int) -> list[Unit]:
        self._idle[end] = False
        if opening := self._openings[end]:
            return opening.gap(length)
        units: list[Unit] = []
        self._readers[end].gap(length, units)
        return units

    def finish(self, end: int, *, closed: bool = False) -> list[Unit]:
        """If the first end to close never sent Close, the last unit has no bytes, only that fault."""
        self._idle[end] = False
        units: list[Unit] = []
        reader, opening = self._readers[end], self._openings[end]
        if opening is None:
            reader.finish(units)
            was_open = not reader.lost
        else:
            was_open = self._agreement.accepted and opening.upgrading
            units = opening.flush("the stream ends inside this HTTP head")
        # In a capture of one direction, the other end may have been the first to go.
        is_first = self._heard[1 - end] and not self._ended
        if closed and was_open and is_first and not reader.assembler.sent_close:
            answering = self._readers[1 - end].assembler.sent_close
            text = f"ends the connection without {'answering the' if answering else 'a'} Close frame"
            units.append(data_unit(b"", [Fault(rules.NO_CLOSE, text)]))
        self._ended |= closed
        return units
