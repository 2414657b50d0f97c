"""A recorded POST reserved a seat if the text values in its JSON answer turn up in a handshake's path."""

from __future__ import annotations

import json
import re
from collections import OrderedDict, deque
from collections.abc import Iterable
from typing import NamedTuple

from dissectors.carriers.http.head import Head, parse_head
from dissectors.carriers.http.reader import HttpReader
from dissectors.toolkit import NetcordError
from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.carrying.reservations import Reservation, Reservations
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


class _Exchange(NamedTuple):
    request: Head
    body: bytes
    answer: bytes


class HttpReservations(Reservations):
    def __init__(self) -> None:
        self._readers: OrderedDict[int, tuple[HttpReader, deque[Unit]]] = OrderedDict()
        self._exchanges: deque[_Exchange] = deque(maxlen=KEPT_EXCHANGES)

    def add(self, conn: int, end: int, data: bytes) -> None:
        reader, asked = self._readers.setdefault(conn, (_post_reader(), deque(maxlen=1)))
        for unit in reader.feed(end, data, 0.0):
            if unit.kind == "message" and len(unit.wire) + len(unit.payload) <= 2 * EXCHANGE_BYTES:
                if not end:
                    asked.append(unit)
                elif asked:
                    request = asked.pop()
                    self._exchanges.append(_Exchange(request.detail, request.payload, unit.payload))
        if reader.pending(end) > EXCHANGE_BYTES:
            del self._readers[conn]
        elif len(self._readers) > KEPT_EXCHANGES:
            self._readers.popitem(last=False)

    def behind(self, path: str) -> Reservation | None:
        """The exchange that gave most of this path, and the last word of it, which names the seat."""
        words = _WORD.findall(path)
        given = [(set(_texts(one.answer).values()), one) for one in self._exchanges if words]
        fitting = [(len(texts.intersection(words)), one) for texts, one in given if words[-1] in texts]
        return _Post(max(fitting, key=lambda one: one[0])[1], path) if fitting else None


class _Post(Reservation):
    def __init__(self, exchange: _Exchange, path: str) -> None:
        self._exchange = exchange
        self._path = path

    def request(self, host: str) -> bytes:
        head, body, _ = self._exchange
        headers = {name: value for name, value in head.headers.items() if name not in _OWN_HEADERS}
        headers |= {"host": host, "connection": "close", "content-length": str(len(body))}
        return _head(f"POST {head.path} HTTP/1.1", headers.items()) + body

    def is_whole(self, response: bytes) -> bool:
        return any(unit.kind == "message" for unit in self._awaiting_answer().feed(1, response, 0.0))

    def _awaiting_answer(self) -> HttpReader:
        reader = _post_reader()
        reader.feed(0, self.request(""), 0.0)
        return reader

    def renewed(self, response: bytes) -> str:
        reader = self._awaiting_answer()
        units = [*reader.feed(1, response, 0.0), *reader.finish(1, closed=True)]
        body = next((unit.payload for unit in units if unit.kind == "message"), b"")
        old, new, words = _texts(self._exchange.answer), _texts(body), _WORD.findall(self._path)
        swaps = {text: new.get(place, "") for place, text in old.items() if text in words}
        if not all(map(_WORD.fullmatch, swaps.values())):
            said = (body or response)[:200].decode(errors="replace")
            raise NetcordError(f"it answered POST {self._exchange.request.path!r} with {said!r}")
        return _WORD.sub(lambda word: swaps.get(word[0], word[0]), self._path)

    def answer(self, request: bytes) -> bytes | None:
        head = parse_head(request)
        if not (head and head.method in ("POST", "OPTIONS")):
            return None
        # A browser asks with OPTIONS before it posts to another origin.
        self.is_spent = head.method == "POST"
        body = self._exchange.answer * self.is_spent
        headers = {
            "Content-Type": "application/json",
            "Content-Length": str(len(body)),
            "Connection": "close",
            "Access-Control-Allow-Origin": head.headers.get("origin", "*"),
            "Access-Control-Allow-Headers": head.headers.get("access-control-request-headers", "*"),
            "Access-Control-Allow-Credentials": "true",
        }
        return _head("HTTP/1.1 200 OK", headers.items()) + body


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
