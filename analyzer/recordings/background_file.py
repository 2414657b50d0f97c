"""A file that a thread writes, so that a stalled disk never stalls the game."""

from __future__ import annotations

import contextlib
import io
import queue
import threading

from analyzer.limits import MIB

WAITING_BYTES = 64 * MIB
CLOSING_SECONDS = 5.0
"""How long a disk that takes nothing may keep the program from ending."""


class BackgroundFile:
    """Takes pieces, and writes each whole or not at all. After a failure it writes no more."""

    def __init__(self, file: io.RawIOBase) -> None:
        self.failure: str | None = None
        self.packets = 0
        """How many are in the file."""
        self._file = file
        self._pieces: queue.SimpleQueue[tuple[bytes, int] | None] = queue.SimpleQueue()
        self._queued = self._written = 0
        self._thread = threading.Thread(target=self._keep_writing, name="netcord recording", daemon=True)
        self._thread.start()

    def write(self, piece: bytes, packets: int) -> None:
        if self._queued - self._written > WAITING_BYTES:
            self.failure = self.failure or "the disk can't keep up"
        if not self.failure:
            self._queued += len(piece)
            self._pieces.put((piece, packets))

    def close(self) -> None:
        self._pieces.put(None)
        written = -1
        while self._thread.is_alive() and written != self._written:
            written = self._written
            self._thread.join(CLOSING_SECONDS)
        if self._thread.is_alive():
            self.failure = self.failure or "the disk has stalled"

    def _keep_writing(self) -> None:
        try:
            with self._file:
                while item := self._pieces.get():
                    self._write_whole(item[0])
                    self.packets += item[1]
        except OSError as error:
            self.failure = error.strerror or str(error)

    def _write_whole(self, piece: bytes) -> None:
        start, rest = self._written, memoryview(piece)
        try:
            while rest:
                size = self._file.write(rest) or 0
                self._written, rest = self._written + size, rest[size:]
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(start)
            raise
