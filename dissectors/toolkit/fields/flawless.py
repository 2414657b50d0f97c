"""Writing a function that reads a flawless message of one fixed size in a single call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class Source:
    """The parts of such a function, whose argument is `raw`. Field names become code only by `repr`."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.lines: list[str] = []
        """The statements that take `raw` apart."""
        self.tests: list[str] = []
        """What must then be true."""
        self.values: dict[str, str] = {}
        """An expression for each field."""
        self._names: dict[str, Any] = {}

    def name(self, value: Any) -> str:
        """What the function calls this object."""
        self._names[name := f"name{len(self._names)}"] = value
        return name

    def reader(self, codec: Any, faults: str) -> Callable[[bytes], Any]:
        """The function. It gives the codec's message, or None for bytes that need the general path."""
        body = [
            f"if len(raw) != {self.size} or type(raw) is not bytes: return None",
            *self.lines,
            f"if not ({' and '.join(self.tests) or True}): return None",
            f"message = {self.name(object.__new__)}({self.name(codec.message)})",
            f"message.fields = {{{', '.join(f'{name!r}: {value}' for name, value in self.values.items())}}}",
            "message.raw = raw",
            f"message.faults = {faults}",
            f"message.codec = {self.name(codec)}",
            "return message",
        ]
        exec("\n    ".join(["def read(raw):", *body]), self._names)
        return self._names["read"]  # type: ignore[no-any-return]
