"""Raw chunks from a file or a pipe."""

import io
import os
import queue
import stat
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from analyzer.capture.compression import CHUNK_BYTES
from analyzer.capture.packets import IDLE_SECONDS, DamagedCapture
from dissectors.toolkit import NetcordError


class InputFile:
    """One path. A regular file can be read again and again; a pipe only once."""

    def __init__(self, path: str) -> None:
        self._path = path
        self.name = "standard input" if path == "-" else path
        self.position = 0
        try:
            status = _stdin_status() if path == "-" else Path(path).stat()
        except (OSError, ValueError) as error:
            raise self._refusal(error) from None
        if status and stat.S_ISDIR(status.st_mode):
            raise NetcordError(
                f"{self.name} is a folder. Name the capture files in it, as in {Path(path, '*.pcap')}."
            )
        self.size = status.st_size if status and stat.S_ISREG(status.st_mode) else None
        """The file's size, or None for a pipe."""
        self.rereadable = self.size is not None and path != "-" and not path.startswith("/dev/")

    def chunks(self) -> Iterator[bytes]:
        """What there is, as soon as it is there. An empty chunk means that a pipe has been silent."""
        self.position = 0
        try:
            for chunk in self._read() if self.size is not None else self._read_in_background():
                self.position += len(chunk)
                yield chunk
        except OSError as error:
            if not self.position:
                raise self._refusal(error) from None
            raise DamagedCapture(f"unreadable ({error.strerror})") from None

    def _open(self) -> BinaryIO:
        if self._path != "-":
            return Path(self._path).open("rb", buffering=0)
        try:
            # Unbuffered, since a thread that waits inside sys.stdin's lock aborts Python at exit.
            return os.fdopen(os.dup(sys.stdin.fileno()), "rb", buffering=0)
        except io.UnsupportedOperation:
            return io.BytesIO(sys.stdin.buffer.read())

    def _read(self) -> Iterator[bytes]:
        with self._open() as file:
            while (chunk := file.read(CHUNK_BYTES)) != b"":
                if chunk is None:  # The parent left the pipe in non-blocking mode.
                    threading.Event().wait(IDLE_SECONDS / 10)
                else:
                    yield chunk

    def _read_in_background(self) -> Iterator[bytes]:
        """Uses a thread, because Windows can't select on a pipe."""
        arrivals: queue.Queue[bytes | OSError | None] = queue.Queue(8)
        abandoned = threading.Event()

        def pump() -> None:
            try:
                for chunk in self._read():
                    arrivals.put(chunk)
                    if abandoned.is_set():
                        return
                arrivals.put(None)
            except OSError as error:
                arrivals.put(error)

        threading.Thread(target=pump, name="netcord-pipe", daemon=True).start()
        try:
            while True:
                try:
                    arrival = arrivals.get(timeout=IDLE_SECONDS)
                except queue.Empty:
                    arrival = b""
                if arrival is None:
                    return
                if isinstance(arrival, OSError):
                    raise arrival
                yield arrival
        finally:
            abandoned.set()
            while not arrivals.empty():
                arrivals.get()

    def _refusal(self, error: OSError | ValueError) -> NetcordError:
        if isinstance(error, FileNotFoundError):
            return NetcordError(
                f"{self.name}: no such file. Check the path, or give - to read standard input."
            )
        if isinstance(error, PermissionError):
            return NetcordError(
                f"{self.name}: permission denied. A capture made with sudo may need `sudo chown $USER FILE`."
            )
        return NetcordError(f"{self.name} can't be read: {getattr(error, 'strerror', None) or error}.")


def _stdin_status() -> os.stat_result | None:
    if sys.stdin is None or sys.stdin.isatty():
        raise NetcordError("nothing is piped to standard input. Try `tcpdump -U -w - | netcord read -`.")
    try:
        return os.fstat(sys.stdin.fileno())
    except io.UnsupportedOperation:
        return None
