"""Notes about the capture itself. None of them is a peer's fault."""

from dissectors.toolkit import Rule

REASSEMBLY_LIMIT = Rule(
    "capture.reassembly-limit", "note", "Too much TCP data waited behind a hole, so the hole became a gap."
)
FLOW_LIMIT = Rule(
    "capture.flow-limit", "note", "Too many flows were open at once, so this one was forgotten."
)
LATE_BYTES = Rule(
    "capture.late-bytes", "note", "TCP data was captured after decoding had gone on without it."
)

RULES: tuple[Rule, ...] = (REASSEMBLY_LIMIT, FLOW_LIMIT, LATE_BYTES)
