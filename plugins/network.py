"""A poor network between the peers: `--plugin network -o network.profile=satellite -o network.loss=5%`."""

import re
from typing import Literal, NamedTuple

from netcord import NetcordError, Plugin, Transit


class Profile(NamedTuple):
    """Each way. The figures are plausible ones, not measurements."""

    latency: float
    jitter: float
    """The mean of a further, long-tailed delay."""
    loss: float
    """The chance that a burst of losses begins."""
    burst: float
    """The chance that it goes on."""
    bandwidth: float
    """Bytes a second, or 0 for no limit."""
    outage_every: float
    """Mean seconds between moments in which nothing gets through, as in a scan or a handover."""
    outage: float


PROFILES = {
    "bad-wifi": Profile(0.005, 0.020, 0.02, 0.5, 250_000, 10, 0.3),
    "mobile": Profile(0.045, 0.015, 0.005, 0.3, 125_000, 30, 0.8),
    "satellite": Profile(0.300, 0.010, 0.003, 0.2, 250_000, 120, 1.5),
    "perfect": Profile(0, 0, 0, 0, 0, 30, 0),
}
TIME = {"us": 1e-6, "ms": 1e-3, "s": 1, "min": 60}
CHANCE = {"%": 0.01}
SPEED = {"B/s": 1, "kB/s": 1e3, "MB/s": 1e6, "kbit/s": 125, "Mbit/s": 125e3, "kbps": 125, "Mbps": 125e3}
UNITS = {"loss": CHANCE, "burst": CHANCE, "bandwidth": SPEED}
SHORTEST_RESEND = 0.2
LONGEST_QUEUE = 30.0


def figure(option: str, text: str) -> float:
    units = UNITS.get(option, TIME)
    match = re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+)\s*(\S*)", text)
    factor = {unit.lower(): factor for unit, factor in units.items()}.get(match[2].lower()) if match else None
    if not match or (factor is None and (match[2] or float(match[1]))):
        raise NetcordError(f"network.{option} can't be {text}: it takes a number with {' or '.join(units)}")
    value = float(match[1]) * (factor or 0)
    if units is CHANCE and value > 1:
        raise NetcordError(f"network.{option} can't be {text}: the most is 100%")
    return value


class Network(Plugin):
    profile: Literal["bad-wifi", "mobile", "satellite", "perfect"] = "bad-wifi"
    # Each of these that is given replaces the profile's figure.
    latency = jitter = loss = burst = bandwidth = outage_every = outage = ""

    def __init_subclass__(cls) -> None:
        """Options are set on a subclass, so a wrong one is refused before any traffic comes."""
        cls.figures()

    @classmethod
    def figures(cls) -> Profile:
        given = {name: figure(name, text) for name in Profile._fields if (text := getattr(cls, name))}
        return PROFILES[cls.profile]._replace(**given)

    def __init__(self) -> None:
        self.link = self.figures()
        self.losing: set[tuple[str, str]] = set()
        self.busy_until = {"client": 0.0, "server": 0.0}
        self.next_outage: float | None = None

    def message(self, transit: Transit) -> None:
        link, random = self.link, transit.random
        delay = link.latency + link.jitter * random.expovariate(1) + self.time_in_queue(transit)
        if self.is_lost(transit):
            if transit.transport == "udp":
                transit.drop()
                return
            # TCP loses nothing: it sends again, and all that follows waits.
            delay += SHORTEST_RESEND + 2 * link.latency
            transit.note("lost and resent")
        if delay:
            transit.delay(delay)

    data = message

    def is_lost(self, transit: Transit) -> bool:
        path, link = (transit.sender, transit.transport), self.link
        is_lost = transit.random.random() < (max(link.burst, link.loss) if path in self.losing else link.loss)
        (self.losing.add if is_lost else self.losing.discard)(path)
        return is_lost

    def time_in_queue(self, transit: Transit) -> float:
        link, now = self.link, transit.time
        outage = link.outage if link.outage_every else 0.0
        # Drawn for every message, so that timing can't shift the seeded choices that follow.
        calm = outage + link.outage_every * transit.random.expovariate(1)
        if self.next_outage is None or now >= self.next_outage + outage:
            self.next_outage = now + calm
        free = self.next_outage + outage if now >= self.next_outage else now
        sending = len(transit.raw) / link.bandwidth if link.bandwidth else 0.0
        done = max(free, self.busy_until[transit.sender]) + sending
        self.busy_until[transit.sender] = done = min(done, now + LONGEST_QUEUE)
        return done - now
