"""The header of HAProxy's PROXY protocol: a line of text in version 1, and binary in version 2."""

from __future__ import annotations

from typing import Any

from dissectors.carriers.openings.reader import FieldCursor, OpeningReader, endpoint
from dissectors.toolkit.fields.base import Mismatch

_SIGNATURE = b"\r\n\r\n\0\r\nQUIT\n"
_LONGEST_LINE = 107
_ADDRESS_SIZES = {1: 4, 2: 16}


class ProxyHeaderReader(OpeningReader):
    def __init__(self) -> None:
        super().__init__(self._header, None)

    def _header(self, scanner: FieldCursor) -> tuple[str, dict[str, Any]]:
        fields = _version_1(scanner) if scanner.data.startswith(b"P") else _version_2(scanner)
        self.steps[0], self.is_certain = None, True
        return "PROXY", fields


def _version_1(scanner: FieldCursor) -> dict[str, Any]:
    scanner.expect(b"PROXY ")
    match scanner.until(b"\r\n", _LONGEST_LINE).split(" "):
        case ["UNKNOWN", *_]:
            return {"version": 1}
        case ["TCP4" | "TCP6", client, server, first, second] if first.isdecimal() and second.isdecimal():
            return {
                "version": 1,
                "client": endpoint(client, int(first)),
                "server": endpoint(server, int(second)),
            }
    raise Mismatch


def _version_2(scanner: FieldCursor) -> dict[str, Any]:
    scanner.expect(_SIGNATURE)
    scanner.one_of(0x20, 0x21)
    size = _ADDRESS_SIZES.get(scanner.number() >> 4)
    body = FieldCursor(scanner.take(scanner.number(2)))
    if size is None or len(body.data) < 2 * size + 4:
        return {"version": 2}
    client, server = body.take(size), body.take(size)
    return {
        "version": 2,
        "client": endpoint(client, body.number(2)),
        "server": endpoint(server, body.number(2)),
    }
