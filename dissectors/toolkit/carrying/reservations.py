"""The exchange with which a client reserves its seat before it connects, as a matchmaker asks.

The path in such a client's handshake is good only once, so a replay must have the exchange again.
"""

from __future__ import annotations

from abc import ABC, abstractmethod


class Reservation(ABC):
    is_spent = False
    """Whether `answer` has given the seat to a client."""

    @abstractmethod
    def request(self, host: str) -> bytes:
        """What to send to this `HOST:PORT`, which is to answer and then close the connection."""

    @abstractmethod
    def is_whole(self, response: bytes) -> bool:
        """Whether this is all of the answer, so that a server which doesn't close needn't be waited for."""

    @abstractmethod
    def renewed(self, response: bytes) -> str:
        """The handshake's path, for the seat in this answer. Raises NetcordError if it has none."""

    @abstractmethod
    def answer(self, request: bytes) -> bytes | None:
        """The recorded answer, if a live client's request is like the recorded one."""


class Reservations(ABC):
    """Finds them in an opening's traffic that is no game's."""

    @abstractmethod
    def add(self, conn: int, end: int, data: bytes) -> None: ...

    @abstractmethod
    def behind(self, path: str) -> Reservation | None:
        """The one that gave this path, if any did."""
