"""Cutting traffic into messages, and weighing how much it looks like a protocol."""
