"""Everything that moves bytes: captures, transports, sessions, the proxy and the output."""
