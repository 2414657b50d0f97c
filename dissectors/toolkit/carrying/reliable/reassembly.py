"""Joining fragments into messages, in bounded memory."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

from dissectors.toolkit.carrying.reliable.limits import MAX_FRAGMENTS, MAX_MESSAGE_BYTES, MAX_UNFINISHED
from dissectors.toolkit.fields.base import Malformed, PastLimit


@dataclass(slots=True)
class _Unfinished:
    count: int
    reliable: bool
    parts: dict[int, bytes] = field(default_factory=dict)


class Reassembly:
    """The unfinished messages of one sender. Nothing is set aside for a fragment that hasn't come."""

    def __init__(self) -> None:
        self.size = 0
        self.abandoned = 0
        """How many reliable messages were given up. The reader resets this when it reports them."""
        self._messages: dict[Hashable, _Unfinished] = {}

    def add(self, key: Hashable, index: int, count: int, data: bytes, *, reliable: bool) -> bytes | None:
        """The message, if this fragment completes it."""
        if count > MAX_FRAGMENTS:
            raise PastLimit(f"a message in {count:,} fragments is past the limit of {MAX_FRAGMENTS:,}")
        if index >= count:
            raise Malformed(f"a message in {count:,} fragments has no fragment {index:,}")
        message = self._messages.get(key)
        if message is None or message.count != count:
            self.abandon(key)
            message = self._messages[key] = _Unfinished(count, reliable)
        if index not in message.parts:
            message.parts[index] = data
            self.size += len(data)
        if len(message.parts) == count:
            del self._messages[key]
            whole = b"".join(message.parts[index] for index in range(count))
            self.size -= len(whole)
            return whole
        if self.size > MAX_MESSAGE_BYTES or len(self._messages) > MAX_UNFINISHED:
            # Unreliable messages go first, since the rest of those may never come.
            self.abandon(min(self._messages, key=lambda one: self._messages[one].reliable))
        return None

    def count(self, key: Hashable) -> int:
        """How many fragments an unfinished message has in all, or 0 if there is no such message."""
        return self._messages[key].count if key in self._messages else 0

    def abandon(self, key: Hashable) -> None:
        if message := self._messages.pop(key, None):
            self.size -= sum(map(len, message.parts.values()))
            self.abandoned += message.reliable

    def abandon_all(self) -> None:
        for key in list(self._messages):
            self.abandon(key)
