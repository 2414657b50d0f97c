"""What can be wrong with KCP's datagrams."""

from dissectors.toolkit.carrying.reliable.rules import Rules
from dissectors.toolkit.findings import Rule

RULES = Rules.of("kcp")
UNSURE_START = Rule(
    "kcp.unsure-start", "note", "A message may lack its first fragments, which KCP doesn't mark"
)
