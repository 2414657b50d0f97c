"""Reading a short dialogue, after which both directions pass unchanged."""

from __future__ import annotations

from collections.abc import Callable
from ipaddress import ip_address
from typing import Any

from dissectors.toolkit.carrying.carrier import CarrierReader, Unit
from dissectors.toolkit.fields.base import Incomplete, Mismatch
from dissectors.toolkit.peers import Address


class FieldCursor:
    """Takes fields from the start of the bytes, and raises Incomplete where they run out."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def take(self, size: int) -> bytes:
        self.position += size
        if self.position > len(self.data):
            raise Incomplete(self.position)
        return self.data[self.position - size : self.position]

    def number(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size))

    def one_of(self, *allowed: int) -> int:
        if (value := self.number()) not in allowed:
            raise Mismatch
        return value

    def expect(self, wanted: bytes) -> None:
        for byte in wanted:
            self.one_of(byte)

    def until(self, end: bytes, most: int) -> str:
        """Printable text of at most this length, and then `end`."""
        text, found, _ = self.data[self.position : self.position + most + len(end)].partition(end)
        shown = (text if found else text.removesuffix(end[:1])).decode(errors="replace")
        if len(shown) > most or not shown.isprintable():
            raise Mismatch
        self.take(len(text) + len(end))
        if not found:
            raise Mismatch
        return shown


Step = Callable[[FieldCursor], tuple[str, dict[str, Any]]]
"""It reads one control, returns its type and fields, and then sets the next step."""


class OpeningReader(CarrierReader):
    """Nobody is blamed for an opening. Where it stops making sense, the rest is handed on as it is."""

    is_certain = False
    """Whether enough has been read to tell it from a game that happens to begin alike."""
    has_failed = False

    def __init__(self, client: Step, server: Step | None) -> None:
        self.steps: list[Step | None] = [client, server]
        """What reads each end's next bytes. None is for an end that is past the opening."""
        self._held = [b"", b""]

    def feed(self, end: int, data: bytes, now: float) -> list[Unit]:
        units = []
        data, self._held[end] = self._held[end] + data, b""
        while data and (step := self.steps[end]):
            scanner = FieldCursor(data)
            try:
                type, fields = step(scanner)
            except Incomplete:
                data, self._held[end] = b"", data
            except Mismatch:
                self._give_up()
            else:
                wire, data = data[: scanner.position], data[scanner.position :]
                units.append(Unit("control", type, wire, wire, fields=fields, handshake=True))
        self.is_over = not any(self.steps) and not any(self._held)
        return [*units, Unit("stream", "", data, data)] if data else units

    def gap(self, end: int, length: int) -> list[Unit]:
        self._give_up()
        return self.finish(end)

    def finish(self, end: int, *, closed: bool = False) -> list[Unit]:
        held, self._held[end] = self._held[end], b""
        return [Unit("other", "", held, held)] if held else []

    def pending(self, end: int) -> int:
        return len(self._held[end])

    def _give_up(self) -> None:
        self.steps, self.has_failed = [None, None], True


def endpoint(host: bytes | str, port: int) -> str:
    return str(Address(host if isinstance(host, str) else str(ip_address(host)), port))
