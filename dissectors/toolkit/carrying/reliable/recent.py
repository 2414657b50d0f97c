"""What a sender has sent lately, kept small because a server's capture has hundreds of senders."""

from __future__ import annotations

import struct
from collections.abc import Hashable
from typing import Any

from dissectors.toolkit.limits import forget_oldest

RECENT_PIECES = 2048
_ENTRY = struct.Struct("<qI")
_TWO_ENTRIES = struct.Struct("<qIqI").pack
_KEY = struct.Struct("<q")
_KEPT_BYTES = RECENT_PIECES * _ENTRY.size
_MOST_BYTES = _KEPT_BYTES * 9 // 8


def keep_latest(table: dict[Any, Any], count: int) -> None:
    """A dict is slow to give up its oldest entries one at a time, so an eighth more may gather first."""
    if len(table) > count + count // 8:
        forget_oldest(table, count)


class RecentPieces:
    """The stamps of the latest pieces, which tell a resend from a copy that the network made.

    An entry is twelve bytes: a key's hash and its stamp. Adding one is quick, and finding one takes a search.
    """

    __slots__ = ("_entries",)

    def __init__(self) -> None:
        self._entries = bytearray()

    def add(self, key: Hashable, stamp: int = 0) -> None:
        entries = self._entries
        entries += _ENTRY.pack(hash(key), stamp)
        if len(entries) > _MOST_BYTES:
            del entries[:-_KEPT_BYTES]

    def add_datagram(self, datagram: bytes, key: Hashable, stamp: int) -> None:
        """Add a datagram, and then its only piece."""
        entries = self._entries
        entries += _TWO_ENTRIES(hash(datagram), 0, hash(key), stamp)
        if len(entries) > _MOST_BYTES:
            del entries[:-_KEPT_BYTES]

    def get(self, key: Hashable) -> int | None:
        at = self._entries.rfind(_KEY.pack(hash(key)))
        return None if at < 0 or at % _ENTRY.size else int(_ENTRY.unpack_from(self._entries, at)[1])
