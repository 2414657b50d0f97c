"""The classic pcap format, parsed from whatever pieces of it have arrived."""

import struct
from collections.abc import Iterator

from analyzer.capture.packets import DamagedCapture, Packet
from analyzer.limits import BLOCK_BYTES

_FILE_HEADER = 24
_UNKNOWN = -1
_DAY = 86_400
_MOST_LINE_ENDS = 64
_EXACT_SECONDS = 1 << 26
"""From here on, adding the fraction as a float rounds as the exact sum does."""
# Magic number: ticks per second, and the extra bytes in each record header of the "modified" format.
_VARIANTS = {0xA1B2C3D4: (10**6, 0), 0xA1B23C4D: (10**9, 0), 0xA1B2CD34: (10**6, 8)}
MAGICS = {
    struct.pack(order + "I", magic): (order, *variant)
    for magic, variant in _VARIANTS.items()
    for order in "<>"
}


class PcapParser:
    def __init__(self, magic: bytes) -> None:
        self._order, self._ticks, extra = MAGICS[magic]
        self._record = struct.Struct(f"{self._order}IIII{extra}x")
        self._link_type = _UNKNOWN
        self.used = 0
        """How many bytes of the last buffer were whole records."""
        self.needed = _FILE_HEADER
        """How many bytes after those it takes to get any further."""
        self.parts = 0
        """How many file headers have come before the latest batch. `cat` makes several."""

    def parse(self, buffer: bytes) -> Iterator[list[Packet]]:
        at, link_type, ticks = 0, self._link_type, self._ticks
        unpack, header = self._record.unpack_from, self._record.size
        size, most = len(buffer), 0 if link_type == _UNKNOWN else ticks
        batch: list[Packet] = []
        self.needed, damage = header, ""
        while (start := at + header) <= size:
            seconds, fraction, length, wire_length = unpack(buffer, at)
            stop = start + length
            if stop <= size and length and fraction < most and seconds >= _EXACT_SECONDS:
                batch.append((seconds + fraction / ticks, link_type, buffer[start:stop], wire_length, None))
                at = stop
                continue
            if (not length or link_type == _UNKNOWN) and seconds in _VARIANTS:
                # The file's header, or that of the next one in `cat *.pcap`.
                if at + _FILE_HEADER > size:
                    self.needed = _FILE_HEADER
                    break
                yield batch
                batch = []
                self.parts += 1
                # The upper bits describe a frame check sequence, which IP's own length cuts off anyway.
                (link_field,) = struct.unpack_from(self._order + "20xI", buffer, at)
                link_type = self._link_type = link_field & 0xFFFF
                most = ticks = self._ticks = _VARIANTS[seconds][0]
                at += _FILE_HEADER
                continue
            if stop > size or not length or fraction > ticks:
                # A zero record is what a crash leaves behind in a file's unwritten tail.
                if length > BLOCK_BYTES or not (seconds or length or wire_length) or fraction > 10**9:
                    damage = f"corrupt (a record claims {length:,} bytes at {seconds}.{fraction} s)"
                    break
                if stop > size:
                    self.needed = stop - at
                    break
            batch.append(
                ((seconds * ticks + fraction) / ticks, link_type, buffer[start:stop], wire_length, None)
            )
            at = stop
        self.used = at
        yield batch
        if damage:
            raise DamagedCapture(damage)


def has_converted_line_ends(head: bytes) -> bool:
    """Whether a transfer in text mode has added or removed CRs, going by the file's first bytes.

    Then all its line ends are alike, and the first record that makes no sense is a few bytes from its place.
    """
    pairs = head.count(b"\r\n")
    if pairs not in (0, head.count(b"\n")):
        return False
    order, ticks, extra = MAGICS[head[:4]]
    record = struct.Struct(f"{order}IIII{extra}x")

    def walk(data: bytes, at: int, clock: int | None) -> tuple[list[int], int, int | None]:
        """Where the believable records start, where the first other one does, and the last second."""
        starts = []
        while at + record.size <= len(data):
            seconds, fraction, length, wire_length = record.unpack_from(data, at)
            is_near = clock is None or abs(seconds - clock) < _DAY
            if not (is_near and fraction < ticks and 0 < length <= wire_length <= BLOCK_BYTES):
                break
            starts.append(at)
            at, clock = at + record.size + length, seconds
        return starts, at, clock

    starts, stop, clock = walk(head, _FILE_HEADER, None)
    # Where the conversion touched a header, only undoing it shows where the records are.
    undone = head.replace(b"\r\n", b"\n")
    mended, mended_stop, _ = walk(undone, _FILE_HEADER, None) if pairs else (starts, stop, None)
    if len(mended) > len(starts) + 1 or (pairs and mended_stop == len(undone) and stop != len(head)):
        return True
    if not starts or stop + record.size > len(head):
        return False
    shifts = range(1, min(head.count(b"\n", starts[-1], stop + record.size), _MOST_LINE_ENDS) + 1)
    return any(len(walk(head, stop + (shift if pairs else -shift), clock)[0]) for shift in shifts)
