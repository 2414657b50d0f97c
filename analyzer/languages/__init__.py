"""The message, filter and rule languages."""
