"""A row of the verdict table: one simulated match, and the finding that it must give, if any."""

from dataclasses import dataclass, field

from tests.support.damage import with_loss
from tests.support.match import Match, decode

NETWORKS = {
    "quick": {"latency": 0.0005},
    "delayed": {"latency": 0.15, "jitter": 0.05, "tap": 0},
    "outage": {"latency": 0.02, "jitter": 0.01, "tap": 1, "outage": (2, 3.5)},
    "lossy": {"latency": 0.01, "jitter": 0.01, "loss": 0.1, "capture_loss": 0.03},
}


@dataclass
class Row:
    protocol: str
    name: str
    match: dict = field(default_factory=dict)
    """The arguments of Match, and `capture_loss` for the share of packets that the capture lacks."""
    finding: tuple[str, str] | None = None
    """The rule, or several of which any may break first, and the side that it is charged to."""
    words: str = ""
    """What the finding's text must contain."""

    def __str__(self):
        return f"{self.protocol}-{self.name}"

    def findings(self):
        """Each finding that is about the programs, with the name of the program."""
        arguments = dict(self.match)
        share = arguments.pop("capture_loss", 0)
        events = decode(with_loss(Match(self.protocol, **arguments).packets, arguments.get("seed", 1), share))
        assert {event.channel.protocol.name for event in events if event.message} == {self.protocol}
        return [
            (finding, event.channel.link.peer(finding.peer).name)
            for event in events
            for finding in event.findings
            if finding.rule.startswith((f"{self.protocol}.", "session."))
        ]
