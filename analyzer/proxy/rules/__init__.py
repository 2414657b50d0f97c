"""Deciding what becomes of each message, by rules and plugins."""
