"""Cuts one direction into frames, and gets over gaps."""

from __future__ import annotations

from collections.abc import Sequence

from dissectors.carriers.websocket import frames, rules
from dissectors.carriers.websocket.frames import Header
from dissectors.carriers.websocket.limits import MAX_MESSAGE_BYTES, MAX_SEARCH_BYTES
from dissectors.carriers.websocket.messages import Assembler
from dissectors.carriers.websocket.resync import SURE_FRAMES, BoundarySearch, is_plausible
from dissectors.toolkit import RESYNC, SKIPPED, Fault
from dissectors.toolkit.carrying.carrier import Unit, data_unit

_GUESS = Fault(RESYNC, "a WebSocket frame seems to start here; this is a guess")
_NOT_DEFLATE = Fault(SKIPPED, "these bytes don't inflate, so they may be no frame")


def _excused(faults: Sequence[Fault]) -> list[Fault]:
    """A frame that was wrongly guessed doesn't inflate, and makes the true ones seem out of order."""
    kept = (fault for fault in faults if fault.rule is not rules.CONTINUATION)
    return [_NOT_DEFLATE if fault.rule is rules.DEFLATE_DATA else fault for fault in kept]


class FrameReader:
    def __init__(self, assembler: Assembler) -> None:
        self.assembler = assembler
        self._held = bytearray()
        self._needed = 0
        self._search: BoundarySearch | None = None
        self._unproven = 0
        """Frames that must still look lawful before a guessed boundary is believed."""
        self._announce_guess = False
        self._passing = 0
        """What remains of a frame that can't become a message."""
        self._passing_key = b""

    @property
    def pending(self) -> int:
        fragments = self.assembler.fragments
        searched = len(self._search.held) if self._search else 0
        return len(self._held) + searched + (len(fragments.wire) if fragments else 0)

    @property
    def lost(self) -> bool:
        """Whether the latest bytes may hold frames that weren't read."""
        return bool(self._search or self._unproven or self._passing)

    @property
    def idle(self) -> bool:
        """Whether a lawful whole message would now have no effect on the state."""
        assembler = self.assembler
        return not (
            self._held
            or assembler.fragments
            or assembler.sent_close
            or assembler.orphans_expected
            or self.lost
        )

    def feed(self, data: bytes, units: list[Unit]) -> None:
        while data:
            if self._search:
                start = self._search.feed(data)
                if start is None and len(self._search.held) < MAX_SEARCH_BYTES:
                    return
                data = self._end_search(self._search, start, units)
            elif self._passing:
                passed, data = data[: self._passing], data[self._passing :]
                units.append(data_unit(passed, payload=frames.apply_mask(passed, self._passing_key)))
                self._pass(len(passed))
            else:
                data = self._read_frames(data, units)

    def gap(self, length: int, units: list[Unit]) -> None:
        self._settle_search(units)
        # Under TLS, a gap's length is only an estimate.
        self._unproven = SURE_FRAMES
        if 0 < length <= self._passing:
            self._pass(length)
            return
        fault = Fault(rules.INCOMPLETE, "the capture lacks part of this WebSocket message")
        header = frames.read_header(self._held, 0)
        if header and 0 < length <= header.size + header.length - len(self._held):
            self._give_up_frame(header, self._take_held(), fault, units)
            self._pass(length)
        else:
            self._flush(fault, units)
            self.lose_framing()

    def finish(self, units: list[Unit]) -> None:
        self._settle_search(units)
        self._flush(Fault(rules.INCOMPLETE, "the stream ends inside this WebSocket message"), units)

    def lose_framing(self) -> None:
        self._passing = 0
        self.assembler.orphans_expected = True
        self.assembler.forget_history()
        self._search = BoundarySearch(masked=self.assembler.masked, compression=self.assembler.may_compress)

    def _take_held(self) -> bytes:
        held, self._needed = bytes(self._held), 0
        self._held.clear()
        return held

    def _read_frames(self, data: bytes, units: list[Unit]) -> bytes:
        """Reads whole frames, and returns the bytes for which the reader has changed its state."""
        if self._held:
            self._held += data
            if len(self._held) < self._needed:
                return b""
            data = self._take_held()
        at, size = 0, len(data)
        while at < size and (header := frames.read_header(data, at)):
            body = at + header.size
            if self._unproven and not self._confirms(header):
                self._flush(Fault(rules.INCOMPLETE, "no fragment follows where one was expected"), units)
                self.lose_framing()
                return data[at:]
            if self.assembler.is_no_frame(header):
                text = f"no frame begins with {data[at:body].hex(' ')}; the last one's length may be wrong"
                units.append(self.assembler.abandon(Fault(rules.LENGTH, text), data[at : at + 1]))
                self.lose_framing()
                return data[at + 1 :]
            if header.length > MAX_MESSAGE_BYTES:
                self._refuse(header, data[at:body], units)
                return data[body:]
            stop = body + header.length
            if stop > size:
                self._needed = stop - at
                break
            known = len(units)
            self.assembler.frame(header, data[at:stop], units)
            if self._unproven:
                self._unproven -= 1
                for unit in units[known:]:
                    unit.faults = _excused(unit.faults)
            if self._announce_guess and len(units) > known:
                self._announce_guess = False
                units[known].faults = [_GUESS, *units[known].faults]
            at = stop
        self._held += data[at:]
        return b""

    def _confirms(self, header: Header) -> bool:
        # The search has already judged the masks of the frames that it found.
        same_masking = self._announce_guess or bool(header.key) == self.assembler.masked
        return same_masking and is_plausible(header, self.assembler.may_compress)

    def _refuse(self, header: Header, wire: bytes, units: list[Unit]) -> None:
        """Takes the header of a frame that is too long to hold."""
        if header.length >> 63:
            units.append(self.assembler.abandon(Fault(rules.LENGTH, "the length's top bit is set"), wire))
            self.lose_framing()
        else:
            text = f"a frame of {header.length:,} bytes is past the limit of {MAX_MESSAGE_BYTES:,}"
            self._give_up_frame(header, wire, Fault(rules.LIMIT, text), units)

    def _give_up_frame(self, header: Header, wire: bytes, fault: Fault, units: list[Unit]) -> None:
        """Shows the start of a frame as data, and arranges for its rest to follow as data."""
        assembler = self.assembler
        payload = frames.apply_mask(wire[header.size :], header.key)
        opcode = header.first & frames.OPCODE
        if opcode in frames.CONTROL_TYPES:
            assembler.sent_close |= opcode == frames.CLOSE
            units.append(data_unit(wire, [fault], payload))
        else:
            units.append(assembler.abandon(fault, wire, payload))
            assembler.orphans_expected = not header.first & frames.FIN
            if header.first & frames.RSV1:
                assembler.forget_history()
        self._passing, self._passing_key = header.length, header.key
        self._pass(len(payload))

    def _pass(self, length: int) -> None:
        self._passing -= length
        key, turn = self._passing_key, length % 4
        self._passing_key = key[turn:] + key[:turn]

    def _flush(self, fault: Fault, units: list[Unit]) -> None:
        if self._held or self.assembler.fragments:
            wire = self._take_held()
            header = frames.read_header(wire, 0)
            payload = frames.apply_mask(wire[header.size :], header.key) if header else b""
            units.append(self.assembler.abandon(fault, wire, payload))

    def _end_search(self, search: BoundarySearch, start: int | None, units: list[Unit]) -> bytes:
        """Shows what was skipped, and returns the bytes from the first frame on."""
        held = bytes(search.held)
        if skipped := held[:start]:
            text = f"skipped {len(skipped):,} bytes in which no WebSocket frame was found"
            units.append(data_unit(skipped, [Fault(SKIPPED, text)]))
        if start is None:
            self.lose_framing()
            return b""
        self._search, self._unproven, self._announce_guess = None, SURE_FRAMES, True
        return held[start:]

    def _settle_search(self, units: list[Unit]) -> None:
        while self._search and self._search.held:
            self.feed(self._end_search(self._search, self._search.last_guess(), units), units)
