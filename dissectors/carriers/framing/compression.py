"""Inflates each message, so that the layer above reads the fields inside.

A message is a `header` that is never compressed, perhaps the body's inflated `size`, and the body. Its
payload is the header, with any flag cleared, and the inflated body. With `header=2, flag=0x8000`:

    80 07  78 9c cb c8 04 00 01 3b 00 d2    gives the payload    00 07  68 69
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from dissectors.toolkit.carrying.carrier import (
    Carrier,
    CarrierReader,
    CarrierWriter,
    Payload,
    Unit,
    data_unit,
)
from dissectors.toolkit.common_rules import OVERSIZE, SKIPPED
from dissectors.toolkit.dialects import PLAIN, Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError, suggestion
from dissectors.toolkit.fields.base import Cursor, Field, Incomplete, Malformed, Mismatch, PastLimit
from dissectors.toolkit.fields.integers import UInt, integer_mistake
from dissectors.toolkit.findings import SIDES, Fault, Rule
from dissectors.toolkit.inflating import METHODS
from dissectors.toolkit.limits import MIB
from dissectors.toolkit.overrides import takes
from dissectors.toolkit.peers import Link, Peer
from dissectors.toolkit.reading.reader import count_bytes

if TYPE_CHECKING:
    from dissectors.toolkit.sample import Sample

BODY = Rule("compression.body", "error", "A compressed body inflates, and to the size that it states.")
THRESHOLD = Rule("compression.threshold", "warning", "A message below the threshold isn't compressed.")

OFF = -1
"""The threshold under which messages have no size and no flag, and are sent as they are."""
INFLATING_MESSAGE = 16.0
"""Bits of evidence for a message that inflates. Each method that is looked for has a magic number."""


class Compression(Carrier):
    """Each message is compressed with `method`, after the first `header` bytes.

    With a `flag`, only those are whose header has these bits set. With a `threshold` and no flag, only
    those are whose `size` isn't 0. The threshold is the smallest body that is compressed. It may be a
    message's field, and then messages are sent bare until that field gives a number of 0 or more.
    With `when`, only those are of whose header it is true, such as the messages of one type.
    """

    name = "compression"
    runs_on = ("messages", "udp")
    standalone = False
    rules = (BODY, THRESHOLD)

    def __init__(
        self,
        method: str = "zlib",
        *,
        header: int = 0,
        flag: int = 0,
        size: UInt | None = None,
        threshold: int | Field[int] | None = None,
        when: Callable[[bytes], object] | None = None,
    ) -> None:
        self.when = when
        self.method = method
        self.header = header
        self.flag = flag
        self.size = size
        self.threshold = threshold
        self.follows = [threshold] if isinstance(threshold, Field) else []
        self.dialect = PLAIN
        self.max_size = MIB

    def for_protocol(self, protocol: type[Any]) -> Compression:
        if mistake := self._mistake(protocol):
            raise DeclarationError(f"{protocol.__name__}.carriers: in Compression, {mistake}")
        bound = copy.copy(self)
        bound.dialect = Dialect("", order=protocol.dialects[0].order)
        bound.max_size = protocol.max_message_size
        return bound

    def _mistake(self, protocol: type[Any]) -> str | None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            return f"there is no method {self.method!r}.{suggestion(str(self.method), METHODS)}"
        if protocol.carriers[0] is self and protocol.transports.keys() == {"tcp"}:
            return "each message is inflated alone, and TCP doesn't say where one ends; put a Framing first"
        if not (isinstance(self.header, int) and self.header >= 0):
            return f"header is a number of bytes, not {self.header!r}"
        if not (isinstance(self.flag, int) and 0 <= self.flag < 1 << 8 * self.header):
            return "the flag is a bit of the header, as in header=2, flag=0x8000"
        if self.when is not None and not (self.header and takes(self.when, 1)):
            return "when is a function of the header, as in header=1, when=lambda header: header[0] == 7"
        if self.when and (self.flag or self.threshold is not None):
            return "give either when, or a flag and a threshold"
        if self.threshold is not None and not (self.flag or self.size):
            return "a threshold needs a flag or a size, to say which messages are compressed"
        fields = (field for message in protocol.messages for field in message.declaration.visible.values())
        is_field = isinstance(self.threshold, UInt) and self.threshold in fields
        if not (is_field or isinstance(self.threshold, int | None)):
            return "threshold is a number, or an integer field of a listed message, as in Hello.threshold"
        return None if self.size is None else integer_mistake(self.size, "the size")

    def as_fields(self) -> Sequence[Field[Any]] | None:
        return () if self.flag or self.follows or self.when else None

    def threshold_of(self, peer: Peer) -> int | None:
        """The threshold as one peer knows it, or None if there is none or the capture doesn't show it."""
        if not isinstance(self.threshold, Field):
            return self.threshold
        if peer.state and self.threshold in peer.state.values:
            return max(int(peer.state.values[self.threshold]), OFF)
        return OFF if peer.link.from_start and not (peer.state and peer.state.has_gaps) else None

    def _is_exempt(self, data: bytes) -> bool:
        return self.when is not None and not (len(data) >= self.header and self.when(data[: self.header]))

    def unpack(self, data: bytes) -> tuple[bytes, bool]:
        """The payload, and whether it was compressed. Raises Malformed, or PastLimit."""
        if self._is_exempt(data):
            return data, False
        cursor = Cursor(data, 0, len(data), self.dialect)
        try:
            header = int.from_bytes(cursor.take(self.header), self.dialect.order)
            if self.flag and not header & self.flag:
                return data, False
            size = self.size.read(cursor, {}) if self.size else None
        except (Incomplete, Mismatch):
            raise Malformed("what should come before the body isn't there") from None
        kept = (header & ~self.flag).to_bytes(self.header, self.dialect.order)
        if size == 0 and self.threshold is not None and not self.flag:
            return kept + data[cursor.position :], False
        limit = self.max_size if size is None else max(size, 0)
        body = METHODS[self.method].inflate(data[cursor.position :], limit) if limit <= self.max_size else b""
        if size is not None and size <= self.max_size and len(body) != size:
            found = "more" if len(body) > size else count_bytes(len(body))
            raise Malformed(f"it states {count_bytes(size)} and holds {found}")
        if max(limit, len(body)) > self.max_size:
            raise PastLimit(f"a message inflates to over {count_bytes(self.max_size)}")
        return kept + body, True

    def pack(self, payload: bytes, compressed: bool) -> bytes:
        if self._is_exempt(payload):
            return payload
        if len(payload) < self.header:
            raise EncodeError(f"a message has at least the {count_bytes(self.header)} of its header")
        header, body = int.from_bytes(payload[: self.header], self.dialect.order), payload[self.header :]
        if header & self.flag:
            raise EncodeError(f"the bit {self.flag:#x} of the header says what is compressed, so leave it 0")
        if self.flag and not compressed:
            return payload
        if self.size and compressed and len(body) > self.size.capacity[1]:
            raise EncodeError(f"a {self.size.describe()} can't state the size of {count_bytes(len(body))}")
        size = self.size.write(len(body) * compressed, self.dialect) if self.size else b""
        kept = (header | self.flag).to_bytes(self.header, self.dialect.order)
        return kept + size + (METHODS[self.method].deflate(body) if compressed else body)

    def reader(self, link: Link) -> CarrierReader:
        return CompressionReader(self, link)

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        assert isinstance(reader, CompressionReader)
        return CompressionWriter(self, reader, end)

    def candidates(self, sample: Sample) -> Iterable[tuple[float, Carrier]]:
        """A method is offered if each of the first messages begins with its magic number."""
        firsts = [data for _, data, _ in sample.chunks[:4] if isinstance(data, bytes) and data]
        return [
            (INFLATING_MESSAGE * len(firsts), Compression(name))
            for name, method in (METHODS.items() if firsts else [("zlib", METHODS["zlib"])])
            if all(data.startswith(method.magic) for data in firsts)
        ]


class CompressionReader(CarrierReader):
    def __init__(self, compression: Compression, link: Link) -> None:
        self._compression = compression
        self.peers = [link.peer(side) for side in SIDES]
        self.seems_off = False
        """Where the threshold was set unseen, whether the latest message had no size or flag."""

    def feed(self, end: int, data: bytes, now: float) -> Iterable[Unit]:
        compression = self._compression
        threshold = compression.threshold_of(self.peers[end])
        if threshold == OFF:
            return [Unit("message", "", data, data, detail=OFF)]
        is_guess = threshold is None and bool(compression.follows)
        try:
            payload, compressed = compression.unpack(data)
        except PastLimit as limit:
            return [data_unit(data, [Fault(SKIPPED if is_guess else OVERSIZE, str(limit))])]
        except Malformed as error:
            if not is_guess:
                return [data_unit(data, [Fault(BODY, f"this is no {compression.method} body: {error}")])]
            self.seems_off = True
            return [Unit("message", "", data, data)]
        self.seems_off &= not compressed
        if self.seems_off:
            return [Unit("message", "", data, data)]
        faults = []
        if compressed and threshold and (size := len(payload) - compression.header) < threshold:
            text = f"a body of {count_bytes(size)} is compressed; expected that from {threshold} up"
            faults.append(Fault(THRESHOLD, text))
        return [Unit("message", "", payload, data, faults, compressed=compressed, detail=threshold)]


class CompressionWriter(CarrierWriter):
    """Writes by the threshold that the receiver knows, which a proxy may have changed."""

    def __init__(self, compression: Compression, reader: CompressionReader, end: int) -> None:
        super().__init__(compression.name)
        self._compression = compression
        self._reader = reader
        self._receiver = reader.peers[1 - end]

    def send(self, payload: bytes, like: Unit | None, now: float) -> list[bytes]:
        compression = self._compression
        threshold = compression.threshold_of(self._receiver)
        if threshold == OFF or (threshold is None and self._reader.seems_off):
            return [payload]
        if threshold is not None:
            compressed = len(payload) - compression.header >= max(threshold, 1)
        else:
            is_always = not (compression.flag or compression.follows)
            compressed = is_always or (like is not None and like.compressed)
        return [compression.pack(payload, compressed)]

    def repeat(self, unit: Unit, now: float) -> list[bytes]:
        return self.relay(unit, [unit.payload], now)

    def relay(self, unit: Unit, payloads: Sequence[bytes], now: float, *, moved: bool = False) -> list[bytes]:
        threshold, writes = self._compression.threshold_of(self._receiver), []
        for payload in payloads:
            like = payload.like if isinstance(payload, Payload) else unit
            is_same = payload == like.payload and (like.kind != "message" or like.detail == threshold)
            writes += [like.wire] if is_same else self.send(payload, like, now)
        return writes
