"""The optional parts of a protocol, which judge, draw, play and replay it."""
