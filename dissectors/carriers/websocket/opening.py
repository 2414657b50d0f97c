"""The HTTP that comes before the frames: the handshake, and any requests that didn't become one."""

from __future__ import annotations

import re
from dataclasses import dataclass

from dissectors.carriers.http.head import HEAD_END, Head, parse_head
from dissectors.carriers.websocket import handshake, rules
from dissectors.carriers.websocket.deflate import Deflate
from dissectors.carriers.websocket.limits import MAX_HEAD_BYTES
from dissectors.toolkit import Fault
from dissectors.toolkit.carrying.carrier import Unit, data_unit

# No lawful frame starts with two letters: the first would set RSV1, and be followed by a mask bit.
_HEAD_START = re.compile(rb"[A-Z]{3}|[A-Z]{1,2}\Z")
_SURE_STARTS = (b"GET /", b"HTTP/1.")
_CHUNK_SIZE = re.compile(rb"[0-9a-fA-F]{1,15}")


@dataclass(slots=True)
class Agreement:
    """What the two directions know of the handshake."""

    request: Head | None = None
    """The latest request that has no answer yet."""
    accepted: bool = False
    refused: bool = False
    deflate: Deflate | None = None
    unknown_extension: bool = False
    """One that we don't know may give a meaning to reserved bits and opcodes."""


class UpgradeReader:
    """Reads one direction until its frames begin. Then `done` is true and `held` is their start."""

    def __init__(self, agreement: Agreement, *, client: bool) -> None:
        self.held = bytearray()
        self.done = False
        self.upgrading = False
        """Whether this direction's last head was a handshake."""
        self._adrift = False
        self._agreement = agreement
        self._client = client
        self._searched = 0
        self._body_left = 0
        self._chunked = False

    def feed(self, data: bytes) -> list[Unit]:
        self.held += data
        units = []
        while self.held and not self.done and (unit := self._next()):
            units.append(unit)
        return units

    def gap(self, length: int) -> list[Unit]:
        if 0 < length <= self._body_left:
            self._body_left -= length
            return []
        # What was lost may have ended the handshake, or may all lie before it.
        self._adrift, self.upgrading, self._chunked, self._body_left = True, False, False, 0
        return self.flush("the capture lacks part of this HTTP head")

    def flush(self, why: str) -> list[Unit]:
        return [data_unit(self._take(len(self.held)), [Fault(rules.INCOMPLETE, why)])] if self.held else []

    def _take(self, size: int) -> bytes:
        taken = bytes(self.held[:size])
        del self.held[:size]
        self._searched = 0
        return taken

    def _next(self) -> Unit | None:
        if self._body_left:
            body = self._take(self._body_left)
            self._body_left -= len(body)
            return data_unit(body)
        if self._chunked:
            return self._chunk_line()
        if self._adrift and not any(start.startswith(self.held[: len(start)]) for start in _SURE_STARTS):
            self.done = True
            return None
        if self.held[0] in b"\r\n":
            return data_unit(self._take(2 if self.held.startswith(b"\r\n") else 1))
        if not _HEAD_START.match(self.held):
            self.done = not self._agreement.refused
            return None if self.done else data_unit(self._take(len(self.held)))
        end = HEAD_END.search(self.held, max(self._searched - 2, 0), MAX_HEAD_BYTES)
        return self._head(self._take(end.end())) if end else self._wait()

    def _wait(self) -> Unit | None:
        self._searched = len(self.held)
        if len(self.held) < MAX_HEAD_BYTES:
            return None
        self._chunked = False
        fault = Fault(rules.LIMIT, f"an HTTP head is longer than {MAX_HEAD_BYTES:,} bytes")
        return data_unit(self._take(MAX_HEAD_BYTES), [fault])

    def _chunk_line(self) -> Unit | None:
        end = self.held.find(b"\n", self._searched, MAX_HEAD_BYTES)
        if end < 0:
            return self._wait()
        line = self._take(end + 1)
        if size := _CHUNK_SIZE.match(line):
            self._body_left = int(size[0], 16)
            self._chunked = self._body_left > 0
        elif line.strip():
            self._chunked = False
        return data_unit(line)

    def _head(self, wire: bytes) -> Unit:
        head = parse_head(wire)
        self.upgrading = self._adrift = False
        if head is None or bool(head.method) != self._client:
            return data_unit(wire)
        return self._request(head, wire) if self._client else self._reply(head, wire)

    def _request(self, head: Head, wire: bytes) -> Unit:
        agreement = self._agreement
        agreement.request = head
        self._expect_body(head)
        if not head.is_upgrade:
            return data_unit(wire)
        self.upgrading, agreement.refused = True, False
        if not agreement.accepted:
            agreement.unknown_extension = handshake.has_unknown_extension(head)
        faults = list(handshake.request_faults(head))
        return Unit("control", "UPGRADE", wire, wire, faults, handshake.fields_of(head), handshake=True)

    def _reply(self, head: Head, wire: bytes) -> Unit:
        agreement = self._agreement
        if head.status < 200 and head.status != 101:
            return data_unit(wire)
        request, agreement.request = agreement.request, None
        asked = request if request and request.is_upgrade else None
        if head.status == 101 and (asked or head.is_upgrade):
            self.done = self.upgrading = agreement.accepted = True
            agreement.refused = False
            agreement.deflate = handshake.agreed_deflate(head)
            agreement.unknown_extension = handshake.has_unknown_extension(head)
            faults = list(handshake.reply_faults(head, asked))
            return Unit("control", "ACCEPT", wire, wire, faults, handshake.fields_of(head), handshake=True)
        agreement.refused = True
        if head.status not in (204, 304) and not (request and request.method == "HEAD"):
            self._expect_body(head)
        if request and not asked:
            return data_unit(wire)
        return Unit("control", "REFUSE", wire, wire, (), handshake.fields_of(head), handshake=True)

    def _expect_body(self, head: Head) -> None:
        self._chunked = head.has("transfer-encoding", "chunked")
        length = head.headers.get("content-length", "")
        if not self._chunked and re.fullmatch(r"[0-9]{1,18}", length):
            self._body_left = int(length)
