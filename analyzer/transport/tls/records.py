"""The record layer's framing (RFC 8446 §5.1)."""

from __future__ import annotations

import re

CHANGE_CIPHER_SPEC, ALERT, HANDSHAKE, APPLICATION_DATA = 20, 21, 22, 23
HEADER_BYTES = 5
TAG_BYTES = 16
# The length's first byte allows a little more than TLS 1.2's 2**14 + 2048.
_HEADER = re.compile(rb"[\x14-\x17]\x03[\x00-\x03][\x00-\x48].", re.DOTALL)
_SAMPLE_HEADER = b"\x16\x03\x03\x00\x20"


def looks_like_tls(first_bytes: bytes) -> bool | None:
    """Whether a direction starts at a TLS record. None: more bytes are needed."""
    if len(first_bytes) < HEADER_BYTES:
        return None if _HEADER.match(first_bytes + _SAMPLE_HEADER[len(first_bytes) :]) else False
    if not _HEADER.match(first_bytes):
        return False
    length = int.from_bytes(first_bytes[3:5])
    fits = {
        CHANGE_CIPHER_SPEC: length == 1,
        ALERT: length == 2 or length > TAG_BYTES,
        HANDSHAKE: length > 0,
        APPLICATION_DATA: length > TAG_BYTES,
    }
    following = first_bytes[HEADER_BYTES + length : 2 * HEADER_BYTES + length]
    return fits[first_bytes[0]] and bool(_HEADER.match(following + _SAMPLE_HEADER[len(following) :]))


class RecordReader:
    """Cuts one direction into records, and finds the next one after a loss."""

    def __init__(self) -> None:
        self._held = bytearray()
        self._passing = 0

    def feed(self, data: bytes) -> list[bytes | int]:
        """Whole records with their headers and, as a count, bytes that are in none."""
        # A game's segment nearly always holds exactly one record.
        is_clean = not (self._held or self._passing) and _HEADER.match(data)
        if is_clean and len(data) == HEADER_BYTES + (data[3] << 8 | data[4]):
            return [data]
        pieces: list[bytes | int] = []
        if self._passing:
            pieces.append(passed := min(self._passing, len(data)))
            self._passing -= passed
            data = data[passed:]
        held = self._held
        held += data
        while len(held) >= HEADER_BYTES:
            header = _HEADER.search(held)
            stray = header.start() if header else len(held) - HEADER_BYTES + 1
            if stray:
                pieces.append(stray)
                del held[:stray]
                continue
            size = HEADER_BYTES + (held[3] << 8 | held[4])
            if size > len(held):
                break
            pieces.append(bytes(held[:size]))
            del held[:size]
        return pieces

    def gap(self, length: int) -> int:
        """Drops the record in progress. Returns how many bytes are lost, the gap's among them."""
        held = self._held
        if len(held) >= HEADER_BYTES:
            self._passing = HEADER_BYTES + (held[3] << 8 | held[4]) - len(held)
        self._passing = max(self._passing - length, 0) if length else 0
        lost = len(held) + length
        held.clear()
        return lost
