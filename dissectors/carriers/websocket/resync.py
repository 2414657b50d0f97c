"""Finding frame boundaries in a stream that was joined midway or lost bytes."""

from __future__ import annotations

import heapq
import re
from collections.abc import Sequence
from dataclasses import dataclass

from dissectors.carriers.websocket import frames
from dissectors.carriers.websocket.frames import Header
from dissectors.carriers.websocket.limits import MAX_MESSAGE_BYTES

SURE_FRAMES = 4
"""About one random offset in 40 passes for a header, so this many in a row are no accident."""
_FOLLOWED_FRAMES = 12
_CHECKED_TEXT = 64
_FIRST_BYTE = re.compile(rb"[\x00-\x02\x41\x42\x80-\x82\x88-\x8a\xc1\xc2]")


def is_plausible(header: Header, compression: bool) -> bool:
    """Whether a lawful peer could have sent this header."""
    first = header.first
    if not header.shortest or header.length > MAX_MESSAGE_BYTES:
        return False
    if first & frames.OPCODE in frames.MESSAGE_TYPES:
        return not first & frames.RSV & ~(frames.RSV1 if compression else 0)
    if first ^ frames.FIN in frames.CONTROL_TYPES:
        return header.length <= frames.SHORT_LENGTH
    return first == frames.FIN or (first == frames.CONTINUATION and header.length > 0)


@dataclass(slots=True)
class _FrameRun:
    """The frames that would follow if one began at `start`."""

    start: int
    at: int
    masked: bool | None = None
    fragmented: bool | None = None
    frames: int = 0
    evidence: int = 0
    """Frames that ordinary data is unlikely to resemble: final ones, and no empty message."""

    def follow(self, data: bytes | bytearray, compression: bool) -> int | None:
        """Steps over whole frames. Gives the size that `data` needs for more, or None if refuted."""
        while self.frames < _FOLLOWED_FRAMES:
            header = frames.read_header(data, self.at)
            if header is None:
                return len(data) + 1
            opcode, final = header.first & frames.OPCODE, bool(header.first & frames.FIN)
            control = opcode in frames.CONTROL_TYPES
            if not is_plausible(header, compression) or self.masked not in (None, bool(header.key)):
                return None
            if not control and self.fragmented not in (None, opcode == frames.CONTINUATION):
                return None
            if opcode in frames.MESSAGE_TYPES and final and not header.length and not self.evidence:
                return None
            body = self.at + header.size
            stop = body + header.length
            if stop > len(data):
                return stop
            if not _content_fits(header, bytes(data[body : min(stop, body + _CHECKED_TEXT)])):
                return None
            self.at, self.masked = stop, bool(header.key)
            self.fragmented = self.fragmented if control else not final
            self.frames += 1
            self.evidence += final and (control or header.length > 0)
        return len(data) + 1 if self.evidence else None


def _content_fits(header: Header, beginning: bytes) -> bool:
    if header.first & ~frames.FIN == frames.TEXT:
        try:
            frames.apply_mask(beginning, header.key).decode()
        except UnicodeDecodeError as error:
            whole = header.first & frames.FIN and len(beginning) == header.length
            return not whole and error.end == len(beginning)
    elif header.first == frames.FIN | frames.CLOSE and beginning:
        return frames.may_send_close_code(int.from_bytes(frames.apply_mask(beginning[:2], header.key)))
    return True


class BoundarySearch:
    """Follows every offset that could start a frame, until one of them is convincing.

    Senders mostly write whole frames, so a chain that begins or ends with a chunk needs fewer of them.
    Each chain is followed for a bounded number of frames, which keeps the search linear.
    """

    def __init__(self, *, masked: bool, compression: bool) -> None:
        self.held = bytearray()
        self._masked = masked
        self._compression = compression
        self._chunk_starts: set[int] = set()
        self._contested = False
        """Whether a whole frame was seen elsewhere, so that one alone no longer convinces."""
        self._waiting: list[tuple[int, int, _FrameRun]] = []

    def feed(self, chunk: bytes) -> int | None:
        """The offset in `held` of the first frame, once there is a good guess."""
        begin = len(self.held)
        self.held += chunk
        if _FIRST_BYTE.match(chunk):
            self._chunk_starts.add(begin)
        found: list[_FrameRun] = []
        while self._waiting and self._waiting[0][0] <= len(self.held):
            self._advance(heapq.heappop(self._waiting)[2], begin, found)
        for match in _FIRST_BYTE.finditer(chunk):
            start = begin + match.start()
            if found and start >= found[0].at:
                break
            self._advance(_FrameRun(start, start), begin, found)
        if not found:
            return None
        # A false frame that happens to end on a true boundary swallows true frames, so has fewer.
        best = max(found, key=lambda chain: (chain.frames, -chain.at, chain.start))
        return min([best.start, *(chain.start for chain in found if chain.start in self._chunk_starts)])

    def last_guess(self) -> int | None:
        """No more is coming: the first offset from which whole frames reach exactly to the end."""
        chains = (chain for _, _, chain in self._waiting if chain.evidence and chain.masked == self._masked)
        return min((chain.start for chain in chains if chain.at == len(self.held)), default=None)

    def _advance(self, chain: _FrameRun, begin: int, found: list[_FrameRun]) -> None:
        needed = chain.follow(self.held, self._compression)
        aligned = chain.start in self._chunk_starts
        wanted = SURE_FRAMES
        if chain.masked not in (None, self._masked):
            if not aligned:
                return
        elif chain.frames == _FOLLOWED_FRAMES:
            wanted = 1
        elif chain.at == len(self.held):
            long = chain.at - chain.start > frames.SHORT_LENGTH
            wanted = 1 if (chain.start == begin and not self._contested) or (aligned and long) else 2
        if chain.evidence >= wanted:
            found.append(chain)
        elif needed is not None and chain.frames < _FOLLOWED_FRAMES:
            self._contested |= chain.evidence > 0
            heapq.heappush(self._waiting, (needed, chain.start, chain))


def guess_client_end(chunks: Sequence[tuple[int, bytes]]) -> int | None:
    """The client's end, if these (end, bytes) look like the middle of a WebSocket; else None.

    Most chunks must be whole frames, masked from one end and not from the other.
    """
    votes = [0, 0]
    framed = 0
    for end, data in chunks:
        # The capture may have begun inside a frame, or TCP may have cut the stream anywhere.
        offsets = (match.start() for match in _FIRST_BYTE.finditer(data, 0, frames.SHORT_LENGTH))
        for start in offsets:
            chain = _FrameRun(start, start)
            if chain.follow(data, compression=True) is None:
                continue
            if chain.evidence >= (1 if start == 0 and chain.at == len(data) else SURE_FRAMES):
                votes[end if chain.masked else 1 - end] += chain.evidence
                framed += 1
                break
    client = 0 if votes[0] > votes[1] else 1
    if votes[client] < 3 or votes[1 - client] * 4 > votes[client] or framed * 2 <= len(chunks):
        return None
    return client
