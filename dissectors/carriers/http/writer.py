"""Relaying a polling game's requests and responses with other bodies."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dissectors.carriers.http.head import HEAD_END, Head
from dissectors.toolkit.carrying.carrier import CarrierWriter, Unit

_BODY_HEADERS = re.compile(rb"(?im)^(?:content-length|content-encoding|transfer-encoding)[ \t]*:.*\n")


class HttpWriter(CarrierWriter):
    """A changed body goes whole and uncompressed, which every peer accepts."""

    def relay(self, unit: Unit, payloads: Sequence[bytes], now: float, *, moved: bool = False) -> list[bytes]:
        if unit.kind != "message":
            return [unit.wire] if payloads else []
        if not payloads and unit.type == "request":
            # The client sends nothing more until it has an answer.
            self.answers = (*self.answers, _acceptance(unit.detail))
            return []
        body = b"".join(payloads)
        if body == unit.payload:
            return [unit.wire]
        end = HEAD_END.search(unit.wire)
        assert end is not None
        head = _BODY_HEADERS.sub(b"", unit.wire[: end.start() + 1])
        return [b"%bContent-Length: %d\r\n\r\n%b" % (head, len(body), body)]


def _acceptance(request: Head) -> bytes:
    lines = ["HTTP/1.1 200 OK", "Content-Type: text/plain", "Content-Length: 2", "Cache-Control: no-store"]
    # A page from another origin may see only a response that names that origin.
    if (origin := request.headers.get("origin", "")) and origin.isprintable():
        lines += [f"Access-Control-Allow-Origin: {origin}", "Access-Control-Allow-Credentials: true"]
    if request.has("connection", "close"):
        lines.append("Connection: close")
    return "\r\n".join([*lines, "", "ok"]).encode("latin-1")
