"""`-w`: the packets of the matching sessions, each with its messages as a comment."""

from __future__ import annotations

import pickle
import sqlite3
import time
from collections.abc import Callable
from typing import Any, BinaryIO

from analyzer.capture.packets import Packet
from analyzer.capture.writer import PcapngWriter
from analyzer.languages.quoting import visible
from analyzer.output.describe import one_line
from analyzer.sessions.events import Event
from dissectors.toolkit import NetcordError

SETTLING_SECONDS = 1.0
"""How long a live packet waits for its messages to be decoded."""
COMMENT_CHARACTERS = 16_000
"""A pcapng option holds 65,535 bytes."""

# A session may first match long after its handshake, so packets wait on disk.
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE packets (frame INTEGER PRIMARY KEY, conn INTEGER, packet BLOB);
    CREATE INDEX packets_by_conn ON packets (conn);
    CREATE TABLE comments (frame INTEGER, text TEXT);
    CREATE INDEX comments_by_frame ON comments (frame);
    CREATE TABLE members (conn INTEGER, session INTEGER, PRIMARY KEY (conn, session));
    CREATE TABLE matched (session INTEGER PRIMARY KEY);
"""
_READY = "FROM packets WHERE frame <= ? AND conn IN (SELECT conn FROM members JOIN matched USING (session))"


class PacketExport:
    """Give `on_packet` and `on_secrets` to the pipeline, and each batch of its events to `add`."""

    def __init__(
        self, file: BinaryIO, matches: Callable[[Event], bool] | None, *, live: bool = False
    ) -> None:
        self.written = 0
        self._writer = PcapngWriter(file)
        self.on_secrets = self._writer.secrets
        self._matches = matches
        self._live = live
        self._spool = sqlite3.connect("", check_same_thread=False)
        self._spool.executescript(_SCHEMA)
        self._packets: list[tuple[int, int, bytes]] = []
        self._frame = self._settled_frame = 0
        self._settled_at = time.monotonic()

    def on_packet(self, frame: int, packet: Packet, stream: Any) -> None:
        self._frame = max(self._frame, frame)
        if stream is not None and stream.wanted:
            self._packets.append((frame, stream.origin.number, pickle.dumps(packet)))

    def add(self, events: list[Event]) -> None:
        matching = filter(self._matches, events) if self._matches else events
        try:
            insert = self._spool.executemany
            insert("INSERT OR IGNORE INTO packets VALUES (?, ?, ?)", self._packets)
            insert(
                "INSERT OR IGNORE INTO members VALUES (?, ?)",
                {(e.channel.number, _session(e)) for e in events},
            )
            insert("INSERT OR IGNORE INTO matched VALUES (?)", {(_session(event),) for event in matching})
            insert(
                "INSERT INTO comments VALUES (?, ?)",
                [(e.frame, text) for e in events for text in _comment(e)],
            )
        except sqlite3.Error as error:
            raise NetcordError(
                f"-w needs room in the temporary folder: {error}. Set TMPDIR to another."
            ) from None
        self._packets.clear()
        if self._live and time.monotonic() - self._settled_at >= SETTLING_SECONDS:
            self._write(self._settled_frame)
            self._settled_frame, self._settled_at = self._frame, time.monotonic()

    def close(self) -> None:
        self.add([])
        self._write(self._frame)
        self._spool.close()

    def _write(self, last_frame: int) -> None:
        run = self._spool.execute
        for frame, pickled in run(f"SELECT frame, packet {_READY} ORDER BY frame", (last_frame,)):
            packet: Packet = pickle.loads(pickled)
            lines = run("SELECT text FROM comments WHERE frame = ? ORDER BY rowid", (frame,))
            comment = "\n".join(text for (text,) in lines)[:COMMENT_CHARACTERS]
            is_new = comment and not (packet[4] and comment in packet[4].comments)
            self._writer.packet(packet, [comment] if is_new else [])
            self.written += 1
        if self._live:
            run(f"DELETE FROM comments WHERE frame IN (SELECT frame {_READY})", (last_frame,))
            run(f"DELETE {_READY}", (last_frame,))
        self._writer.flush()


def _session(event: Event) -> int:
    """A connection that is no game counts as a session of its own, below zero."""
    channel = event.channel
    return channel.game.session.number if channel.game else -1 - channel.link.number


def _comment(event: Event) -> list[str]:
    protocol = event.channel.protocol
    lines = [f"{protocol.name}: {one_line(event)}"] if protocol and event.kind in ("message", "data") else []
    return lines + [f"{f.level} {f.rule} ({f.peer}): {visible(f.text)}" for f in event.findings]
