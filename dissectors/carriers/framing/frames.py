"""Cuts a stream into messages, at a length prefix or a delimiter.

A frame's payload is all its bytes but the length or the delimiter. With `Framing(UInt(16), offset=1)`:

    07  00 02  68 69    gives the payload    07 68 69
"""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

from dissectors.carriers.framing.decimal_length import DecimalLength
from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader, CarrierWriter, Setup, Unit, data_unit
from dissectors.toolkit.common_rules import OVERSIZE, RESYNC, SKIPPED
from dissectors.toolkit.dialects import PLAIN, ByteOrder, Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError
from dissectors.toolkit.fields.base import Cursor, Incomplete, Mismatch
from dissectors.toolkit.fields.computed import Length
from dissectors.toolkit.fields.integers import UInt, VarUInt, integer_mistake
from dissectors.toolkit.findings import SIDES, Fault, Rule
from dissectors.toolkit.limits import MIB
from dissectors.toolkit.peers import Link
from dissectors.toolkit.reading.reader import count_bytes
from dissectors.toolkit.state import named_phases

if TYPE_CHECKING:
    from dissectors.toolkit.sample import Sample

LENGTH = Rule("framing.length", "error", "A frame begins with a length that it can have.")
TRUNCATED = Rule("framing.truncated", "error", "A frame is whole when its datagram or connection ends.")

CONFIRMATIONS = 3
"""After the framing was lost, this many writes must end with a frame before lengths are trusted again."""
CONTRADICTIONS = 8
"""A length is taken to be wrong once this many writes in a row inside its frame are whole frames."""
SEARCHED_WRITES = 1024
"""How many writes are held at most while looking for one that begins a frame."""
WEIGHED_FRAMES = 32
FITTING_WRITE = 6.0
"""Bits of evidence for a write that ends where a frame does."""
OFFERED_VARIANTS = 3
LONGEST_HEADER = 8
_TEXT_START = re.compile(rb"\s*[\[{\d]")
"""How JSON begins, and a length in digits."""
SHORT = -1
"""Among a header's offsets, this stands for a length of one byte or a varint."""


class Framing(Carrier):
    """Each message has a `length` before it, or the delimiter `end` after it.

    The length counts the bytes after it, or with `whole` all of the frame's, with `plus` added. `offset`
    bytes of the message stand before it. `preamble` bytes precede a peer's first frame, and a pair gives
    the client's and the server's. In the phase `until` there are no frames to see, as it is encrypted.
    """

    name = "framing"
    runs_on = ("stream", "messages")
    standalone = False
    rules = (LENGTH, TRUNCATED)

    def __init__(
        self,
        length: UInt | None = None,
        *,
        whole: bool = False,
        plus: int = 0,
        offset: int = 0,
        end: bytes | None = None,
        preamble: int | tuple[int, int] = 0,
        until: str | None = None,
    ) -> None:
        self.until = until
        self.length = length
        self.whole = whole
        self.plus = plus
        self.offset = offset
        self.end = end or b""
        self.preamble = preamble if isinstance(preamble, tuple) else (preamble, preamble)
        self.dialect = PLAIN
        self.max_size = MIB

    def for_protocol(self, protocol: type[Any]) -> Framing:
        if self.until is not None and self.until not in named_phases(protocol.transitions):
            raise DeclarationError(f"{protocol.__name__}.carriers: no transition leads to {self.until!r}")
        if mistake := self._mistake():
            raise DeclarationError(f"{protocol.__name__}.carriers: in Framing, {mistake}")
        bound = copy.copy(self)
        bound.dialect = Dialect("", order=protocol.dialects[0].order)
        bound.max_size = protocol.max_message_size
        return bound

    def _mistake(self) -> str | None:
        if (self.length is None) == (not self.end):
            return 'give a length such as UInt(bits=16), or a delimiter such as end=b"\\n"'
        if not isinstance(self.end, bytes):
            return 'end is bytes, such as b"\\n"'
        sizes = (self.offset, *self.preamble)
        if len(sizes) != 3 or not all(isinstance(n, int) for n in (self.plus, *sizes)) or min(sizes) < 0:
            return "plus, offset and preamble are numbers of bytes"
        return None if self.length is None else integer_mistake(self.length, "the length")

    def as_fields(self) -> Sequence[Length] | None:
        if self.length is None or self.offset or any(self.preamble):
            return None
        length = Length(self.length, whole=self.whole, plus=self.plus)
        length.name = "length"
        return [length]

    @cached_property
    def fixed_length(self) -> tuple[int, int, ByteOrder, int]:
        """Where a plain length begins and ends, its byte order, and what to add for the frame's size.

        Any other length ends at 0.
        """
        if type(form := self.length) is not UInt or form.constrained:
            return 0, 0, "big", 0
        body = self.offset + (form.bits or 0) // 8
        return self.offset, body, form.byte_order(self.dialect), (0 if self.whole else body) - self.plus

    def measure(self, data: bytes | bytearray, start: int) -> tuple[int, int]:
        """Where the length of the frame at `start` ends, and where the frame does, even past the data.

        Raises Incomplete if the length isn't all there, and Mismatch if no frame can have it.
        """
        assert self.length is not None
        first, body, order, added = self.fixed_length
        if body and start + body <= len(data):
            size = int.from_bytes(data[start + first : start + body], order) + added
            if size < body:
                raise Mismatch
            return start + body, start + size
        cursor = Cursor(data, start + self.offset, len(data), self.dialect)  # type: ignore[arg-type]
        size = self.length.read(cursor, {})
        stop = (start if self.whole else cursor.position) + size - self.plus
        if stop < cursor.position or not self.length.accepts(size):
            raise Mismatch
        return cursor.position, stop

    def frame(self, payload: bytes) -> bytes:
        if self.length is None:
            if (payload + self.end).find(self.end) < len(payload):
                raise EncodeError(f"the message contains hex:{self.end.hex()}, which would end its frame")
            return payload + self.end
        if len(payload) < self.offset:
            raise EncodeError(f"a message has at least the {count_bytes(self.offset)} before its length")
        size = len(payload) + self.plus - (0 if self.whole else self.offset)
        written = b""
        # A varint that counts itself can grow by being written.
        for _ in range(3 if self.whole else 1):
            if not 0 <= size + len(written) <= self.length.capacity[1]:
                form = self.length.describe()
                raise EncodeError(f"a {form} can't state the length of {count_bytes(len(payload))}")
            written = self.length.write(size + len(written), self.dialect)
        return payload[: self.offset] + written + payload[self.offset :]

    def reader(self, link: Link) -> CarrierReader:
        return FramingReader(self, link)

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        return FramingWriter(self, end)

    def candidates(self, sample: Sample) -> Iterable[tuple[float, Carrier]]:
        runs = _runs(sample)
        if not runs:
            return [(0.0, _usual_lengths()[0])]
        small = _small_bytes(runs)
        if sample.complete and not (small or any(_TEXT_START.match(run.data) for run in runs)):
            return []
        return self._variants(runs, small, sample)

    def _variants(
        self, runs: list[_Run], small: frozenset[int], sample: Sample
    ) -> list[tuple[float, Framing]]:
        is_stream = sample.link.is_stream
        lengths, rarer = _hopeful_lengths(small)
        weighed = [(_weigh_lengths(one, runs, is_stream), one) for one in lengths]
        if is_stream:
            if any(data.lstrip()[:1] in (b"{", b"[") for data, _, _ in runs):
                # Delimiters are offered only for what looks like JSON, since any text has line ends.
                weighed += [(_weigh_delimiter(one, runs), one) for one in _usual_delimiters()]
            decimal = [Framing(digits)] if (digits := DecimalLength.beginning(runs[0].data)) else []
            most = FITTING_WRITE * sum(min(len(run.ends), WEIGHED_FRAMES) for run in runs)
            rarer = rarer if rarer and all(evidence < most for evidence, _ in weighed) else []
            weighed += [(_weigh_lengths(one, runs, is_stream), one) for one in decimal + rarer]
        if fitting := [pair for pair in weighed if pair[0] > 0]:
            return sorted(fitting, key=lambda pair: -pair[0])[:OFFERED_VARIANTS]
        # Once the traffic is over, only a variant that may have given a frame is of use.
        if sample.complete:
            return [pair for pair in weighed if pair[0] == 0 and _is_telling(pair[1])][:1]
        # One variant that has yet to finish a frame is enough to be asked again.
        others = (one for _, one in weighed if one.length is None or type(one.length) is DecimalLength)
        for one in chain(_usual_lengths(), others, _lengths_beside_ids()) if is_stream else lengths:
            if one.length is None or _weigh_lengths(one, runs, is_stream) == 0:
                return [(0.0, one)]
        return []


class _Direction:
    """The bytes that one end has sent, and that are in no unit yet."""

    __slots__ = ("buffer", "doubt", "owed", "preamble", "reason", "scanned", "starts", "whole")

    def __init__(self, preamble: int, from_start: bool) -> None:
        self.buffer = bytearray()
        self.preamble = preamble if from_start else 0
        self.doubt = 0 if from_start else CONFIRMATIONS
        """How many more writes must end with a frame before the next length is trusted."""
        self.starts: list[tuple[int, int]] = []
        """While in doubt: each write that may begin a frame, and where its next frame would begin."""
        self.owed = 0
        """Bytes still to come of a frame that can't be read."""
        self.reason: Fault | None = None
        """Why the framing was lost, if that isn't reported yet."""
        self.whole: list[int] = []
        """The sizes of the latest writes inside an unfinished frame that are whole frames themselves."""
        self.scanned = 0
        """How much of the buffer is known to hold no delimiter."""

    def take(self, size: int) -> bytes:
        taken = bytes(self.buffer[:size])
        del self.buffer[:size]
        self.scanned = 0
        self.whole.clear()
        if self.starts:
            self.starts = [(start - size, at - size) for start, at in self.starts if start >= size]
        return taken

    def skip(self, size: int, text: str = "skipped while looking for the start of a frame") -> Unit:
        reason, self.reason = self.reason, None
        return data_unit(self.take(size), [reason or Fault(SKIPPED, f"{count_bytes(size)} {text}")])


class FramingReader(CarrierReader):
    def __init__(self, framing: Framing, link: Link) -> None:
        self._framing = framing
        self._on_datagrams = link.transport == "udp"
        self._directions = [_Direction(size, link.from_start) for size in framing.preamble]
        self._peers = [link.peer(side) for side in SIDES]

    def pending(self, end: int) -> int:
        return len(self._directions[end].buffer)

    def feed(self, end: int, data: bytes, now: float) -> Iterator[Unit]:
        if self._framing.until is None:
            return self._feed(end, data)
        return self._feed_until(end, data)

    def _feed_until(self, end: int, data: bytes) -> Iterator[Unit]:
        held, peer = self._directions[end], self._peers[end]

        def is_over() -> bool:
            return peer.state is not None and peer.state.phases[peer.side] == self._framing.until

        if is_over():
            held.buffer += data
        else:
            for unit in self._feed(end, data):
                yield unit
                if is_over():
                    break
        if held.buffer and is_over():
            yield data_unit(held.take(len(held.buffer)))

    def _feed(self, end: int, data: bytes) -> Iterator[Unit]:
        held = self._directions[end]
        bounded = self.below.kind == "message" if self.below else self._on_datagrams
        if bounded:
            held.doubt = held.owed = 0
        held.buffer += data
        if held.preamble:
            if len(held.buffer) < held.preamble:
                return
            wire, held.preamble = held.take(held.preamble), 0
            yield Unit("control", "PREAMBLE", wire, wire, handshake=True)
        if held.owed and held.buffer:
            size = min(held.owed, len(held.buffer))
            held.owed -= size
            yield held.skip(size, "at the end of a frame whose start couldn't be read")
        if self._framing.length is None:
            yield from self._cut_delimited(held)
        elif held.doubt:
            yield from self._search(held, max(len(held.buffer) - len(data), 0))
        else:
            yield from self._cut_counted(held)
            if len(held.buffer) > len(data) > 0:
                yield from self._doubt_length(held, len(data))
        if bounded and held.buffer:
            yield self._cut_short(held, "message" if self.below else "datagram")

    def _cut_counted(self, held: _Direction, faults: Sequence[Fault] = ()) -> Iterator[Unit]:
        framing = self._framing
        while held.buffer:
            try:
                body, stop = framing.measure(held.buffer, 0)
            except Incomplete:
                return
            except Mismatch:
                held.reason = Fault(LENGTH, f"no frame can begin with {held.buffer[:8].hex(' ')}")
            else:
                if stop - body > framing.max_size:
                    held.reason = Fault(OVERSIZE, f"a frame is over {count_bytes(framing.max_size)} long")
            if held.reason:
                held.doubt = CONFIRMATIONS
                yield held.skip(len(held.buffer))
            elif stop > len(held.buffer):
                return
            else:
                wire = held.take(stop)
                yield Unit("message", "", wire[: framing.offset] + wire[body:], wire, faults)
                faults = ()

    def _doubt_length(self, held: _Direction, written: int) -> Iterator[Unit]:
        """A wrong length would otherwise swallow the frames after it, and misplace all the later ones."""
        size = len(held.buffer)
        if self._walk(held.buffer, size - written) != size:
            held.whole.clear()
            return
        held.whole.append(written)
        if len(held.whole) == CONTRADICTIONS:
            held.reason = Fault(LENGTH, f"the length in {held.buffer[:8].hex(' ')} runs over later frames")
            yield held.skip(size - sum(held.whole))
            yield from self._cut_counted(held, [Fault(RESYNC, "a guess: frames seem to begin here")])

    def _search(self, held: _Direction, write_start: int) -> Iterator[Unit]:
        """Look for writes that frames fill exactly, since a sender nearly always writes whole frames."""
        size = len(held.buffer)
        starts = [*held.starts[-SEARCHED_WRITES:], (write_start, write_start)]
        held.starts = [(start, at) for start, was in starts if (at := self._walk(held.buffer, was)) >= 0]
        found = next((start for start, at in held.starts if start < at == size), None)
        if found is None:
            held.starts = [one for one in held.starts if size - one[0] <= 2 * self._framing.max_size]
        first = found if found is not None else held.starts[0][0] if held.starts else size
        if first:
            held.doubt = CONFIRMATIONS
            yield held.skip(first)
        if found is not None:
            is_guess = held.doubt == CONFIRMATIONS
            held.doubt, held.starts = held.doubt - 1, []
            guess = Fault(RESYNC, "a guess: frames seem to begin here")
            yield from self._cut_counted(held, [guess] if is_guess else ())

    def _walk(self, data: bytearray, position: int) -> int:
        """Where the frames from `position` end, even past the data, or -1 if they are implausible."""
        try:
            while position < len(data):
                body, position = self._framing.measure(data, position)
                if not 0 < position - body + self._framing.offset <= self._framing.max_size:
                    return -1
        except Incomplete:
            pass
        except Mismatch:
            return -1
        return position

    def _cut_delimited(self, held: _Direction) -> Iterator[Unit]:
        delimiter, limit = self._framing.end, self._framing.max_size
        while (found := held.buffer.find(delimiter, held.scanned)) >= 0:
            if found > limit:
                held.reason = Fault(OVERSIZE, f"a frame is over {count_bytes(limit)} long")
            # Where a capture begins, a write that ends with a frame probably began with one too.
            if held.reason or (held.doubt and not (held.doubt > 1 and held.buffer.endswith(delimiter))):
                yield held.skip(found + len(delimiter))
            else:
                wire = held.take(found + len(delimiter))
                yield Unit("message", "", wire[:found], wire)
            held.doubt = 0
        held.scanned = max(len(held.buffer) - len(delimiter) + 1, 0)
        if held.scanned > limit:
            held.doubt, held.reason = 1, Fault(OVERSIZE, f"a frame is over {count_bytes(limit)} long")
            yield held.skip(held.scanned)

    def gap(self, end: int, length: int) -> Iterator[Unit]:
        held = self._directions[end]
        remaining = held.owed or max(held.preamble - len(held.buffer), 0)
        if self._framing.length is not None and held.buffer and not (held.doubt or remaining):
            remaining = self._walk(held.buffer, 0) - len(held.buffer)
        if held.buffer:
            yield held.skip(len(held.buffer), "at the start of a frame that the gap cut")
        held.preamble, held.owed = 0, remaining - length if 0 < length <= remaining else 0
        if not 0 < length <= remaining:
            held.doubt = 1 if self._framing.length is None else CONFIRMATIONS

    def finish(self, end: int, *, closed: bool = False) -> Iterator[Unit]:
        held = self._directions[end]
        if held.buffer and closed and not held.doubt:
            yield self._cut_short(held, "connection")
        elif held.buffer:
            yield held.skip(len(held.buffer), "at the start of a frame that never ended")

    @staticmethod
    def _cut_short(held: _Direction, what: str) -> Unit:
        fault = Fault(TRUNCATED, f"the {what} ends {count_bytes(len(held.buffer))} into a frame")
        return data_unit(held.take(len(held.buffer)), [fault])


class FramingWriter(CarrierWriter):
    def __init__(self, framing: Framing, end: int) -> None:
        super().__init__(framing.name)
        self._framing = framing
        self._end = end

    def open(self, setup: Setup, now: float) -> list[bytes]:
        size = self._framing.preamble[self._end]
        recorded = (unit.wire for end, unit in setup.recorded if end == self._end and unit.type == "PREAMBLE")
        return [next(recorded, bytes(size))] if size else []

    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        return [self._framing.frame(payload)]

    def repeat(self, unit: Unit, now: float) -> list[bytes]:
        return [] if unit.handshake or not unit.wire else [unit.wire]


@cache
def _usual_lengths() -> list[Framing]:
    """Of two that fit equally well, the earlier is preferred."""
    forms = [UInt(bits, order=order) for bits in (32, 16, 24, 64) for order in ("big", "little")]
    forms += [VarUInt(32), UInt(8)]
    return [Framing(form, whole=whole) for whole in (False, True) for form in forms]


@cache
def _lengths_beside_ids() -> list[Framing]:
    """Headers with a message's id before or after a length that counts only the body."""
    forms = [UInt(bits, order=order) for bits in (32, 16) for order in ("big", "little")]
    return [
        one
        for form in forms
        for size in (2, 4, 1)
        for one in (Framing(form, plus=-size), Framing(form, offset=size))
    ]


@cache
def _usual_delimiters() -> list[Framing]:
    return [Framing(end=end) for end in (b"\r\n", b"\n", b"\0")]


@cache
def _hopeful_lengths(small: frozenset[int]) -> tuple[list[Framing], list[Framing]]:
    """The usual and the rarer lengths that may end a frame, if a header's `small` bytes are at these offsets.

    In other traffic a length's highest byte mostly puts the frame's end past all the bytes that there are.
    """

    def is_hopeful(framing: Framing) -> bool:
        first, body, order, _ = framing.fixed_length
        return (SHORT if body - first < 2 else first if order == "big" else body - 1) in small

    return list(filter(is_hopeful, _usual_lengths())), list(filter(is_hopeful, _lengths_beside_ids()))


class _Run(NamedTuple):
    data: bytes
    ends: list[int]
    """The offsets at which the sender's writes end."""
    starts: list[int]
    """The offsets at which the first whole frame may begin."""


def _runs(sample: Sample) -> list[_Run]:
    """Each side's stream up to its first gap, or each of the first few messages."""
    link = sample.link
    if link.transport != "tcp":
        payloads = (data for _, data, _ in sample.chunks[:8] if data and isinstance(data, bytes))
        return [_Run(data, [len(data)], [0]) for data in payloads]
    runs = []
    for side in SIDES:
        stream, ends = b"", []
        for sender, data, _ in sample.chunks:
            if sender == side and isinstance(data, bytes):
                stream += data
                ends.append(len(stream))
            elif sender == side and stream:
                break
        if stream:
            # A capture that begins inside a frame has its first whole one at the start of a later write.
            is_aligned = link.from_start or not link.is_stream
            runs.append(_Run(stream, ends, [0] if is_aligned else [0, *ends[:-1][:3]]))
    return runs


def _small_bytes(runs: list[_Run]) -> frozenset[int]:
    """The offsets in a first header at which some run has what could be a length's highest byte."""
    small = []
    for data, _, starts in runs:
        most = len(data) >> 8
        for start in starts:
            header = data[start : start + LONGEST_HEADER]
            # The first byte is a length by itself, or with the second the least that a varint can be.
            if header and min(header[0], header[0] % 128 + int.from_bytes(header[1:2]) % 128 * 128) <= len(
                data
            ):
                small.append(SHORT)
            if header and min(header) <= most:
                small += [offset for offset, byte in enumerate(header) if byte <= most]
    return frozenset(small)


def _weigh_lengths(framing: Framing, runs: list[_Run], is_stream: bool) -> float:
    """Bits of evidence that lengths of this form tile the runs. It is negative if they can't."""
    evidence = 0.0
    for data, ends, starts in runs:
        if len(starts) == 1:
            fitting, frames, stop = _tile(framing, data, 0, ends)
        else:
            fitting, frames, stop = max([_tile(framing, data, start, ends) for start in starts])
        if stop < 0 or (not is_stream and stop != len(data)):
            return -1.0
        if frames:
            is_wide = framing.length is not None and framing.length.packs and (framing.length.bits or 0) >= 32
            evidence += FITTING_WRITE * fitting + (frames if is_wide or frames > 3 else 0) / WEIGHED_FRAMES
    return evidence


def _is_telling(framing: Framing) -> bool:
    """Nearly any first byte passes for a short length, whose frame then needs to end a write."""
    first, body, _, _ = framing.fixed_length
    return body - first > 1 or framing.length is None or type(framing.length) is DecimalLength


def _tile(framing: Framing, data: bytes, position: int, ends: list[int]) -> tuple[int, int, int]:
    """How many writes end with a frame, how many frames are whole, and where the last ends, or else -1."""
    start, fitting, frames = position, 0, 0
    try:
        while position < len(data) and frames < WEIGHED_FRAMES:
            body, position = framing.measure(data, position)
            # An empty frame may keep a connection alive, but zeros at its start are something else.
            if position - body > framing.max_size or not (frames or any(data[start:position])):
                return 0, 0, -1
            frames += position <= len(data)
            fitting += position in ends and position > body
    except Incomplete:
        pass
    except Mismatch:
        return 0, 0, -1
    return fitting, frames, position


def _weigh_delimiter(framing: Framing, runs: list[_Run]) -> float:
    fitting = sum(data.endswith(framing.end, 0, end) for data, ends, _ in runs for end in ends)
    return FITTING_WRITE * fitting + any(framing.end in data for data, _, _ in runs)
