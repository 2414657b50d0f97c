"""From byte streams to events: detection, decoding and the session rules."""
