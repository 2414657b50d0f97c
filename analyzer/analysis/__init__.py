"""What the events of a capture add up to."""
