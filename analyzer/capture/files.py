"""Capture files and pipes, read as one run of packets."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from math import inf
from pathlib import Path

from analyzer.capture import pcap, pcapng
from analyzer.capture.compression import CHUNK_BYTES, decompressed
from analyzer.capture.packets import DamagedCapture, Packet
from analyzer.capture.sources import InputFile
from dissectors.toolkit import NetcordError

_MAGIC_BYTES = 4
# A ring buffer of several interfaces overlaps a little.
_OVERLAP_SECONDS = 1.0
_OVERLAP = (
    "overlaps the file before it in time, and is read after it. "
    "If they hold the same game, use `mergecap -w - FILE... | netcord read -`."
)
_MISJOINED = (
    "is several captures joined out of order: time steps back after packet {:,}, so a game may be split "
    "in two. Give the parts as separate files, or join them with `mergecap`."
)

_Item = list[Packet] | bytes | str
"""A batch, a TLS key log or a warning."""


class Capture:
    """Iterates over batches of packets. An empty batch means that a pipe has been silent for a while.

    Files are checked here and now. A lone pipe is checked when its first bytes come.
    """

    def __init__(
        self,
        paths: Sequence[str],
        *,
        warn: Callable[[str], None],
        on_secrets: Callable[[bytes], None] | None = None,
    ) -> None:
        if paths.count("-") > 1:
            raise NetcordError("standard input can be read only once. Give - once.")
        self._warn, self._on_secrets = warn, on_secrets
        self._sources = [InputFile(path) for path in paths]
        self.live = any(source.size is None for source in self._sources)
        self._size = sum(source.size or 0 for source in self._sources)
        self._done = 0
        self._current: InputFile | None = None
        self._begun: dict[InputFile, Iterator[_Item]] = {}
        if len(self._sources) > 1 or not self.live:
            self._sources.sort(key=self._first_time)

    @property
    def progress(self) -> float | None:
        """How much of all the files has been read, from 0 to 1, or None when one is a pipe."""
        if self.live or not self._size:
            return None
        return min(1.0, (self._done + (self._current.position if self._current else 0)) / self._size)

    def __iter__(self) -> Iterator[list[Packet]]:
        self._done, last_time, overlaps = 0, -inf, False
        for source in self._sources:
            self._current, earlier_end = source, last_time
            for item in self._begun.pop(source, None) or _read(source):
                if isinstance(item, list):
                    if item:
                        if item[0][0] < earlier_end - _OVERLAP_SECONDS and not overlaps:
                            overlaps = True
                            self._warn(f"{source.name} {_OVERLAP}")
                        last_time, earlier_end = item[-1][0], -inf
                    yield item
                elif isinstance(item, str):
                    self._warn(item)
                elif self._on_secrets:
                    self._on_secrets(item)
            self._current = None
            self._done += source.size or 0

    def secrets(self) -> Iterator[bytes]:
        """The TLS key logs anywhere in the files that can be read twice. It reads them from end to end."""
        for source in self._sources:
            if source.rereadable:
                yield from (item for item in _read(InputFile(source.name), True) if isinstance(item, bytes))

    def _first_time(self, source: InputFile) -> float:
        items = _read(source)
        if source.rereadable:
            # Closed again, since a ring buffer can have more files than a process may keep open.
            with closing(items):
                return next((item[0][0] for item in items if item and isinstance(item, list)), 0.0)
        seen: list[_Item] = []
        self._begun[source] = chain(seen, items)
        for item in filter(None, items):
            seen.append(item)
            if isinstance(item, list):
                return item[0][0]
        return 0.0


def is_capture(path: Path) -> bool:
    """Whether this regular file holds captured packets, even in a form that netcord can't read."""
    head = _head_of(path)
    if head[:_MAGIC_BYTES] in (*pcap.MAGICS, pcapng.MAGIC):
        return True
    if not head:
        return False
    from analyzer.capture.lookalikes import is_foreign_capture

    return is_foreign_capture(path.name, head)


def is_own_capture(path: Path) -> bool:
    """Whether netcord wrote it, going by the application that its first block names."""
    head = _head_of(path)
    return head.startswith(pcapng.MAGIC) and head[28:35] == b"netcord"


def _head_of(path: Path) -> bytes:
    """The start of a regular file, decompressed if that is possible."""
    start = b""
    with suppress(OSError, DamagedCapture):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(CHUNK_BYTES)
                chunks = chain([start], iter(partial(file.read, CHUNK_BYTES), b""))
                return next(decompressed(start, chunks), start)
    return start


class _Joins:
    """Notices where one file is several that were joined in the wrong order."""

    def __init__(self) -> None:
        self._part, self._first, self._last, self._noticed = 0, -inf, -inf, False

    def steps_back(self, part: int, batch: list[Packet]) -> bool:
        """It is true at most once."""
        time, found = batch[0][0], False
        if part != self._part:
            found = not self._noticed and (time < self._first or time < self._last - _OVERLAP_SECONDS)
            self._part, self._first, self._noticed = part, time, self._noticed or found
        self._last = batch[-1][0]
        return found


def _read(source: InputFile, only_secrets: bool = False) -> Generator[_Item, None, None]:
    packets, has_header, joins = 0, False, _Joins()
    try:
        head, chunks = yield from _peek(source.chunks())
        head, chunks = yield from _peek(decompressed(head, chunks))
        parser = _parser(source.name, head)
        if only_secrets and isinstance(parser, pcap.PcapParser):
            return
        pending: list[bytes] = []
        size = 0
        for chunk in chunks:
            if not chunk:
                yield []
                continue
            pending.append(chunk)
            size += len(chunk)
            if size < parser.needed:
                continue
            buffer = b"".join(pending)
            for item in filter(None, parser.parse(buffer)):
                if isinstance(item, list):
                    if joins.steps_back(parser.parts, item):
                        yield f"{source.name} {_MISJOINED.format(packets)}"
                    packets += len(item)
                yield item
            has_header = has_header or parser.used > 0
            pending, size = [buffer[parser.used :]], len(buffer) - parser.used
        if size:
            raise DamagedCapture("cut short")
    except DamagedCapture as damage:
        if not packets and not (has_header and str(damage).startswith("cut short")):
            raise NetcordError(
                f"{source.name} is {damage} before its first packet. Copy or record it again."
            ) from None
        count = f"{packets:,} packet{'s' * (packets != 1)}"
        yield f"{source.name} is {damage} after {count}. All before that was read."


def _peek(chunks: Iterator[bytes]) -> Generator[_Item, None, tuple[bytes, Iterator[bytes]]]:
    """Waits for enough bytes to tell the format, and returns them along with the whole content."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _MAGIC_BYTES:
            break
        if not chunk:
            yield []
    return head, chain([head] if head else [], chunks)


def _parser(name: str, head: bytes) -> pcap.PcapParser | pcapng.PcapngParser:
    magic = head[:_MAGIC_BYTES]
    if magic in pcap.MAGICS:
        if pcap.has_converted_line_ends(head[:CHUNK_BYTES]):
            raise NetcordError(
                f"{name} is a pcap whose line ends were converted. Copy it again in binary mode."
            )
        return pcap.PcapParser(magic)
    if magic == pcapng.MAGIC:
        return pcapng.PcapngParser()
    if not head:
        raise NetcordError(f"{name} is empty. If tcpdump is still writing it, stop tcpdump or give it -U.")
    from analyzer.capture.lookalikes import describe

    raise NetcordError(f"{name} is not a capture{describe(head)}")
