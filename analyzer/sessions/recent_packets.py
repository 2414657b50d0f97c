"""The packets behind the latest events, for filters that ask about a packet and not a message."""

from __future__ import annotations

from collections import deque

from analyzer.capture.packets import Packet

KEPT_PACKETS = 20_000
"""How many packets are kept for events that wait for their connection to be recognised."""


class RecentPackets:
    def __init__(self) -> None:
        self._batches: deque[list[Packet]] = deque()
        self._first = 1
        """The number of the first packet that is kept."""
        self._count = 0

    def add(self, batch: list[Packet], oldest_needed: int | None) -> None:
        """Keep a new batch, the one before it, and any from packet number `oldest_needed` on.

        A reader may give out a message only once it has seen what follows it in the next batch.
        """
        batches = self._batches
        while len(batches) > 1 and (
            oldest_needed is None
            or self._first + len(batches[0]) <= oldest_needed
            or self._count - len(batches[0]) > KEPT_PACKETS
        ):
            size = len(batches.popleft())
            self._first += size
            self._count -= size
        batches.append(batch)
        self._count += len(batch)

    def get(self, frame: int) -> Packet | None:
        index = frame - self._first - self._count
        for batch in reversed(self._batches):
            index += len(batch)
            if index >= 0:
                return batch[index] if index < len(batch) else None
        return None
