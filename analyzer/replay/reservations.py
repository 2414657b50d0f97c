"""The request with which a client reserves its seat before it connects, as a matchmaker asks.

A recorded POST counts as one if the text values in its JSON answer turn up in the path of a game's
handshake. That path is good only once, so a replay makes the request again, and uses the new values.
"""

from __future__ import annotations

import asyncio
import json
import re
from collections import OrderedDict, deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from analyzer.addresses import Endpoint
from analyzer.net.limits import CONNECT_SECONDS
from analyzer.net.network import RETRY_SECONDS, Trust
from analyzer.net.sockets import dial, reason_for
from analyzer.net.ways import Way
from dissectors.carriers.http.head import Head, parse_head
from dissectors.carriers.http.reader import HttpReader
from dissectors.toolkit import NetcordError
from dissectors.toolkit.carrying.unit import Unit
from dissectors.toolkit.paths import Path, leaves

KEPT_EXCHANGES = 1024
EXCHANGE_BYTES = 16_384
_WORD = re.compile(r"[\w.~-]{6,}", re.ASCII)
_OWN_HEADERS = (
    "host",
    "connection",
    "accept-encoding",
    "content-length",
    "content-encoding",
    "transfer-encoding",
)


class Reservation(NamedTuple):
    request: Head
    body: bytes
    answer: bytes


class Reservations:
    """Give `add` to the engine as its `on_other`."""

    def __init__(self) -> None:
        self._readers: OrderedDict[int, tuple[HttpReader, deque[Unit]]] = OrderedDict()
        self._exchanges: deque[Reservation] = deque(maxlen=KEPT_EXCHANGES)

    def add(self, conn: int, end: int, data: bytes) -> None:
        reader, asked = self._readers.setdefault(conn, (_post_reader(), deque(maxlen=1)))
        for unit in reader.feed(end, data, 0.0):
            if unit.kind == "message" and len(unit.wire) + len(unit.payload) <= 2 * EXCHANGE_BYTES:
                if not end:
                    asked.append(unit)
                elif asked:
                    request = asked.pop()
                    self._exchanges.append(Reservation(request.detail, request.payload, unit.payload))
        if reader.pending(end) > EXCHANGE_BYTES:
            del self._readers[conn]
        elif len(self._readers) > KEPT_EXCHANGES:
            self._readers.popitem(last=False)

    def behind(self, path: str) -> Reservation | None:
        """The exchange that gave most of this path, and the last word of it, which names the seat."""
        words = _WORD.findall(path)
        given = [(set(_texts(one.answer).values()), one) for one in self._exchanges if words]
        fitting = [(len(texts.intersection(words)), one) for texts, one in given if words[-1] in texts]
        return max(fitting, key=lambda one: one[0])[1] if fitting else None


async def reserve(reservation: Reservation, path: str, way: Way, target: Endpoint, trust: Trust) -> Way:
    """Make the request at the target. Returns the way with the path that its answer leads to."""
    head, body, _ = reservation
    headers = {name: value for name, value in head.headers.items() if name not in _OWN_HEADERS}
    headers |= {"host": str(target.address), "connection": "close", "content-length": str(len(body))}
    request = _head(f"POST {head.path} HTTP/1.1", headers.items()) + body
    try:
        async with asyncio.timeout(CONNECT_SECONDS + RETRY_SECONDS):
            response = await _exchange(request, target, trust)
    except (TimeoutError, OSError) as error:
        raise NetcordError(
            f"can't reserve a seat at {target}: {reason_for(error) or 'no answer came'}"
        ) from None
    old, new = _texts(reservation.answer), _texts(response.payload if response else b"")
    used = {text: place for place, text in old.items() if text in _WORD.findall(path)}
    if not all(_WORD.fullmatch(new.get(place, "")) for place in used.values()):
        answer = repr(response.payload[:200].decode(errors="replace")) if response else "nothing"
        raise NetcordError(f"{target} reserved no seat: it answered POST {head.path!r} with {answer}")
    path = _WORD.sub(lambda word: new[used[word[0]]] if word[0] in used else word[0], path)
    return replace(way, setup=replace(way.setup, path=path))


class Matchmaker:
    """Gives a replayed server's clients the recorded answers, in their order."""

    def __init__(self, reservations: Iterable[Reservation]) -> None:
        self._unspent = deque(reservations)

    def answer(self, request: bytes) -> bytes | None:
        head = parse_head(request)
        if not (head and head.method in ("POST", "OPTIONS") and self._unspent):
            return None
        body = self._unspent.popleft().answer if head.method == "POST" else b""
        headers = {
            "Content-Type": "application/json",
            "Content-Length": str(len(body)),
            "Connection": "close",
            "Access-Control-Allow-Origin": head.headers.get("origin", "*"),
            "Access-Control-Allow-Headers": head.headers.get("access-control-request-headers", "*"),
            "Access-Control-Allow-Credentials": "true",
        }
        return _head("HTTP/1.1 200 OK", headers.items()) + body


async def _exchange(request: bytes, target: Endpoint, trust: Trust) -> Unit | None:
    context = trust.context() if target.socket == "tls" else None
    incoming, outgoing = await asyncio.open_connection(
        sock=await dial(target, RETRY_SECONDS), ssl=context, server_hostname=target.host if context else None
    )
    reader = _post_reader()
    reader.feed(0, request, 0.0)
    try:
        outgoing.write(request)
        while True:
            data = await incoming.read(EXCHANGE_BYTES)
            units = reader.feed(1, data, 0.0) if data else reader.finish(1, closed=True)
            if (response := next((one for one in units if one.kind == "message"), None)) or not data:
                return response
    finally:
        outgoing.close()


def _post_reader() -> HttpReader:
    return HttpReader(lambda request: request.method == "POST")


def _head(start: str, headers: Iterable[tuple[str, str]]) -> bytes:
    lines = [f"{name}: {value}" for name, value in headers if (name + value).isprintable()]
    return "\r\n".join([start, *lines, "", ""]).encode("latin-1")


def _texts(answer: bytes) -> dict[Path, str]:
    try:
        return {place: value for place, value in leaves(json.loads(answer)) if isinstance(value, str)}
    except (ValueError, RecursionError):
        return {}
