"""Text that a rule has replaced, and the other places in a capture where it may linger."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import quote, quote_plus

from analyzer.sessions.events import Event
from dissectors.toolkit import EncodeError, Message, NetcordError, UndeclaredMessage

REPLACED_TEXTS = 10_000
SHORTEST = 3
"""Shorter text turns up in other bytes by chance."""


class Traces:
    """A first pass `observe`s which texts are replaced. A second, given those as `old`, wipes them."""

    def __init__(self, old: Iterable[bytes] = ()) -> None:
        self.replaced: set[bytes] = set()
        self.left: Counter[str] = Counter()
        """Fields that still hold an old text, as TYPE.field. Only a rule may change a field."""
        self._old = set(old)
        spellings = {one for text in self._old if len(text) >= SHORTEST for one in _spellings(text)}
        self._pattern = re.compile(
            b"|".join(map(re.escape, sorted(spellings, key=len, reverse=True))) or b"(?!)", re.IGNORECASE
        )

    def __bool__(self) -> bool:
        """Whether there is anything to wipe."""
        return bool(self._old)

    def observe(self, event: Event) -> None:
        sent, delivered = event.message, event.proxy.message if event.proxy else event.message
        if sent and event.proxy and event.proxy.raw is not None and event.proxy.raw != event.raw:
            for name, value in sent.fields.items():
                kept = delivered.fields.get(name) if delivered else None
                self.replaced |= {*_texts(value)} - {*_texts(kept)}
            if len(self.replaced) > REPLACED_TEXTS:
                raise NetcordError(
                    f"the rules replace over {REPLACED_TEXTS:,} different texts, too many to search for. "
                    "Rewrite the capture in parts."
                )
        for name, value in delivered.fields.items() if delivered and self._old else ():
            if delivered and any(text in self._old or self._pattern.search(text) for text in _texts(value)):
                self.left[f"{delivered.type}.{name}"] += 1

    def wiped(self, event: Event) -> bytes:
        """Its bytes, with no old text outside the fields."""
        if not self._old:
            return event.raw
        if event.message is not None:
            return _without_stale_bytes(event.message)
        if event.kind == "control" and event.unit:
            return event.unit.layer.carrier.redacted(event.unit, self.masked)
        return self.masked(event.raw)

    def masked(self, data: bytes) -> bytes:
        return self._pattern.sub(lambda found: b"x" * len(found[0]), data) if self._old else data


def _texts(value: Any) -> Iterator[bytes]:
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif isinstance(value, str | bytes) and value:
        yield value.encode(errors="replace") if isinstance(value, str) else value


def _spellings(text: bytes) -> set[bytes]:
    return {text, quote(text).encode(), quote_plus(text).encode()}


def _without_stale_bytes(message: Message) -> bytes:
    """C programs send what their buffers held before: after a string's NUL, and in a struct's padding."""
    raw = message.raw
    if message.codec.textual:
        text, nul, stale = raw.partition(b"\0")
        blanked = text + nul + bytes(len(stale))
        return blanked if blanked != raw and message.codec.decode(blanked, 0, len(raw)) == message else raw
    if isinstance(message, UndeclaredMessage):
        return raw
    try:
        fresh = message.build(message.fields, message.codec.dialect).raw
    except EncodeError:
        return raw
    only_blanks = len(fresh) == len(raw) and all(new in (0, old) for new, old in zip(fresh, raw, strict=True))
    return fresh if only_blanks else raw
