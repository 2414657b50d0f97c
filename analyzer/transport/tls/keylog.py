"""Session secrets, in the format that SSLKEYLOGFILE names."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from analyzer.text_files import MAX_TEXT_FILE_BYTES, decode_text, read_bytes
from analyzer.transport.tls.rules import KEY_ADVICE
from dissectors.toolkit import NetcordError

MAX_KEYED_SESSIONS = 200_000
_ENTRY = re.compile(
    r"^[^\w#\n]*(CLIENT_RANDOM|CLIENT_EARLY_TRAFFIC_SECRET"
    r"|(?:CLIENT|SERVER)_(?:HANDSHAKE_TRAFFIC_SECRET|TRAFFIC_SECRET_0))"
    r"[^\w\n]+([0-9A-F]{64})[^\w\n]+([0-9A-F]{96}|[0-9A-F]{64})(?!\w)",
    re.IGNORECASE | re.MULTILINE | re.ASCII,
)
_ONLY_COMMENTS = re.compile(r"(?:\s|#.*+)*+")
_TAIL_BYTES = 1024
"""This is longer than any entry, so that one which was half written is read again whole."""


@dataclass(slots=True)
class _Watched:
    path: Path
    stamp: tuple[int, int] | None = None
    size: int = 0
    tail: bytes = b""

    def read_more(self) -> bytes:
        """What was appended since the last time, or everything if the file was written anew."""
        try:
            status = self.path.stat()
            stamp = (status.st_size, status.st_mtime_ns)
            if stamp == self.stamp or not self.path.is_file():
                return b""
            with self.path.open("rb") as file:
                file.seek(self.size - len(self.tail))
                if file.read(len(self.tail)) != self.tail:
                    file.seek(0)
                    self.tail = b""
                data = self.tail + file.read(min(status.st_size, MAX_TEXT_FILE_BYTES))
                self.stamp, self.size, self.tail = stamp, file.tell(), data[-_TAIL_BYTES:]
        except OSError:
            return b""
        return data


class KeyLog:
    def __init__(self) -> None:
        self._sessions: dict[bytes, dict[str, bytes]] = {}
        self._files: list[_Watched] = []

    @property
    def may_grow(self) -> bool:
        """Whether a secret that is missing now could still be written."""
        return bool(self._files)

    def load(self, path: str | os.PathLike[str], *, may_be_new: bool = False) -> None:
        """Reads a file that must hold keys unless it `may_be_new`, and watches it for more."""
        unwritten = may_be_new and Path(path).parent.is_dir() and not os.path.lexists(path)
        data = b"" if unwritten else read_bytes(path, "key log")
        if not self.add(data) and not (may_be_new and _ONLY_COMMENTS.fullmatch(decode_text(data[:65536]))):
            raise NetcordError(f"the key log {path} {_why_no_keys(data)}. {KEY_ADVICE}")
        if unwritten or Path(path).is_file():
            self._files.append(_Watched(Path(path), None, len(data), data[-_TAIL_BYTES:]))

    def watch(self, path: str | os.PathLike[str]) -> None:
        """Takes keys from a file that may be empty or absent for now."""
        self._files.append(_Watched(Path(path)))

    def add(self, text: bytes) -> int:
        """Takes a key log's content, and returns how many entries it had."""
        # Entries are ASCII, so dropping NULs reads UTF-16 from any offset, even appended to UTF-8.
        plain = text.replace(b"\xff\xfe", b"").replace(b"\xfe\xff", b"").replace(b"\0", b"")
        count = 0
        for match in _ENTRY.finditer(decode_text(plain)):
            session = self._sessions.setdefault(bytes.fromhex(match[2]), {})
            session[match[1].upper()] = bytes.fromhex(match[3])
            count += 1
        excess = len(self._sessions) - MAX_KEYED_SESSIONS
        for oldest in list(islice(self._sessions, max(excess, 0))):
            del self._sessions[oldest]
        return count

    def secret(self, label: str, client_random: bytes) -> bytes | None:
        # Two thirds of a long secret look like a short one, until its line is finished.
        unfinished = any(not file.tail.rstrip(b"\0").endswith(b"\n") for file in self._files)
        if unfinished or label not in self._sessions.get(client_random, ()):
            self._refresh()
        return self._sessions.get(client_random, {}).get(label)

    def latest_sessions(self, count: int) -> list[bytes]:
        """Client randoms, the newest first."""
        self._refresh()
        return list(islice(reversed(self._sessions), count))

    def _refresh(self) -> None:
        for file in self._files:
            if data := file.read_more():
                self.add(data)


def _why_no_keys(data: bytes) -> str:
    text = decode_text(data[:65536])
    if not text.strip():
        return "is empty"
    if "-----BEGIN" in text:
        return "is a PEM key or certificate, which doesn't hold a session's secrets"
    return "has no line like CLIENT_RANDOM <64 hex digits> <secret> or CLIENT_TRAFFIC_SECRET_0 <…> <secret>"
