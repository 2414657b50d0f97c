"""Turns packets into byte streams, through the link layer, IP, TCP, UDP and TLS."""
