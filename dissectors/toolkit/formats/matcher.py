"""Telling which of a protocol's types of message some bytes are."""

from __future__ import annotations

from collections.abc import Sequence

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.formats.message import Codec, FlawlessReader, Message


class Matcher:
    """The messages that one side can send in one dialect, and which of them some bytes are."""

    def __init__(self, messages: Sequence[type[Message]], dialect: Dialect) -> None:
        self.dialect = dialect
        self.codecs = [message.codec_for(dialect) for message in messages]
        magics = {getattr(next(iter(one.declaration.fields), None), "magic", b"") for one in messages}
        self._magic: bytes = magics.pop() if len(magics) == 1 else b""
        """The bytes that every message begins with. Without them, a length is not to be believed."""
        self._by_first_byte: dict[int, list[Codec]] = {}
        self.short_paths: dict[int, FlawlessReader] = {}
        """By the first bytes that have been met, where only one type can begin with that byte."""

    def read(self, data: bytes, start: int, end: int, bounded: bool = False) -> Message | None:
        """The first type that decodes without a fault, else the first that decodes at all. If the bytes are
        `bounded`, as a datagram's are, a type that takes all of them comes before one that leaves some.

        Raises Incomplete if none does yet and one still could.
        """
        first = data[start]
        codecs = self._by_first_byte.get(first)
        if codecs is None:
            codecs = self._by_first_byte[first] = [
                codec for codec in self.codecs if codec.could_start_with(first)
            ]
            if len(codecs) == 1 and (short_path := codecs[0].read_flawless):
                self.short_paths[first] = short_path
        if len(codecs) == 1:
            return codecs[0].decode(data, start, end)
        best: Message | None = None
        best_rank = (True, True)
        waits: list[Incomplete] = []
        for codec in codecs:
            try:
                message = codec.decode(data, start, end)
            except Incomplete as incomplete:
                waits.append(incomplete)
                continue
            if message is not None:
                rank = bounded and start + len(message.raw) < end, bool(message.faults)
                if not any(rank):
                    return message
                if best is None or rank < best_rank:
                    best, best_rank = message, rank
        if best is None and waits:
            needs = {wait.needed for wait in waits}
            raise Incomplete(min(needs), exact=len(needs) == 1 and all(wait.exact for wait in waits))
        return best

    def frame_end(self, data: bytes, start: int, end: int) -> int | None:
        """Where a message that none of the types matches ends, if all their length prefixes agree."""
        if not self._magic.startswith(data[start : min(end, start + len(self._magic))]):
            return None
        ends: set[int | None] = set()
        waits: list[Incomplete] = []
        for codec in self.codecs:
            try:
                ends.add(codec.frame_end(data, start, end))
            except Incomplete as incomplete:
                waits.append(incomplete)
        if waits and not ends:
            raise min(waits, key=lambda wait: wait.needed)
        stop = ends.pop() if len(ends) == 1 and not waits else None
        return stop if stop is not None and stop > start else None
