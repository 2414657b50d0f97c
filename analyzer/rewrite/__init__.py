"""Applying the proxy's rules to a capture."""
