"""How a program has ended its commands so far, which says what to wait for in the next one."""

from __future__ import annotations

from dissectors.sppbtp.endings import UNTERMINATED, Ending


class Habits:
    """They differ by keyword, as each command is often written by its own line of C."""

    def __init__(self, forced: Ending | None = None) -> None:
        self.last = forced
        """The ending of the latest command."""
        self.terminates = False
        """Whether any command has had a line end or a NUL."""
        self.sends_nul = bool(forced and b"\0" in forced.end)
        self.unterminated = {b""} if forced is UNTERMINATED else set()
        """The keywords that have come with no line end."""
        self.buffers: dict[bytes, int] = {}
        """The size of each keyword's buffer, or 0 for a string that stops at its NUL."""
        self.buffer = forced.size if forced else 0
        """The size of the latest buffer."""

    def learn(self, raw: bytes, ending: Ending) -> None:
        keyword = raw[:4].upper()
        self.last, self.sends_nul = ending, b"\0" in ending.end
        if ending is UNTERMINATED:
            self.unterminated.add(keyword)
        else:
            self.terminates = True
            self.unterminated.discard(keyword)
        if self.sends_nul:
            self.buffers[keyword] = len(raw) if ending.size else 0
            self.buffer = self.buffers[keyword] or self.buffer

    def omits_end(self, command: bytes) -> bool:
        return command[:4].upper() in self.unterminated or bool(self.unterminated and not self.terminates)
