"""Both directions of one HTTP connection.

A polling game's request or response is gathered into one `message`, whose payload is its body. Any other
comes out as `other`, as its bytes arrive. Once the connection stops being this reader's, each direction's
bytes come out as `stream`.
"""

from __future__ import annotations

import re
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, Literal

from dissectors.carriers.http import rules
from dissectors.carriers.http.head import HEAD_END, Head, parse_head
from dissectors.carriers.http.rules import MAX_BODY_BYTES, MAX_HEAD_BYTES, MAX_UNANSWERED
from dissectors.toolkit import Fault
from dissectors.toolkit.carrying.carrier import CarrierReader, Unit, data_unit

State = Literal["head", "body", "chunk size", "chunk", "chunk end", "trailer", "to close", "lost", "stream"]

_SURE_STARTS = ((b"GET /", b"POST /", b"OPTIONS /"), (b"HTTP/1.1 ", b"HTTP/1.0 "))
_SURE_START = [re.compile(b"|".join(map(re.escape, starts))) for starts in _SURE_STARTS]
_HEAD_START = (re.compile(rb"[A-Z-]{3,20} |[A-Z-]{1,20}\Z"), re.compile(rb"HTTP/|(?:H|HT|HTT|HTTP)\Z"))
_CHUNK_SIZE = re.compile(rb"([0-9a-fA-F]{1,15})[ \t]*(?:;[^\n]*)?\r?\n")
_TOO_LONG = Fault(rules.LIMIT, f"a body is over {MAX_BODY_BYTES:,} bytes long")
_LENGTH = re.compile(r"[0-9]{1,18}")


class HttpReader(CarrierReader):
    """`gathers` says which requests, with their responses, are messages."""

    def __init__(self, gathers: Callable[[Head], bool] = attrgetter("is_polling")) -> None:
        requests: deque[Head] = deque(maxlen=MAX_UNANSWERED)
        self._directions = (_Direction(0, requests, gathers), _Direction(1, requests, gathers))
        self._directions[0].other, self._directions[1].other = reversed(self._directions)

    def feed(self, end: int, data: bytes, now: float) -> list[Unit]:
        client, server = self._directions
        units = list(self._directions[end].feed(data))
        self.is_over = client.state == server.state == "stream"
        return units

    def gap(self, end: int, length: int) -> list[Unit]:
        return list(self._directions[end].gap(length))

    def finish(self, end: int, *, closed: bool = False) -> list[Unit]:
        return list(self._directions[end].finish(closed=closed))

    def pending(self, end: int) -> int:
        direction = self._directions[end]
        return len(direction.held) + len(direction.wire)

    def skips(self, end: int, size: int) -> bool:
        return self._directions[end].skips(size)

    def awaits_rest(self, end: int) -> bool:
        head = self._directions[end].gathered
        return head is not None and "expect" not in head.headers


class _Direction:
    other: _Direction

    def __init__(self, end: int, requests: deque[Head], gathers: Callable[[Head], bool]) -> None:
        self.state: State = "head"
        self.held = bytearray()
        self.wire = bytearray()
        """The bytes of the current request or response that have been read, and are in no unit yet."""
        self._end = end
        self._requests = requests
        """The requests that have no response yet, which both directions share."""
        self._gathers = gathers
        self.gathered: Head | None = None
        """The head of the current request or response, if that is a game's."""
        self._fields: dict[str, Any] = {}
        self._body = bytearray()
        self._left = 0
        self._searched = 0

    def feed(self, data: bytes) -> Iterator[Unit]:
        self.held += data
        size = -1
        while self.held and size != len(self.held):
            size, state = len(self.held), self.state
            yield from self._step()
            size = size if state == self.state else -1
            if self.gathered and len(self.wire) > MAX_BODY_BYTES:
                yield from self._release(_TOO_LONG)
        if not self.gathered:
            yield from self._release()

    def skips(self, size: int) -> bool:
        if self.gathered or self.state not in ("body", "chunk") or size >= self._left:
            return False
        self._left -= size
        return True

    def gap(self, length: int) -> Iterator[Unit]:
        if self.state == "stream":
            return
        self._take(len(self.held))
        yield from self._release(Fault(rules.INCOMPLETE, "the capture lacks the rest of this body"))
        if self.state in ("body", "chunk") and 0 < length <= self._left:
            yield from self._advance(length)
        elif self.state != "to close":
            # Nothing says how many requests or responses were lost, so those before can't be paired.
            self.state = "lost"
            self._requests.clear()

    def finish(self, *, closed: bool) -> Iterator[Unit]:
        if self.state == "to close" and closed:
            yield from self._complete()
        self._take(len(self.held))
        yield from self._release(Fault(rules.INCOMPLETE, "the stream ends inside this body"))

    def _step(self) -> Iterator[Unit]:
        state = self.state
        if state == "stream":
            yield from self._release()
            data = bytes(self.held)
            self.held.clear()
            yield Unit("stream", "", data, data)
        elif state == "head":
            yield from self._read_head()
        elif state == "lost":
            self._search()
        elif state in ("body", "chunk", "to close"):
            part = self._take(len(self.held) if state == "to close" else self._left)
            if self.gathered:
                self._body += part
            if state != "to close":
                yield from self._advance(len(part))
        elif (end := self.held.find(b"\n", self._searched, MAX_HEAD_BYTES)) >= 0:
            yield from self._read_line(self._take(end + 1))
        elif len(self.held) >= MAX_HEAD_BYTES:
            yield from self._read_line(self._take(MAX_HEAD_BYTES))
        else:
            self._searched = len(self.held)

    def _take(self, size: int) -> bytearray:
        part = self.held[:size]
        del self.held[:size]
        self.wire += part
        self._searched = 0
        return part

    def _advance(self, size: int) -> Iterator[Unit]:
        self._left -= size
        if not self._left and self.state == "body":
            yield from self._complete()
        elif not self._left:
            self.state = "chunk end"

    def _read_line(self, line: bytearray) -> Iterator[Unit]:
        if self.state == "trailer":
            yield from () if line.strip() else self._complete()
        elif self.state == "chunk end" and not line.strip():
            self.state = "chunk size"
        elif self.state == "chunk size" and (size := _CHUNK_SIZE.fullmatch(line)):
            self._left = int(size[1], 16)
            self.state = "chunk" if self._left else "trailer"
        else:
            yield from self._lose(f"{bytes(line[:20])!r} stands where a {self.state} should")

    def _search(self) -> None:
        if found := _SURE_START[self._end].search(self.held):
            self._take(found.start())
            self.state = "head"
            return
        starts = _SURE_STARTS[self._end]
        kept = max(n for start in starts for n in range(len(start)) if self.held.endswith(start[:n]))
        self._take(len(self.held) - kept)

    def _read_head(self) -> Iterator[Unit]:
        if not _HEAD_START[self._end].match(self.held):
            # A client needn't wait for the answer to its CONNECT.
            if not self._end and any(request.method == "CONNECT" for request in self._requests):
                self.state = "stream"
            elif self.held[0] in b"\r\n":
                self._take(1)
            else:
                self.state = "lost"
            return
        end = HEAD_END.search(self.held, max(self._searched - 2, 0), MAX_HEAD_BYTES)
        if end is None and len(self.held) < MAX_HEAD_BYTES:
            self._searched = len(self.held)
            return
        size = end.end() if end else MAX_HEAD_BYTES
        head = parse_head(bytes(self.held[:size])) if end else None
        if head is None or bool(head.status) != bool(self._end):
            self._take(size)
            self.state = "lost"
        elif head.method and head.is_upgrade:
            self.state = "stream"
            self.other.follow_client()
        else:
            yield from self._release()
            self._take(size)
            yield from self._begin(head)

    def _begin(self, head: Head) -> Iterator[Unit]:
        request, status = head, head.status
        if not self._end:
            self._requests.append(head)
        elif 100 <= status < 200 and status != 101:
            return
        elif self._requests:
            request = self._requests.popleft()
        if head.version == "HTTP/2.0":
            self.state = self.other.state = "to close"
            return
        if status == 101 or (request.method == "CONNECT" and 200 <= status < 300):
            self.state = self.other.state = "stream"
            return
        if self._gathers(request):
            self.gathered, self._fields = head, {"method": request.method, "path": request.path}
            self._fields |= {"status": status} if status else {}
        lengths = set(head.items("content-length"))
        if status in (204, 304) or (status and request.method == "HEAD"):
            yield from self._complete()
        elif head.has("transfer-encoding", "chunked"):
            self.state = "chunk size"
        elif status and not lengths:
            self.state = "to close"
        elif len(lengths) > 1 or not _LENGTH.fullmatch(length := min(lengths, default="0")):
            yield from self._lose(f"Content-Length is {head.headers['content-length'][:40]!r}")
        else:
            self.state, self._left = "body", int(length)
            yield from self._advance(0)

    def follow_client(self) -> None:
        """The server's direction is handed on after the client's, once it owes no response."""
        is_between = self.state == "lost" or (self.state == "head" and not self._requests)
        if self._end and is_between and self.other.state == "stream":
            self.state = "stream"

    def _complete(self) -> Iterator[Unit]:
        self.state = "head"
        self.follow_client()
        if not (head := self.gathered):
            return
        body = _decoded(bytes(self._body), head.items("content-encoding"))
        if isinstance(body, Fault):
            yield from self._release(body)
            return
        kind = "request" if head.method else "response"
        unit = Unit("message", kind, body, bytes(self.wire), fields=self._fields, detail=head)
        unit.compressed = body != self._body
        self.gathered, self.wire, self._body = None, bytearray(), bytearray()
        yield unit

    def _lose(self, why: str) -> Iterator[Unit]:
        self.state = "lost"
        return self._release(Fault(rules.FRAMING, why))

    def _release(self, fault: Fault | None = None) -> Iterator[Unit]:
        """Stop gathering, and give up what has been read. Only a game's HTTP is judged."""
        wire, was_gathered = bytes(self.wire), self.gathered
        self.gathered, self.wire, self._body = None, bytearray(), bytearray()
        if was_gathered and fault:
            unit = data_unit(wire, [fault])
            unit.fields = self._fields
            yield unit
        elif wire:
            yield Unit("other", "", wire, wire)


def _decoded(body: bytes, codings: list[str]) -> bytes | Fault:
    codings = [coding.lower() for coding in codings if coding.lower() != "identity"]
    if len(body) > MAX_BODY_BYTES:
        return _TOO_LONG
    if not (body and codings):
        return body
    if codings not in (["gzip"], ["x-gzip"], ["deflate"]):
        return Fault(rules.LIMIT, f"netcord can't read a body in the coding {', '.join(codings)[:40]!r}")
    # Some servers leave zlib's header off `deflate`, and browsers accept that.
    for bits in (15, -15) if codings == ["deflate"] else (31,):
        inflater = zlib.decompressobj(bits)
        try:
            inflated = inflater.decompress(body, MAX_BODY_BYTES + 1)
        except zlib.error:
            continue
        if len(inflated) > MAX_BODY_BYTES:
            return Fault(rules.LIMIT, f"a body inflates to over {MAX_BODY_BYTES:,} bytes")
        if inflater.eof:
            return inflated
    return Fault(rules.ENCODING, f"the body isn't valid {codings[0]}")
