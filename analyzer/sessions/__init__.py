"""Turns byte streams into events, by detection, decoding and the session rules."""
