"""Times TCP's round trips, one segment at a time."""

from math import inf

from analyzer.limits import SEQUENCE_JUMP
from analyzer.transport.headers import distance

ROUND_TRIP_SAMPLES = 256


class Stopwatch:
    """Samples the seconds from one end's segments to their acknowledgements."""

    __slots__ = ("_first_time", "_samples", "_spacing", "_start_time", "awaited", "due")

    def __init__(self, samples: list[float], time: float) -> None:
        self.awaited: int | None = None
        """The acknowledgement that stops it, while it runs."""
        self.due = -inf
        """When it should next be started."""
        self._samples = samples
        self._first_time = self._start_time = time
        self._spacing = 0.0

    def start(self, awaited: int, time: float) -> None:
        self.awaited, self._start_time, self.due = awaited, time, inf

    def cancel(self, time: float) -> None:
        self.awaited, self.due = None, time

    def acknowledged(self, ack: int, time: float) -> None:
        if self.awaited is None or not 0 <= distance(ack, self.awaited) < SEQUENCE_JUMP:
            return
        samples = self._samples
        if time >= self._start_time:
            samples.append(time - self._start_time)
        # Thinned whenever it is full, the sample stays spread over the whole connection.
        if len(samples) == ROUND_TRIP_SAMPLES:
            del samples[::2]
            self._spacing = (self._start_time - self._first_time) / len(samples)
        self.awaited, self.due = None, time + self._spacing
