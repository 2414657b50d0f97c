"""HTTP/1.1 (RFC 9112): what precedes a game on its connection, and the requests of a game that polls."""

from __future__ import annotations

import re

from dissectors.carriers.http.head import HEAD_END, parse_head
from dissectors.carriers.http.rules import MAX_HEAD_BYTES, RULES
from dissectors.toolkit import Link, Sample
from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader, CarrierWriter
from dissectors.toolkit.carrying.reservations import Reservations
from dissectors.toolkit.reading.evidence import CERTAIN, RULED_OUT

_METHODS = (b"GET ", b"POST ", b"HEAD ", b"PUT ", b"DELETE ", b"OPTIONS ", b"PATCH ", b"CONNECT ")
_REQUEST_LINE = re.compile(rb"[A-Z]+ [!-~\x80-\xff]+ HTTP/\d\.\d\r?\n")
_UNFINISHED_LINE = re.compile(rb"[A-Z]+ [!-~\x80-\xff]*(?: [HTP/.\d]{0,8}\r?)?")
_FINAL_STATUS = re.compile(rb"HTTP/1\.[01] [2-5]\d\d")


class Http(Carrier):
    """Ordinary exchanges, until a CONNECT is granted or a request asks for a WebSocket.

    The bodies of a polling game's requests and responses are its messages.
    """

    name = "http"
    title = "HTTP"
    runs_on = ("tcp",)
    opening = True
    first_bytes = re.compile(rb"[A-Z]+(?:[ /]|\Z)")
    fields = {
        "method": "The method of the poll that it travelled in",
        "path": "The path of that poll, with its query",
        "status": "The status of that poll's response",
    }
    rules = RULES

    def recognise(self, sample: Sample) -> float:
        first = sample.head("client")
        if not first:
            is_midway = not sample.link.from_start and _FINAL_STATUS.match(sample.head("server"))
            return CERTAIN if is_midway else RULED_OUT
        if not _REQUEST_LINE.match(first):
            may_be = any(method.startswith(first[: len(method)]) for method in _METHODS)
            if not (may_be and (b" " not in first or _UNFINISHED_LINE.fullmatch(first))):
                return RULED_OUT
        if end := HEAD_END.search(first, 0, MAX_HEAD_BYTES):
            head = parse_head(first[: end.end()])
            return CERTAIN if head and not head.is_upgrade else RULED_OUT
        has_gap = any(isinstance(chunk.data, int) for chunk in sample.chunks)
        return RULED_OUT if has_gap or len(first) >= MAX_HEAD_BYTES else 0.0

    def reservations(self) -> Reservations:
        from dissectors.carriers.http.reservations import HttpReservations

        return HttpReservations()

    def reader(self, link: Link) -> CarrierReader:
        from dissectors.carriers.http.reader import HttpReader

        return HttpReader()

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        from dissectors.carriers.http.writer import HttpWriter

        return HttpWriter(self.name)
