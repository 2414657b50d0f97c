"""The sockets of the proxy, the bots, `replay` and `fuzz`."""
