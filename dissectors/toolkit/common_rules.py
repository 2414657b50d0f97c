"""Rules that follow from any declaration. A protocol replaces one by declaring a rule of the same name."""

from dissectors.toolkit.findings import Rule

FRAMING = Rule("framing", "error", "Every byte belongs to a message of a known type.")
TRUNCATED = Rule("truncated", "error", "A message is whole when its datagram or connection ends.")
RANGE = Rule("range", "error", "Each field holds one of its accepted values.")
RESERVED_BITS = Rule("reserved-bits", "error", "Reserved bits are zero.")
CHECKSUM = Rule("checksum", "error", "A checksum matches the bytes that it covers.")
PHASE = Rule("phase", "error", "A message is sent in a phase of the connection that it belongs to.")
MISFIT = Rule("misfit", "note", "A message that begins as a listed one does also fits that one's fields.")
FRAME_TYPE = Rule("frame-type", "error", "Messages travel in binary WebSocket frames.")

SKIPPED = Rule("capture.skipped", "note", "Bytes can't be decoded because the capture lacks their context.")
RESYNC = Rule("capture.resync", "note", "The framing was found again, by a guess.")
GAP = Rule("capture.gap", "note", "The capture lacks bytes that were sent.")
OVERSIZE = Rule("capture.message-size", "note", "A message is longer than the protocol's limit.")

ABANDONED = Rule("session.abandoned", "warning", "A peer doesn't close a game in play without ending it.")
STALLED = Rule(
    "session.stalled", "warning", "The peer whose turn it is doesn't stay silent far beyond the game's pace."
)

SESSION_RULES = (ABANDONED, STALLED)
CAPTURE_RULES = (GAP, SKIPPED, RESYNC, OVERSIZE)
