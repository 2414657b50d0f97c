"""A poor network between the peers: `--plugin network -o network.profile=satellite`."""

from typing import Literal, NamedTuple

from netcord import Plugin, Transit


class Profile(NamedTuple):
    """Each way. The figures are plausible ones, not measurements."""

    latency: float
    jitter: float
    """The mean of a further, long-tailed delay."""
    loss: float
    """The chance that a burst of losses begins."""
    burst: float
    """The chance that it goes on."""
    bytes_per_second: float
    stall_every: float
    """Mean seconds between moments in which nothing gets through, as in a scan or a handover."""
    stall: float


PROFILES = {
    "bad-wifi": Profile(0.005, 0.020, 0.02, 0.5, 250_000, 10, 0.3),
    "mobile": Profile(0.045, 0.015, 0.005, 0.3, 125_000, 30, 0.8),
    "satellite": Profile(0.300, 0.010, 0.003, 0.2, 250_000, 120, 1.5),
}
SHORTEST_RESEND = 0.2
LONGEST_QUEUE = 30.0


class Network(Plugin):
    profile: Literal["bad-wifi", "mobile", "satellite"] = "bad-wifi"

    def __init__(self) -> None:
        self.link = PROFILES[self.profile]
        self.losing: set[tuple[str, str]] = set()
        self.busy_until = {"client": 0.0, "server": 0.0}
        self.next_stall: float | None = None

    def message(self, transit: Transit) -> None:
        link, random = self.link, transit.random
        delay = link.latency + random.expovariate(1 / link.jitter) + self.time_in_queue(transit)
        if self.is_lost(transit):
            if transit.transport == "udp":
                transit.drop()
                return
            # TCP loses nothing: it sends again, and all that follows waits.
            delay += SHORTEST_RESEND + 2 * link.latency
            transit.note("lost and resent")
        transit.delay(delay)

    data = message

    def is_lost(self, transit: Transit) -> bool:
        path = (transit.sender, transit.transport)
        is_lost = transit.random.random() < (self.link.burst if path in self.losing else self.link.loss)
        (self.losing.add if is_lost else self.losing.discard)(path)
        return is_lost

    def time_in_queue(self, transit: Transit) -> float:
        link, now = self.link, transit.time
        # Drawn for every message, so that timing can't shift the seeded choices that follow.
        calm = link.stall + transit.random.expovariate(1 / link.stall_every)
        if self.next_stall is None or now >= self.next_stall + link.stall:
            self.next_stall = now + calm
        free = self.next_stall + link.stall if now >= self.next_stall else now
        done = max(free, self.busy_until[transit.sender]) + len(transit.raw) / link.bytes_per_second
        self.busy_until[transit.sender] = done = min(done, now + LONGEST_QUEUE)
        return done - now
