"""The selected event's bytes, with the selected field lit up to the bit."""

from __future__ import annotations

from textual.strip import Strip

from analyzer.viewer import palette
from analyzer.viewer.panes.field_tree import FieldTree
from analyzer.viewer.panes.pane import Line, ScrollingPane, strip
from dissectors.toolkit import count_bytes

BIT_COLUMNS = 9
"""That one byte takes in binary."""


class HexDump(ScrollingPane):
    def __init__(self, fields: FieldTree) -> None:
        super().__init__()
        self._fields = fields
        self._data = b""
        self._bits = range(0)
        self._per_line = 16
        self._indent = 0

    @property
    def _lit(self) -> range:
        return range(self._bits.start // 8, (self._bits.stop + 7) // 8)

    def draw(self, width: int, height: int) -> list[Strip]:
        event, entry = self._fields.event, self._fields.current
        delivered = event and event.proxy and entry and entry.delivered and event.proxy.raw
        data = delivered or (event.raw if event else b"")
        span = entry and entry.span
        bits = range(span.start, span.start + span.bits) if span and span.bits else range(0)
        moved = (data, bits) != (self._data, self._bits)
        self._data, self._bits = data, bits
        self.entitle(
            f"Bytes · {count_bytes(len(data))}{' as delivered' if delivered else ''}" if data else "Bytes"
        )
        # A narrow pane has no room for offsets, which a short message can do without.
        self._indent = 1 if width < 38 and len(data) <= 64 else max(4, len(f"{len(data):x}")) + 1
        self._per_line = next((n for n in (32, 16, 8) if self._indent + 4 * n + 1 <= width), 4)
        count = -(-len(data) // self._per_line)
        reveal = self._lit.start // self._per_line if moved else None
        room = max(1, min(count, height - 1))
        return [*self.window(count, width, room, reveal), strip(self._binary(width), width)]

    def line(self, index: int, width: int) -> Strip:
        start, lit = index * self._per_line, self._lit
        chunk = self._data[start : start + self._per_line]
        digits: Line = [(f"{start:0{self._indent - 1}x} " if self._indent > 1 else " ", palette.DIM)]
        letters: Line = []
        for at, byte in enumerate(chunk, start):
            style = palette.LIT if at in lit else palette.PLAIN if byte else palette.DIM
            joined = at in lit and at + 1 in lit and at + 1 < start + len(chunk)
            digits += [(f"{byte:02x}", style), (" ", style if joined else palette.PLAIN)]
            letters.append(
                (chr(byte) if 32 <= byte < 127 else "·", palette.LIT if at in lit else palette.DIM)
            )
        return strip([*digits, ("   " * (self._per_line - len(chunk)), palette.PLAIN), *letters], width)

    def _binary(self, width: int) -> Line:
        """The bits of as many bytes as fit, from the first if the field is among them, or else from
        the field's."""
        fitting = max(1, (width - self._indent) // BIT_COLUMNS)
        first = 0 if self._lit.stop <= fitting else self._lit.start
        line: Line = [(" " * self._indent, palette.DIM)]
        for at, byte in enumerate(self._data[first : first + fitting], first):
            for bit, digit in enumerate(f"{byte:08b}", 8 * at):
                line.append((digit, palette.LIT if bit in self._bits else palette.DIM))
            line.append((" ", palette.DIM))
        return line

    def choose(self, index: int, column: int) -> None:
        column -= self._indent
        place = column // 3 if column < 3 * self._per_line else column - 3 * self._per_line
        if 0 <= place < self._per_line:
            self._fields.choose_byte(index * self._per_line + place)
