"""Running totals for each end of a session's connections, gathered by program in bounded memory."""

from __future__ import annotations

import copy
import typing
from collections.abc import Callable, Hashable
from typing import Generic, Self, TypeVar

from dissectors.toolkit import Peer

OPEN_ACCOUNTS = 128
NAMED_ACCOUNTS = 128


class Mergeable(typing.Protocol):
    def merge(self, later: Self) -> None: ...


Account = TypeVar("Account", bound=Mergeable)


class Accounts(Generic[Account]):
    """A session may name a peer late, and give several ends one name, so names are read last of all.

    Past `NAMED_ACCOUNTS` names, the rest share one account for each side.
    """

    def __init__(self, start: Callable[[Peer], Account], name: Callable[[Peer], Hashable]) -> None:
        self._start, self._name = start, name
        self._open: dict[Peer, Account] = {}
        self._settled: dict[Hashable, Account] = {}
        self._others: dict[Hashable, Account] = {}

    def of(self, peer: Peer) -> Account:
        if (account := self._open.get(peer)) is None:
            if len(self._open) >= OPEN_ACCOUNTS:
                self._settle()
            account = self._open[peer] = self._start(peer)
        return account

    def copy(self, duplicate: Callable[[Account], Account]) -> Self:
        twin = copy.copy(self)
        twin._open = {peer: duplicate(account) for peer, account in self._open.items()}
        twin._settled, twin._others = (
            {key: duplicate(account) for key, account in book.items()}
            for book in (self._settled, self._others)
        )
        return twin

    def close(self) -> tuple[list[Account], list[Account]]:
        """One account for each name, and those of the peers past the limit."""
        self._settle()
        return list(self._settled.values()), list(self._others.values())

    def _settle(self) -> None:
        for peer, account in self._open.items():
            book, key = self._settled, self._name(peer)
            if key not in book and len(book) >= NAMED_ACCOUNTS:
                book, key = self._others, peer.side
            if book.setdefault(key, account) is not account:
                book[key].merge(account)
        self._open.clear()
