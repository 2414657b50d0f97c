"""What the three languages share: reading words and literals, and pointing at a mistake."""

from __future__ import annotations

import json
import re
from typing import Any

from analyzer.languages.quoting import visible
from dissectors.toolkit import NetcordError

MAX_LENGTH = 4 << 20
MAX_DEPTH = 40

NAME = re.compile(r"[^\W\d]\w*(?:\.\w+)*")
_SPACE = re.compile(r"(?:\s+|#.*)*")
_NUMBER = re.compile(
    r"(?:0x[0-9a-f]{1,64}|0b[01]{1,256}|(?P<real>(?:\d+\.(?!\.)\d*|\.\d+)(?:e[+-]?\d+)?|\d+e[+-]?\d+|nan|inf)"
    r"|\d{1,80})(?!\w|\.\d)",
    re.IGNORECASE | re.ASCII,
)
_BYTES = re.compile(r"hex:((?:[0-9a-f]{2}:?)*)(\w*)", re.IGNORECASE)
# Word processors and chat programs turn straight quotes into curly ones.
_STRING = re.compile(r'"((?:[^"\\]|\\.)*+)"|\'((?:[^\'\\]|\\.)*+)\'|“([^”]*)”|‘([^’]*)’', re.DOTALL)


class LanguageError(NetcordError):
    """A mistake at a known place in a message, filter or rule."""

    def __init__(self, reason: str, text: str, position: int, what: str) -> None:
        self.reason = reason
        self.position = position
        start = max(0, position - 60)
        before, after = visible(text[start:position]), visible(text[position : start + 76])
        super().__init__(
            f"bad {what}, column {position + 1}: {reason}\n  {before}{after}\n  {' ' * len(before)}^"
        )


class Scanner:
    """A position in a text. Spaces and `#` comments between tokens are passed over."""

    def __init__(self, text: str, what: str) -> None:
        self.text = text
        self.what = what
        self.position = 0
        self.last_end = 0
        """Where the last token ended."""
        self.depth = 0
        if len(text) > MAX_LENGTH:
            raise self.error(f"it is longer than {MAX_LENGTH:,} characters")
        self.move_to(0)

    def move_to(self, position: int) -> None:
        self.last_end = position
        space = _SPACE.match(self.text, position)
        self.position = space.end() if space else position

    @property
    def finished(self) -> bool:
        return self.position >= len(self.text)

    def error(self, reason: str, position: int | None = None) -> LanguageError:
        return LanguageError(reason, self.text, self.position if position is None else position, self.what)

    def expected(self, what: str) -> LanguageError:
        found = "the end" if self.finished else visible(self.text[self.position :].split()[0][:30])
        return self.error(f"expected {what}, but found {found}")

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self.text, self.position)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := self.peek(pattern):
            self.move_to(match.end())
        return match

    def symbol(self, *symbols: str) -> str | None:
        """Take one of these signs, or whole words in any case."""
        for symbol in symbols:
            end = self.position + len(symbol)
            if self.text[self.position : end].lower() == symbol:
                following = self.text[end : end + 1]
                if not (symbol[-1].isalpha() and following and (following.isalnum() or following in "_.")):
                    self.move_to(end)
                    return symbol
        return None

    def require(self, symbol: str) -> None:
        if not self.symbol(symbol):
            raise self.expected(symbol)

    def name(self) -> str | None:
        match = self.take(NAME)
        return match[0] if match else None

    def enter(self) -> None:
        """Go one level deeper. Undo it by lowering `depth`."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it nests more than {MAX_DEPTH} levels deep")

    def number(self) -> int | float | None:
        if not (match := self.take(_NUMBER)):
            return None
        if match["real"]:
            return float(match[0])
        return int(match[0]) if match[0].isdigit() else int(match[0], 0)

    def string(self, *, escapes: bool = True) -> str | None:
        """Quoted text with JSON's escapes, or with its backslashes kept for a regular expression."""
        start = self.position
        if not (match := self.take(_STRING)):
            if self.text[start : start + 1] in ('"', "'", "“", "‘"):
                raise self.error("this quote is never closed")
            return None
        body = match[match.lastindex or 1]
        if not escapes:
            return re.sub(r"\\([\\\"'])", r"\1", body)
        as_json = re.sub(r"\\.|\"", lambda part: {'"': '\\"', "\\'": "'"}.get(part[0], part[0]), body)
        try:
            return str(json.loads(f'"{as_json}"', strict=False))
        except ValueError:
            raise self.error(r"text takes JSON's escapes, such as \n, \" and \u001b", start) from None

    def json(self) -> Any:
        """The JSON value that stands next."""
        try:
            value, end = json.JSONDecoder().raw_decode(self.text, self.position)
        except json.JSONDecodeError as error:
            raise self.error(f"this isn't JSON: {error.msg.removesuffix(' at')}", error.pos) from None
        except (RecursionError, ValueError):
            raise self.error("this JSON nests too deep, or has too long a number") from None
        self.move_to(end)
        return value

    def literal(self) -> int | float | str | bytes | None:
        if match := self.take(_BYTES):
            if match[2]:
                raise self.error("bytes are pairs of hex digits, such as hex:a0ff", match.start(2))
            return bytes.fromhex(match[1].replace(":", ""))
        number = self.number()
        return self.string() if number is None else number
