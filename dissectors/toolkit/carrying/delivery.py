"""What a reliable carrier can tell of the link beneath it."""

from __future__ import annotations

from dataclasses import dataclass, field

ROUND_TRIP_SAMPLES = 256


@dataclass(slots=True)
class Delivery:
    """How the traffic of one end fared."""

    pieces: int = 0
    """How many it sent that were to be acknowledged, each counted once."""
    resent: int = 0
    lost: int = 0
    """How many sendings were never acknowledged, although a later one of the same piece was made."""
    round_trips: list[float] = field(default_factory=list)
    """A sample of the seconds from the capture of a piece to that of its acknowledgement."""
    channels: dict[int, list[int]] = field(default_factory=dict)
    """The number of messages and their bytes, by channel."""
    _timed: int = 0
    _step: int = 1

    @property
    def loss(self) -> float | None:
        """The share of sendings that were lost, on the way there or as an acknowledgement."""
        return min(self.lost / (self.pieces + self.resent), 1.0) if self.pieces else None

    def add_round_trip(self, seconds: float) -> None:
        if not self._timed % self._step:
            self.round_trips.append(seconds)
            # The sample is thinned whenever it is full, so that it stays spread over the whole connection.
            if len(self.round_trips) == ROUND_TRIP_SAMPLES:
                del self.round_trips[1::2]
                self._step *= 2
        self._timed += 1

    def add_message(self, channel: int, size: int) -> None:
        totals = self.channels.get(channel) or self.channels.setdefault(channel, [0, 0])
        totals[0] += 1
        totals[1] += size
